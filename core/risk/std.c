/* sqrt(E[(f - mean)^2]). */
#include "core/risk/deviation.h"
#include "core/risk/measure.h"

static const deviation_form ALONE = {.side = BOTH_SIDES, .weight = 1, .mean_weight = 0};

static bool is_neutral(const tailopt_risk *risk)
{
    (void)risk;
    return false;
}

static double evaluate(const tailopt_risk *risk, const sample_summary *sample, double smoothing,
                       double share, double *slopes)
{
    (void)risk, (void)smoothing;
    return deviation_evaluate(ALONE, sample, share, slopes);
}

static void add_influence(const tailopt_risk *risk, const sample_summary *sample, double share,
                          double *influence)
{
    (void)risk;
    deviation_add_influence(ALONE, sample, share, influence);
}

const risk_measure std_measure = {
    .is_neutral = is_neutral, .evaluate = evaluate, .influence = add_influence};
