/* mean + weight * sqrt(E[(f - mean)^2]). */
#include "core/risk/deviation.h"
#include "core/risk/measure.h"

static double evaluate(const tailopt_risk *risk, const sample_summary *sample, double smoothing,
                       double share, double *slopes)
{
    (void)smoothing;
    return deviation_evaluate((deviation_form){BOTH_SIDES, risk->weight, 1}, sample, share, slopes);
}

static void add_influence(const tailopt_risk *risk, const sample_summary *sample, double share,
                          double *influence)
{
    deviation_add_influence((deviation_form){BOTH_SIDES, risk->weight, 1}, sample, share,
                            influence);
}

const risk_measure mean_std_measure = {.check = measure_check_weight,
                                       .is_neutral = measure_weight_is_zero,
                                       .evaluate = evaluate,
                                       .influence = add_influence};
