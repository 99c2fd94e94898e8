/*
 * An interior-point method leaves a slack constraint a multiplier that is tiny, but not 0. How tiny
 * is a matter of units, so it is judged by what it says the objective would gain if the limit moved
 * by the constraint's whole size.
 */
#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/solvers/report/report.h"

/* A gain below this share of the objective's size is rounding. */
static const double FAINT_GAIN = 1e-8;
/* After convergence, a constraint that needs no sample is slack this far inside, by its size. */
static const double CLEAR_SLACK = 1e-3;

typedef struct {
    double slack; /* NaN if the value is not known */
    double size;  /* NaN if nothing tells its units */
    bool certain;
} standing;

/* How much a function with this gradient[n] changes as each variable moves by its own scale. */
static double reach_of(const solver_run *run, const double *gradient)
{
    double reach = 0;
    for (size_t j = 0; j < run->problem->n; j++) {
        reach += fabs(gradient[j]) * difference_scale(run->problem, run->x, j);
    }
    return reach;
}

/* At one point of xi, which is not counted. */
static tailopt_status fetch_gradient(const solver_run *run, const problem_term *term,
                                     double *gradient)
{
    tailopt_error ignored;
    evaluator aside = {.problem = run->problem, .validating = true, .error = &ignored};
    const sample_design design = {
        .kind = SAMPLE_PLAIN, .seed = run->options.seed, .stream = STREAM_VALIDATION};
    evaluation *sample;
    TRY(evaluation_create(&aside, term, run->x, &design, GRADIENTS_ALL, &sample));
    tailopt_status status = evaluation_extend(sample, 1);
    if (status == TAILOPT_OK) {
        status = evaluation_rows(sample, 1, (const size_t[]){0}, gradient);
    }
    evaluation_free(sample);
    return status;
}

/* 0 if the model is costly or has no gradient here. */
static tailopt_status term_reach(const solver_run *run, const problem_term *term, double *reach)
{
    *reach = 0;
    if (term->model->external || !term->model->traits.has_gradients) {
        return TAILOPT_OK;
    }
    double *gradient = malloc(run->problem->n * sizeof *gradient);
    const tailopt_status status =
        gradient ? fetch_gradient(run, term, gradient) : TAILOPT_NO_MEMORY;
    *reach = status == TAILOPT_OK ? reach_of(run, gradient) : 0;
    free(gradient);
    return status == TAILOPT_NO_MEMORY ? status : TAILOPT_OK;
}

static tailopt_status objective_size(const solver_run *run, const tailopt_result *result,
                                     double *size)
{
    TRY(term_reach(run, run->problem->terms, size));
    *size = fmax(*size, result->loss.std > 0 ? result->loss.std : fabs(result->objective.value));
    return TAILOPT_OK;
}

static tailopt_status limit_standing(const solver_run *run, const problem_term *term,
                                     const tailopt_estimate *estimate, uint64_t sample_size,
                                     standing *found)
{
    const double value = term->sign * estimate->value;
    const double limit = value - term->min < term->max - value ? term->min : term->max;
    const double spread = estimate->standard_error * sqrt((double)sample_size);
    double size;
    TRY(term_reach(run, term, &size));
    size = fmax(size, fmax(spread, fabs(limit)));
    *found = (standing){.slack = fmin(value - term->min, term->max - value),
                        .size = size > 0 ? fmax(size, fabs(value)) : NAN,
                        .certain = term->deterministic || term->model->ignores_random};
    return TAILOPT_OK;
}

static tailopt_status find_standing(const solver_run *run, constraint_place place,
                                    const tailopt_estimate *estimate, uint64_t sample_size,
                                    standing *found)
{
    const double value = estimate->value;
    if (place.kind == CONSTRAINT_LIMIT) {
        return limit_standing(run, &run->problem->terms[1 + place.index], estimate, sample_size,
                              found);
    }
    if (place.kind == CONSTRAINT_BALL) {
        const double radius = run->problem->set.balls[place.index].radius;
        *found = (standing){radius - value, radius, true};
    } else {
        const linear_row *row = &run->problem->set.rows[place.index];
        const double slack = fmin(value - row->min, row->max - value);
        *found = (standing){slack, reach_of(run, row->coefficients), true};
    }
    return TAILOPT_OK;
}

static bool is_equality(const tailopt_problem *problem, constraint_place place)
{
    if (place.kind == CONSTRAINT_LIMIT) {
        return problem->terms[1 + place.index].min == problem->terms[1 + place.index].max;
    }
    return place.kind == CONSTRAINT_ROW &&
           problem->set.rows[place.index].min == problem->set.rows[place.index].max;
}

/* Rows and balls are binding only if x is on them. */
static bool is_in_doubt(const tailopt_problem *problem, constraint_place place,
                        const tailopt_constraint_report *verdict)
{
    return verdict->multiplier > 0 && !is_equality(problem, place) &&
           (place.kind == CONSTRAINT_LIMIT || !verdict->binding);
}

static bool is_slack(const solver_run *run, const standing *found, double multiplier,
                     double objective)
{
    if (found->slack <= BINDING_SHARE * found->size) {
        return false;
    }
    const bool settled = found->certain && run->stop == TAILOPT_CONVERGED;
    return multiplier * found->size <= FAINT_GAIN * objective ||
           (settled && found->slack > CLEAR_SLACK * found->size);
}

tailopt_status report_clear_slack(final_report *report, const solver_run *run)
{
    const tailopt_problem *problem = run->problem;
    double objective = NAN;
    for (size_t i = 0; i < problem->constraint_count; i++) {
        tailopt_constraint_report *verdict = &report->constraints[i];
        if (!is_in_doubt(problem, problem->constraints[i], verdict)) {
            continue;
        }
        if (isnan(objective)) {
            TRY(objective_size(run, &report->result, &objective));
        }
        standing found;
        TRY(find_standing(run, problem->constraints[i], &verdict->estimate, report->sample_size,
                          &found));
        if (is_slack(run, &found, verdict->multiplier, objective)) {
            verdict->multiplier = 0;
            verdict->binding = false;
        }
    }
    return TAILOPT_OK;
}
