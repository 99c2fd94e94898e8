/* The objective and the constraints at the answer, on a sample that had no say in it. */
#include "core/solvers/report/report.h"

#include <math.h>

#include "core/base/error.h"
#include "core/risk/chance.h"
#include "core/solvers/report/guided.h"
#include "core/solvers/report/terms.h"

void report_allocate(final_report *report, const tailopt_problem *problem, arena *memory)
{
    report->constraints =
        arena_alloc(memory, problem->constraint_count, sizeof *report->constraints);
    for (size_t t = 0; t <= problem->limit_count; t++) {
        drivers_allocate(problem->inputs, memory, &report->failures[t].store);
    }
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

static tailopt_estimate rescaled(tailopt_estimate estimate, double offset, double scale)
{
    return (tailopt_estimate){offset + scale * estimate.value,
                              fabs(scale) * estimate.standard_error,
                              {offset + scale * estimate.interval[scale < 0],
                               offset + scale * estimate.interval[scale > 0]}};
}

static tailopt_estimate in_user_sign(tailopt_estimate loss, const problem_term *term)
{
    return rescaled(loss, term_shown(term, 0), term->sign);
}

/* A limit that was stated on a probability is shown as one. */
static void show_chance(const final_report *report, const tailopt_problem *problem, size_t t,
                        tailopt_constraint_report *found)
{
    const problem_term *term = &problem->terms[t];
    const double density = density_of_index(index_of_chance(1 - term->risk.level));
    if (term->view.scale != 0) {
        found->estimate = rescaled(report->failures[t].chance, term->view.offset, term->view.scale);
        const double slope = risk_is_convex(&term->risk) ? 0 : report->terms[t].slope / density;
        found->multiplier *= slope / fabs(term->view.scale);
    }
}

static void attach_failures(final_report *report, const tailopt_problem *problem)
{
    report->result.drivers = report->failures[0].drivers;
    for (size_t i = 0; i < problem->constraint_count; i++) {
        const constraint_place place = problem->constraints[i];
        const term_failures none = {.chance = estimate_exact(NAN)};
        const term_failures *found =
            place.kind == CONSTRAINT_LIMIT ? &report->failures[1 + place.index] : &none;
        report->constraints[i].failure_probability = found->chance;
        report->constraints[i].drivers = found->drivers;
    }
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
    verdict.estimate = in_user_sign(loss, term);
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

static void show_limits(final_report *report, const tailopt_problem *problem)
{
    for (size_t i = 0; i < problem->constraint_count; i++) {
        const constraint_place place = problem->constraints[i];
        if (place.kind == CONSTRAINT_LIMIT) {
            show_chance(report, problem, 1 + place.index, &report->constraints[i]);
        }
    }
    attach_failures(report, problem);
    report_decide(report, problem);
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
        report->terms[t] = (term_notes){.spread = NAN, .slope = NAN};
        report->failures[t].chance = estimate_exact(NAN);
        report->failures[t].drivers = (tailopt_drivers){.value = NAN};
    }
    show_limits(report, problem);
}

static tailopt_status validate(final_report *report, solver_run *run)
{
    const tailopt_problem *problem = run->problem;
    tailopt_estimate estimates[MAX_TERMS];
    TRY(report_terms(report, run, estimates));
    report->result.objective = in_user_sign(estimates[0], problem->terms);
    for (size_t i = 0; i < problem->constraint_count; i++) {
        const constraint_place place = problem->constraints[i];
        if (place.kind == CONSTRAINT_LIMIT) {
            const size_t t = 1 + place.index;
            report->constraints[i] =
                judge_limit(&problem->terms[t], estimates[t], multiplier_at(run, place));
        }
    }
    if (!problem_counts_runs(problem)) {
        /* A point counts once, however many terms have a sample. */
        run->evaluator.spent.validation = report_sample_size(problem, &run->options);
    }
    TRY(report_clear_slack(report, run));
    show_limits(report, problem);
    for (size_t t = 0; t <= problem->limit_count; t++) {
        term_notes *notes = &report->terms[t];
        notes->own_value = problem->terms[t].view.scale != 0
                               ? notes->own_value
                               : term_shown(&problem->terms[t], notes->own_value);
    }
    return TAILOPT_OK;
}

/* An evaluation is asked for the probabilities themselves, too. */
static bool is_settled(const final_report *report, const solver_run *run)
{
    static const double INDEX_WIDTH = 0.1, REMOTEST_INDEX = 7;
    const double *interval = report->result.objective.interval;
    bool settled = !(interval[1] - interval[0] > 2 * ALLOWANCE_SHARE * report->terms[0].spread);
    for (size_t i = 0; i < run->problem->constraint_count; i++) {
        const tailopt_estimate *chance = &report->constraints[i].failure_probability;
        const double width =
            index_of_chance(chance->interval[0]) - index_of_chance(chance->interval[1]);
        const bool vague =
            width > INDEX_WIDTH && fabs(index_of_chance(chance->value)) < REMOTEST_INDEX;
        settled &= report->constraints[i].verdict != TAILOPT_UNDECIDED &&
                   !(vague && run->options.task == TAILOPT_EVALUATE);
    }
    return settled;
}

/* Runs are known by their inputs, so a sample that doubles pays only for its new points. */
static tailopt_status validate_until_settled(final_report *report, solver_run *run)
{
    report_guide *guide = run->guide;
    for (guide->doublings = run->options.validation_stops_early ? 0 : SIZE_MAX;;
         guide->doublings++) {
        guide->is_complete = true;
        report_iterate(report, run);
        TRY(validate(report, run));
        if (guide->is_complete || is_settled(report, run)) {
            return TAILOPT_OK;
        }
    }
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
    const tailopt_status status =
        run->guide ? validate_until_settled(report, run) : validate(report, run);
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
static void transfer_notes(term_notes *notes, term_failures *failures, archive *store)
{
    if (!archive_has(store, 2)) {
        *notes = (term_notes){.spread = NAN, .slope = NAN};
        failures->chance = estimate_exact(NAN);
        failures->drivers = (tailopt_drivers){.value = NAN};
        return;
    }
    transfer_estimate(&failures->chance, store);
    drivers_transfer(&failures->store, &failures->drivers, store);
    archive_double(store, &notes->slope);
    archive_double(store, &notes->spread);
    archive_double(store, &notes->dropped);
    archive_double(store, &notes->own_value);
    archive_flag(store, &notes->disputed);
    archive_flag(store, &notes->flat);
    archive_flag(store, &notes->thin);
    archive_flag(store, &notes->unaimed);
    archive_flag(store, &notes->unvouched);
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
        transfer_notes(&report->terms[t], &report->failures[t], store);
    }
    attach_failures(report, problem);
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
    if (check->count > 0 && archive_has(store, 2)) {
        archive_count(store, &report->checked_term, problem->limit_count);
    }
    check->constraint = report->checked_term > 0 ? problem->terms[report->checked_term].name : NULL;
}
