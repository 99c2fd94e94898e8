/*
 * The estimate's error is that of a mean of influences. In a tail these are few and skewed: a
 * sample that misses the worst cases has both a low value and a small spread, so a normal interval
 * covers far too seldom. The interval here takes its degrees of freedom from the kurtosis and
 * reaches further on the side of the skew. A tail too thin to show its own spread borrows that of a
 * wider one, and is extrapolated from it as an exponential tail would be.
 */
#include "core/solvers/report/estimate.h"

#define MATHLIB_STANDALONE
#include <Rmath.h>
#include <math.h>

#include "core/base/error.h"
#include "core/solvers/report/thin_tilt.h"

#define LEAST_TAIL 10.0 /* points */
#define SKEW_MARGIN 1.5 /* a sample understates its skewness most when it matters most */

sample_shape shape_of(const loss_sample *sample)
{
    const double *values = sample->values;
    double total = 0, sum = 0, count = 0, widest = 0;
    for (size_t i = 0; i < sample->count; i++) {
        const double weight = loss_weight(sample, i), offset = values[i] - values[0];
        total += weight;
        sum += weight * offset;
        count += weight > 0;
        widest = fabs(offset) > widest ? fabs(offset) : widest;
    }
    const double mean = values[0] + sum / total;
    /* Scaled, so that fourth powers neither overflow nor vanish. */
    const double scale = widest > 0x1p-1000 ? 1 / widest : 0;
    double second = 0, third = 0, fourth = 0;
    for (size_t i = 0; i < sample->count; i++) {
        const double deviation = (values[i] - mean) * scale, square = deviation * deviation;
        const double mass = loss_weight(sample, i) * square;
        second += mass;
        third += mass * deviation;
        fourth += mass * square;
    }
    if (second == 0) {
        return (sample_shape){.count = count, .mean = mean, .kurtosis = 1};
    }
    second /= total;
    return (sample_shape){count, mean, second * widest * widest, third / total / pow(second, 1.5),
                          fourth / total / (second * second)};
}

tailopt_estimate estimate_exact(double value)
{
    return (tailopt_estimate){value, isnan(value) ? NAN : 0, {value, value}};
}

/* The measure with no level above `most`. */
static tailopt_risk lowered(const tailopt_risk *risk, double most, tailopt_risk *parts)
{
    const size_t count = risk_parts(risk, parts);
    for (size_t k = 0; k < count; k++) {
        parts[k].level = fmin(parts[k].level, most);
    }
    return (tailopt_risk){.measure = TAILOPT_MIXTURE, .terms = parts, .term_count = count};
}

tailopt_status estimate_risk(const tailopt_risk *risk, const loss_sample *losses, double *scratch,
                             tailopt_estimate *estimate)
{
    *estimate = estimate_exact(NAN);
    TRY(risk_evaluate(risk, losses, 0, &estimate->value, NULL));
    const double count = shape_of(losses).count;
    if (count < 2) {
        return TAILOPT_OK;
    }
    const double level = risk_level(risk);
    const double seen_level = fmin(level, fmax(1 - LEAST_TAIL / count, 0.5));
    const double thinning = (1 - seen_level) / (1 - level);
    tailopt_risk parts[MAX_MIXTURE_TERMS];
    const tailopt_risk seen = lowered(risk, seen_level, parts);
    TRY(risk_influence(&seen, losses, scratch));

    const sample_shape shape = shape_of(&(loss_sample){losses->count, scratch, losses->weights});
    const double error = sqrt(thinning * shape.variance / (count - 1));
    /* Satterthwaite's degrees of freedom, and the first Cornish-Fisher term of the t statistic. */
    const double freedom = fmin(count - 1, 2 * count / fmax(shape.kurtosis - 1, 1));
    const double t = qt(0.975, freedom, 1, 0);
    const double lean = SKEW_MARGIN * shape.skewness * (2 * t * t + 1) / (6 * sqrt(count));
    estimate->standard_error = error;
    estimate->interval[0] = estimate->value - error * (t + fmax(-lean, 0));
    estimate->interval[1] = estimate->value + error * (t + fmax(lean, 0) + log(thinning));
    return thin_tilt_widen(risk, losses, count, scratch, estimate);
}
