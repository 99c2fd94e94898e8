/*
 * An aimed sample knows its far tail better than its own total weight, so the thinner side is
 * counted against the weights' expected sum. Smoothing replaces the step at the edge by a biweight
 * kernel, so that the points near the edge share the slopes.
 */
#include "core/risk/chance.h"

#define MATHLIB_STANDALONE
#include <Rmath.h>
#include <float.h>

#include "core/base/error.h"
#include "core/risk/measure.h"
#include "core/risk/root.h"

/* The points that an edge needs on its thinner side. */
static const double LEAST_BEYOND = 3;
/* A slope is a secant over which the chance about doubles, and over this much index at most. */
static const double DOUBLING = 0.7, WIDEST_SECANT = 0.5, LAST_SECANT = 40;
/* The outer side has few points, and counts only where it is far steeper. */
static const double OUTER_SHARE = 0.4;
/* The kernel's half-width, in mean excesses times (count)^(-1/5). */
static const double KERNEL_SHARE = 2.5, KERNEL_POINTS = 8;
static const double WIDEST_SPREAD = 1.4;   /* in slopes */
static const double LIKENESS_WIDTH = 1.5;  /* in mean excesses */
static const double LEAST_PASSING = 1e-14; /* that a level can tell from none */
static const double ROOT_TOLERANCE = 1e-13;

double index_of_chance(double chance)
{
    return qnorm(chance, 0, 1, 0, 0);
}

double chance_of_index(double index)
{
    return pnorm(index, 0, 1, 0, 0);
}

double density_of_index(double index)
{
    return dnorm(index, 0, 1, 0);
}

/* ---- From weights to chances, and back ---- */

/* What a side's weight is divided by. Near the median the sample's own total does better. */
static double divisor(const sample_summary *sample, double chance)
{
    return sample->total + fabs(1 - 2 * chance) * (sample->mass - sample->total);
}

static double chance_of_weight(const sample_summary *sample, double above)
{
    const double share = above / sample->total, whole = divisor(sample, share);
    const double chance = share <= 0.5 ? above / whole : 1 - (sample->total - above) / whole;
    return fmin(fmax(chance, 0), 1);
}

static double weight_of_chance(const sample_summary *sample, double chance)
{
    const double whole = divisor(sample, chance);
    return chance <= 0.5 ? chance * whole : sample->total - (1 - chance) * whole;
}

static double weight_above(const sample_summary *sample, double threshold)
{
    double above = 0;
    for (size_t i = 0; i < sample->count; i++) {
        above += sample->values[i] > threshold ? sample_weight(sample, i) : 0;
    }
    return above;
}

static double edge_of(const sample_summary *sample, double chance)
{
    return sample_edge(sample, weight_of_chance(sample, chance));
}

/* A level is only as fine as doubles are near 1. */
static double chance_of_level(double level)
{
    return 1 - level + DBL_EPSILON;
}

tailopt_status chance_above(const loss_sample *losses, double threshold, double *chance)
{
    sample_summary sample;
    TRY(sample_summarize(losses, &sample));
    *chance =
        threshold < sample.low ? 1 : chance_of_weight(&sample, weight_above(&sample, threshold));
    return TAILOPT_OK;
}

tailopt_status chance_edge(const loss_sample *losses, double chance, double *edge)
{
    sample_summary sample;
    TRY(sample_summarize(losses, &sample));
    *edge = edge_of(&sample, chance);
    return TAILOPT_OK;
}

/* ---- The edge ---- */

static void count_beyond(const sample_summary *sample, tail_edge *found)
{
    const double side = found->chance <= 0.5 ? 1 : -1;
    double sum = 0, squares = 0;
    for (size_t i = 0; i < sample->count; i++) {
        const double weight = sample_weight(sample, i);
        if (weight > 0 && side * sample->values[i] >= side * found->edge) {
            found->count++;
            sum += weight;
            squares += weight * weight;
        }
    }
    found->effective = squares > 0 ? sum * sum / squares : found->count;
}

static void draw_in(const sample_summary *sample, tail_edge *found)
{
    sample_summary ranks = *sample;
    ranks.weights = NULL;
    const double beyond = fmin(LEAST_BEYOND, (double)sample->count / 2);
    const double place = found->chance <= 0.5 ? beyond : (double)sample->count - 1 - beyond;
    found->edge = sample_edge(&ranks, place);
    const double over = weight_above(sample, found->edge);
    const double from = weight_above(sample, nextafter(found->edge, -INFINITY));
    found->chance = fmin(fmax(chance_of_weight(sample, (over + from) / 2), DBL_MIN), 1 - 1e-15);
}

static double secant_slope(const sample_summary *sample, const tail_edge *found, double secant)
{
    return (edge_of(sample, chance_of_index(found->index + secant)) - found->edge) / secant;
}

static void find_slopes(const sample_summary *sample, tail_edge *found)
{
    double outward = copysign(fmin(DOUBLING / fabs(found->index), WIDEST_SECANT), found->index);
    found->inner_slope = fabs(secant_slope(sample, found, -outward));
    found->slope = fmax(found->inner_slope, OUTER_SHARE * secant_slope(sample, found, outward));
    while (found->slope == 0 && fabs(outward) < LAST_SECANT) {
        outward *= 2;
        found->slope =
            fmax(secant_slope(sample, found, -outward), secant_slope(sample, found, outward));
    }
}

static tail_edge survey(const tailopt_risk *risk, const sample_summary *sample)
{
    tail_edge found = {.edge = risk->threshold, .chance = chance_of_level(risk->level)};
    if (risk->measure == TAILOPT_PROBABILITY) {
        found.chance = chance_of_weight(sample, weight_above(sample, found.edge));
    } else {
        found.edge = edge_of(sample, found.chance);
    }
    count_beyond(sample, &found);
    found.reached = found.count >= LEAST_BEYOND && found.chance > 0 && found.chance < 1;
    if (!found.reached) {
        draw_in(sample, &found);
    }
    found.index = index_of_chance(found.chance);
    find_slopes(sample, &found);
    return found;
}

tailopt_status chance_survey(const tailopt_risk *risk, const loss_sample *losses, tail_edge *found)
{
    sample_summary sample;
    TRY(sample_summarize(losses, &sample));
    *found = survey(risk, &sample);
    return TAILOPT_OK;
}

tailopt_status chance_leave_atom(const loss_sample *losses, double limit, tail_edge *found,
                                 bool *moved)
{
    double ties = 0;
    for (size_t i = 0; i < losses->count; i++) {
        ties += losses->values[i] == limit;
    }
    *moved = false;
    if (ties < LEAST_BEYOND) {
        return TAILOPT_OK;
    }
    sample_summary sample;
    TRY(sample_summarize(losses, &sample));
    const double over = weight_above(&sample, limit), passing = chance_of_weight(&sample, over);
    const double atom = weight_above(&sample, nextafter(limit, -INFINITY)) - over;
    tail_edge beside = {
        .edge = sample_edge(&sample, over / 2), .chance = passing / 2, .reached = true};
    beside.index = index_of_chance(beside.chance);
    beside.slope = beside.inner_slope =
        (beside.edge - limit) / (beside.index - index_of_chance(passing));
    *moved = atom >= over / 2 && found->chance <= 0.5 && found->edge >= limit &&
             found->edge <= beside.edge && isnormal(beside.slope) && passing > LEAST_PASSING;
    if (*moved) {
        count_beyond(&sample, &beside);
        *found = beside;
    }
    return TAILOPT_OK;
}

double chance_spread(double deviation, double slope)
{
    return fmin(deviation, WIDEST_SPREAD * slope);
}

double chance_smoothing(const tail_edge *found, double share)
{
    const double excess = found->slope / fmax(fabs(found->index), 1);
    const double count = fmax(found->effective, 1), usual = KERNEL_SHARE * pow(count, -0.2);
    return excess * fmin(fmax(share * usual, KERNEL_POINTS / count), usual);
}

/* ---- The measures ---- */

typedef struct {
    double above;   /* the weight above the edge, softened */
    double density; /* its fall as the edge rises by one half-width */
} soft_weight;

static double soft_step(double t)
{
    const double rise = 1 + t;
    return t >= 1 ? 1 : t > -1 ? rise * rise * rise * (8 - 9 * t + 3 * t * t) / 16 : 0;
}

static double kernel(double t)
{
    return fabs(t) < 1 ? 15.0 / 16 * (1 - t * t) * (1 - t * t) : 0;
}

tailopt_risk chance_likeness(const loss_sample *losses, const tail_edge *found, double limit,
                             double *weights)
{
    enum { LEAST_INSIDE = 4, MOST_DOUBLINGS = 64 };
    double width = LIKENESS_WIDTH * found->slope / fmax(fabs(found->index), 1);
    size_t inside = 0;
    for (int round = 0; inside < LEAST_INSIDE && round <= MOST_DOUBLINGS; round++, width *= 2) {
        const bool all = round == MOST_DOUBLINGS || !isnormal(width);
        inside = 0;
        for (size_t i = 0; i < losses->count; i++) {
            const double loss = losses->values[i];
            const double nearness = loss == limit ? 0 : kernel((loss - found->edge) / width);
            weights[i] = loss_weight(losses, i) * (all ? 1 : nearness);
            inside += weights[i] > 0;
        }
    }
    const double aversion = found->index / found->slope;
    return (tailopt_risk){aversion > 0 && isnormal(aversion) ? TAILOPT_ENTROPIC
                                                             : TAILOPT_EXPECTATION,
                          .aversion = aversion};
}

/* The edge is origin + shift * width. */
static soft_weight soften(const sample_summary *sample, double origin, double shift, double width)
{
    soft_weight sum = {0};
    for (size_t i = 0; i < sample->count; i++) {
        const double t = (sample->values[i] - origin) / width - shift;
        if (t > -1) {
            sum.above += sample_weight(sample, i) * soft_step(t);
            sum.density += sample_weight(sample, i) * kernel(t);
        }
    }
    return sum;
}

static void add_kernel_slopes(const sample_summary *sample, double origin, double shift,
                              double width, double unit, double *slopes)
{
    for (size_t i = 0; slopes && i < sample->count; i++) {
        slopes[i] +=
            unit * sample_weight(sample, i) * kernel((sample->values[i] - origin) / width - shift);
    }
}

static void add_tied_slopes(const sample_summary *sample, double edge, double share, double *slopes)
{
    double tied = 0;
    for (size_t i = 0; slopes && i < sample->count; i++) {
        tied += sample->values[i] == edge ? sample_weight(sample, i) : 0;
    }
    for (size_t i = 0; slopes && i < sample->count; i++) {
        slopes[i] += sample->values[i] == edge ? share * sample_weight(sample, i) / tied : 0;
    }
}

static double evaluate_quantile(const tailopt_risk *risk, const sample_summary *sample,
                                double smoothing, double share, double *slopes)
{
    const double target = weight_of_chance(sample, chance_of_level(risk->level));
    const double edge = sample_edge(sample, target);
    root_search search = root_start(-1, 1, 0);
    soft_weight sum = {0};
    double shift = 0;
    for (int iteration = 0; isnormal(smoothing) && iteration < ROOT_ITERATIONS; iteration++) {
        shift = search.point;
        sum = soften(sample, edge, shift, smoothing);
        const double step = (sum.above - target) / sum.density;
        if (fabs(step) < ROOT_TOLERANCE || !root_advance(&search, sum.above > target, step)) {
            break;
        }
    }
    if (isnormal(sum.density)) {
        add_kernel_slopes(sample, edge, shift, smoothing, share / sum.density, slopes);
    } else {
        add_tied_slopes(sample, edge, share, slopes);
    }
    return edge + shift * smoothing;
}

static double evaluate_probability(const tailopt_risk *risk, const sample_summary *sample,
                                   double smoothing, double share, double *slopes)
{
    const double threshold = risk->threshold;
    smoothing = fmax(smoothing, risk->smoothing);
    if (!isnormal(smoothing)) {
        return threshold < sample->low ? 1
                                       : chance_of_weight(sample, weight_above(sample, threshold));
    }
    const double above = soften(sample, threshold, 0, smoothing).above;
    const double own = above / sample->total, whole = divisor(sample, own);
    /* The divisor moves with the share, too. */
    const double rate = 1 + 2 * fmin(own, 1 - own) * (sample->mass - sample->total) / whole;
    add_kernel_slopes(sample, threshold, 0, smoothing, share * rate / whole / smoothing, slopes);
    return chance_of_weight(sample, above);
}

/* Against an expected sum of weights, the thicker side has next to no influence. */
static void add_step(const sample_summary *sample, double edge, double width, double chance,
                     double unit, double *influence)
{
    const double thin = fmin(chance, 1 - chance);
    const double thick = sample->is_aimed ? 2 * thin * thin : thin;
    const double centre = chance <= 0.5 ? thick : 1 - thick;
    for (size_t i = 0; i < sample->count; i++) {
        influence[i] += unit * ((isnormal(width) ? soft_step((sample->values[i] - edge) / width)
                                                 : sample->values[i] > edge) -
                                centre);
    }
}

static void add_quantile_influence(const tailopt_risk *risk, const sample_summary *sample,
                                   double share, double *influence)
{
    const tail_edge found = survey(risk, sample);
    const double unit = found.slope / density_of_index(found.index);
    add_step(sample, found.edge, 0, found.chance, isfinite(unit) ? share * unit : 0, influence);
}

static void add_probability_influence(const tailopt_risk *risk, const sample_summary *sample,
                                      double share, double *influence)
{
    add_step(sample, risk->threshold, risk->smoothing,
             evaluate_probability(risk, sample, 0, 1, NULL), share, influence);
}

static tailopt_status check_quantile(const tailopt_risk *risk, tailopt_error *error)
{
    TRY(measure_check_level(risk, error));
    if (fmin(risk->level, 1 - risk->level) < 0.99 * LEAST_CHANCE) {
        return FAIL(error, TAILOPT_INVALID, "level",
                    "level is %.15g, but a quantile's must be at least %g from 0 and from 1",
                    risk->level, LEAST_CHANCE);
    }
    return TAILOPT_OK;
}

static tailopt_status check_probability(const tailopt_risk *risk, tailopt_error *error)
{
    return isfinite(risk->threshold) ? TAILOPT_OK
                                     : FAIL(error, TAILOPT_INVALID, "threshold",
                                            "threshold is %g; it must be finite", risk->threshold);
}

static bool never(const tailopt_risk *risk)
{
    (void)risk;
    return false;
}

const risk_measure quantile_measure = {.check = check_quantile,
                                       .is_neutral = never,
                                       .has_level = true,
                                       .evaluate = evaluate_quantile,
                                       .influence = add_quantile_influence};
const risk_measure probability_measure = {.check = check_probability,
                                          .is_neutral = never,
                                          .evaluate = evaluate_probability,
                                          .influence = add_probability_influence};
