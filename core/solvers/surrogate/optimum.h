/* The optimum of the stand-in within the region, as the gradient engine finds it. */
#ifndef TAILOPT_SURROGATE_OPTIMUM_H
#define TAILOPT_SURROGATE_OPTIMUM_H

#include "core/solvers/inner.h"
#include "core/solvers/surrogate/fit.h"

/* Starts zeroed. */
typedef struct {
    inner_search search;              /* on the stand-in, within the region and the margins */
    double values[MAX_TERMS];         /* of the terms as they were stated; NaN if unknown */
    sample_design designs[MAX_TERMS]; /* that reach their tails */
} fitted_optimum;

/* From the fit's x. Unless the state is closing, the search is hasty and claims nothing. It gives
 * TAILOPT_NOT_FINITE if the stand-in fails there. Clear the search whatever the status. */
tailopt_status optimum_find(const surrogate_fit *fit, const surrogate_state *state,
                            fitted_optimum *found);

/* A sample that shows term t of the stand-in at one design. The proposal may be NULL. */
sample_design view_design(const solver_run *run, uint64_t round, const sample_proposal *proposal);

#endif
