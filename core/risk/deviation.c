#include "core/risk/deviation.h"

#include <math.h>

/* Of the deviations that count, in units of the range, so that no square overflows. */
typedef struct {
    double mean, root_mean_square;
} deviation_moments;

static double counted(deviation_side side, const sample_summary *sample, size_t i)
{
    const double deviation = (sample->values[i] - sample->mean) / sample->range;
    return side == BOTH_SIDES || deviation > 0 ? deviation : 0;
}

static deviation_moments moments_of(deviation_side side, const sample_summary *sample)
{
    double first = 0, second = 0;
    for (size_t i = 0; i < sample->count; i++) {
        const double weight = sample_weight(sample, i);
        if (weight > 0) {
            const double deviation = counted(side, sample, i);
            first += weight * deviation;
            second += weight * deviation * deviation;
        }
    }
    return (deviation_moments){first / sample->total, sqrt(second / sample->total)};
}

double deviation_evaluate(deviation_form form, const sample_summary *sample, double share,
                          double *slopes)
{
    const deviation_moments moments = moments_of(form.side, sample);
    const double pull = moments.root_mean_square > 0 ? form.weight / moments.root_mean_square : 0;
    for (size_t i = 0; slopes && i < sample->count; i++) {
        if (sample_weight(sample, i) > 0) {
            slopes[i] += share * sample_weight(sample, i) / sample->total *
                         (form.mean_weight + pull * (counted(form.side, sample, i) - moments.mean));
        }
    }
    return form.mean_weight * sample->mean + form.weight * moments.root_mean_square * sample->range;
}

void deviation_add_influence(deviation_form form, const sample_summary *sample, double share,
                             double *influence)
{
    const deviation_moments moments = moments_of(form.side, sample);
    const double size = moments.root_mean_square;
    for (size_t i = 0; i < sample->count; i++) {
        const double shift = sample->values[i] - sample->mean;
        influence[i] += share * form.mean_weight * shift;
        if (size > 0) {
            const double deviation = counted(form.side, sample, i);
            const double square = (deviation * deviation - size * size) * sample->range / 2;
            influence[i] += share * form.weight * (square - moments.mean * shift) / size;
        }
    }
}
