/* The parts of a round. */
#ifndef TAILOPT_SURROGATE_ROUND_H
#define TAILOPT_SURROGATE_ROUND_H

#include "core/solvers/surrogate/optimum.h"
#include "core/solvers/surrogate/targets.h"

/* The share of the tolerance that is the rise which the judge tests. */
static const double RISE_SHARE = 0.4;

/* The workings of one round. */
typedef struct {
    solver_run *run;
    surrogate_state *state;
    surrogate_fit *fit;
    fitted_optimum found;
    vicinity near;
    term_doubt doubts[MAX_TERMS];
    target_set targets;
    bool unsettled; /* the region, or failed runs, kept the answer from the fit's optimum */
    double doubt;   /* in the objective's units */
} workings;

/* Moves the fit's optimum out of the places where runs fail, and the region after it. */
tailopt_status trail_move(workings *work);
/* If the engine may end with a fit that is not to be believed, finds the safest of its designs. */
tailopt_status trail_find_refuge(workings *work);
/* To a design that it has left, if the fit is sure that it was better. */
tailopt_status trail_go_back_if_better(workings *work, bool *went);

/* Sets the vicinity, the doubts and the state's tolerance. */
tailopt_status appraisal_survey(workings *work);
/* Sets the targets for so many runs, and the state's shortfall and margins. */
tailopt_status appraisal_weigh(workings *work, size_t runs);

#endif
