/* A risk measure's value on a sample, with its error. */
#ifndef TAILOPT_SOLVERS_REPORT_ESTIMATE_H
#define TAILOPT_SOLVERS_REPORT_ESTIMATE_H

#include "core/risk/risk.h"

/* A control variate is applied at this share of its best strength, or a little more. What a good
 * one leaves lies in a few places that a sample may miss, so some plain noise is kept for the
 * interval to rest on. */
#define CONTROL_SHARE 0.9

/* The weighted mean and central moments of a sample. */
typedef struct {
    double count; /* of the points that have weight */
    double mean, variance, skewness, kurtosis;
    double spread; /* the root of the variance, even where that overflows */
} sample_shape;

sample_shape shape_of(const loss_sample *sample);

/* Independent replicates, one after another, each an unbiased sample by itself. */
typedef struct {
    loss_sample losses; /* those without weight were dropped */
    size_t replicates;
    /* A control variate: for each replicate, any function of the drivers that was settled without
     * it. `controls` are its values at the same points, and `pool` at many more, in as many
     * replicates. Both are empty if there is none. */
    loss_sample controls, pool;
    bool folded; /* each replicate's control was fitted to others */
} replicated_sample;

/* *thin says that few points carry the measure, so that the interval rests on a guess at the tail.
 */
tailopt_status estimate_risk(const tailopt_risk *risk, const replicated_sample *sample,
                             tailopt_estimate *estimate, bool *thin);
/* The points that a tail needs to show its own spread: few, if the control is exact there. */
tailopt_status estimate_least_tail(const replicated_sample *sample, double *points);
/* A value alone, which is quicker. It is the same unless the tail is thin. */
tailopt_status estimate_value(const tailopt_risk *risk, const replicated_sample *sample,
                              double *value);
tailopt_estimate estimate_exact(double value);

#endif
