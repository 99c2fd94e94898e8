/* A method is a step function over a state that can be saved. */
#ifndef TAILOPT_SOLVERS_METHOD_H
#define TAILOPT_SOLVERS_METHOD_H

#include "core/base/archive.h"
#include "core/evaluation/evaluation.h"

/* Methods use streams below this one; the final report uses the rest. */
#define STREAM_VALIDATION (UINT64_C(1) << 62)

enum { MAX_STAGE_SIZE = 1 << 22 }; /* points in a sample of the gradient engine */
enum { MAX_TERMS = 1 + MAX_LIMITS };

#define LAST_METHOD TAILOPT_SECANT

typedef struct final_report final_report;
typedef struct report_guide report_guide;

/* Whether it is one of the paper's two, which have settings and no judge. */
static inline bool method_is_published(tailopt_method method)
{
    return method == TAILOPT_SPGD || method == TAILOPT_SQP;
}

/* The risk of a term's loss as a method saw it, on a sample that its steps were fitted to. */
typedef struct {
    double value, standard_error; /* NaN if unknown */
} own_estimate;

/* What the driver and the method share. The driver saves it. */
typedef struct {
    const tailopt_problem *problem;
    tailopt_options options;
    evaluator evaluator;
    double *x; /* [n]: the answer so far, in the convex set; a step that fails leaves it alone */
    /* [rows + balls + limits], NaN if unknown: the gradient of the objective's loss plus these
     * times the constraints' gradients (of the loss, for a limit) is normal to the bounds. */
    double *multipliers;
    double gap, tolerance;             /* NaN unless the method estimates them */
    own_estimate estimates[MAX_TERMS]; /* at x */
    /* The least and the greatest loss in the latest reading that had more than one; or 0 and 0. */
    double mixed_losses[MAX_TERMS][2];
    tailopt_method engine; /* that gave x */
    bool doubts_gradients; /* those that a model gave were belied by its values, and are not used */
    bool is_erratic; /* a simulator with no random inputs gives two answers for the same ones */
    bool is_hasty; /* the run claims nothing, so it needs no judge and no safe way to its answer */
    bool has_secants; /* that engine takes over where slopes prove false */
    bool starts_near; /* its answer, from which a small sample would only lead away */

    /* Set by a method for the report alone. For each term, NULL or a unit vector [drivers] along
     * which its loss is likely to be bad. */
    const double *tail_directions[MAX_TERMS];
    const sample_proposal *tail_proposals[MAX_TERMS]; /* likewise, NULL or one that reaches it */
    report_guide *guide;                              /* or NULL */
    bool defeats_fits;   /* a surrogate has found a simulator too rough to follow */
    uint64_t known_runs; /* to a fit, which may have seen an earlier report's */

    tailopt_stop stop; /* a method sets converged, or max_evaluations if it can afford no more */
} solver_run;

void run_forget_estimates(solver_run *run);
/* To x[n], of which nothing is known. */
void run_move_blindly(solver_run *run, const double *x);

typedef struct {
    /* Refuses problems and options that the method cannot take; may be NULL. */
    tailopt_status (*check)(const tailopt_problem *problem, const tailopt_options *options,
                            tailopt_error *error);
    /* Calls no model. NULL if memory is short. */
    void *(*create)(const solver_run *run);
    /*
     * Depends on nothing but the saved state, and never asks again for an earlier step's samples.
     * `row` comes filled with NaN; the method sets sample_size and its figures, in terms of the
     * loss. A sample_size left at 0 means that no iteration was taken, and needs run->stop set.
     * When a finished run is extended, run->stop is cleared and the method is stepped again.
     */
    tailopt_status (*step)(solver_run *run, void *state, tailopt_iteration *row);
    void (*transfer)(void *state, archive *store);
    void (*destroy)(void *state);
    size_t (*memory_bound)(const tailopt_problem *problem, const tailopt_options *options);
    /* Asked after an iteration or more. NULL if only the user's limits stop the method short. */
    run_obstacle (*obstacle)(const solver_run *run, const void *state);
    /* Where the report might look for term t's bad tail: a unit vector in the drivers, which the
     * saved state determines and owns, or NULL. The hook itself may be NULL. */
    const double *(*tail_direction)(const void *state, size_t t);
    const sample_proposal *(*tail_proposal)(const void *state, size_t t); /* likewise */
    /* In place of report_make; may be NULL. It may set run->stop running again, to go on. */
    tailopt_status (*report)(solver_run *run, void *state, final_report *report);
} solver_method;

/* Whether the judge has found this state of the gradient engine's slopes false. */
bool gradient_engine_was_rough(const void *state);

extern const solver_method auto_method, gradient_method, spgd_method, sqp_method;

#endif
