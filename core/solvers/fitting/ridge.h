/* A loss as a curve over one index, the largest of a few planes in the drivers. Each plane's normal
 * is a direction in which the loss is bad. */
#ifndef TAILOPT_SOLVERS_FITTING_RIDGE_H
#define TAILOPT_SOLVERS_FITTING_RIDGE_H

#include "core/base/arena.h"
#include "core/tailopt.h"

enum { MOST_PLANES = 6, CURVE_KNOTS = 16 };

typedef struct {
    size_t count, drivers;
    const double *u;      /* [count * drivers] */
    const double *losses; /* [count]: of median 0 and, times the scales, of variance 1 */
    const double *scales; /* [count]: each residual's factor */
    const double *tamed;  /* [count]: an increasing function of the losses, without a heavy tail */
    const double *hint;   /* [drivers]: a direction that is worth trying; or NULL */
} fit_data;

typedef struct {
    size_t drivers, planes;
    double *normals; /* [MOST_PLANES * drivers] */
    double offsets[MOST_PLANES];
    bool is_bowed;
    double bows[MOST_PLANES]; /* if so, each plane also rises by this times |u|^2 */
    /* The curve is intercept + slopes[0] * index + the sum of slopes[k] * (index - knots[k])+. */
    double intercept, slopes[CURVE_KNOTS], knots[CURVE_KNOTS];
    double plane_freedom, freedom; /* the degrees of it that the planes, and all, have used */
    double error;                  /* the mean square to expect at new points */
} ridge;

/* The normals are allocated in `memory`. */
tailopt_status ridge_fit(const fit_data *data, arena *memory, ridge *best);

/* The same with bowed planes. Among many drivers, slight curvature in each adds up to a bow. */
tailopt_status ridge_fit_bowed(const fit_data *data, arena *memory, ridge *best);

/* The index at u[drivers], and the plane that gives it. */
double ridge_index(const ridge *fit, const double *u, size_t *plane);
double ridge_curve(const ridge *fit, double index);

#endif
