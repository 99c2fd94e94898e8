/* The parts of a step. */
#ifndef TAILOPT_SECANT_STEP_H
#define TAILOPT_SECANT_STEP_H

#include "core/solvers/secant/stencil.h"
#include "core/solvers/secant/suggestion.h"

enum { LOCAL_BUDGET = 1500000 }; /* values, however many more are allowed */

/* The workings of one step. */
typedef struct {
    solver_run *run;
    secant_state *state;
    common_sample sample;
    stencil_findings found;
    suggestion made;
    double share;   /* of the suggested step that was taken */
    double rise;    /* in the objective there, on the sample */
    bool is_astray; /* the design clearly breaks a limit, which the region does not reach */
    bool has_grown; /* a scale has */
} workings;

/* Takes as much of the suggested step as the sample bears out, or a better point of the stencil. */
tailopt_status trial_move(workings *work);

/* The runs that are left for descents. */
uint64_t pace_funds(const solver_run *run, const secant_state *state);
/* The last step takes what is left. 0 if that is too little. */
size_t pace_next_size(const solver_run *run, secant_state *state);
/* The radius, the widths and the size, after a step with slopes. */
void pace_adapt(workings *work);
/* Whether the next sample is for slopes, or for the limits' levels. */
void pace_choose_kind(const workings *work);

#endif
