/* The driver: it steps a method until it stops or meets a limit, and then makes the report. */
#include "core/solvers/solver.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "core/base/error.h"
#include "core/sampling/scores.h"
#include "core/solvers/surrogate/surrogate.h"

/* The report gets this many times the time that it should need, up to this share of max_seconds. */
static const double REPORT_MARGIN = 1.5, REPORT_SHARE = 0.25;

static double clock_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static void relay_parallel(void *context, size_t count, host_task *task, void *argument)
{
    host_parallel(&((const tailopt_solver *)context)->host, count, task, argument);
}

static bool relay_interrupted(void *context)
{
    const tailopt_solver *solver = context;
    return host_interrupted(&solver->host) || clock_seconds() >= solver->deadline;
}

static void relay_yield(void *context)
{
    const solver_host *host = &((const tailopt_solver *)context)->host;
    if (host->yield) {
        host->yield(host->context);
    }
}

static void relay_progress(void *context, uint64_t done, uint64_t total, bool validating)
{
    const solver_host *host = &((const tailopt_solver *)context)->host;
    if (host->progress) {
        host->progress(host->context, done, total, validating);
    }
}

void solver_set_host(tailopt_solver *solver, const solver_host *host)
{
    solver->host = *host;
    solver->run.evaluator.host = (solver_host){.context = solver,
                                               .lanes = host_lanes(host),
                                               .parallel = relay_parallel,
                                               .interrupted = relay_interrupted,
                                               .yield = relay_yield,
                                               .progress = relay_progress};
}

/* Every task refuses an empty set. An evaluation takes the start as given, and a gradient check
 * moves it no more than the bounds demand. */
static tailopt_status place_start(solver_run *run, tailopt_error *error)
{
    const tailopt_problem *problem = run->problem;
    TRY(convex_project(&problem->set, problem->start, run->x, NULL, error));
    for (size_t j = 0; run->options.task != TAILOPT_OPTIMIZE && j < problem->n; j++) {
        const double bounded =
            fmin(fmax(problem->start[j], problem->set.lower[j]), problem->set.upper[j]);
        run->x[j] = run->options.task == TAILOPT_EVALUATE ? problem->start[j] : bounded;
    }
    return TAILOPT_OK;
}

static tailopt_status prepare(tailopt_solver *solver, const tailopt_problem *stated,
                              const tailopt_options *options, tailopt_error *error)
{
    if (restatement_make(stated, options, &solver->restated) != TAILOPT_OK) {
        return FAIL_NO_MEMORY(error);
    }
    const tailopt_problem *problem = &solver->restated.problem;
    solver_run *run = &solver->run;
    *run = (solver_run){.problem = problem, .options = *options, .gap = NAN, .tolerance = NAN};
    run->evaluator = (evaluator){.problem = problem,
                                 .budget = options->max_evaluations,
                                 .difference_step = options->difference_step,
                                 .error = &solver->error};
    solver_set_host(solver, &(solver_host){0});
    run->x = arena_doubles(&solver->memory, problem->n);
    run->multipliers = arena_doubles(&solver->memory, problem->constraint_count + MAX_LIMITS);
    report_allocate(&solver->report, problem, &solver->memory);
    if (solver->memory.failed) {
        return FAIL_NO_MEMORY(error);
    }
    for (size_t i = 0; i < problem->constraint_count; i++) {
        run->multipliers[i] = NAN;
    }
    run_forget_estimates(run);
    TRY(place_start(run, error));
    solver->method = options_method(options);
    run->evaluator.resilient = solver->method == &auto_method;
    if (solver->method) {
        run->engine = method_is_published(options->method) ? options->method : TAILOPT_AUTO;
        solver->state = solver->method->create(run);
    }
    return solver->method && !solver->state ? FAIL_NO_MEMORY(error) : TAILOPT_OK;
}

tailopt_status tailopt_solver_create(const tailopt_problem *problem, const tailopt_options *options,
                                     tailopt_solver **solver, tailopt_error *error)
{
    *solver = NULL;
    TRY(options_check(problem, options, error));
    tailopt_solver *created = calloc(1, sizeof *created);
    if (!created) {
        return FAIL_NO_MEMORY(error);
    }
    const tailopt_status status = prepare(created, problem, options, error);
    if (status != TAILOPT_OK) {
        tailopt_solver_free(created);
        return status;
    }
    *solver = created;
    return TAILOPT_OK;
}

void tailopt_solver_free(tailopt_solver *solver)
{
    if (!solver) {
        return;
    }
    if (solver->state) {
        solver->method->destroy(solver->state);
    }
    restatement_free(&solver->restated);
    arena_release(&solver->memory);
    free(solver);
}

static tailopt_status open_models(tailopt_solver *solver)
{
    if (!solver->models_open) {
        TRY(restatement_open(&solver->restated, &solver->run.evaluator));
    }
    solver->models_open = true;
    return restatement_weigh(&solver->restated, &solver->run);
}

static tailopt_iteration empty_row(void)
{
    return (tailopt_iteration){.objective = NAN,
                               .standard_error = NAN,
                               .gap = NAN,
                               .reduced_gradient_norm = NAN,
                               .test_ratio = NAN,
                               .step = NAN,
                               .constraint_violation = NAN};
}

/* Whether the deadline, and not the host, explains an interruption. */
static bool is_late(const tailopt_solver *solver)
{
    return !host_interrupted(&solver->host) && clock_seconds() >= solver->deadline;
}

/* The limit that explains an interruption, if the host did not ask for it. */
static tailopt_stop limit_met(const tailopt_solver *solver)
{
    if (solver->run.evaluator.exhausted) {
        return TAILOPT_MAX_EVALUATIONS;
    }
    return is_late(solver) ? TAILOPT_MAX_SECONDS : TAILOPT_RUNNING;
}

/* A step that a limit cuts short is taken back, though what it spent stays counted. */
static tailopt_status step_method(tailopt_solver *solver, tailopt_iteration *row)
{
    solver_run *run = &solver->run;
    archive before = {0};
    solver_transfer_iterate(solver, &before);
    tailopt_status status = before.status;
    if (status == TAILOPT_OK) {
        run->evaluator.exhausted = false;
        run->evaluator.iteration = solver->iterations + 1;
        status = solver->method->step(run, solver->state, row);
    }
    const tailopt_stop limit = status == TAILOPT_INTERRUPTED ? limit_met(solver) : TAILOPT_RUNNING;
    if (limit != TAILOPT_RUNNING) {
        archive back = {.source = before.written, .size = before.position};
        solver_transfer_iterate(solver, &back);
        run->stop = limit;
        *row = empty_row();
        status = back.status;
    }
    free(before.written);
    return status;
}

static tailopt_status iterate(tailopt_solver *solver, tailopt_iteration *row)
{
    solver_run *run = &solver->run;
    TRY(step_method(solver, row));
    if (row->sample_size > 0) {
        row->iteration = ++solver->iterations;
        row->evaluations = run->evaluator.spent.values;
        row->objective = term_shown(run->problem->terms, row->objective);
        if (isnan(row->constraint_violation)) {
            row->constraint_violation = convex_violation(&run->problem->set, run->x);
        }
    }
    return TAILOPT_OK;
}

/* The time that the method leaves for the report, at the pace of its own runs. A report that needs
 * no runs is quick, and may pass max_seconds. */
static double report_seconds(const tailopt_solver *solver)
{
    const solver_run *run = &solver->run;
    if (!problem_counts_runs(run->problem) || problem_samples_freely(run->problem) ||
        run->evaluator.spent.values == 0) {
        return 0;
    }
    const double each = solver->seconds / (double)run->evaluator.spent.values;
    const double needed = each * (double)report_sample_size(run->problem, &run->options);
    return fmin(REPORT_MARGIN * needed, REPORT_SHARE * run->options.max_seconds);
}

static tailopt_status make_report(tailopt_solver *solver)
{
    solver_run *run = &solver->run;
    if (solver->method && solver->method->report) {
        return solver->method->report(run, solver->state, &solver->report);
    }
    return surrogate_may_study(run) ? surrogate_study(run, &solver->report)
                                    : report_make(&solver->report, run);
}

/* Whether a model that is the same at a few points is constant. An option's payoff or a table's
 * rare row may vary where no point fell. */
static bool is_flat_throughout(const tailopt_problem *problem, const tailopt_model *model)
{
    bool has_table = false;
    for (size_t i = 0; i < model->d; i++) {
        has_table |= scores_from_table(problem->inputs, i);
    }
    return model->affine_in_random && !has_table;
}

/* No deviation is below 0, so one that the report finds within the tolerance is optimal, though the
 * engine may have stuck at the kink there. */
static void accept_vanished_spread(solver_run *run, const final_report *report)
{
    const problem_term *objective = run->problem->terms;
    const tailopt_estimate *found = &report->result.objective;
    if (!risk_is_deviation(&objective->risk) || run->stop == TAILOPT_CONVERGED) {
        return;
    }
    const bool flat = report->terms[0].flat && is_flat_throughout(run->problem, objective->model);
    const double most = flat ? found->value : found->interval[1];
    if (most <= run->tolerance && !report_breaks_limit(report, run->problem, true)) {
        run->stop = TAILOPT_CONVERGED;
        run->gap = most;
    }
}

/* If time runs out, the report is made again from what is known by then. */
static tailopt_status conclude(tailopt_solver *solver, bool late)
{
    solver_run *run = &solver->run;
    const bool had_stopped = run->stop != TAILOPT_RUNNING;
    restatement_use_whole_formulas(&solver->restated, true);
    tailopt_status status = late ? TAILOPT_INTERRUPTED : make_report(solver);
    if (status == TAILOPT_NOT_FINITE && !solver->method &&
        restatement_withdraw(&solver->restated)) {
        status = make_report(solver);
    }
    late = status == TAILOPT_INTERRUPTED && is_late(solver);
    if (late) {
        solver->deadline = INFINITY;
        run->evaluator.out_of_time = true;
        status = make_report(solver);
        run->evaluator.out_of_time = false;
    }
    restatement_use_whole_formulas(&solver->restated, false);
    memset(run->tail_proposals, 0, sizeof run->tail_proposals);
    TRY(status);
    if (had_stopped && run->stop == TAILOPT_RUNNING) {
        return TAILOPT_OK;
    }
    if (!solver->method || run->stop == TAILOPT_RUNNING) {
        run->stop = late ? TAILOPT_MAX_SECONDS : TAILOPT_COMPLETED;
    }
    accept_vanished_spread(run, &solver->report);
    solver->done = true;
    return TAILOPT_OK;
}

static tailopt_status advance(tailopt_solver *solver, tailopt_iteration *row)
{
    solver_run *run = &solver->run;
    const double end = clock_seconds() + run->options.max_seconds - solver->seconds;
    solver->deadline = problem_is_costly(run->problem) ? end : INFINITY;
    const tailopt_status opened = open_models(solver);
    if (opened != TAILOPT_OK) {
        return opened == TAILOPT_INTERRUPTED ? conclude(solver, true) : opened;
    }
    if (solver->method && run->stop == TAILOPT_RUNNING) {
        const double reserved = report_seconds(solver);
        if (solver->iterations >= run->options.max_iterations) {
            run->stop = TAILOPT_MAX_ITERATIONS;
        } else if (solver->seconds >= run->options.max_seconds - reserved) {
            run->stop = TAILOPT_MAX_SECONDS;
        } else {
            solver->deadline = end - reserved;
            return iterate(solver, row);
        }
    }
    return conclude(solver, false);
}

/* Parts that take no error of their own fail only for these reasons. */
static void explain(tailopt_error *error, tailopt_status status)
{
    if (!error->detail[0]) {
        error_describe(error, "", "%s",
                       status == TAILOPT_NO_MEMORY     ? "out of memory"
                       : status == TAILOPT_INTERRUPTED ? "the run was interrupted"
                                                       : "the step failed");
    }
}

tailopt_status tailopt_solver_step(tailopt_solver *solver, tailopt_iteration *iteration,
                                   tailopt_error *error)
{
    tailopt_iteration row = empty_row();
    tailopt_status status = TAILOPT_OK;
    if (!solver->done) {
        const double started = clock_seconds();
        solver->error.field[0] = solver->error.detail[0] = '\0';
        status = advance(solver, &row);
        solver->seconds += clock_seconds() - started;
    }
    row.seconds = solver->seconds;
    if (iteration) {
        *iteration = row;
    }
    if (status != TAILOPT_OK && error) {
        *error = solver->error;
        explain(error, status);
    }
    return status;
}

bool tailopt_solver_done(const tailopt_solver *solver)
{
    return solver->done;
}

run_notes solver_notes(const tailopt_solver *solver)
{
    const solver_method *method = solver->method;
    run_notes notes = {.validation_size = solver->done ? solver->report.sample_size : 0,
                       .validation_cut = solver->done && solver->report.out_of_time,
                       .doubts_gradients = solver->run.doubts_gradients,
                       .is_erratic = solver->run.is_erratic,
                       .is_local = !problem_has_convex_measures(solver->run.problem),
                       .terms = solver->report.terms};
    if (method && method->obstacle && solver->iterations > 0) {
        notes.obstacle = method->obstacle(&solver->run, solver->state);
    }
    return notes;
}

tailopt_status tailopt_solve(tailopt_solver *solver, tailopt_error *error)
{
    while (!solver->done) {
        TRY(tailopt_solver_step(solver, NULL, error));
    }
    return TAILOPT_OK;
}

const tailopt_result *tailopt_solver_result(tailopt_solver *solver)
{
    const solver_run *run = &solver->run;
    if (!solver->done) {
        report_iterate(&solver->report, run);
    }
    tailopt_result *result = &solver->report.result;
    result->stop_reason = run->stop;
    result->iterations = solver->iterations;
    result->evaluations = run->evaluator.spent;
    result->x = run->x;
    result->method = run->engine;
    result->gap = run->gap;
    result->tolerance = run->tolerance;
    return result;
}
