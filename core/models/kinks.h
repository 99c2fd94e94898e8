/*
 * A convex piecewise-linear function of x, as a tree:
 *
 *     K = the sum of the outer kinks,    kink = the greatest of its branches,
 *     branch = constant + slopes . x + the sum of its own kinks.
 *
 * A kink comes after the kink that holds it, and is nested at most MAX_KINK_DEPTH deep.
 */
#ifndef TAILOPT_MODELS_KINKS_H
#define TAILOPT_MODELS_KINKS_H

#include "core/tailopt.h"

enum { MAX_KINK_DEPTH = 256 };

typedef struct {
    size_t first, count;
} index_range;

static inline size_t range_end(index_range range)
{
    return range.first + range.count;
}

typedef struct {
    size_t column;
    double slope;
} kink_slope;

typedef struct {
    double constant;
    index_range slopes, kinks;
} kink_branch;

typedef struct {
    index_range branches; /* two or more */
    index_range columns;  /* of x: one or more, with all that it depends on */
    double floor;         /* below which it never falls, as far as its form shows */
    double corner; /* where it bends, if it has one variable and two plain branches; else NaN */
} kink;

typedef struct {
    size_t count, outer_count, branch_count, slope_count;
    const kink *kinks; /* the outer ones first */
    const kink_branch *branches;
    const kink_slope *slopes;
    const double *steepness; /* [n]: see kinks_steepness */
    double floor;            /* of K */
    size_t row_count; /* over the kinks in several variables: their branches, less one for each */
    size_t width;     /* the kinks' columns, summed */
} kink_tree;

/* sign * K; 0 if the tree is NULL. */
typedef struct {
    const kink_tree *tree;
    double sign; /* 1, or -1 for a concave function */
} signed_kinks;

/* Its slopes times step[n]. */
double branch_rise(const kink_tree *tree, const kink_branch *branch, const double *step);

double kinks_value(signed_kinks kinks, const double *x);
/* From x[n] to x + step, without the rounding of the value itself. */
double kinks_change(signed_kinks kinks, const double *x, const double *step);
/* gaps[branch_count]: how far each branch lies below its kink at x. */
void kinks_gaps(const kink_tree *tree, const double *x, double *gaps);

/*
 * About the gentlest slope that any branch has in variable j. It gives a unit only to a term that
 * has no other slopes: beside those, a kink may well be a penalty, as steep as a wall.
 */
static inline double kinks_steepness(signed_kinks kinks, size_t j)
{
    return kinks.tree ? kinks.tree->steepness[j] : 0;
}

#endif
