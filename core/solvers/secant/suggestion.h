/* The optimum of the terms' quadrics within the trust region, and what it promises. */
#ifndef TAILOPT_SECANT_SUGGESTION_H
#define TAILOPT_SECANT_SUGGESTION_H

#include "core/solvers/inner.h"
#include "core/solvers/secant/quadric.h"

/* Starts zeroed; clear its search. */
typedef struct {
    inner_search search; /* whose x is the suggestion */
    double *scales;      /* [n] */
    quadric fits[MAX_TERMS];
    tailopt_model *models[MAX_TERMS];
    double margins[MAX_TERMS];
    double length;  /* of the step, in scales */
    double promise; /* the fall in the Lagrangian, and the cost of the way to the limits */
    double noise;   /* what the slopes' errors are expected to cost */
    double caution; /* what the margins cost */
} suggestion;

/* Sets the state's multipliers. With `runs_left`, margins are those that the end of the run will
 * need. */
tailopt_status suggestion_make(const solver_run *run, secant_state *state, uint64_t runs_left,
                               suggestion *made);
void suggestion_clear(suggestion *made);
/* The Lagrangian's slope and bend in variable j. */
figure suggestion_slope(const suggestion *made, const secant_state *state, size_t j);
figure suggestion_bend(const suggestion *made, const secant_state *state, size_t j);

#endif
