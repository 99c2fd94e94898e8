/* The objective and the constraints at the answer, on a sample that had no say in it. */
#include "core/solvers/report/report.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/solvers/report/estimate.h"

/* A local model goes through this many outcomes for an exact answer, however few were asked for. */
enum { AFFORDABLE_OUTCOMES = 2000000 };
/* A sample that was cut short says nothing with fewer points. */
enum { LEAST_CUT_SAMPLE = 16 };

void report_allocate(final_report *report, const tailopt_problem *problem, arena *memory)
{
    report->constraints =
        arena_alloc(memory, problem->constraint_count, sizeof *report->constraints);
    report->result =
        (tailopt_result){.loss = {.edges = report->edges, .probabilities = report->probabilities},
                         .constraint_count = problem->constraint_count,
                         .constraints = report->constraints,
                         .gradient_check = {.variables = report->checked,
                                            .gradient = report->gradient,
                                            .finite_difference = report->finite_difference}};
}

/* Between min and max, where `slack` is how near a side counts as on it. An equality's multiplier
 * keeps its sign: it is the gain per unit that the right-hand side rises. */
static tailopt_constraint_report judge(tailopt_estimate estimate, double min, double max,
                                       double slack, double multiplier)
{
    const bool binding =
        min == max || estimate.value >= max - slack || estimate.value <= min + slack;
    return (tailopt_constraint_report){.estimate = estimate,
                                       .binding = binding,
                                       .multiplier = min == max ? multiplier : fabs(multiplier)};
}

static tailopt_constraint_report judge_row(const linear_row *row, const double *x, size_t n,
                                           double multiplier)
{
    double value = 0, size = 0;
    for (size_t j = 0; j < n; j++) {
        value += row->coefficients[j] * x[j];
        size += fabs(row->coefficients[j] * x[j]);
    }
    return judge(estimate_exact(value), row->min, row->max, BINDING_SHARE * size, multiplier);
}

static tailopt_constraint_report judge_ball(const ball *region, const double *x, size_t n,
                                            double multiplier)
{
    double square = 0;
    for (size_t j = 0; j < n; j++) {
        square += (x[j] - region->center[j]) * (x[j] - region->center[j]);
    }
    return judge(estimate_exact(sqrt(square)), -INFINITY, region->radius,
                 BINDING_SHARE * region->radius, multiplier);
}

static tailopt_estimate in_user_sign(tailopt_estimate loss, double sign)
{
    if (sign > 0) {
        return loss;
    }
    return (tailopt_estimate){
        -loss.value, loss.standard_error, {-loss.interval[1], -loss.interval[0]}};
}

/* A sampled value lands beside its limit even when the limit holds the answer back, so the
 * method's multiplier decides, if it has one. */
static tailopt_constraint_report judge_limit(const problem_term *term, tailopt_estimate loss,
                                             double multiplier)
{
    const double noise = isnan(multiplier) ? 2 * fmax(loss.standard_error, 0) : 0;
    tailopt_constraint_report verdict =
        judge(loss, term->min, term->max, noise + BINDING_SHARE * fabs(loss.value), multiplier);
    verdict.binding |= fabs(multiplier) > 0;
    verdict.estimate = in_user_sign(loss, term->sign);
    return verdict;
}

static double multiplier_at(const solver_run *run, constraint_place place)
{
    const convex_set *set = &run->problem->set;
    const size_t offset = place.kind == CONSTRAINT_ROW    ? 0
                          : place.kind == CONSTRAINT_BALL ? set->row_count
                                                          : set->row_count + set->ball_count;
    return run->multipliers[offset + place.index];
}

void report_iterate(final_report *report, const solver_run *run)
{
    const tailopt_problem *problem = run->problem;
    tailopt_result *result = &report->result;
    tailopt_loss *loss = &result->loss;
    result->objective = estimate_exact(NAN);
    loss->mean = loss->std = loss->value_at_risk = loss->level = loss->cvar = NAN;
    loss->bins = result->gradient_check.count = 0;
    result->gradient_check.relative_error = NAN;
    result->gradient_check.passed = false;
    for (size_t i = 0; i < problem->constraint_count; i++) {
        const constraint_place place = problem->constraints[i];
        const double multiplier = multiplier_at(run, place);
        if (place.kind == CONSTRAINT_ROW) {
            report->constraints[i] =
                judge_row(&problem->set.rows[place.index], run->x, problem->n, multiplier);
        } else if (place.kind == CONSTRAINT_BALL) {
            report->constraints[i] =
                judge_ball(&problem->set.balls[place.index], run->x, problem->n, multiplier);
        } else {
            report->constraints[i] =
                judge_limit(&problem->terms[1 + place.index], estimate_exact(NAN), multiplier);
        }
    }
    for (size_t t = 0; t <= problem->limit_count; t++) {
        report->terms[t] = (term_notes){.spread = NAN};
    }
    report_decide(report, problem);
}

typedef struct {
    sample_design design;
    size_t count;
} validation_plan;

static validation_plan plan_validation(const tailopt_problem *problem,
                                       const tailopt_options *options)
{
    validation_plan plan = {{SAMPLE_PLAIN, options->seed, STREAM_VALIDATION, NULL},
                            options->validation_samples};
    const size_t outcomes = inputs_outcomes(problem->inputs);
    const bool cheap = !problem_is_costly(problem) || problem_samples_freely(problem);
    const bool affordable = outcomes <= plan.count || (cheap && outcomes <= AFFORDABLE_OUTCOMES);
    if (plan.count > 0 && outcomes > 0 && affordable) {
        plan.design.kind = SAMPLE_WHOLE;
        plan.count = outcomes;
    }
    return plan;
}

static tailopt_status estimate_term(const problem_term *term, const loss_sample *losses, bool exact,
                                    tailopt_estimate *estimate)
{
    if (exact) {
        double value;
        TRY(risk_evaluate(&term->risk, losses, 0, &value, NULL));
        *estimate = estimate_exact(value);
        return TAILOPT_OK;
    }
    double *scratch = malloc(losses->count * sizeof *scratch);
    const tailopt_status status =
        scratch ? estimate_risk(&term->risk, losses, scratch, estimate) : TAILOPT_NO_MEMORY;
    free(scratch);
    return status;
}

/* Out of time, the sample is the leading points whose runs are known, if those are enough. */
static tailopt_status fill_sample(solver_run *run, evaluation *sample, const validation_plan *plan)
{
    evaluator *shared = &run->evaluator;
    size_t count = plan->count > 0 ? plan->count : 1;
    do {
        shared->exhausted = false;
        const tailopt_status status = evaluation_extend(sample, count);
        if (!shared->exhausted) {
            return status;
        }
        count -= 1 + count / 32;
    } while (count >= LEAST_CUT_SAMPLE && plan->design.kind != SAMPLE_WHOLE);
    return TAILOPT_OK;
}

static tailopt_status judge_sample(final_report *report, solver_run *run, const problem_term *term,
                                   evaluation *sample, const validation_plan *plan,
                                   tailopt_estimate *estimate)
{
    TRY(fill_sample(run, sample, plan));
    const loss_sample losses = evaluation_losses(sample);
    if (!term->deterministic && losses.count < report->sample_size) {
        report->sample_size = losses.count;
    }
    if (losses.count == 0) {
        return TAILOPT_OK;
    }
    const bool exact = term->deterministic || plan->design.kind == SAMPLE_WHOLE;
    TRY(estimate_term(term, &losses, exact, estimate));
    report->terms[term - run->problem->terms].spread = sqrt(shape_of(&losses).variance);
    if (term == run->problem->terms) {
        TRY(evaluator_poll(&run->evaluator));
        TRY(report_loss(report, term, &losses, exact));
    }
    return TAILOPT_OK;
}

/* The risk of the term's loss; NaN if it needs a sample and none is wanted. */
static tailopt_status validate_term(final_report *report, solver_run *run, const problem_term *term,
                                    const validation_plan *plan, tailopt_estimate *estimate)
{
    *estimate = estimate_exact(NAN);
    if (plan->count == 0 && !term->deterministic) {
        return TAILOPT_OK;
    }
    evaluation *sample;
    TRY(evaluation_create(&run->evaluator, term, run->x, &plan->design, GRADIENTS_NONE, &sample));
    const tailopt_status status = judge_sample(report, run, term, sample, plan, estimate);
    evaluation_free(sample);
    return status;
}

static tailopt_status validate(final_report *report, solver_run *run)
{
    const tailopt_problem *problem = run->problem;
    const validation_plan plan = plan_validation(problem, &run->options);
    tailopt_estimate estimate;
    report->sample_size = plan.count;
    TRY(validate_term(report, run, problem->terms, &plan, &estimate));
    report->result.objective = in_user_sign(estimate, problem->terms[0].sign);
    for (size_t i = 0; i < problem->constraint_count; i++) {
        const constraint_place place = problem->constraints[i];
        if (place.kind == CONSTRAINT_LIMIT) {
            const problem_term *term = &problem->terms[1 + place.index];
            TRY(validate_term(report, run, term, &plan, &estimate));
            report->constraints[i] = judge_limit(term, estimate, multiplier_at(run, place));
        }
    }
    if (!problem_counts_runs(problem)) {
        run->evaluator.spent.validation = plan.count; /* the terms share their points */
    }
    report_decide(report, problem);
    return report_clear_slack(report, run);
}

tailopt_status report_make(final_report *report, solver_run *run)
{
    report_iterate(report, run);
    report->sample_size = 0;
    report->out_of_time = run->evaluator.out_of_time;
    if (run->options.task == TAILOPT_CHECK_GRADIENT) {
        return report->out_of_time ? TAILOPT_OK : report_gradient_check(report, run);
    }
    run->evaluator.validating = true;
    const tailopt_status status = validate(report, run);
    run->evaluator.validating = false;
    return status;
}

static void transfer_estimate(tailopt_estimate *estimate, archive *store)
{
    archive_double(store, &estimate->value);
    archive_double(store, &estimate->standard_error);
    archive_doubles(store, estimate->interval, 2);
}

/* A state of version 1 has no spreads, so its limits get the allowance of exact quantities. */
static void transfer_notes(term_notes *notes, archive *store)
{
    if (!archive_has(store, 2)) {
        *notes = (term_notes){.spread = NAN};
        return;
    }
    archive_double(store, &notes->spread);
}

void report_transfer(final_report *report, const tailopt_problem *problem, archive *store)
{
    tailopt_result *result = &report->result;
    if (archive_has(store, 2)) {
        archive_integer(store, &report->sample_size);
        archive_flag(store, &report->out_of_time);
    }
    transfer_estimate(&result->objective, store);
    for (size_t i = 0; i < result->constraint_count; i++) {
        transfer_estimate(&report->constraints[i].estimate, store);
        archive_flag(store, &report->constraints[i].binding);
        archive_double(store, &report->constraints[i].multiplier);
    }
    for (size_t t = 0; t <= problem->limit_count; t++) {
        transfer_notes(&report->terms[t], store);
    }
    report_decide(report, problem);

    tailopt_loss *loss = &result->loss;
    archive_double(store, &loss->mean);
    archive_double(store, &loss->std);
    archive_double(store, &loss->value_at_risk);
    archive_double(store, &loss->level);
    archive_double(store, &loss->cvar);
    archive_count(store, &loss->bins, HISTOGRAM_BINS);
    archive_doubles(store, report->edges, loss->bins + 1);
    archive_doubles(store, report->probabilities, loss->bins);

    tailopt_gradient_check *check = &result->gradient_check;
    archive_count(store, &check->count, MOST_CHECKED);
    for (size_t k = 0; k < check->count; k++) {
        archive_count(store, &report->checked[k], MAX_VARIABLES);
    }
    archive_doubles(store, report->gradient, check->count);
    archive_doubles(store, report->finite_difference, check->count);
    archive_double(store, &check->relative_error);
    archive_flag(store, &check->passed);
}

size_t report_sample_size(const tailopt_problem *problem, const tailopt_options *options)
{
    return plan_validation(problem, options).count;
}

double report_expected_error(const solver_run *run, size_t t, const sample_design *design,
                             const loss_sample *losses)
{
    (void)design, (void)losses;
    const problem_term *term = &run->problem->terms[t];
    const validation_plan plan = plan_validation(run->problem, &run->options);
    if (term->deterministic || term->model->ignores_random || plan.design.kind == SAMPLE_WHOLE) {
        return 0;
    }
    return pow(1 - risk_level(&term->risk), -0.3) / sqrt((double)plan.count);
}
