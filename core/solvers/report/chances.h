/* Probabilities and quantiles on the report's sample, with their intervals. */
#ifndef TAILOPT_SOLVERS_REPORT_CHANCES_H
#define TAILOPT_SOLVERS_REPORT_CHANCES_H

#include "core/solvers/report/estimate.h"

/* The chance that the loss is below min or above max. */
tailopt_status estimate_chance(const replicated_sample *sample, double min, double max, bool exact,
                               tailopt_estimate *estimate);
/* *thin says that the sample does not reach it, so that it is extrapolated. */
tailopt_status estimate_quantile(const tailopt_risk *risk, const replicated_sample *sample,
                                 tailopt_estimate *estimate, bool *thin);

#endif
