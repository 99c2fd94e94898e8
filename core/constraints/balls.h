/* Projection onto a whole convex set, as a search over the multipliers of its balls. */
#ifndef TAILOPT_CONSTRAINTS_BALLS_H
#define TAILOPT_CONSTRAINTS_BALLS_H

#include "core/constraints/convex_set.h"

/* As polyhedron_project, with multipliers[row_count + ball_count]. A radius may be infinite. */
tailopt_status balls_project(const convex_set *set, const double *point, double *nearest,
                             double *multipliers);

double distance_between(const double *a, const double *b, size_t n);

#endif
