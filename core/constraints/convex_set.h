/* Bounds, linear rows and balls: the constraints that every iterate meets exactly. */
#ifndef TAILOPT_CONSTRAINTS_CONVEX_SET_H
#define TAILOPT_CONSTRAINTS_CONVEX_SET_H

#include "core/tailopt.h"

typedef struct {
    const char *name;
    const double *coefficients; /* [n] */
    double min, max;
} linear_row;

typedef struct {
    const char *name;
    const double *center; /* [n] */
    double radius;
} ball;

/* A view: it owns nothing. Absent sides are infinite. */
typedef struct {
    size_t n;
    const double *lower, *upper; /* [n] */
    size_t row_count, ball_count;
    const linear_row *rows;
    const ball *balls;
} convex_set;

/*
 * Writes the point of the set nearest to point[n] into nearest[n], which may be the same array.
 * multipliers[row_count + ball_count] may be NULL; with them, nearest - point + sum of multiplier
 * times gradient (of the row, or of the distance from the centre) is normal to the bounds.
 * An empty set gives TAILOPT_INFEASIBLE, and the error names the constraints in conflict.
 */
tailopt_status convex_project(const convex_set *set, const double *point, double *nearest,
                              double *multipliers, tailopt_error *error);

/* The most by which x[n] breaks a bound, a row or a ball. */
double convex_violation(const convex_set *set, const double *x);

/* point[n] = x + length * step, exactly on any bound that it passes or all but reaches. */
void point_along(const convex_set *set, const double *x, double length, const double *step,
                 double *point);

#endif
