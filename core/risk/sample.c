#include "core/risk/sample.h"

#include <float.h>
#include <math.h>
#include <string.h>

enum {
    BIN_BITS = 10,
    BINS = 1 << BIN_BITS,
    FEW_POINTS = 48 /* as many as insertion sorts faster than another pass bins them */
};

/* A level times a count that is whole on paper may be off by this share in floating point. */
static const double MASS_ROUNDING = 1e-12;

tailopt_status sample_summarize(const loss_sample *losses, sample_summary *sample)
{
    *sample = (sample_summary){
        .count = losses->count, .values = losses->values, .weights = losses->weights};
    double sum = 0, low = INFINITY, high = -INFINITY;
    for (size_t start = 0; start < sample->count; start += RISK_BLOCK) {
        double block_sum = 0, block_total = 0;
        for (size_t i = start, end = block_end(start, sample->count); i < end; i++) {
            const double weight = sample_weight(sample, i), value = sample->values[i];
            if (weight > 0) {
                block_sum += weight * value;
                block_total += weight;
                low = value < low ? value : low;
                high = value > high ? value : high;
            }
        }
        sum += block_sum;
        sample->total += block_total;
    }
    if (!(sample->total > 0)) {
        return TAILOPT_INVALID;
    }
    if (!isfinite(sum) || !isfinite(high - low)) {
        return TAILOPT_NOT_FINITE;
    }
    sample->is_aimed = losses->mass > 0;
    sample->mass = sample->is_aimed ? losses->mass : sample->total;
    sample->low = low;
    sample->high = high;
    sample->mean = fmin(fmax(sum / sample->total, low), high);
    sample->range = fmax(high - low, DBL_MIN);
    return TAILOPT_OK;
}

/* ---- Selection by radix, on integer keys in the order of the values ---- */

static const uint64_t SIGN_BIT = UINT64_C(1) << 63;

static uint64_t key_of(double value)
{
    uint64_t bits;
    value += 0.0; /* joins the two zeros */
    memcpy(&bits, &value, sizeof bits);
    return bits ^ (-(bits >> 63) | SIGN_BIT);
}

static double value_of(uint64_t key)
{
    const uint64_t bits = key & SIGN_BIT ? key ^ SIGN_BIT : ~key;
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* The keys from `first` to first + span hold the quantile. */
typedef struct {
    uint64_t first, span;
    size_t points;
    double room; /* the weight within them that may lie above the quantile */
} key_window;

static void narrow_window(const sample_summary *sample, key_window *window)
{
    const uint64_t first = window->first, span = window->span;
    const int bits = 64 - __builtin_clzll(span), shift = bits > BIN_BITS ? bits - BIN_BITS : 0;
    struct {
        double weight;
        size_t points;
    } bins[BINS] = {{0}};
    for (size_t i = 0; i < sample->count; i++) {
        const uint64_t offset = key_of(sample->values[i]) - first;
        if (offset <= span && sample_weight(sample, i) > 0) {
            bins[offset >> shift].weight += sample_weight(sample, i);
            bins[offset >> shift].points++;
        }
    }
    size_t lowest = 0, bin = span >> shift;
    while (lowest < bin && bins[lowest].points == 0) {
        lowest++;
    }
    for (; bin > lowest && bins[bin].weight <= window->room; bin--) {
        window->room -= bins[bin].weight;
    }
    const uint64_t skipped = (uint64_t)bin << shift, width = (UINT64_C(1) << shift) - 1;
    window->first += skipped;
    window->span = span - skipped < width ? span - skipped : width;
    window->points = bins[bin].points;
}

static double select_among_few(const sample_summary *sample, const key_window *window)
{
    size_t order[FEW_POINTS] = {0}, count = 0;
    for (size_t i = 0; i < sample->count && count < window->points; i++) {
        if (key_of(sample->values[i]) - window->first <= window->span &&
            sample_weight(sample, i) > 0) {
            size_t place = count++;
            for (; place > 0 && sample->values[order[place - 1]] < sample->values[i]; place--) {
                order[place] = order[place - 1];
            }
            order[place] = i;
        }
    }
    size_t place = 0;
    for (double room = window->room; place + 1 < count; place++) {
        room -= sample_weight(sample, order[place]);
        if (room < 0) {
            break;
        }
    }
    return sample->values[order[place]];
}

static double select_value(const sample_summary *sample, double room)
{
    key_window window = {.first = key_of(sample->low),
                         .span = key_of(sample->high) - key_of(sample->low),
                         .points = sample->count,
                         .room = room};
    while (window.span > 0 && window.points > FEW_POINTS) {
        narrow_window(sample, &window);
    }
    return window.span == 0 ? value_of(window.first) : select_among_few(sample, &window);
}

double sample_quantile(const sample_summary *sample, double level)
{
    if (level <= 0 || level >= 1) {
        return level <= 0 ? sample->low : sample->high;
    }
    return select_value(sample, ((1 - level) * (1 + MASS_ROUNDING) + DBL_EPSILON) * sample->total);
}

double sample_edge(const sample_summary *sample, double above)
{
    return select_value(sample, fmax(above, 0) * (1 + MASS_ROUNDING));
}
