/* Bringing a point back onto the curved limits that need no sample. */
#ifndef TAILOPT_AUTO_RESTORE_H
#define TAILOPT_AUTO_RESTORE_H

#include "core/solvers/auto/site.h"

/*
 * Moves x[n], within the convex set, by Newton's method towards the deterministic limits, each
 * widened by what the step of this `length` was expected to leave of its violation. Stops once
 * `share` of the first excess is left, or when a move does not help; x never gets worse.
 */
tailopt_status restore_limits(solver_run *run, const auto_state *state, double length, double share,
                              double *x);

#endif
