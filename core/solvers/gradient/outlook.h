/* What a proposal says about the run: how far it is from the optimum, and what to do next. */
#ifndef TAILOPT_GRADIENT_OUTLOOK_H
#define TAILOPT_GRADIENT_OUTLOOK_H

#include "core/solvers/gradient/proposal.h"

/* What the run asks of the judge. */
typedef enum {
    PLEA_NONE,
    PLEA_DOUBT, /* many trials have been refused: are the slopes sound? */
    PLEA_CONVERGED,
    PLEA_STUCK, /* steps fail or gain nothing, or the slopes are all 0 */
    PLEA_FLAT,  /* a probability is 1, and nothing else has a slope: the judge would see no more */
    PLEA_INFEASIBLE, /* no step lessens a violation that is clear of its noise */
    PLEA_SPENT       /* the run can go no further, and its gap is all that it claims */
} plea;

typedef struct {
    double noise;      /* what sampling is expected to cost in the objective */
    double step_noise; /* the part of it below which steps on this sample are not worth taking */
    double tolerance;
    plea ending;
    bool stage_over;          /* a larger sample would now help more than another step */
    bool idle;                /* steps on this sample gain nothing */
    bool escaping;            /* the iterates, or the step, run off to infinity */
    sighting seen[MAX_TERMS]; /* at the base, or after a direct step */
    standing stands;
} outlook;

/* Sets the state's gap, and what goes with it. Fails if the problem proves unbounded. */
tailopt_status outlook_form(const solver_run *run, descent_state *state, proposal *made,
                            outlook *view);

/* Whether the stage's sample is one on which the run may be called converged. */
bool outlook_has_evidence(const solver_run *run, const descent_state *state);

/* A step that promises no more than this many times its noise may be only noise. */
double outlook_noisy_share(const descent_state *state);

/* The smallest sample on which an escape shows that the problem is unbounded. */
size_t outlook_size_to_escape(const solver_run *run);

#endif
