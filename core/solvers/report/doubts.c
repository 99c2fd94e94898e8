#include "core/solvers/report/doubts.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"

/* An event that a sample has not met may yet be expected this many times in it, at 97.5%. */
static const double UNSEEN_EVENTS = 3.7;
/* Two estimates disagree if they differ by this many times their joint 95% reach. */
static const double DISAGREEMENT = 2;
/* A difference below this share of the value is rounding. */
static const double ROUNDING = 1e-9;

static void include(tailopt_estimate *estimate, double value)
{
    if (!isnan(estimate->interval[0])) {
        estimate->interval[0] = fmin(estimate->interval[0], value);
        estimate->interval[1] = fmax(estimate->interval[1], value);
    }
}

/* How far the risk moves if outcomes of this probability have the loss `other`. */
static tailopt_status shift_with(const tailopt_risk *risk, const loss_sample *losses,
                                 double probability, double other, double *shift)
{
    const size_t count = losses->count;
    double *values = malloc(2 * (count + 1) * sizeof *values), before = 0, after = 0, total = 0;
    if (!values) {
        return TAILOPT_NO_MEMORY;
    }
    double *weights = values + count + 1;
    for (size_t i = 0; i < count; i++) {
        values[i] = losses->values[i];
        weights[i] = (1 - probability) * loss_weight(losses, i);
        total += loss_weight(losses, i);
    }
    values[count] = other;
    weights[count] = probability * total;
    tailopt_status status = risk_evaluate(risk, losses, 0, &before, NULL);
    if (status == TAILOPT_OK) {
        status = risk_evaluate(risk, &(loss_sample){count + 1, values, weights, losses->mass}, 0,
                               &after, NULL);
    }
    free(values);
    *shift = after - before;
    return status;
}

/* The count of equal points that would tell as much as the weighted ones. */
static double effective_count(const loss_sample *losses)
{
    double sum = 0, squares = 0;
    for (size_t i = 0; i < losses->count; i++) {
        sum += loss_weight(losses, i);
        squares += loss_weight(losses, i) * loss_weight(losses, i);
    }
    return sum * sum / squares;
}

/*
 * The losses that may have gone unseen, below and above the one value. A pilot stage or the engine
 * may have met them. Failing that, 0 and 1 are taken for an indicator's; and a formula that reads
 * xi may jump by its own size. Any other output is taken for a constant, as a simulator's mass
 * often is.
 */
static void unseen_losses(const problem_term *term, const term_sample *sample, double unseen[2])
{
    const double loss = sample->low, value = term->sign * loss;
    unseen[0] = sample->low;
    unseen[1] = sample->high;
    if (sample->low < sample->high) {
        return;
    }
    if (value == 0 || value == 1) {
        const double other = term->sign * (1 - value);
        unseen[other > loss] = other;
        /* A shortfall is 0 or negative. */
        const double floor = term->sign > 0 ? term->min : -term->max;
        unseen[other < loss] = value == 0 && isfinite(floor) && floor <= 0 ? -other : loss;
    } else if (term->model->uses_random && !term->model->external) {
        unseen[0] -= fabs(loss);
        unseen[1] += fabs(loss);
    }
}

tailopt_status doubt_flatness(const problem_term *term, const term_sample *sample,
                              tailopt_estimate *estimate, term_notes *notes)
{
    const loss_sample *losses = &sample->counted.losses;
    for (size_t i = 1; i < losses->count; i++) {
        if (losses->values[i] != losses->values[0]) {
            return TAILOPT_OK;
        }
    }
    notes->flat = true;
    const double probability = -expm1(-UNSEEN_EVENTS / effective_count(losses));
    double unseen[2], shift;
    unseen_losses(term, sample, unseen);
    for (size_t side = 0; side < 2; side++) {
        TRY(shift_with(&term->risk, &(loss_sample){1, losses->values, NULL, 0}, probability,
                       unseen[side], &shift));
        include(estimate, estimate->value + shift);
    }
    return TAILOPT_OK;
}

tailopt_status doubt_failures(const problem_term *term, const term_sample *sample,
                              tailopt_estimate *estimate, term_notes *notes)
{
    const double limits[2] = {term->min, term->max},
                 worst[2] = {sample->low - notes->spread, sample->high + notes->spread};
    notes->dropped = sample->dropped;
    for (size_t side = 0; sample->dropped > 0 && side < 2; side++) {
        double shift = 0;
        if (isfinite(limits[side])) {
            TRY(shift_with(&term->risk, &sample->counted.losses, sample->dropped, worst[side],
                           &shift));
        }
        include(estimate, estimate->interval[side] + shift);
    }
    return TAILOPT_OK;
}

void doubt_disagreement(const own_estimate *own, tailopt_estimate *estimate, term_notes *notes)
{
    const double difference = own->value - estimate->value;
    const double reach = estimate->interval[difference > 0] - estimate->value;
    const double allowed = DISAGREEMENT * hypot(reach, 2 * own->standard_error);
    if (fabs(difference) > allowed + ROUNDING * fabs(estimate->value)) {
        notes->disputed = true;
        notes->own_value = own->value;
        include(estimate, own->value);
    }
}
