#include "core/constraints/ramps.h"

#include <math.h>
#include <stdint.h>

/* The answer lies in [low, high]. Ramps without a corner inside are folded into one line. */
typedef struct {
    double low, high;
    double value, rate; /* of that line, at `low` */
} bracket;

static double ramp_value(const ramp *r, double t)
{
    const double run = t >= r->start + r->length ? r->length : t - r->start;
    return t >= r->start ? r->rate * run : 0;
}

/* Returns how many ramps still have a corner inside. */
static size_t fold(bracket *range, ramp *ramps, size_t count)
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        const ramp r = ramps[i];
        const double end = r.start + r.length;
        if (end <= range->low) {
            range->value += r.rate * r.length;
        } else if (r.start <= range->low && end >= range->high) {
            range->value += r.rate * (range->low - r.start);
            range->rate += r.rate;
        } else if (r.start < range->high) {
            ramps[kept++] = r;
        }
    }
    return kept;
}

static void split(bracket *range, const ramp *ramps, size_t count, double t, double height)
{
    const double line = range->value + range->rate * (t - range->low);
    double sum = line;
    for (size_t i = 0; i < count; i++) {
        sum += ramp_value(&ramps[i], t);
    }
    if (sum >= height) {
        range->high = t;
    } else {
        range->low = t;
        range->value = line;
    }
}

double ramps_reach(ramp *ramps, size_t count, const ramp_target *target, double *missing)
{
    const double enough = target->height - target->slack;
    bracket range = {.high = target->limit};
    count = fold(&range, ramps, count);
    if (count > 0 && target->guess > 0 && target->guess < target->limit) {
        split(&range, ramps, count, target->guess, enough);
        count = fold(&range, ramps, count);
    }
    /* As in quickselect, scattered pivots make the order of the ramps irrelevant. */
    for (uint64_t scatter = 0; count > 0; count = fold(&range, ramps, count)) {
        scatter += UINT64_C(0x9e3779b97f4a7c15);
        const ramp *pivot = &ramps[(scatter >> 32) * count >> 32];
        const double corner =
            pivot->start > range.low ? pivot->start : pivot->start + pivot->length;
        split(&range, ramps, count, corner, enough);
    }
    *missing = 0;
    if (range.value >= enough) {
        return range.low;
    }
    const double left = target->height - range.value, t = range.low + left / range.rate;
    if (t < range.high || range.high < target->limit) {
        return fmin(t, range.high);
    }
    const double end = isfinite(target->limit) ? target->limit : range.low;
    *missing = left - range.rate * (end - range.low);
    return end;
}
