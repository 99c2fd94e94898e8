/* Whether each constraint holds, from its interval. */
#include <math.h>

#include "core/risk/chance.h"
#include "core/solvers/report/report.h"

/* The allowance of a quantity without spread, as a share of its limit, or of 1 if that is 0. */
static const double EXACT_ALLOWANCE = 1e-5;
/* A spread below this share of the value is rounding. */
static const double ROUNDING = 1e-14;
/* No allowance covers a reliability index that is surely this far short. */
static const double SHORT_INDEX = 0.08;
static const double ROUNDED_CHANCE = 1e-9;

limit_range report_limits(const tailopt_problem *problem, size_t constraint)
{
    const constraint_place place = problem->constraints[constraint];
    if (place.kind == CONSTRAINT_ROW) {
        const linear_row *row = &problem->set.rows[place.index];
        return (limit_range){row->min, row->max};
    }
    if (place.kind == CONSTRAINT_BALL) {
        return (limit_range){-INFINITY, problem->set.balls[place.index].radius};
    }
    const problem_term *term = &problem->terms[1 + place.index];
    if (term->view.scale != 0) {
        return (limit_range){term->view.min, term->view.max};
    }
    return term->sign > 0 ? (limit_range){term->min, term->max}
                          : (limit_range){-term->max, -term->min};
}

double nearest_limit(limit_range limits, double value)
{
    return !isfinite(limits.max) || value - limits.min < limits.max - value ? limits.min
                                                                            : limits.max;
}

double limit_allowance(limit_range limits, double value, double spread)
{
    if (spread > ROUNDING * fabs(value)) {
        return ALLOWANCE_SHARE * spread;
    }
    const double limit = nearest_limit(limits, value);
    return isnan(value) ? NAN : EXACT_ALLOWANCE * (limit == 0 ? 1 : fabs(limit));
}

static tailopt_verdict verdict_of(limit_range limits, const double interval[2], double allowance)
{
    if (interval[0] >= limits.min - allowance && interval[1] <= limits.max + allowance) {
        return TAILOPT_MET;
    }
    return interval[0] > limits.max || interval[1] < limits.min ? TAILOPT_VIOLATED
                                                                : TAILOPT_UNDECIDED;
}

/* A short tail has much of its probability within 5% of the standard deviation, so the allowance of
 * a quantile or a probability is held to about 0.05 of the reliability index. */
static double chance_allowance(const problem_term *term, const term_notes *notes,
                               const tailopt_estimate *chance)
{
    const double limit = 1 - term->risk.level, index = index_of_chance(limit);
    if (chance->interval[0] == chance->interval[1] ||
        chance->interval[0] > chance_of_index(index - SHORT_INDEX)) {
        return term->view.scale != 0 ? ROUNDED_CHANCE * fabs(term->view.scale) * limit : 0;
    }
    return term->view.scale != 0
               ? fabs(term->view.scale) * (chance_of_index(index - ALLOWANCE_SHARE) - limit)
               : ALLOWANCE_SHARE * chance_spread(notes->spread, notes->slope);
}

void report_decide(final_report *report, const tailopt_problem *problem)
{
    for (size_t i = 0; i < problem->constraint_count; i++) {
        const constraint_place place = problem->constraints[i];
        const limit_range limits = report_limits(problem, i);
        tailopt_constraint_report *found = &report->constraints[i];
        const size_t t = place.kind == CONSTRAINT_LIMIT ? 1 + place.index : 0;
        found->allowance = t > 0 && problem->terms[t].risk.measure == TAILOPT_QUANTILE
                               ? chance_allowance(&problem->terms[t], &report->terms[t],
                                                  &report->failures[t].chance)
                               : limit_allowance(limits, found->estimate.value,
                                                 t > 0 ? report->terms[t].spread : 0);
        found->verdict = verdict_of(limits, found->estimate.interval, found->allowance);
        if (found->verdict == TAILOPT_MET && report->terms[t].unvouched) {
            found->verdict = TAILOPT_UNDECIDED;
        }
    }
}

bool report_breaks_limit(const final_report *report, const tailopt_problem *problem, bool strictly)
{
    bool breaks = false;
    for (size_t i = 0; i < problem->constraint_count; i++) {
        const tailopt_constraint_report *found = &report->constraints[i];
        const limit_range limits = report_limits(problem, i);
        const double beyond =
            fmax(found->estimate.value - limits.max, limits.min - found->estimate.value);
        breaks |= problem->constraints[i].kind == CONSTRAINT_LIMIT &&
                  (found->verdict == TAILOPT_VIOLATED ||
                   ((strictly || report->terms[1 + problem->constraints[i].index].unvouched) &&
                    found->verdict != TAILOPT_MET) ||
                   beyond > found->allowance + 2 * found->estimate.standard_error);
    }
    return breaks;
}

/*
 * An interval narrower than the allowance always decides. A wider one does if the truth is far
 * enough from the limit, which is taken to be a standard error nearer than the estimate. The width
 * falls as the root of the size, or as the size if the sample was flat.
 */
double report_settling_size(limit_range limits, const tailopt_constraint_report *found,
                            uint64_t size)
{
    /* A thin tail's interval is wider than this many errors only while the tail is thin. */
    static const double WIDEST = 5;
    const tailopt_estimate *estimate = &found->estimate;
    const double error = estimate->standard_error, value = estimate->value;
    const double width = estimate->interval[1] - estimate->interval[0];
    const double inside = fmin(value - limits.min, limits.max - value);
    const double room = fmax(inside + found->allowance, -inside) - error;
    const double narrowing =
        (error > 0 ? fmin(width, WIDEST * error) : width) / fmax(room, found->allowance);
    return (double)size * fmax(narrowing * (error > 0 ? narrowing : 2), 2);
}
