/* The interface behind which each risk measure stands. */
#ifndef TAILOPT_RISK_MEASURE_H
#define TAILOPT_RISK_MEASURE_H

#include "core/risk/sample.h"

/* Arrays are added to, each entry times `share`, so that a mixture needs no room of its own.
 * Only `check` and `is_neutral` are asked of a measure that is neutral. */
typedef struct {
    tailopt_status (*check)(const tailopt_risk *risk, tailopt_error *error);
    bool (*is_neutral)(const tailopt_risk *risk);
    bool has_level;
    /* Returns the value; slopes may be NULL. */
    double (*evaluate)(const tailopt_risk *risk, const sample_summary *sample, double smoothing,
                       double share, double *slopes);
    void (*influence)(const tailopt_risk *risk, const sample_summary *sample, double share,
                      double *influence);
    /* Both are NULL unless the measure is the least of t + E[v(f - t)]. `regret` overwrites its
     * arrays, and takes at most RISK_BLOCK values. */
    void (*regret)(const tailopt_risk *risk, double smoothing, double t, size_t count,
                   const double *values, double *regret, double *slopes);
    double (*threshold)(const tailopt_risk *risk, const sample_summary *sample, double smoothing);
} risk_measure;

extern const risk_measure expectation_measure, cvar_measure, entropic_measure, evar_measure,
    mean_std_measure, mean_semideviation_measure, mixture_measure, quantile_measure,
    probability_measure, std_measure;

/* The measure that computes a checked risk: the expectation if it is neutral. */
const risk_measure *measure_of(const tailopt_risk *risk);

/* What the measures with a level, and those with a weight, have in common. */
tailopt_status measure_check_level(const tailopt_risk *risk, tailopt_error *error);
tailopt_status measure_check_weight(const tailopt_risk *risk, tailopt_error *error);
bool measure_level_is_zero(const tailopt_risk *risk);
bool measure_weight_is_zero(const tailopt_risk *risk);

#endif
