/* Conditional value at risk: the least, over t, of t + E[(f - t)+] / (1 - level). */
#include "core/risk/measure.h"
#include "core/risk/root.h"
#include "core/risk/softplus.h"

#include <string.h>

/* The tail's weight is matched to this share of it. */
static const double MASS_TOLERANCE = 1e-13;
/* Halley's error is cubic, so after a step this short, in widths, the next would be rounding. */
static const double LAST_STEP = 2e-5;
/* A width below this share of the range changes no digit, and its inverse might overflow. */
static const double LEAST_WIDTH = 1e-30;

/* ---- The measure itself ---- */

typedef struct {
    double quantile;
    double excess;      /* E[(f - quantile)+] */
    double above, tied; /* the weight above the quantile, and at it */
} exact_tail;

static exact_tail find_tail(const sample_summary *sample, double level)
{
    exact_tail tail = {.quantile = sample_quantile(sample, level)};
    for (size_t i = 0; i < sample->count; i++) {
        const double excess = sample->values[i] - tail.quantile;
        if (excess >= 0 && sample_weight(sample, i) > 0) {
            tail.excess += sample_weight(sample, i) * excess;
            *(excess > 0 ? &tail.above : &tail.tied) += sample_weight(sample, i);
        }
    }
    tail.excess /= sample->total;
    return tail;
}

static double evaluate_exact(double level, const sample_summary *sample, double share,
                             double *slopes)
{
    const exact_tail tail = find_tail(sample, level);
    const double mass = (1 - level) * sample->total, unit = share / mass;
    const double tied_unit = unit * fmax(mass - tail.above, 0) / tail.tied;
    for (size_t i = 0; slopes && i < sample->count; i++) {
        if (sample->values[i] >= tail.quantile) {
            slopes[i] +=
                sample_weight(sample, i) * (sample->values[i] > tail.quantile ? unit : tied_unit);
        }
    }
    return tail.quantile + tail.excess / (1 - level);
}

static void add_influence(const tailopt_risk *risk, const sample_summary *sample, double share,
                          double *influence)
{
    const exact_tail tail = find_tail(sample, risk->level);
    const double unit = share / (1 - risk->level);
    for (size_t i = 0; i < sample->count; i++) {
        const double excess = sample->values[i] - tail.quantile;
        influence[i] += unit * ((excess > 0 ? excess : 0) - tail.excess);
    }
}

/* ---- With the hinge rounded ---- */

/* t = origin + shift * width, kept apart so that an offset in the values costs no digits. */
typedef struct {
    double origin, shift, width;
} soft_threshold;

/* Each point's weight times its sigmoid and, unless NULL, times its softplus. */
static size_t soften_block(const sample_summary *sample, size_t start, soft_threshold t,
                           double *sigmoid, double *weighted, double *softplus)
{
    const size_t count = block_end(start, sample->count) - start;
    const double inverse = 1 / t.width;
    for (size_t i = 0; i < count; i++) {
        sigmoid[i] = (sample->values[start + i] - t.origin) * inverse - t.shift;
    }
    softplus_array(count, sigmoid, softplus);
    if (!sample->weights) {
        memcpy(weighted, sigmoid, count * sizeof *weighted);
        return count;
    }
    for (size_t i = 0; i < count; i++) {
        const double weight = sample->weights[start + i];
        weighted[i] = weight * sigmoid[i];
        if (softplus) {
            softplus[i] = weight > 0 ? weight * softplus[i] : 0;
        }
    }
    return count;
}

/* The weighted sum of the sigmoids, and its first two derivatives by -shift. */
static void soft_mass(const sample_summary *sample, soft_threshold t, double mass[3])
{
    mass[0] = mass[1] = mass[2] = 0;
    for (size_t start = 0; start < sample->count; start += RISK_BLOCK) {
        double sigmoid[RISK_BLOCK], weighted[RISK_BLOCK], sum = 0, first = 0, second = 0;
        const size_t count = soften_block(sample, start, t, sigmoid, weighted, NULL);
        for (size_t i = 0; i < count; i++) {
            const double density = weighted[i] * (1 - sigmoid[i]);
            sum += weighted[i];
            first += density;
            second += density * (1 - 2 * sigmoid[i]);
        }
        mass[0] += sum;
        mass[1] += first;
        mass[2] += second;
    }
}

/* Solves E[sigmoid((f - t) / width)] = 1 - level by Halley's method, from the quantile. */
static soft_threshold find_soft_threshold(const sample_summary *sample, double level, double width)
{
    soft_threshold t = {.origin = sample_quantile(sample, level), .width = width};
    const double target = (1 - level) * sample->total, odds = log(level / (1 - level));
    root_search search = root_start((sample->low - t.origin) / width + odds,
                                    (sample->high - t.origin) / width + odds, 0);
    for (int iteration = 0; iteration < ROOT_ITERATIONS; iteration++) {
        double mass[3];
        t.shift = search.point;
        soft_mass(sample, t, mass);
        const double excess = mass[0] - target, newton = excess / mass[1];
        if (fabs(excess) <= MASS_TOLERANCE * target) {
            break;
        }
        const double step = newton / fmax(1 - newton * mass[2] / (2 * mass[1]), 0.25);
        if (fabs(step) < LAST_STEP) {
            t.shift += step;
            break;
        }
        if (!root_advance(&search, excess > 0, step)) {
            break;
        }
    }
    return t;
}

static double evaluate_soft(double level, const sample_summary *sample, double width, double share,
                            double *slopes)
{
    const soft_threshold t = find_soft_threshold(sample, level, width);
    const double mass = (1 - level) * sample->total, unit = share / mass;
    double regret = 0;
    for (size_t start = 0; start < sample->count; start += RISK_BLOCK) {
        double sigmoid[RISK_BLOCK], weighted[RISK_BLOCK], softplus[RISK_BLOCK], sum = 0;
        const size_t count = soften_block(sample, start, t, sigmoid, weighted, softplus);
        for (size_t i = 0; i < count; i++) {
            sum += softplus[i];
            if (slopes) {
                slopes[start + i] += unit * weighted[i];
            }
        }
        regret += sum;
    }
    return t.origin + width * (t.shift + regret / mass);
}

/* ---- Either ---- */

static bool is_soft(const sample_summary *sample, double smoothing)
{
    return smoothing > LEAST_WIDTH * sample->range && isfinite(1 / smoothing);
}

static double evaluate(const tailopt_risk *risk, const sample_summary *sample, double smoothing,
                       double share, double *slopes)
{
    return is_soft(sample, smoothing) ? evaluate_soft(risk->level, sample, smoothing, share, slopes)
                                      : evaluate_exact(risk->level, sample, share, slopes);
}

static void hinge_regret(const tailopt_risk *risk, double smoothing, double t, size_t count,
                         const double *values, double *regret, double *slopes)
{
    const double unit = 1 / (1 - risk->level), inverse = smoothing > 0 ? 1 / smoothing : INFINITY;
    if (!isfinite(inverse)) {
        for (size_t i = 0; i < count; i++) {
            const double excess = values[i] - t;
            regret[i] = excess > 0 ? unit * excess : 0;
            slopes[i] = excess > 0 ? unit : 0;
        }
        return;
    }
    for (size_t i = 0; i < count; i++) {
        slopes[i] = (values[i] - t) * inverse;
    }
    softplus_array(count, slopes, regret);
    for (size_t i = 0; i < count; i++) {
        regret[i] *= unit * smoothing;
        slopes[i] *= unit;
    }
}

static double threshold(const tailopt_risk *risk, const sample_summary *sample, double smoothing)
{
    if (!is_soft(sample, smoothing)) {
        return sample_quantile(sample, risk->level);
    }
    const soft_threshold t = find_soft_threshold(sample, risk->level, smoothing);
    return t.origin + t.shift * t.width;
}

const risk_measure cvar_measure = {.check = measure_check_level,
                                   .is_neutral = measure_level_is_zero,
                                   .has_level = true,
                                   .evaluate = evaluate,
                                   .influence = add_influence,
                                   .regret = hinge_regret,
                                   .threshold = threshold};
