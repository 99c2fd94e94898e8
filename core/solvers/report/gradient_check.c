/*
 * A term's gradient against finite differences, as a mean over a few points of xi. No one
 * step suits both a kink nearby and a simulator's few digits, so a variable that disagrees is
 * tried again with other steps, and its closest difference stands.
 */
#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/solvers/report/report.h"

enum { LOCAL_POINTS = 4, COSTLY_POINTS = 2, COSTLY_CHECKED = 20 };
/* Errors are relative to the entry, or to this share of the largest entry if that is more. */
#define SMALL_ENTRY 1e-2
#define PASSING_ERROR 1e-3
#define SETTLED_ERROR 1e-5
static const double step_shares[] = {1e-4, 1e-6, 1e-2};

typedef struct {
    solver_run *run;
    final_report *report;
    const problem_term *term;
    evaluation *sample;
    double mix[LOCAL_POINTS]; /* each point's share of the mean */
    double *gradient;         /* [n], of the mean loss */
    double largest;           /* of its entries */
    double errors[MOST_CHECKED];
} gradient_check;

static int by_index(const void *a, const void *b)
{
    const size_t left = *(const size_t *)a, right = *(const size_t *)b;
    return (left > right) - (left < right);
}

static bool is_free(const convex_set *set, size_t variable)
{
    return set->lower[variable] < set->upper[variable];
}

/* Variables that can move, evenly spread, with the steepest in place of the last. */
static size_t choose_variables(const gradient_check *check, size_t most, size_t *chosen)
{
    const convex_set *set = &check->run->problem->set;
    size_t free_count = 0, steepest = 0;
    for (size_t j = 0; j < set->n; j++) {
        if (is_free(set, j) &&
            (free_count++ == 0 || fabs(check->gradient[j]) > fabs(check->gradient[steepest]))) {
            steepest = j;
        }
    }
    const size_t wanted = free_count < most ? free_count : most;
    size_t count = 0;
    bool has_steepest = false;
    for (size_t j = 0, rank = 0; j < set->n && count < wanted; j++) {
        if (is_free(set, j) && rank++ == count * free_count / wanted) {
            chosen[count++] = j;
            has_steepest |= j == steepest;
        }
    }
    if (count > 0 && !has_steepest) {
        chosen[count - 1] = steepest;
        qsort(chosen, count, sizeof *chosen, by_index);
    }
    return count;
}

/* One shift to each side, or two to the side that has room. */
static void place_shifts(const solver_run *run, size_t variable, double share, shifted_point *pair)
{
    const convex_set *set = &run->problem->set;
    const double x = run->x[variable];
    const double step = share * difference_scale(run->problem, run->x, variable);
    const double above = set->upper[variable] - x, below = x - set->lower[variable];
    const double inward = above > below ? fmin(step, above / 3) : -fmin(step, below / 3);
    const bool central = above > step && below > step;
    pair[0] = (shifted_point){variable, central ? x + step : x + inward};
    pair[1] = (shifted_point){variable, central ? x - step : x + 2 * inward};
}

/* Takes the slope at x of the parabola through the three means, if it is the closest so far. */
static void compare(gradient_check *check, size_t k, const shifted_point *pair,
                    const double *shifted)
{
    const loss_sample losses = evaluation_losses(check->sample);
    const size_t variable = pair->variable;
    const double a = pair[0].value - check->run->x[variable];
    const double b = pair[1].value - check->run->x[variable];
    double rise_a = 0, rise_b = 0, size = 0;
    for (size_t i = 0; i < losses.count; i++) {
        if (check->mix[i] > 0) {
            rise_a += check->mix[i] * (shifted[i] - losses.values[i]);
            rise_b += check->mix[i] * (shifted[losses.count + i] - losses.values[i]);
            size = fmax(size, fmax(fabs(losses.values[i]), fabs(shifted[i])));
        }
    }
    const double slope = (rise_a / a * b - rise_b / b * a) / (b - a);
    const double exact = check->gradient[variable];
    const double scale = fmax(fmax(fabs(exact), fabs(slope)), SMALL_ENTRY * check->largest);
    /* A slope that is all rounding agrees with a gradient of 0, but excuses no other. */
    const bool flat = exact == 0 && fabs(slope) <= 8 * DBL_EPSILON * size / fabs(a);
    const double error = flat || slope == exact ? 0 : fabs(slope - exact) / scale;
    if (error < check->errors[k]) {
        check->errors[k] = error;
        check->report->finite_difference[k] = check->term->sign * slope;
    }
}

/* Tries one step on the variables that are not settled, as far as the budget goes. */
static tailopt_status try_step(gradient_check *check, double share)
{
    const size_t points = evaluation_losses(check->sample).count;
    const uint64_t affordable = evaluator_remaining(&check->run->evaluator) / (2 * points);
    shifted_point shifts[2 * MOST_CHECKED];
    size_t tried[MOST_CHECKED], count = 0;
    for (size_t k = 0; k < check->report->result.gradient_check.count && count < affordable; k++) {
        if (check->errors[k] > SETTLED_ERROR) {
            place_shifts(check->run, check->report->checked[k], share, &shifts[2 * count]);
            tried[count++] = k;
        }
    }
    double shifted[2 * MOST_CHECKED * LOCAL_POINTS];
    TRY(evaluation_shifted(check->sample, 2 * count, shifts, shifted));
    for (size_t i = 0; i < count; i++) {
        compare(check, tried[i], &shifts[2 * i], &shifted[2 * i * points]);
    }
    return TAILOPT_OK;
}

static tailopt_status take_gradient(gradient_check *check, size_t points)
{
    TRY(evaluation_extend(check->sample, points));
    const double *weights = evaluation_losses(check->sample).weights;
    double total = 0;
    for (size_t i = 0; i < points; i++) {
        total += weights ? weights[i] : 1;
    }
    for (size_t i = 0; i < points; i++) {
        check->mix[i] = (weights ? weights[i] : 1) / total;
    }
    TRY(evaluation_sums(check->sample, 1, &(const double *){check->mix}, check->gradient));
    for (size_t j = 0; j < check->run->problem->n; j++) {
        check->largest = fmax(check->largest, fabs(check->gradient[j]));
    }
    return TAILOPT_OK;
}

static tailopt_status run_check(gradient_check *check)
{
    const tailopt_problem *problem = check->run->problem;
    final_report *report = check->report;
    tailopt_gradient_check *verdict = &report->result.gradient_check;
    const bool costly = check->term->model->external;
    const size_t points = inputs_outcomes(problem->inputs) == 1 || check->term->deterministic ? 1
                          : costly ? COSTLY_POINTS
                                   : LOCAL_POINTS;
    const uint64_t budget = evaluator_remaining(&check->run->evaluator);
    if (budget < 3 * points) {
        return FAIL(check->run->evaluator.error, TAILOPT_INVALID, "max_evaluations",
                    "max_evaluations is %llu; checking a gradient needs at least %zu",
                    (unsigned long long)budget, 3 * points);
    }
    TRY(take_gradient(check, points));
    const uint64_t affordable = (budget - points) / (2 * points);
    const size_t most = costly ? COSTLY_CHECKED : MOST_CHECKED;
    verdict->count =
        choose_variables(check, affordable < most ? affordable : most, report->checked);
    for (size_t k = 0; k < verdict->count; k++) {
        report->gradient[k] = check->term->sign * check->gradient[report->checked[k]];
        report->finite_difference[k] = NAN;
        check->errors[k] = INFINITY;
    }
    for (size_t i = 0; i < sizeof step_shares / sizeof *step_shares; i++) {
        TRY(try_step(check, step_shares[i]));
    }
    verdict->relative_error = 0;
    for (size_t k = 0; k < verdict->count; k++) {
        verdict->relative_error = fmax(verdict->relative_error, check->errors[k]);
    }
    verdict->passed = verdict->relative_error <= PASSING_ERROR;
    return TAILOPT_OK;
}

static tailopt_status check_term(final_report *report, solver_run *run, size_t t)
{
    gradient_check check = {.run = run, .report = report, .term = &run->problem->terms[t]};
    const sample_design design = {.kind = SAMPLE_PLAIN, .seed = run->options.seed, .stream = 0};
    TRY(evaluation_create(&run->evaluator, check.term, run->x, &design, GRADIENTS_ALL,
                          &check.sample));
    check.gradient = malloc(run->problem->n * sizeof *check.gradient);
    const tailopt_status status = check.gradient ? run_check(&check) : TAILOPT_NO_MEMORY;
    free(check.gradient);
    evaluation_free(check.sample);
    report->checked_term = t;
    report->result.gradient_check.constraint = t > 0 ? check.term->name : NULL;
    return status;
}

/* Takes the place of the report's check only if it fails. */
static tailopt_status check_limit(final_report *report, solver_run *run, size_t t)
{
    final_report *before = malloc(sizeof *before);
    if (!before) {
        return TAILOPT_NO_MEMORY;
    }
    *before = *report;
    const tailopt_status status = check_term(report, run, t);
    if (report->result.gradient_check.passed) {
        *report = *before;
    }
    free(before);
    return status;
}

static bool is_checkable(const problem_term *term, size_t t)
{
    return term->model->traits.has_gradients && (t == 0 || term->model->external);
}

/* A formula's gradient is exact, so of the limits only those on simulators are checked. */
tailopt_status report_gradient_check(final_report *report, solver_run *run)
{
    const tailopt_gradient_check *verdict = &report->result.gradient_check;
    bool has_checked = false;
    for (size_t t = 0; t <= run->problem->limit_count && (!has_checked || verdict->passed); t++) {
        if (is_checkable(&run->problem->terms[t], t)) {
            TRY(has_checked ? check_limit(report, run, t) : check_term(report, run, t));
            has_checked = true;
        }
    }
    return has_checked ? TAILOPT_OK
                       : FAIL(run->evaluator.error, TAILOPT_INVALID, "task",
                              "the model gives no gradients, so there are none to check");
}
