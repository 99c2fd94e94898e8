/* From an interior point to a step that lies on its active bounds and in the set. */
#ifndef TAILOPT_SUBPROBLEM_ROUNDING_H
#define TAILOPT_SUBPROBLEM_ROUNDING_H

#include "core/subproblem/program.h"

/* Whether the constraint of a pair holds with equality at the solution that the point is near. */
bool pair_is_active(const program *p, double slack, double dual);

/* Moves each entry of x[n] whose bound is active at the program's point onto that bound. */
void snap_to_bounds(const program *p, double *x);
/* Zeroes normal[n] where x is on a bound, and scales it to unit length. Returns the factor. */
double normalize_off_bounds(const program *p, const double *x, double *normal);
/* Cholesky's factor of the Gram matrix of normals[count * n], with `shift` added to its diagonal.
 * Returns whether that was positive definite. */
bool factor_normals(size_t count, size_t n, const double *normals, double shift, double *factor);

/*
 * Turns step[n] from the program's units into the caller's. With `snap`, active bounds hold
 * exactly; either way the other variables move as little as restores the rows and balls. *inside
 * says whether that worked.
 */
tailopt_status round_step(const program *p, bool snap, double *step, bool *inside);

#endif
