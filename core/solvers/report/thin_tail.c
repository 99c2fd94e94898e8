/*
 * A CVaR beyond the sample's reach is extrapolated from the mean excess of the worst points.
 *
 * Under a steep tilt, most of E[exp(a f)] comes from losses that the sample does not hold, and no
 * spread of those that it holds can show as much. So a normal tail is fitted to the worst points,
 * as wide as they leave plausible, and its part beyond the very worst is added to the sample.
 */
#include "core/solvers/report/thin_tail.h"

#define MATHLIB_STANDALONE
#include <Rmath.h>
#include <math.h>

#include "core/base/error.h"
#include "core/risk/sample.h"

/* A tilt is ample if its effective sample size is this number, or this share of the points. */
static const double AMPLE_POINTS = 200, AMPLE_SHARE = 0.25;
/* The fitted tail is widened by this many standard errors. */
static const double WIDTH_MARGIN = 2;
/* Shapes of a tail: between the normal's and the exponential's, and one that is soon bounded. The
 * lower end takes the second, and this share of the mean excess. */
static const double USUAL_SHAPE = -0.05, LIGHT_SHAPE = -0.2, LEAST_EXCESS = 0.8;
/* Aimed points end 12 standard deviations out. A tilt may reach past them if this share of it lies
 * on points of less than this weight, which are about 10 out. */
static const double OUTER_SHARE = 1e-3, OUTER_WEIGHT = 1e-21, FAR_OUT = 8;

enum { EVAR_RATES = 8 };

typedef struct {
    double start; /* the sample's worst loss */
    double centre, width;
} unseen_tail;

size_t kept_points(const loss_sample *losses)
{
    size_t count = 0;
    for (size_t i = 0; i < losses->count; i++) {
        count += loss_weight(losses, i) > 0;
    }
    return count;
}

tailopt_status worst_points(const loss_sample *losses, double points, double *edge, double *share)
{
    const double level = 1 - (points - 0.5) / (double)losses->count;
    TRY(risk_quantile(&(loss_sample){losses->count, losses->values, NULL, 0}, level, edge));
    double total = 0, above = 0, tied = 0, ties = 0;
    for (size_t i = 0; i < losses->count; i++) {
        const double weight = loss_weight(losses, i);
        total += weight;
        if (losses->values[i] > *edge) {
            above += weight;
            points--;
        } else if (losses->values[i] == *edge) {
            tied += weight;
            ties++;
        }
    }
    *share = (above + tied * fmin(points / ties, 1)) / total;
    return TAILOPT_OK;
}

/* What the tail's mean excess adds to CVaR as its probability falls by this factor, for a
 * generalised Pareto tail of this shape. */
static double pareto_rise(double thinning, double shape)
{
    return expm1(shape * log(thinning)) / shape;
}

tailopt_status thin_cvar_extrapolate(const tailopt_risk *risk, const loss_sample *losses,
                                     double seen_level, double seen_error,
                                     tailopt_estimate *estimate)
{
    tailopt_risk parts[MAX_MIXTURE_TERMS];
    double edge, mean, gain = 0, least_gain = 0, ties = 0, share = 0;
    double worst_share;
    TRY(worst_points(losses, 1, &edge, &worst_share));
    worst_share = fmin(worst_share, (1 - seen_level) / 2);
    TRY(risk_quantile(losses, seen_level, &edge));
    TRY(risk_evaluate(&(tailopt_risk){TAILOPT_CVAR, .level = seen_level}, losses, 0, &mean, NULL));
    for (size_t i = 0; i < losses->count; i++) {
        ties += losses->values[i] == edge && loss_weight(losses, i) > 0;
    }
    for (size_t k = 0, count = risk_parts(risk, parts); ties == 1 && k < count; k++) {
        if (parts[k].measure == TAILOPT_CVAR && 1 - parts[k].level <= 2 * worst_share) {
            const double thinning = (1 - seen_level) / (1 - parts[k].level), excess = mean - edge;
            double own;
            TRY(risk_evaluate(&parts[k], losses, 0, &own, NULL));
            gain +=
                parts[k].share * fmax(mean + excess * pareto_rise(thinning, USUAL_SHAPE) - own, 0);
            least_gain += parts[k].share *
                          (mean + LEAST_EXCESS * excess * pareto_rise(thinning, LIGHT_SHAPE) - own);
            share += parts[k].share;
        }
    }
    if (share > 0) {
        const double least = estimate->value + least_gain - seen_error;
        estimate->interval[0] = fmax(estimate->interval[0], least);
        estimate->value += gain;
    }
    return TAILOPT_OK;
}

static bool is_tilted(const tailopt_risk *part)
{
    return part->measure == TAILOPT_ENTROPIC ||
           (part->measure == TAILOPT_EVAR && !risk_is_neutral(part));
}

/* Matches the quantile and the mean of the worst points, twice the root of the count in number. */
static tailopt_status fit_tail(const loss_sample *losses, double count, unseen_tail *tail)
{
    const double points = floor(fmin(2 * sqrt(count), count / 2));
    sample_summary sample;
    double quantile, share, excess = 0;
    TRY(sample_summarize(losses, &sample));
    TRY(worst_points(losses, points + 1, &quantile, &share));
    for (size_t i = 0; i < losses->count; i++) {
        excess += loss_weight(losses, i) * fmax(losses->values[i] - quantile, 0) / sample.total;
    }
    share *= (points + 0.5) / (points + 1);
    const double z = qnorm(share, 0, 1, 0, 0);
    const double fitted = excess / share / (dnorm(z, 0, 1, 0) / share - z);
    const double width = quantile < sample.high ? fitted * (1 + WIDTH_MARGIN / sqrt(points)) : 0;
    *tail = (unseen_tail){sample.high, quantile - width * z, width};

    /* Far out, the worst points end where their aim does, and only the whole law shows a width. */
    TRY(worst_points(losses, 1, &quantile, &share));
    const double reach = qnorm(share, 0, 1, 0, 0);
    if (reach > FAR_OUT && width > 0) {
        const double whole =
            (sample.high - sample.mean) / reach * (1 + WIDTH_MARGIN / sqrt(points));
        *tail = (unseen_tail){sample.high, sample.high - whole * reach, whole};
    }
    return TAILOPT_OK;
}

/* The entropic risk of the sample and the tail together. */
static tailopt_status extended_entropic(const loss_sample *losses, const unseen_tail *tail,
                                        double rate, double *value)
{
    const tailopt_risk entropic = {.measure = TAILOPT_ENTROPIC, .aversion = rate};
    TRY(risk_evaluate(&entropic, losses, 0, value, NULL));
    const double shift = rate * tail->width, start = (tail->start - tail->centre) / tail->width;
    const double log_ratio =
        rate * (tail->centre - *value) + shift * shift / 2 + pnorm(start - shift, 0, 1, 0, 1);
    *value += logspace_add(0, log_ratio) / rate;
    return TAILOPT_OK;
}

/* Every rate gives an upper bound. Those tried lie about the best for the tail alone. */
static tailopt_status extended_evar(const loss_sample *losses, const unseen_tail *tail,
                                    double level, double *value)
{
    const double entropy = -log1p(-level), best_for_tail = sqrt(2 * entropy) / tail->width;
    *value = INFINITY;
    for (int k = 0; k < EVAR_RATES; k++) {
        const double rate = best_for_tail * exp2((k - 5) / 3.0);
        double entropic;
        TRY(extended_entropic(losses, tail, rate, &entropic));
        *value = fmin(*value, entropic + entropy / rate);
    }
    return TAILOPT_OK;
}

static bool is_ample(const loss_sample *losses, const double *slopes, double count)
{
    double square = 0, outer = 0;
    for (size_t i = 0; i < losses->count; i++) {
        square += slopes[i] * slopes[i];
        outer += loss_weight(losses, i) < OUTER_WEIGHT ? slopes[i] : 0;
    }
    return 1 / square >= fmin(AMPLE_POINTS, AMPLE_SHARE * count) && outer < OUTER_SHARE;
}

/* What the unseen tail adds to a tilted measure; 0 if the tilt is ample or the worst losses tie. */
static tailopt_status unseen_risk(const tailopt_risk *part, const loss_sample *losses, double count,
                                  double *scratch, double *added)
{
    double seen, extended;
    unseen_tail tail;
    *added = 0;
    TRY(risk_evaluate(part, losses, 0, &seen, scratch));
    if (is_ample(losses, scratch, count)) {
        return TAILOPT_OK;
    }
    TRY(fit_tail(losses, count, &tail));
    if (tail.width > 0) {
        TRY(part->measure == TAILOPT_EVAR
                ? extended_evar(losses, &tail, part->level, &extended)
                : extended_entropic(losses, &tail, part->aversion, &extended));
        *added = fmax(extended - seen, 0);
    }
    return TAILOPT_OK;
}

tailopt_status thin_tilt_widen(const tailopt_risk *risk, const loss_sample *losses, double *scratch,
                               tailopt_estimate *estimate, bool *thin)
{
    tailopt_risk parts[MAX_MIXTURE_TERMS];
    const double usual = estimate->interval[1] - estimate->value;
    double widening = 0;
    for (size_t k = 0, part_count = risk_parts(risk, parts); k < part_count; k++) {
        double added = 0;
        if (is_tilted(&parts[k])) {
            TRY(unseen_risk(&parts[k], losses, (double)kept_points(losses), scratch, &added));
        }
        widening += parts[k].share * fmax(added - usual, 0);
    }
    estimate->interval[1] += widening;
    *thin |= widening > 0;
    return TAILOPT_OK;
}
