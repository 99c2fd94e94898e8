/* A quick fit of one direction to a loss, and the strata along it for a sample_aim that serves both
 * the risk and its gradient. */
#ifndef TAILOPT_SOLVERS_FITTING_STRATA_H
#define TAILOPT_SOLVERS_FITTING_STRATA_H

#include "core/base/arena.h"
#include "core/risk/risk.h"
#include "core/sampling/sampling.h"

enum { STRATA_CELLS = 240 };

typedef struct {
    const double *direction; /* [drivers] */
    double scatter; /* about the fit, over the losses' spread; infinite if there is no fit */
    double need[STRATA_CELLS];
    double edges[AIM_STRATA + 1];
    double share; /* strata_variance_share of those edges; 1 if there is no fit */
} strata_fit;

/* From losses[count] at the drivers u[count * drivers]. The direction is allocated in `memory`. */
tailopt_status strata_fit_losses(const tailopt_risk *risk, size_t count, size_t drivers,
                                 const double *u, const double *losses, arena *memory,
                                 strata_fit *fit);
/* The mean square of the weighted estimate with edges[AIM_STRATA + 1], over that with no aim. */
double strata_variance_share(const strata_fit *fit, const double *edges);

#endif
