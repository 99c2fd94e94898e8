#include "core/solvers/report/failures.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/risk/chance.h"
#include "core/solvers/report/chances.h"
#include "core/solvers/report/thin_tail.h"

/* The tail of a measure without a level; and the failing points that can stand for the tail. */
static const double USUAL_TAIL = 0.05, AMPLE_FAILURES = 10;
/* About twice the probability that is allowed. */
static const double DOUBTFUL_INDEX = 0.2;

/* The allowance rests on it, so an atom at the edge must give 0, unless it keeps to the limit. */
static tailopt_status find_slope(const problem_term *term, const loss_sample *losses, double *slope)
{
    tail_edge found;
    TRY(chance_survey(&term->risk, losses, &found));
    if (isfinite(term->max)) {
        TRY(chance_leave_atom(losses, term->max, &found, &(bool){false}));
    }
    *slope = found.inner_slope;
    return TAILOPT_OK;
}

/* The doubts that widened the term's own interval widen this one. */
static tailopt_status find_chance(const problem_term *term, const term_sample *sample, bool exact,
                                  term_notes *notes, tailopt_estimate *chance)
{
    TRY(estimate_chance(&sample->counted, term->min, term->max, exact, chance));
    chance->interval[1] = fmin(chance->interval[1] + sample->dropped, 1);
    if (notes->disputed && term->risk.measure == TAILOPT_QUANTILE) {
        const double beyond = (notes->own_value - term->max) / notes->slope;
        const double own = chance_of_index(index_of_chance(1 - term->risk.level) - beyond);
        chance->interval[0] = fmin(chance->interval[0], own);
        chance->interval[1] = fmax(chance->interval[1], own);
        notes->own_value =
            term->view.scale != 0 ? term->view.offset + term->view.scale * own : notes->own_value;
    }
    return TAILOPT_OK;
}

/* Unless a sketch explains the losses, a quantile beyond the sample may be anything, so its limit
 * stays in as much doubt as its chance is. */
static tailopt_status doubt_extrapolation(const problem_term *term, const term_sample *sample,
                                          const tailopt_estimate *chance,
                                          tailopt_estimate *estimate)
{
    const double shortfall =
        index_of_chance(1 - term->risk.level) - index_of_chance(chance->interval[1]);
    const bool doubtful = shortfall > DOUBTFUL_INDEX && isfinite(shortfall);
    if (sample->explained || !doubtful || isnan(estimate->interval[1])) {
        return TAILOPT_OK;
    }
    tail_edge found;
    TRY(chance_survey(&term->risk, &sample->counted.losses, &found));
    if (found.slope > 0) {
        estimate->interval[1] = fmax(estimate->interval[1], term->max + found.slope * shortfall);
    }
    return TAILOPT_OK;
}

/* The cases beyond `limit`, if there are enough, and otherwise the measure's tail. */
static tailopt_status find_edge(const problem_term *term, const loss_sample *losses, double limit,
                                bool exact, double *edge)
{
    tail_edge found;
    const tailopt_risk passing = {TAILOPT_PROBABILITY, .threshold = limit};
    TRY(chance_survey(&passing, losses, &found));
    double beyond;
    TRY(chance_above(losses, limit, &beyond));
    if (beyond > 0 && beyond < 1 && (exact || found.count >= AMPLE_FAILURES)) {
        *edge = limit;
        return TAILOPT_OK;
    }
    const double level = risk_level(&term->risk);
    const tailopt_risk tail = {TAILOPT_QUANTILE, .level = level > 0 ? level : 1 - USUAL_TAIL};
    TRY(chance_survey(&tail, losses, &found));
    TRY(exact ? chance_edge(losses, 1 - tail.level, &found.edge) : TAILOPT_OK);
    /* An atom at the top is itself the tail. */
    TRY(chance_above(losses, found.edge, &beyond));
    *edge = beyond > 0 ? found.edge : nextafter(found.edge, -INFINITY);
    return TAILOPT_OK;
}

static tailopt_status find_drivers(const problem_term *term, const random_inputs *inputs,
                                   const sample_design *design, const loss_sample *losses,
                                   double limit, const driver_store *store, tailopt_drivers *found)
{
    double edge;
    TRY(find_edge(term, losses, limit, design->kind == SAMPLE_WHOLE, &edge));
    TRY(drivers_find(inputs, design, losses, edge, store, found));
    found->fails = found->value > limit;
    found->value *= term->sign;
    return TAILOPT_OK;
}

/* A mean that is held above a floor has its bad tail below. */
static tailopt_status find_low_drivers(const problem_term *term, const random_inputs *inputs,
                                       const sample_design *design, loss_sample losses,
                                       const driver_store *store, tailopt_drivers *found)
{
    double *values = malloc(losses.count * sizeof *values);
    if (!values) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t i = 0; i < losses.count; i++) {
        values[i] = -losses.values[i];
    }
    losses.values = values;
    const tailopt_status status =
        find_drivers(term, inputs, design, &losses, -term->min, store, found);
    found->value = -found->value;
    free(values);
    return status;
}

tailopt_status report_failures(final_report *report, const tailopt_problem *problem, size_t t,
                               const term_sample *sample, bool exact, tailopt_estimate *estimate)
{
    const problem_term *term = &problem->terms[t];
    term_notes *notes = &report->terms[t];
    term_failures *found = &report->failures[t];
    if (term->risk.measure == TAILOPT_QUANTILE) {
        TRY(find_slope(term, &sample->counted.losses, &notes->slope));
    }
    /* A limit on the spread is none that a single outcome could pass. */
    const bool limits_outcomes = !risk_is_deviation(&term->risk);
    if (t > 0 && !term->deterministic && term->min < term->max && limits_outcomes) {
        TRY(find_chance(term, sample, exact, notes, &found->chance));
        if (term->risk.measure == TAILOPT_QUANTILE && !exact) {
            TRY(doubt_extrapolation(term, sample, &found->chance, estimate));
        }
    }
    if (term_is_certain(term) || !(sample->low < sample->high) || kept_points(&sample->last) < 2) {
        return TAILOPT_OK;
    }
    const sample_design *design =
        sample->likeness_design ? sample->likeness_design : sample->design;
    const loss_sample *losses = sample->likeness_design ? &sample->likeness : &sample->last;
    if (isfinite(term->min) && !isfinite(term->max)) {
        return find_low_drivers(term, problem->inputs, design, *losses, &found->store,
                                &found->drivers);
    }
    const double limit = limits_outcomes ? term_threshold(term) : INFINITY;
    return find_drivers(term, problem->inputs, design, losses, limit, &found->store,
                        &found->drivers);
}
