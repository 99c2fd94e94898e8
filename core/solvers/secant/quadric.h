/*
 * A quadratic of one term's risk about the state's x, from all the records by regression. Lengths
 * are in the variables' scales. A record counts for less with its distance and its width, as if the
 * curvature changed by its own size over one scale; so near an optimum, noise averages out over
 * many steps. Cross terms come from how the slopes have changed along the way.
 */
#ifndef TAILOPT_SECANT_QUADRIC_H
#define TAILOPT_SECANT_QUADRIC_H

#include "core/solvers/secant/state.h"

enum { MOST_CROSSED = 40 }; /* variables, with which there are cross terms */

typedef struct {
    size_t n;
    const double *centre, *scales; /* [n]; a scale may be 0 */
    figure level;
    figure *slopes, *bends; /* [n] */
    double *crosses;        /* [n * n], symmetric with a diagonal of 0; or NULL */
} quadric;

tailopt_status quadric_fit(const secant_state *state, size_t t, const double *scales, arena *memory,
                           quadric *fit);
/* Shrinks the cross terms until they leave it convex, as far as its bends are. */
tailopt_status quadric_make_convex(quadric *fit);
/* At x[n]; gradient[n] may be NULL. */
double quadric_value(const quadric *fit, const double *x, double *gradient);

#endif
