/*
 * The places at which the judge will test the fit, and the runs that would help it most. A target
 * is an outcome that carries a term's risk, at the answer and perhaps at a rival too. The runs are
 * chosen among those same places, one by one, for the most that each takes from the variance of the
 * errors that matter: a limit's at the answer, and every term's change towards the rival.
 */
#ifndef TAILOPT_SURROGATE_TARGETS_H
#define TAILOPT_SURROGATE_TARGETS_H

#include "core/solvers/surrogate/doubt.h"

typedef struct {
    size_t term, point;                 /* in its view */
    const double *rival;                /* [n], or NULL */
    double level_weight, change_weight; /* of the two variances */
} target;

/* The targets of the terms that use one simulator. Target k has place 2k at the answer, and place
 * 2k + 1 at its rival or again at the answer. */
typedef struct {
    const fitted_subject *fitted;
    size_t count;
    const target **targets;
    double *inputs; /* [2 * count * width] */
    bool *closed;   /* [2 * count]: it is not to be run */
    double *
        *covariances; /* for each used output, [2 * count] squared; NULL if it does not matter */
    double **noises;  /* likewise, [2 * count] */
    double **slopes;  /* likewise, [count]: of each target's loss by the output */
    double *work;     /* [2 * count] */
} target_panel;

/* Starts zeroed. */
typedef struct {
    arena memory;
    size_t count, panel_count;
    target *targets;
    target_panel panels[MAX_SIMULATORS];
    /* The root mean square to expect of the Lagrangian's error's change towards a rival; and what
     * noise adds to that, if the rival is run once. */
    double change, noise;
} target_set;

/* For a round of so many runs. Without axes, the vicinity gives no rivals. */
tailopt_status targets_draw(const solver_run *run, const surrogate_state *state, surrogate_fit *fit,
                            const vicinity *near, const term_doubt *doubts, size_t runs,
                            target_set *set);
size_t targets_memory_bound(const tailopt_problem *problem, size_t runs);

#endif
