/* A process for each output in use, and the stand-in that they make of the problem: the same terms,
 * with local models. */
#ifndef TAILOPT_SURROGATE_FIT_H
#define TAILOPT_SURROGATE_FIT_H

#include "core/simulation/twin.h"
#include "core/solvers/surrogate/state.h"

typedef struct {
    emulator base;
    process *processes; /* [used outputs] */
    double *shifts;     /* [used outputs]: added to the predictions */
} fitted_subject;

typedef struct {
    arena memory;
    fitted_subject subjects[MAX_SIMULATORS]; /* as in the state */
    size_t twin_count;
    tailopt_model *twins[2 * MAX_TERMS];
    tailopt_problem problem;
    solver_run run; /* on that, at the real run's x and without a budget */
} surrogate_fit;

/* Whether enough runs of every simulator have succeeded. */
bool fit_is_possible(const surrogate_state *state);
/* Trains the processes, from the state's settings. The caller frees *made, whatever the status. */
tailopt_status fit_make(const solver_run *run, const surrogate_state *state, surrogate_fit **made);
void fit_keep_settings(const surrogate_fit *fit, surrogate_state *state);
void fit_free(surrogate_fit *fit);
size_t fit_memory_bound(const tailopt_problem *problem);

/* The subject that fits this simulator. */
fitted_subject *fit_subject_of(surrogate_fit *fit, const simulator *source);
/* The place of an output among those that are used. */
size_t fit_place(const simulator *source, size_t output);

#endif
