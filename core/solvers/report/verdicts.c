/* Whether each constraint holds, from its interval. */
#include <math.h>

#include "core/solvers/report/report.h"

/* The allowance of a quantity without spread, as a share of its limit, or of 1 if that is 0. */
static const double EXACT_ALLOWANCE = 1e-5;
/* A spread below this share of the value is rounding. */
static const double ROUNDING = 1e-14;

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

void report_decide(final_report *report, const tailopt_problem *problem)
{
    for (size_t i = 0; i < problem->constraint_count; i++) {
        const constraint_place place = problem->constraints[i];
        const limit_range limits = report_limits(problem, i);
        tailopt_constraint_report *found = &report->constraints[i];
        const double spread =
            place.kind == CONSTRAINT_LIMIT ? report->terms[1 + place.index].spread : 0;
        found->allowance = limit_allowance(limits, found->estimate.value, spread);
        found->verdict = verdict_of(limits, found->estimate.interval, found->allowance);
    }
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
