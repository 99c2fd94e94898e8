/* A cheap likeness of a loss as a function of the drivers. The report aims by it and takes it as a
 * control variate, so a poor one costs width, and never truth. */
#ifndef TAILOPT_SOLVERS_FITTING_SKETCH_H
#define TAILOPT_SOLVERS_FITTING_SKETCH_H

#include "core/risk/risk.h"
#include "core/sampling/sampling.h"
#include "core/solvers/fitting/ridge.h"

enum { LEAST_SKETCH_POINTS = 12, MOST_MONOMIALS = 24 };

/* Of up to three factors, each a driver's number or one of these. */
enum { FACTOR_ONE = -1, FACTOR_RIDGE = -2 };

typedef struct {
    double coefficient;
    int factors[3];
} monomial;

/* The loss is about centre + scale * the sum of the monomials. */
typedef struct {
    double centre, scale;
    double reach; /* beyond this distance from the centre, errors count relative to the distance */
    ridge shape;
    size_t count;
    monomial monomials[MOST_MONOMIALS + 1];
    double unexplained; /* the share of the losses' variance to expect as error; at most 1 */
    /* The error's standard deviation, in units of `scale`, goes linearly between these two levels
     * of the sum, and grows beyond the reach. */
    double levels[2], scatters[2];
} sketch;

typedef struct {
    size_t count, drivers;
    const double *u;        /* [count * drivers] */
    const double *losses;   /* [count] */
    const double *emphasis; /* [count]: how much an error matters at each point; or NULL */
    const double *hint;     /* as in fit_data */
    bool may_bow;
} sketch_data;

/* Without `polished` the sketch is a ridge alone. It is allocated in `memory`. */
tailopt_status sketch_fit(const sketch_data *given, bool polished, arena *memory, sketch *fit);

/* The loss at u[drivers], and the ridge's plane there. */
double sketch_value(const sketch *fit, const double *u, size_t *plane);
/* The standard deviation of the true loss about this value of the sketch. */
double sketch_scatter(const sketch *fit, double value);

/* The sketches' values on the design's first points, allocated in `memory`. Its replicates take
 * fits[folds] in turn. The sample stays empty if a sketch overflows. */
tailopt_status sketch_sample(const random_inputs *inputs, const sketch *fits, size_t folds,
                             const sample_design *design, size_t count, arena *memory,
                             loss_sample *sample);

#endif
