/*
 * Entropic value at risk: the least, over a > 0, of log(E[exp(a f)] / (1 - level)) / a. At the
 * best a the tilted weights lie at a relative entropy of -log(1 - level) from the sample's. If the
 * highest value alone has a weight of 1 - level no tilt gets that far, and the measure is that
 * value.
 */
#include "core/risk/measure.h"
#include "core/risk/root.h"
#include "core/risk/tilt.h"

static const double LARGEST_LOG_RATE = 230;
static const double LOG_RATE_TOLERANCE = 1e-12;
static const double MASS_ROUNDING = 1e-14;

static double weight_at_top(const sample_summary *sample)
{
    double weight = 0;
    for (size_t i = 0; i < sample->count; i++) {
        weight += sample->values[i] == sample->high ? sample_weight(sample, i) : 0;
    }
    return weight;
}

static bool is_maximum(const sample_summary *sample, double level)
{
    return weight_at_top(sample) >= (1 - level) * sample->total * (1 - MASS_ROUNDING);
}

/* Newton's method on the logarithms of the entropy and the rate, which is exact for normal data. */
static tilted_sample best_tilt(const sample_summary *sample, double level)
{
    const double target = -log1p(-level);
    /* The entropy is at most rate^2 / 8, since y spans 1. */
    const double least = log(8 * target) / 2;
    root_search search = root_start(least, LARGEST_LOG_RATE, least + 1);
    tilted_sample tilt = {0};
    for (int iteration = 0; iteration < ROOT_ITERATIONS; iteration++) {
        tilt = tilt_sample(sample, exp(search.point));
        const double entropy = tilt.rate * tilt.mean - tilt.log_mean;
        const double growth = tilt.rate * tilt.rate * tilt.variance / entropy;
        const double step = log(target / entropy) / growth;
        if (fabs(step) < LOG_RATE_TOLERANCE || !root_advance(&search, entropy < target, step)) {
            break;
        }
    }
    return tilt;
}

static double evaluate(const tailopt_risk *risk, const sample_summary *sample, double smoothing,
                       double share, double *slopes)
{
    (void)smoothing;
    if (is_maximum(sample, risk->level)) {
        const double unit = share / weight_at_top(sample);
        for (size_t i = 0; slopes && i < sample->count; i++) {
            slopes[i] += sample->values[i] == sample->high ? unit * sample_weight(sample, i) : 0;
        }
        return sample->high;
    }
    const tilted_sample tilt = best_tilt(sample, risk->level);
    if (slopes) {
        tilt_add_slopes(sample, &tilt, share, slopes);
    }
    return sample->high + sample->range * ((tilt.log_mean - log1p(-risk->level)) / tilt.rate);
}

static void add_influence(const tailopt_risk *risk, const sample_summary *sample, double share,
                          double *influence)
{
    if (!is_maximum(sample, risk->level)) {
        const tilted_sample tilt = best_tilt(sample, risk->level);
        tilt_add_influence(sample, &tilt, share, influence);
    }
}

const risk_measure evar_measure = {.check = measure_check_level,
                                   .is_neutral = measure_level_is_zero,
                                   .has_level = true,
                                   .evaluate = evaluate,
                                   .influence = add_influence};
