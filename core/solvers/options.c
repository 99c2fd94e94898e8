/* Default options, and the checks that a problem and its options must pass. */
#include <math.h>

#include "core/base/error.h"
#include "core/solvers/report/stages.h"
#include "core/solvers/solver.h"
#include "core/solvers/surrogate/surrogate.h"

enum { BALANCED_SCRATCH = 1 << 20 }; /* bytes in each lane, for the modes of a system */
enum { HOUR = 3600, DAY = 24 * HOUR };

/* Enough for an error bar of about 1% of the spread, and fewer when each point is large. */
static uint64_t local_validation_samples(const tailopt_problem *problem)
{
    const size_t numbers = problem->n + inputs_size(problem->inputs);
    return numbers <= 4000 ? 100000 : numbers <= 40000 ? 10000 : 2000;
}

tailopt_options tailopt_default_options(const tailopt_problem *problem, tailopt_method method)
{
    const bool costly = problem_is_costly(problem);
    /* The paper's methods need many more samples than auto for the same gap. */
    const uint64_t local_budget = method_is_published(method) ? 100000000 : 10000000;
    return (tailopt_options){
        .task = TAILOPT_OPTIMIZE,
        .method = method,
        .validation_samples =
            costly && !problem_samples_freely(problem) ? 200 : local_validation_samples(problem),
        .max_iterations = costly ? 1000 : 10000,
        .max_evaluations = costly ? 2000 : local_budget,
        .max_seconds = costly ? 90 * DAY : HOUR,
        .step = 0.1,
        .theta = 1,
        .max_growth = 10,
        .psi = 0.1,
        .initial_samples = 10,
        .max_samples = 10000000,
        .adaptive = true,
        .t0 = NAN,
        .validation_stops_early = problem_pays_for_points(problem),
    };
}

const solver_method *options_method(const tailopt_options *options)
{
    if ((size_t)options->method > LAST_METHOD || options->task != TAILOPT_OPTIMIZE) {
        return NULL;
    }
    return options->method == TAILOPT_SPGD  ? &spgd_method
           : options->method == TAILOPT_SQP ? &sqp_method
                                            : &auto_method;
}

static tailopt_status check_models(const tailopt_problem *problem, tailopt_error *error)
{
    if (!problem->terms[0].model) {
        return FAIL(error, TAILOPT_INVALID, "objective", "the problem has no objective");
    }
    const size_t d = inputs_size(problem->inputs);
    for (size_t i = 0; i <= problem->limit_count; i++) {
        const problem_term *term = &problem->terms[i];
        if (!term->deterministic && term->model->d != d) {
            return FAIL(error, TAILOPT_INVALID, "model",
                        "the model of \"%s\" takes %zu random coordinates, but the uncertainty "
                        "has %zu",
                        term->name, term->model->d, d);
        }
    }
    return TAILOPT_OK;
}

static tailopt_status check_limits(const tailopt_options *options, tailopt_error *error)
{
    if (!(options->tolerance >= 0 && isfinite(options->tolerance))) {
        return FAIL(error, TAILOPT_INVALID, "tolerance", "tolerance is %g; it must be at least 0",
                    options->tolerance);
    }
    if (!(options->max_seconds > 0)) {
        return FAIL(error, TAILOPT_INVALID, "max_seconds", "max_seconds is %g; it must be above 0",
                    options->max_seconds);
    }
    if (options->validation_samples > MAX_SAMPLES) {
        return FAIL(error, TAILOPT_INVALID, "samples",
                    "the validation sample has %llu points; at most %d are allowed",
                    (unsigned long long)options->validation_samples, MAX_SAMPLES);
    }
    if (!(options->difference_step >= 0 && options->difference_step <= MOST_DIFFERENCE_STEP)) {
        return FAIL(error, TAILOPT_INVALID, "difference_step",
                    "difference_step is %g; it must be from 0 to %g", options->difference_step,
                    MOST_DIFFERENCE_STEP);
    }
    if (options->runs_per_round > MAX_RUNS_PER_ROUND) {
        return FAIL(error, TAILOPT_INVALID, "runs_per_round",
                    "runs_per_round is %llu; at most %d are allowed",
                    (unsigned long long)options->runs_per_round, MAX_RUNS_PER_ROUND);
    }
    if (options->task == TAILOPT_EVALUATE && options->validation_samples == 0) {
        return FAIL(error, TAILOPT_INVALID, "samples",
                    "the task evaluate reports on the validation sample, so its size must be at "
                    "least 1, not 0");
    }
    return TAILOPT_OK;
}

tailopt_status options_check(const tailopt_problem *problem, const tailopt_options *options,
                             tailopt_error *error)
{
    TRY(check_models(problem, error));
    if ((size_t)options->task > TAILOPT_CHECK_GRADIENT) {
        return FAIL(error, TAILOPT_INVALID, "task", "there is no task %d", (int)options->task);
    }
    TRY(check_limits(options, error));
    if (options->task != TAILOPT_OPTIMIZE) {
        return TAILOPT_OK;
    }
    const solver_method *method = options_method(options);
    if (!method) {
        return FAIL(error, TAILOPT_INVALID, "method", "there is no method %d",
                    (int)options->method);
    }
    if (method_is_published(options->method) && !problem_has_convex_measures(problem)) {
        return FAIL(error, TAILOPT_INVALID, "method",
                    "quantiles and probabilities are not convex, and need the method auto");
    }
    return method->check ? method->check(problem, options, error) : TAILOPT_OK;
}

/* In the samples that a run holds at one time. */
static size_t most_points(const tailopt_problem *problem, const tailopt_options *options)
{
    const uint64_t size = options->adaptive ? options->max_samples : options->initial_samples;
    const bool sized = method_is_published(options->method) && size < options->max_evaluations;
    uint64_t iterating = sized ? size : options->max_evaluations;
    /* Terms share a point's runs, so the budget bounds the points of each and not of all. */
    if (problem_counts_runs(problem) && !method_is_published(options->method)) {
        const bool bounded = iterating < MAX_STAGE_SIZE && !problem_samples_freely(problem);
        iterating = (bounded ? iterating : MAX_STAGE_SIZE) * (1 + problem->limit_count);
    }
    const size_t reporting = report_sample_size(problem, options);
    return options->task != TAILOPT_EVALUATE && iterating > reporting ? iterating : reporting;
}

size_t solver_memory_bound(const tailopt_problem *stated, const tailopt_options *options,
                           size_t lanes)
{
    tailopt_problem outline;
    const tailopt_problem *problem = &outline;
    restatement_outline(stated, options, &outline);
    const solver_method *method = options_method(options);
    const size_t iterating = method ? method->memory_bound(problem, options)
                             : surrogate_check(problem, NULL) == TAILOPT_OK
                                 ? surrogate_memory_bound(problem, options)
                                 : 0;
    const size_t vectors = 8 * (problem->n + problem->constraint_count) * sizeof(double);
    const size_t reported = report_sample_size(problem, options);
    const size_t reporting =
        reported * EVALUATION_POINT_BYTES + stages_memory_bound(problem, reported);
    const size_t balancing =
        problem_has_convex_measures(problem) ? 0 : (lanes + 1) * BALANCED_SCRATCH;
    return sizeof(tailopt_solver) + balancing + vectors + iterating + reporting +
           evaluation_memory_bound(problem, lanes > 0 ? lanes : 1, most_points(problem, options));
}
