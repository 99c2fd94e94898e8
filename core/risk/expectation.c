#include "core/risk/measure.h"

static bool is_neutral(const tailopt_risk *risk)
{
    (void)risk;
    return true;
}

static double evaluate(const tailopt_risk *risk, const sample_summary *sample, double smoothing,
                       double share, double *slopes)
{
    (void)risk, (void)smoothing;
    const double unit = share / sample->total;
    for (size_t i = 0; slopes && i < sample->count; i++) {
        slopes[i] += unit * sample_weight(sample, i);
    }
    return sample->mean;
}

static void add_influence(const tailopt_risk *risk, const sample_summary *sample, double share,
                          double *influence)
{
    (void)risk;
    for (size_t i = 0; i < sample->count; i++) {
        influence[i] += share * (sample->values[i] - sample->mean);
    }
}

static void linear_regret(const tailopt_risk *risk, double smoothing, double t, size_t count,
                          const double *values, double *regret, double *slopes)
{
    (void)risk, (void)smoothing;
    for (size_t i = 0; i < count; i++) {
        regret[i] = values[i] - t;
        slopes[i] = 1;
    }
}

/* Every t is best; the mean keeps the regrets small. */
static double threshold(const tailopt_risk *risk, const sample_summary *sample, double smoothing)
{
    (void)risk, (void)smoothing;
    return sample->mean;
}

const risk_measure expectation_measure = {.is_neutral = is_neutral,
                                          .evaluate = evaluate,
                                          .influence = add_influence,
                                          .regret = linear_regret,
                                          .threshold = threshold};
