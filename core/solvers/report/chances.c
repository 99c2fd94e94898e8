/*
 * A probability is a mean, and gets a mean's interval unless few points carry it; then it gets that
 * of a Poisson count. A quantile's interval is the range of edges whose chance may be its own,
 * which holds where the losses have atoms, too.
 */
#include "core/solvers/report/chances.h"

#define MATHLIB_STANDALONE
#include <Rmath.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/risk/chance.h"
#include "core/solvers/report/thin_tail.h"

/* An event that a sample has not met may yet be expected this many times in it, at 97.5%. */
static const double UNSEEN_EVENTS = 4, FEW_PASSING = 6;
/* Beyond the sample, a quantile may rise this many times as steeply as within it. */
static const double STEEPENING = 3;
/* A secant on the inner side understates the slope of a long tail. */
static const double SECANT_MARGIN = 1.1;
/* A control's kernel, as a multiple of the narrowest; and the share of its effect that stays in
 * doubt, unless the control is all but exact. */
static const double KERNEL_FACTOR = 1.5, KERNEL_DOUBT = 0.3, DOUBT_PER_ERROR = 3;
/* The pool tells that effect to this share of the error of its own count. */
static const double POOL_DOUBT = 0.6;
static const double SETTLED = 0.05; /* of the interval's width */
enum { NEWTON_STEPS = 5, LEAST_IN_KERNEL = 4 };

/* ---- Probabilities ---- */

static tailopt_estimate complement(tailopt_estimate chance)
{
    return (tailopt_estimate){
        1 - chance.value, chance.standard_error, {1 - chance.interval[1], 1 - chance.interval[0]}};
}

/* The few points nearest to the threshold might as well have passed it, beside those that did. */
static tailopt_status allow_for_unseen(const loss_sample *losses, double side, double passed,
                                       tailopt_estimate *rare)
{
    double *values = malloc(losses->count * sizeof *values), edge, share;
    if (!values) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t i = 0; i < losses->count; i++) {
        values[i] = side * losses->values[i];
    }
    const tailopt_status status =
        worst_points(&(loss_sample){losses->count, values, losses->weights, 0},
                     fmin(passed + UNSEEN_EVENTS, (double)losses->count), &edge, &share);
    free(values);
    TRY(status);
    rare->interval[1] = fmin(fmax(rare->interval[1], share), 1);
    return TAILOPT_OK;
}

static void widen_by_count(double seen, double ample, const tail_edge *found,
                           tailopt_estimate *rare)
{
    const double count = found->effective;
    const double least = seen * qgamma(0.025, count, 1, 1, 0) / count;
    const double most = seen * qgamma(0.975, count + 1, 1, 1, 0) / count;
    if (found->count < ample || !found->reached ||
        !(rare->value > 0 && rare->interval[1] > rare->value)) {
        *rare = (tailopt_estimate){seen, seen / sqrt(count), {least, most}};
    }
    rare->interval[0] = fmax(rare->interval[0], fmin(least, rare->value / 2));
    rare->interval[1] = fmin(rare->interval[1], 1);
}

static bool is_tied(const loss_sample *losses, double edge)
{
    size_t ties = 0;
    for (size_t i = 0; i < losses->count; i++) {
        ties += losses->values[i] == edge;
    }
    return ties > 1;
}

/* The half-width of a kernel within which the control's errors are small; otherwise 0. *error is
 * their root mean square, as a share of it. */
static double control_width(const replicated_sample *sample, const tail_edge *found, double *error)
{
    const double width = KERNEL_FACTOR * chance_smoothing(found, 0);
    double count = 0, squares = 0;
    for (size_t i = 0; sample->pool.count > 0 && i < sample->losses.count; i++) {
        const double loss = sample->losses.values[i], control = sample->controls.values[i];
        if (fmin(fabs(loss - found->edge), fabs(control - found->edge)) < width) {
            count++;
            squares += pow((loss - control) / width, 2);
        }
    }
    *error = sqrt(squares / count);
    return found->reached && count >= LEAST_IN_KERNEL && squares < count ? width : 0;
}

/* A good control errs only at the few points that it puts on the wrong side, which is too few to
 * show an error. Under a kernel every point near the edge shows its own, and the control's pool
 * tells what the kernel adds. No sketch can tell on which side an atom at the threshold lies. */
static tailopt_status estimate_controlled(tailopt_risk risk, const replicated_sample *sample,
                                          const tail_edge *found, tailopt_estimate *estimate)
{
    double sharp = 0, soft = 0, error;
    tail_edge pooled = {.effective = 1};
    if (is_tied(&sample->losses, risk.threshold)) {
        const replicated_sample plain = {.losses = sample->losses,
                                         .replicates = sample->replicates};
        return estimate_risk(&risk, &plain, estimate, &(bool){false});
    }
    const double width = control_width(sample, found, &error);
    if (width > 0) {
        TRY(risk_evaluate(&risk, &sample->pool, 0, &sharp, NULL));
        TRY(risk_evaluate(&risk, &sample->pool, width, &soft, NULL));
        TRY(chance_survey(&risk, &sample->pool, &pooled));
    }
    risk.smoothing = width;
    TRY(estimate_risk(&risk, sample, estimate, &(bool){false}));
    const double shift = sharp - soft,
                 noise = POOL_DOUBT * fmin(sharp, 1 - sharp) / sqrt(fmax(pooled.effective, 1));
    const double doubt = fmax(fmin(KERNEL_DOUBT, DOUBT_PER_ERROR * error) * fabs(shift), noise);
    estimate->value += shift;
    estimate->interval[0] += shift - doubt;
    estimate->interval[1] += shift + doubt;
    return TAILOPT_OK;
}

static double count_passing(const loss_sample *losses, double threshold, bool below)
{
    double count = 0;
    for (size_t i = 0; i < losses->count; i++) {
        count += (losses->values[i] > threshold) != below && loss_weight(losses, i) > 0;
    }
    return count;
}

static tailopt_status estimate_above(const replicated_sample *sample, double threshold,
                                     tailopt_estimate *estimate)
{
    const tailopt_risk risk = {TAILOPT_PROBABILITY, .threshold = threshold};
    double seen, ample;
    tail_edge found;
    TRY(chance_above(&sample->losses, threshold, &seen));
    TRY(chance_survey(&risk, &sample->losses, &found));
    TRY(estimate_least_tail(sample, &ample));
    const bool common = seen > 0.5;
    const double side = common ? -1 : 1, passed = count_passing(&sample->losses, threshold, common);
    *estimate = estimate_exact(0);
    if (seen > 0 && seen < 1) {
        TRY(estimate_controlled(risk, sample, &found, estimate));
        *estimate = common ? complement(*estimate) : *estimate;
        widen_by_count(common ? 1 - seen : seen, ample, &found, estimate);
    }
    if (passed < fmin(FEW_PASSING, ample + 1) || seen == 0 || seen == 1) {
        TRY(allow_for_unseen(&sample->losses, side, passed, estimate));
    }
    *estimate = common ? complement(*estimate) : *estimate;
    return TAILOPT_OK;
}

tailopt_status estimate_chance(const replicated_sample *sample, double min, double max, bool exact,
                               tailopt_estimate *estimate)
{
    replicated_sample excess = *sample;
    double *values = NULL;
    if (isfinite(min)) {
        values = malloc(sample->losses.count * sizeof *values);
        if (!values) {
            return TAILOPT_NO_MEMORY;
        }
        for (size_t i = 0; i < sample->losses.count; i++) {
            values[i] = fmax(min - sample->losses.values[i], sample->losses.values[i] - max);
        }
        excess = (replicated_sample){.losses = sample->losses, .replicates = sample->replicates};
        excess.losses.values = values;
        max = 0;
    }
    *estimate = estimate_exact(NAN);
    const tailopt_status status = exact ? chance_above(&excess.losses, max, &estimate->value)
                                        : estimate_above(&excess, max, estimate);
    *estimate = exact ? estimate_exact(estimate->value) : *estimate;
    free(values);
    return status;
}

/* ---- Quantiles ---- */

/* The sample's edge for this chance. Beyond its reach the last slope goes on, times `steepening`.
 */
static tailopt_status extended_edge(const loss_sample *losses, double chance, double steepening,
                                    double *edge)
{
    tail_edge found;
    chance = fmin(fmax(chance, 1e-15), 1 - 1e-15);
    TRY(chance_survey(&(tailopt_risk){TAILOPT_QUANTILE, .level = 1 - chance}, losses, &found));
    TRY(chance_edge(losses, chance, edge));
    if (!found.reached) {
        const double far =
            found.edge + steepening * found.slope * (index_of_chance(chance) - found.index);
        *edge = chance <= 0.5 ? fmax(*edge, far) : fmin(*edge, far);
    }
    return TAILOPT_OK;
}

/* End 0 or 1 of the interval, from the error of the chance at the edge, with its ties or without.
 */
static tailopt_status invert(const replicated_sample *sample, const tail_edge *found, double chance,
                             size_t end, double *value)
{
    const replicated_sample plain = {.losses = sample->losses, .replicates = sample->replicates};
    tailopt_estimate at;
    TRY(estimate_above(&plain, end ? found->edge : nextafter(found->edge, -INFINITY), &at));
    const bool clear = end ? at.interval[1] <= chance : at.interval[0] > chance;
    if (clear && found->reached) {
        *value = found->edge;
        return TAILOPT_OK;
    }
    const double seen = at.value > 0 && at.value < 1 ? at.value : found->chance;
    const double doubt = index_of_chance(seen) - index_of_chance(at.interval[end]);
    const bool outward = end == (chance <= 0.5);
    return extended_edge(&sample->losses, chance_of_index(index_of_chance(chance) + doubt),
                         outward ? STEEPENING : 0, value);
}

/* With a control variate the chance is known more finely than the points are spaced, so Newton's
 * method finds the edge between them, from where the pool has it. The estimate stays as it is
 * unless that settles. */
static tailopt_status refine(const tailopt_risk *risk, const replicated_sample *sample,
                             const tail_edge *found, tailopt_estimate *estimate)
{
    tail_edge pooled, alike;
    TRY(chance_survey(risk, &sample->pool, &pooled));
    TRY(chance_survey(risk, &sample->controls, &alike));
    const double slope = SECANT_MARGIN * pooled.slope;
    double edge = found->edge + (pooled.edge - alike.edge), move = INFINITY, width = 0;
    tailopt_estimate at = {0};
    for (int step = 0; step < NEWTON_STEPS && isfinite(edge) && fabs(move) > SETTLED * width;
         step++) {
        TRY(estimate_above(sample, edge, &at));
        width = slope * (index_of_chance(at.interval[0]) - index_of_chance(at.interval[1]));
        move = slope * (found->index - index_of_chance(at.value));
        edge += move;
    }
    if (!(isfinite(width) && fabs(move) < 2 * width) ||
        fmax(slope, alike.inner_slope) < found->inner_slope / 2) {
        return TAILOPT_OK;
    }
    const double index = index_of_chance(at.value);
    *estimate = (tailopt_estimate){edge,
                                   slope * at.standard_error / density_of_index(index),
                                   {edge + slope * (index - index_of_chance(at.interval[0])),
                                    edge + slope * (index - index_of_chance(at.interval[1]))}};
    estimate->interval[move < 0] -= move;
    return TAILOPT_OK;
}

tailopt_status estimate_quantile(const tailopt_risk *risk, const replicated_sample *sample,
                                 tailopt_estimate *estimate, bool *thin)
{
    const double chance = 1 - risk->level;
    tail_edge found;
    TRY(chance_survey(risk, &sample->losses, &found));
    *estimate = estimate_exact(NAN);
    *thin = !found.reached;
    TRY(extended_edge(&sample->losses, chance, 1, &estimate->value));
    if (sample->replicates < 2 || kept_points(&sample->losses) < 2) {
        return TAILOPT_OK;
    }
    for (size_t end = 0; end < 2; end++) {
        double value;
        TRY(invert(sample, &found, chance, end, &value));
        estimate->interval[end] = (end ? fmax : fmin)(value, estimate->value);
    }
    estimate->standard_error = (estimate->interval[1] - estimate->interval[0]) / 4;
    const bool controlled =
        sample->pool.count > 0 && found.reached && !is_tied(&sample->losses, found.edge);
    return controlled ? refine(risk, sample, &found, estimate) : TAILOPT_OK;
}
