/* A risk measure's value on a sample, with its error. */
#ifndef TAILOPT_SOLVERS_REPORT_ESTIMATE_H
#define TAILOPT_SOLVERS_REPORT_ESTIMATE_H

#include "core/risk/risk.h"

/* The weighted mean and central moments of a sample. */
typedef struct {
    double count; /* of the points that have weight */
    double mean, variance, skewness, kurtosis;
} sample_shape;

sample_shape shape_of(const loss_sample *sample);

/* From independent points, of which those without weight were dropped. scratch[count]. */
tailopt_status estimate_risk(const tailopt_risk *risk, const loss_sample *losses, double *scratch,
                             tailopt_estimate *estimate);
tailopt_estimate estimate_exact(double value);

#endif
