/* Projection onto the bounds and rows of a convex set, leaving out its balls. */
#ifndef TAILOPT_CONSTRAINTS_POLYHEDRON_H
#define TAILOPT_CONSTRAINTS_POLYHEDRON_H

#include "core/constraints/convex_set.h"

/* Constraints that miss each other by less than this share of their terms count as meeting. */
#define NEGLIGIBLE_CONFLICT 1e-9

/*
 * As convex_project, for a finite point, with multipliers[row_count] required. With
 * TAILOPT_INFEASIBLE, the rows with a multiplier other than 0 cannot hold together within the
 * bounds. TAILOPT_DIVERGED means that rounding kept the method from an answer.
 */
tailopt_status polyhedron_project(const convex_set *set, const double *point, double *nearest,
                                  double *multipliers);

#endif
