/* Bringing a trial point back onto the limits that have curved away from it. */
#ifndef TAILOPT_GRADIENT_RESTORE_H
#define TAILOPT_GRADIENT_RESTORE_H

#include "core/solvers/gradient/site.h"

/* What the waiting step, cut to `length`, was expected to leave of a limit's violation. The moves
 * below aim for no less, and stay within the convex set. */
double expected_violation(const term_state *known, double length);

/* Moves x[n] towards the deterministic limits by Newton's method, until `share` of the first
 * excess is left or a move does not help; x never gets worse. *met says that it got there. */
tailopt_status restore_limits(solver_run *run, const descent_state *state, double length,
                              double share, double *x, bool *met);

/* Moves x[n] once towards all the limits, as its site shows them. */
tailopt_status restore_from_site(const solver_run *run, const descent_state *state, double length,
                                 const site *place, double *x);

#endif
