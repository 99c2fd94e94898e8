/*
 * The estimate's error is that of a mean of influences, and shows in how their sums differ between
 * replicates. In a tail these are few and skewed: a
 * sample that misses the worst cases has both a low value and a small spread, so a normal interval
 * covers far too seldom. The interval here takes its degrees of freedom from the kurtosis and
 * reaches further on the side of the skew; the upper end, which is the bad one, never draws in. A
 * tail too thin to show its own spread borrows that of a wider one, and is extrapolated from it as
 * an exponential tail would be.
 */
#include "core/solvers/report/estimate.h"

#define MATHLIB_STANDALONE
#include <Rmath.h>
#include <cblas.h>
#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/risk/sample.h"
#include "core/solvers/report/thin_tail.h"

/* The points that a tail needs to show its own spread; fewer do if the control's error at the worst
 * is below this share of their excess. */
static const double LEAST_TAIL = 10, LEAST_CONTROLLED_TAIL = 2, EXACT_CONTROL = 0.05;
/* A control's share rises, up to the most, while it would keep more noise than this share of the
 * loss's spread. */
static const double KEPT_NOISE = 0.005, MOST_CONTROL_SHARE = 0.97;
/* Controls that were fitted to one another's replicates make those a little alike. */
static const double FOLD_MARGIN = 1.06;
/* A sample understates its skewness most when it matters most. */
static const double SKEW_MARGIN = 1.5;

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
    return (sample_shape){count,
                          mean,
                          second * widest * widest,
                          third / total / pow(second, 1.5),
                          fourth / total / (second * second),
                          sqrt(second) * widest};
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

static bool is_exact_above(const replicated_sample *sample, double edge)
{
    double errors = 0, excesses = 0;
    for (size_t i = 0; i < sample->losses.count; i++) {
        const double loss = sample->losses.values[i];
        if (loss >= edge && loss_weight(&sample->losses, i) > 0) {
            errors += fabs(loss - sample->controls.values[i]);
            excesses += loss - edge;
        }
    }
    return errors < EXACT_CONTROL * excesses;
}

tailopt_status estimate_least_tail(const replicated_sample *sample, double *points)
{
    double edge, share;
    TRY(worst_points(&sample->losses, LEAST_TAIL, &edge, &share));
    const bool exact = sample->pool.count > 0 && is_exact_above(sample, edge);
    *points = exact ? LEAST_CONTROLLED_TAIL : LEAST_TAIL;
    return TAILOPT_OK;
}

/* The highest level, up to the measure's, that leaves LEAST_TAIL points in the tail. */
static tailopt_status find_seen_level(const replicated_sample *sample, double level, double *seen)
{
    *seen = level;
    if (level <= 0.5) {
        return TAILOPT_OK;
    }
    double points, edge, share;
    TRY(estimate_least_tail(sample, &points));
    TRY(worst_points(&sample->losses, points, &edge, &share));
    *seen = fmin(level, fmax(1 - share, 0.5));
    return TAILOPT_OK;
}

/* Adds to sums[replicates] this factor times each replicate's own estimate, to first order, less
 * that of all. */
static tailopt_status add_deviations(const tailopt_risk *risk, const loss_sample *losses,
                                     size_t replicates, double factor, double *influence,
                                     double *sums)
{
    TRY(risk_influence(risk, losses, influence));
    const size_t size = losses->count / replicates;
    double total = 0;
    for (size_t i = 0; i < losses->count; i++) {
        total += loss_weight(losses, i);
    }
    /* A chance is counted against the expected total, and its influences do not sum to 0. */
    double centre = 0;
    if (!risk_is_convex(risk) && losses->mass > 0) {
        total = losses->mass;
        centre = cblas_ddot(losses->count, losses->weights, 1, influence, 1) / (double)replicates;
    }
    for (size_t r = 0; r < replicates; r++) {
        double sum = -centre;
        for (size_t i = r * size; i < (r + 1) * size; i++) {
            sum += loss_weight(losses, i) > 0 ? loss_weight(losses, i) * influence[i] : 0;
        }
        sums[r] += factor * (double)replicates * (sum / total);
    }
    return TAILOPT_OK;
}

/* Takes from errors[replicates] what the control's own errors predict of them. Each replicate's
 * coefficient comes from the others, so the mean keeps its expectation. */
static tailopt_status apply_control(const tailopt_risk *risk, const replicated_sample *sample,
                                    double *scratch, double *errors)
{
    const size_t count = sample->replicates;
    double *known = errors + count, sampled, pooled, products = 0, squares = 0;
    TRY(risk_evaluate(risk, &sample->controls, 0, &sampled, NULL));
    TRY(risk_evaluate(risk, &sample->pool, 0, &pooled, NULL));
    TRY(add_deviations(risk, &sample->controls, count, 1, scratch, known));
    TRY(add_deviations(risk, &sample->pool, count, -1, scratch, known));
    const double scale = shape_of(&(loss_sample){count, known, NULL, 0}).spread;
    for (size_t r = 0; isnormal(scale) && r < count; r++) {
        products += errors[r] / scale * (known[r] / scale);
        squares += pow(known[r] / scale, 2);
    }
    const double noise = scale / sqrt((double)count) / shape_of(&sample->losses).spread;
    const double share = fmin(fmax(1 - KEPT_NOISE / noise, CONTROL_SHARE), MOST_CONTROL_SHARE);
    const double own = (double)count / (double)(count - 1);
    for (size_t r = 0; isnormal(scale) && r < count; r++) {
        const double slope = (products - own * errors[r] / scale * (known[r] / scale)) /
                             (squares - own * pow(known[r] / scale, 2));
        errors[r] -= share * fmin(fmax(slope, 0), 1) * (known[r] + sampled - pooled);
    }
    return TAILOPT_OK;
}

static void place_interval(const sample_shape *errors, double thinning, tailopt_estimate *estimate)
{
    const double count = errors->count, error = errors->spread * sqrt(thinning / (count - 1));
    /* Satterthwaite's degrees of freedom, and the first Cornish-Fisher term of the t statistic. */
    const double freedom = fmin(count - 1, 2 * count / fmax(errors->kurtosis - 1, 1));
    const double t = qt(0.975, freedom, 1, 0);
    const double lean = SKEW_MARGIN * errors->skewness * (2 * t * t + 1) / (6 * sqrt(count));
    estimate->standard_error = error;
    estimate->interval[0] = estimate->value - error * (t - fmin(lean, fmin(lean / 3, t / 4)));
    estimate->interval[1] = estimate->value + error * (t + fmax(lean, 0) + log(thinning));
}

/* errors[2 * replicates] are zeroed; scratch has room for the sample and for the pool. */
static tailopt_status find_error(const tailopt_risk *risk, const replicated_sample *sample,
                                 double *scratch, double *errors, tailopt_estimate *estimate,
                                 bool *thin)
{
    const loss_sample *losses = &sample->losses;
    const double level = risk_level(risk);
    double seen_level;
    TRY(find_seen_level(sample, level, &seen_level));
    tailopt_risk parts[MAX_MIXTURE_TERMS];
    const tailopt_risk seen = risk_is_convex(risk) ? lowered(risk, seen_level, parts) : *risk;
    TRY(add_deviations(&seen, losses, sample->replicates, 1, scratch, errors));
    const bool controlled = sample->pool.count > 0 && seen_level == level;
    if (controlled) {
        TRY(apply_control(risk, sample, scratch, errors));
    }
    sample_shape shape = shape_of(&(loss_sample){sample->replicates, errors, NULL, 0});
    if (controlled) {
        sample_summary range;
        TRY(sample_summarize(losses, &range));
        const bool is_a_loss = risk_is_convex(risk) && !risk_is_deviation(risk);
        estimate->value = fmax(estimate->value + shape.mean, is_a_loss ? range.low : 0);
        shape.spread *= sample->folded ? FOLD_MARGIN : 1;
    }
    const double thinning = (1 - seen_level) / (1 - level);
    place_interval(&shape, thinning, estimate);
    if (risk_is_deviation(risk)) {
        estimate->interval[0] = fmax(estimate->interval[0], 0);
    }
    if (thinning > 1) {
        const double seen_error = (estimate->value - estimate->interval[0]) / sqrt(thinning);
        TRY(thin_cvar_extrapolate(risk, losses, seen_level, seen_error, estimate));
    }
    *thin = thinning > 2 && estimate->standard_error > 0;
    return thin_tilt_widen(risk, losses, scratch, estimate, thin);
}

tailopt_status estimate_risk(const tailopt_risk *risk, const replicated_sample *sample,
                             tailopt_estimate *estimate, bool *thin)
{
    *estimate = estimate_exact(NAN);
    *thin = false;
    TRY(risk_evaluate(risk, &sample->losses, 0, &estimate->value, NULL));
    if (sample->replicates < 2 || kept_points(&sample->losses) < 2) {
        return TAILOPT_OK;
    }
    const size_t room =
        sample->pool.count > sample->losses.count ? sample->pool.count : sample->losses.count;
    double *scratch = malloc(room * sizeof *scratch);
    double *errors = calloc(2 * sample->replicates, sizeof *errors);
    const tailopt_status status = scratch && errors
                                      ? find_error(risk, sample, scratch, errors, estimate, thin)
                                      : TAILOPT_NO_MEMORY;
    free(scratch);
    free(errors);
    return status;
}

tailopt_status estimate_value(const tailopt_risk *risk, const replicated_sample *sample,
                              double *value)
{
    if (sample->pool.count == 0) {
        return risk_evaluate(risk, &sample->losses, 0, value, NULL);
    }
    tailopt_estimate estimate;
    TRY(estimate_risk(risk, sample, &estimate, &(bool){false}));
    *value = estimate.value;
    return TAILOPT_OK;
}
