#include "core/solvers/judge/standing.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"

/* Standard errors: that make a standing clear; of a margin at the least; and of the report, that it
 * needs between the value and the end of the allowance to call a limit met. */
static const double CLEAR_ERRORS = 2, MARGIN_ERRORS = 2.5, REPORT_ERRORS = 4;
/* An outcome that is past a quantile's limit only by rounding fails all the same. */
static const double CLEARANCE = 1e-6;
/* The farthest along the way to the incumbent that slopes are believed. */
static const double SHORT_WAY = 0.25;

double range_violation(limit_range range, double value)
{
    return fmax(0, fmax(range.min - value, value - range.max));
}

/* How far the term is beyond its limit's allowance; negative if it is within. */
static double excess_of(const problem_term *term, const sighting *seen)
{
    const bool strict = seen->exact && !risk_is_convex(&term->risk);
    const double allowance =
        strict ? 0 : limit_allowance(term_range(term), seen->value, seen->exact ? 0 : seen->spread);
    return fmax(term->min - seen->value, seen->value - term->max) - allowance;
}

standing standing_of(const tailopt_problem *problem, const sighting *seen)
{
    standing found = {.feasible = true, .safe = true};
    for (size_t t = 1; t <= problem->limit_count; t++) {
        const double excess = excess_of(&problem->terms[t], &seen[t]);
        found.feasible &= excess <= 0;
        found.safe &=
            excess + CLEAR_ERRORS * (seen[t].thin ? seen[t].spread : seen[t].standard_error) <= 0;
        found.astray |= excess > CLEAR_ERRORS * seen[t].standard_error;
    }
    return found;
}

bool standing_holds_far_out(const tailopt_problem *problem, const sighting *seen, const double *x)
{
    for (size_t t = 1; t <= problem->limit_count; t++) {
        const signed_kinks kinks = term_kinks(&problem->terms[t]);
        double slack = 2 * CLEAR_ERRORS * seen[t].standard_error;
        for (size_t j = 0; j < problem->n; j++) {
            slack += 1e-9 * (fabs(seen[t].gradient[j]) + kinks_steepness(kinks, j)) * fabs(x[j]);
        }
        if (excess_of(&problem->terms[t], &seen[t]) > slack) {
            return false;
        }
    }
    return true;
}

tailopt_status standing_fail_infeasible(const solver_run *run, const double *values,
                                        const double *multipliers)
{
    size_t worst = 0;
    double most = 0;
    for (size_t t = 1; t <= run->problem->limit_count; t++) {
        const double violation = range_violation(term_range(&run->problem->terms[t]), values[t]);
        const double cost = fabs(multipliers[t]) * violation;
        if (violation > 0 && cost >= most) {
            worst = t;
            most = cost;
        }
    }
    const problem_term *term = &run->problem->terms[worst];
    const bool above = values[worst] > term->max;
    if (term->is_event) {
        return FAIL(run->evaluator.error, TAILOPT_INFEASIBLE, "",
                    "constraint \"%.200s\" cannot be met: at the best point reached, its limit "
                    "would have to be relaxed by %.4g for a failure probability of %.4g (such a "
                    "limit is not convex, so another start may do better)",
                    term->name, values[worst] - term->max, 1 - term->risk.level);
    }
    return FAIL(run->evaluator.error, TAILOPT_INFEASIBLE, "",
                "constraint \"%.200s\" cannot be met: it must be %s %.8g, and the best value "
                "reached is %.8g%s",
                term->name,
                term->min == term->max      ? "equal to"
                : above == (term->sign > 0) ? "at most"
                                            : "at least",
                term->sign * (above ? term->max : term->min), term->sign * values[worst],
                term_is_affine(term) ? "" : " (if the problem is not convex, try another start)");
}

static double normal_tail_mean(double level)
{
    const double z = normal_quantile(level);
    return exp(-z * z / 2) / sqrt(2 * M_PI) / (1 - level);
}

/* What a sample that hardly reaches the tail would miss of a normal loss. */
static double unreached_tail(const problem_term *term, const sighting *seen)
{
    const double level = risk_level(&term->risk), reached = 1 - 1.5 / fmax((double)seen->count, 3);
    return seen->thin && level > reached && risk_is_convex(&term->risk)
               ? seen->spread * (normal_tail_mean(level) - normal_tail_mean(reached))
               : 0;
}

/* On a sample that the steps were fitted to, a binding limit looks safer than it is. Where there is
 * room the margin doubles, and grows by what lets the report's interval show the limit met. */
limit_range standing_margin(const problem_term *term, const sighting *seen, double report_error,
                            double room)
{
    const double clearance = risk_is_convex(&term->risk) ? 0 : CLEARANCE * seen->spread;
    const double least = fmax(MARGIN_ERRORS * seen->standard_error, clearance);
    const double shown = (REPORT_ERRORS * fmin(report_error, 1) - ALLOWANCE_SHARE) * seen->spread;
    const double wanted = fmax(least, fmin(2 * least + fmax(shown, 0), room));
    const double margin = fmin(wanted + unreached_tail(term, seen), (term->max - term->min) / 4);
    return (limit_range){term->min + margin, term->max - margin};
}

void incumbent_offer(incumbent *best, const tailopt_problem *problem, const sighting *seen,
                     const double *x, size_t size)
{
    if (!(seen[0].value < best->value || size > best->size)) {
        return;
    }
    memcpy(best->x, x, problem->n * sizeof *x);
    best->value = seen[0].value;
    best->size = size;
    for (size_t t = 1; t <= problem->limit_count; t++) {
        const problem_term *term = &problem->terms[t];
        best->slacks[t] = fmax(fmin(term->max - seen[t].value, seen[t].value - term->min), 0);
    }
}

/* Steps close in on a limit from outside. If it is convex, it holds from where its chord does; if
 * it is smooth, at twice the way that its tangent asks. */
void incumbent_recall(const incumbent *best, const tailopt_problem *problem, const sighting *seen,
                      const double *x, double *answer)
{
    double way = 0;
    for (size_t t = 1; t <= problem->limit_count; t++) {
        const problem_term *term = &problem->terms[t];
        const double violation = range_violation(term_range(term), seen[t].value);
        double slope = 0;
        for (size_t j = 0; j < problem->n; j++) {
            slope +=
                seen[t].gradient[j] * (best->x[j] - x[j]) * (seen[t].value > term->max ? -1 : 1);
        }
        if (excess_of(term, &seen[t]) > 0) {
            const double chord = violation / (violation + best->slacks[t]);
            way = slope > 0 && !term_kinks(term).tree
                      ? fmax(way, fmax(chord, 2 * violation / slope))
                      : INFINITY;
        }
    }
    for (size_t j = 0; j < problem->n; j++) {
        answer[j] = way <= SHORT_WAY ? x[j] + way * (best->x[j] - x[j]) : best->x[j];
    }
}
