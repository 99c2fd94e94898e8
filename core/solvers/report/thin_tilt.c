/*
 * Under a steep tilt, most of E[exp(a f)] comes from losses that the sample does not hold, and no
 * spread of those that it holds can show as much. So a normal tail is fitted to the worst points,
 * as wide as they leave plausible, and its part beyond the very worst is added to the sample.
 */
#include "core/solvers/report/thin_tilt.h"

#define MATHLIB_STANDALONE
#include <Rmath.h>
#include <math.h>

#include "core/base/error.h"
#include "core/risk/sample.h"

/* A tilt is ample if its effective sample size is this number, or this share of the points. */
static const double AMPLE_POINTS = 200, AMPLE_SHARE = 0.25;
/* The fitted tail is widened by this many standard errors. */
static const double WIDTH_MARGIN = 2;
/* A tilt shows as thin on this few points, or if the interval's bad side is this many times as long
 * as the other. */
static const double FEW_POINTS = 10, LOPSIDED = 2.5;

enum { EVAR_RATES = 8 };

typedef struct {
    double start; /* the sample's worst loss */
    double centre, width;
} unseen_tail;

static bool is_tilted(const tailopt_risk *part)
{
    return part->measure == TAILOPT_ENTROPIC ||
           (part->measure == TAILOPT_EVAR && !risk_is_neutral(part));
}

/* Matches the quantile and the mean of the worst points, twice the root of the count in number. */
static tailopt_status fit_tail(const loss_sample *losses, double count, unseen_tail *tail)
{
    const double points = floor(fmin(2 * sqrt(count), count / 2)), share = points / count;
    const tailopt_risk worst = {.measure = TAILOPT_CVAR, .level = 1 - share};
    sample_summary sample;
    double mean;
    TRY(sample_summarize(losses, &sample));
    TRY(risk_evaluate(&worst, losses, 0, &mean, NULL));
    const double quantile = sample_quantile(&sample, 1 - (points + 0.5) / count);
    const double z = qnorm(share, 0, 1, 0, 0);
    const double fitted = (mean - quantile) / (dnorm(z, 0, 1, 0) / share - z);
    const double width = quantile < sample.high ? fitted * (1 + WIDTH_MARGIN / sqrt(points)) : 0;
    *tail = (unseen_tail){sample.high, quantile - width * z, width};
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

static double effective_size(const double *slopes, size_t count)
{
    double square = 0;
    for (size_t i = 0; i < count; i++) {
        square += slopes[i] * slopes[i];
    }
    return 1 / square;
}

/* What the unseen tail adds to a tilted measure; 0 if the tilt is ample or the worst losses tie. */
static tailopt_status unseen_risk(const tailopt_risk *part, const loss_sample *losses, double count,
                                  double *scratch, double *added)
{
    double seen, extended;
    unseen_tail tail;
    *added = 0;
    TRY(risk_evaluate(part, losses, 0, &seen, scratch));
    if (effective_size(scratch, losses->count) >= fmin(AMPLE_POINTS, AMPLE_SHARE * count)) {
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

tailopt_status thin_tilt_widen(const tailopt_risk *risk, const loss_sample *losses, double count,
                               double *scratch, tailopt_estimate *estimate)
{
    tailopt_risk parts[MAX_MIXTURE_TERMS];
    const double usual = estimate->interval[1] - estimate->value;
    double widening = 0;
    for (size_t k = 0, part_count = risk_parts(risk, parts); k < part_count; k++) {
        double added = 0;
        if (is_tilted(&parts[k])) {
            TRY(unseen_risk(&parts[k], losses, count, scratch, &added));
        }
        widening += parts[k].share * fmax(added - usual, 0);
    }
    estimate->interval[1] += widening;
    return TAILOPT_OK;
}

/* Whether the tilt's effective sample size is about FEW_POINTS or less. For entropic risk it is
 * 1 / (aversion * standard error)^2, and for EVaR at most the points beyond the level. */
static bool rests_on_few(const tailopt_risk *part, double standard_error, double count)
{
    return part->measure == TAILOPT_EVAR ? round(count * (1 - part->level)) <= FEW_POINTS
                                         : part->aversion * standard_error * sqrt(FEW_POINTS) >= 1;
}

bool thin_tilt_shows(const problem_term *term, const tailopt_estimate *estimate, double count)
{
    const double below = estimate->value - estimate->interval[0];
    const double above = estimate->interval[1] - estimate->value;
    const bool lopsided = term->sign > 0 ? above > LOPSIDED * below : below > LOPSIDED * above;
    tailopt_risk parts[MAX_MIXTURE_TERMS];
    bool thin = false;
    for (size_t k = 0, part_count = risk_parts(&term->risk, parts); k < part_count; k++) {
        thin |= is_tilted(&parts[k]) &&
                (lopsided || rests_on_few(&parts[k], estimate->standard_error, count));
    }
    return thin && below + above > 0;
}
