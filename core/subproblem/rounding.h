/* From an interior point to a step that lies on its active bounds and in the set. */
#ifndef TAILOPT_SUBPROBLEM_ROUNDING_H
#define TAILOPT_SUBPROBLEM_ROUNDING_H

#include "core/subproblem/program.h"

/* Whether the constraint of a pair holds with equality at the solution that the point is near. */
bool pair_is_active(const program *p, double slack, double dual);

/*
 * Turns step[n] from the program's units into the caller's. With `snap`, active bounds hold
 * exactly; either way the other variables move as little as restores the rows and balls. *inside
 * says whether that worked.
 */
tailopt_status round_step(const program *p, bool snap, double *step, bool *inside);

#endif
