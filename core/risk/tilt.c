#include "core/risk/tilt.h"

#include <math.h>

static const double LARGEST_EXPONENT = 300;

double capped_expm1(double x)
{
    return expm1(x > LARGEST_EXPONENT ? LARGEST_EXPONENT : x);
}

tilted_sample tilt_sample(const sample_summary *sample, double rate)
{
    /* Under a gentle tilt every factor is near 1, and the digits are in the difference. */
    const bool gentle = rate < 0.5;
    const double inverse = 1 / sample->range;
    double mass = 0, change = 0, first = 0, second = 0;
    for (size_t i = 0; i < sample->count; i++) {
        const double weight = sample_weight(sample, i);
        if (weight > 0) {
            const double y = (sample->values[i] - sample->high) * inverse;
            const double gain = gentle ? expm1(rate * y) : 0;
            const double tilted = weight * (gentle ? 1 + gain : exp(rate * y));
            change += weight * gain;
            mass += tilted;
            first += tilted * y;
            second += tilted * y * y;
        }
    }
    const double mean = first / mass;
    return (tilted_sample){.rate = rate,
                           .log_mean =
                               gentle ? log1p(change / sample->total) : log(mass / sample->total),
                           .mean = mean,
                           .variance = fmax(second / mass - mean * mean, 0)};
}

static double log_ratio(const sample_summary *sample, const tilted_sample *tilt, size_t i)
{
    return tilt->rate * ((sample->values[i] - sample->high) / sample->range) - tilt->log_mean;
}

void tilt_add_slopes(const sample_summary *sample, const tilted_sample *tilt, double share,
                     double *slopes)
{
    const double unit = share / sample->total;
    for (size_t i = 0; i < sample->count; i++) {
        if (sample_weight(sample, i) > 0) {
            slopes[i] += unit * sample_weight(sample, i) * exp(log_ratio(sample, tilt, i));
        }
    }
}

void tilt_add_influence(const sample_summary *sample, const tilted_sample *tilt, double share,
                        double *influence)
{
    const double unit = share * sample->range / tilt->rate;
    for (size_t i = 0; i < sample->count; i++) {
        influence[i] += unit * capped_expm1(log_ratio(sample, tilt, i));
    }
}
