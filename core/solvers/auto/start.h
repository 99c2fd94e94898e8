/* Leaving a start of 0 that gives no direction, as for a product or a power of the variables. */
#ifndef TAILOPT_AUTO_START_H
#define TAILOPT_AUTO_START_H

#include "core/solvers/auto/proposal.h"

/* If the objective or a broken limit is flat at the base, writes a nearby point of the set into
 * x[n]; *moved says so. Only variables whose start is 0, and so was hardly chosen, are shifted. */
tailopt_status start_nudge(const solver_run *run, const auto_state *state, const proposal *made,
                           double *x, bool *moved);

#endif
