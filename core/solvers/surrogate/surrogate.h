/* The surrogate engine, as `auto` and the driver see it. */
#ifndef TAILOPT_SURROGATE_SURROGATE_H
#define TAILOPT_SURROGATE_SURROGATE_H

#include "core/solvers/method.h"

typedef struct surrogate_state surrogate_state;

enum {
    USUAL_WIDTH = 32
}; /* of a simulator's inputs; with more, a fit does well only if few matter */

/* Why the engine can do no more, though it has not converged. */
typedef enum {
    END_NONE,
    END_MISFIT,    /* cross-validation shows that the fit explains little */
    END_SLOW,      /* the doubt falls too slowly */
    END_FAILURES,  /* runs fail, or formulas fail on the fit, where the answer lies */
    END_UNMET,     /* the fit cannot meet the limits */
    END_UNBOUNDED, /* the answer keeps running off */
    END_BINARY,    /* an output is 0 in some runs and 1 in all others */
    END_FLAT,      /* no variable changes anything near the answer */
    END_OVERTURNED /* reports have contradicted the fit too often */
} surrogate_end;

/* Whether the problem can be fitted at all; if not, the error says why. Calls no model. */
tailopt_status surrogate_check(const tailopt_problem *problem, tailopt_error *error);
/* The inputs of the widest simulator. */
size_t surrogate_width(const tailopt_problem *problem);
/* The runs of the first round, for all simulators. */
uint64_t surrogate_first_runs(const tailopt_problem *problem);
size_t surrogate_memory_bound(const tailopt_problem *problem, const tailopt_options *options);

/* These are as in solver_method. A step goes on if it is taken after an end. */
surrogate_state *surrogate_create(const solver_run *run);
tailopt_status surrogate_step(solver_run *run, surrogate_state *state, tailopt_iteration *row);
void surrogate_transfer(surrogate_state *state, archive *store);
void surrogate_destroy(surrogate_state *state);
surrogate_end surrogate_ending(const surrogate_state *state);
/* After an end: a fit that is not to be believed gives up its answer for its safest design. */
void surrogate_take_refuge(solver_run *run, surrogate_state *state);
/* The gap that the fit itself expects of its answer; infinite if it is not to be believed. */
double surrogate_doubt(const surrogate_state *state);
/* Whether a report has ever overturned its claim. */
bool surrogate_was_overturned(const surrogate_state *state);
run_obstacle surrogate_obstacle(const solver_run *run, const surrogate_state *state);
tailopt_status surrogate_report(solver_run *run, surrogate_state *state, final_report *report);

/* For the task evaluate: fits the simulators about the run's x, out of the validation sample, and
 * makes the report with that fit's help. */
bool surrogate_may_study(const solver_run *run);
tailopt_status surrogate_study(solver_run *run, final_report *report);

#endif
