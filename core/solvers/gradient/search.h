/* Trying the waiting step on the sample that proposed it. */
#ifndef TAILOPT_GRADIENT_SEARCH_H
#define TAILOPT_GRADIENT_SEARCH_H

#include "core/solvers/gradient/proposal.h"

/* Makes the proposal the waiting step. */
tailopt_status search_prepare(descent_state *state, const site *place, proposal *made);

/*
 * Shortens the step until it lowers the merit, and learns curvature from it. On success the base
 * moves, the empty `place` holds its sample, and *length is the share of the step taken. If nothing
 * better is found, *length is 0 and `place` stays empty; if the budget ends first, the step also
 * stays waiting.
 */
tailopt_status search_run(solver_run *run, descent_state *state, site *place, double *length);

#endif
