/* The step that the local model proposes from the base, and how much of its promise is noise. */
#ifndef TAILOPT_GRADIENT_PROPOSAL_H
#define TAILOPT_GRADIENT_PROPOSAL_H

#include "core/solvers/gradient/term_model.h"

/* Starts zeroed. It borrows from the site that it was made at. */
typedef struct {
    arena memory;
    term_model models[MAX_TERMS];
    surrogate terms[MAX_TERMS];
    convex_set region; /* that the step may reach */
    subproblem problem;
    double *scale, *diagonal; /* [n], behind the problem */
    bool ray;                 /* of a direct step: the sample is unbounded along it */
    bool direct;              /* the step solves the sample, and needs no trial */

    double *step;        /* [n] */
    double *multipliers; /* [rows + balls + limits] */
    double *slopes[MAX_TERMS];
    double values[MAX_TERMS];  /* that the model predicts after the step */
    double weights[MAX_TERMS]; /* of the terms in the Lagrangian: 1, then the limits' multipliers */
    double penalties[MAX_TERMS];
    double promise;    /* the fall in merit: the objective plus penalties times violations */
    double bend;       /* step' B step */
    double inaccuracy; /* of the solve */
    size_t unmet;      /* a limit that the step cannot meet, or 0 */
    bool underpriced;  /* though a step that ignored the objective would come far nearer */

    /* What sampling is expected to cost in the objective: through the error of the step, through
     * the smoothing, and through the limits' own errors at the price of their multipliers. */
    double noise, smoothing_loss, limit_noise;
    double bias; /* and what forward differences are */
    /* What the last step changed in limits on quantiles, beyond the smoothed values that judged it.
     */
    double drift;
    bool cornered; /* the objective is a quantile beside an atom */
} proposal;

tailopt_status proposal_make(const solver_run *run, descent_state *state, const site *place,
                             proposal *made);
void proposal_clear(proposal *made);

#endif
