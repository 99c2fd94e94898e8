/* A sample reweighted by exp(rate * y), for y = (f - high) / range, which lies in [-1, 0]. */
#ifndef TAILOPT_RISK_TILT_H
#define TAILOPT_RISK_TILT_H

#include "core/risk/sample.h"

typedef struct {
    double rate;
    double log_mean;       /* log E[exp(rate * y)] */
    double mean, variance; /* of y under the new weights */
} tilted_sample;

tilted_sample tilt_sample(const sample_summary *sample, double rate);

/* These add `share` times the slopes and the influence of the entropic risk at the tilt's rate. */
void tilt_add_slopes(const sample_summary *sample, const tilted_sample *tilt, double share,
                     double *slopes);
void tilt_add_influence(const sample_summary *sample, const tilted_sample *tilt, double share,
                        double *influence);

/* exp(x) - 1, levelled off where its square would overflow. */
double capped_expm1(double x);

#endif
