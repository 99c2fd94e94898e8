/* The method `auto`: it picks an engine, and leaves it on evidence. A method that names an engine
 * keeps to it. docs/auto.md has the rules. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/report/report.h"
#include "core/solvers/surrogate/surrogate.h"

/* With gradients, a fit takes fewer runs than slopes do up to this many inputs. */
enum { NARROW_WIDTH = 12 };
/* A wide simulator is fitted only if its first round is this small a part of the budget. */
enum { WIDE_SHARE = 8 };
/* Slopes get nowhere on less than this many samples of this size. */
enum { LEAST_SAMPLES = 4, LEAST_SAMPLE = 16 };

typedef struct {
    void *gradient;
    surrogate_state *surrogate; /* NULL if it cannot be used */
    tailopt_method engine;      /* TAILOPT_AUTO until the first step */
    bool contradicted;          /* the report has overturned the gradient engine's claim */
    /* Once the surrogate has been left: its answer[n], and each engine's own last gap. */
    double *fitted, fitted_gap, gradient_gap;
    size_t n;
} auto_state;

static tailopt_status check(const tailopt_problem *problem, const tailopt_options *options,
                            tailopt_error *error)
{
    return options->method == TAILOPT_SURROGATE ? surrogate_check(problem, error) : TAILOPT_OK;
}

static bool may_fit(const tailopt_problem *problem, const tailopt_options *options)
{
    return options->method != TAILOPT_GRADIENT && surrogate_check(problem, NULL) == TAILOPT_OK;
}

static void destroy(void *saved)
{
    auto_state *state = saved;
    gradient_method.destroy(state->gradient);
    surrogate_destroy(state->surrogate);
    free(state->fitted);
    free(state);
}

static void *create(const solver_run *run)
{
    auto_state *state = calloc(1, sizeof *state);
    if (!state) {
        return NULL;
    }
    const bool fits = may_fit(run->problem, &run->options);
    state->gradient = gradient_method.create(run);
    state->surrogate = fits ? surrogate_create(run) : NULL;
    state->n = fits ? run->problem->n : 0;
    state->fitted = calloc(state->n + 1, sizeof *state->fitted);
    state->fitted_gap = state->gradient_gap = INFINITY;
    if (!state->gradient || !state->fitted || (fits && !state->surrogate)) {
        destroy(state);
        return NULL;
    }
    return state;
}

/* ---- Choosing ---- */

/* NULL if the surrogate is not the better engine. */
static const char *reason_to_fit(const solver_run *run)
{
    const tailopt_problem *problem = run->problem;
    const size_t width = surrogate_width(problem);
    if (!problem_counts_runs(problem)) {
        return NULL;
    }
    if (!problem_differenced_term(problem)) {
        return width <= NARROW_WIDTH && !problem_has_convex_measures(problem) &&
                       problem_pays_for_points(problem)
                   ? "The simulator has few inputs and a probability matters, so a surrogate is "
                     "fitted to its runs, which takes fewer than following its gradients."
                   : NULL;
    }
    return width <= USUAL_WIDTH ||
                   WIDE_SHARE * surrogate_first_runs(problem) <= run->evaluator.budget
               ? "The simulator gives no gradients, so a surrogate is fitted to its runs."
               : NULL;
}

static const char *choose(const solver_run *run, auto_state *state)
{
    const bool named = run->options.method != TAILOPT_AUTO;
    const char *reason = !named && state->surrogate ? reason_to_fit(run) : NULL;
    state->engine = named ? run->options.method : reason ? TAILOPT_SURROGATE : TAILOPT_GRADIENT;
    return reason;
}

#define LEFT "The surrogate is left for the gradient engine, since "

static const char *leave_surrogate(solver_run *run, auto_state *state)
{
    static const char *const reasons[] = {
        [END_MISFIT] = LEFT "cross-validation shows that it explains less than half of an output.",
        [END_SLOW] = LEFT "its errors fall too slowly, as they do at kinks, jumps and noise.",
        [END_FAILURES] = LEFT "runs fail, or formulas fail on the fit, near its answer.",
        [END_UNMET] = LEFT "it finds no way to meet the limits.",
        [END_UNBOUNDED] = LEFT "its answer keeps running off.",
        [END_OVERTURNED] = LEFT "validation runs have contradicted it three times."};
    const surrogate_end end = surrogate_ending(state->surrogate);
    if (end == END_NONE || run->stop != TAILOPT_RUNNING) {
        return NULL;
    }
    if (run->options.method == TAILOPT_SURROGATE) {
        run->stop = TAILOPT_STALLED;
        return NULL;
    }
    if (LEAST_SAMPLES * evaluator_sample_price(&run->evaluator, LEAST_SAMPLE) >
        evaluator_remaining(&run->evaluator)) {
        return NULL;
    }
    state->engine = TAILOPT_GRADIENT;
    state->fitted_gap = end == END_SLOW ? surrogate_doubt(state->surrogate) : INFINITY;
    memcpy(state->fitted, run->x, state->n * sizeof *run->x);
    return reasons[end];
}

static tailopt_status step(solver_run *run, void *saved, tailopt_iteration *row)
{
    auto_state *state = saved;
    state->contradicted = false;
    row->note = state->engine == TAILOPT_AUTO ? choose(run, state) : NULL;
    if (state->engine == TAILOPT_GRADIENT) {
        TRY(gradient_method.step(run, state->gradient, row));
        run->engine = row->sample_size > 0 ? TAILOPT_GRADIENT : run->engine;
        state->gradient_gap = row->sample_size > 0 ? row->gap : state->gradient_gap;
        return TAILOPT_OK;
    }
    TRY(surrogate_step(run, state->surrogate, row));
    run->engine = TAILOPT_SURROGATE;
    const char *reason = leave_surrogate(run, state);
    row->note = reason ? reason : row->note;
    return TAILOPT_OK;
}

/* ---- The rest goes to the engine ---- */

static void transfer(void *saved, archive *store)
{
    auto_state *state = saved;
    size_t engine = archive_has(store, 2) ? state->engine : TAILOPT_GRADIENT;
    if (archive_has(store, 2)) {
        archive_count(store, &engine, state->surrogate ? TAILOPT_SURROGATE : TAILOPT_GRADIENT);
        archive_flag(store, &state->contradicted);
    }
    state->engine = (tailopt_method)engine;
    gradient_method.transfer(state->gradient, store);
    if (state->surrogate && archive_has(store, 2)) {
        surrogate_transfer(state->surrogate, store);
        archive_doubles(store, state->fitted, state->n);
        archive_double(store, &state->fitted_gap);
        archive_double(store, &state->gradient_gap);
    }
}

static size_t memory_bound(const tailopt_problem *problem, const tailopt_options *options)
{
    return gradient_method.memory_bound(problem, options) +
           (may_fit(problem, options) ? surrogate_memory_bound(problem, options) : 0);
}

static run_obstacle obstacle(const solver_run *run, const void *saved)
{
    const auto_state *state = saved;
    if (state->contradicted) {
        return OBSTACLE_CONTRADICTED;
    }
    return state->engine == TAILOPT_SURROGATE ? surrogate_obstacle(run, state->surrogate)
                                              : gradient_method.obstacle(run, state->gradient);
}

/* Small samples may lead the gradient engine away from a good answer, and the budget end there. */
static void prefer_surer_answer(solver_run *run, const auto_state *state)
{
    const tailopt_problem *problem = run->problem;
    if (run->stop == TAILOPT_CONVERGED || run->engine != TAILOPT_GRADIENT ||
        !(state->fitted_gap < fmax(state->gradient_gap, run->gap))) {
        return;
    }
    memcpy(run->x, state->fitted, state->n * sizeof *run->x);
    for (size_t i = 0; i < problem->constraint_count; i++) {
        run->multipliers[i] = NAN;
    }
    for (size_t t = 0; t <= problem->limit_count; t++) {
        run->estimates[t].value = NAN;
    }
    run->gap = NAN;
    run->engine = TAILOPT_SURROGATE;
}

static tailopt_status report(solver_run *run, void *saved, final_report *made)
{
    auto_state *state = saved;
    prefer_surer_answer(run, state);
    if (run->engine == TAILOPT_SURROGATE) {
        return surrogate_report(run, state->surrogate, made);
    }
    for (size_t t = 0; t <= run->problem->limit_count; t++) {
        run->tail_directions[t] = gradient_method.tail_direction(state->gradient, t);
        run->tail_proposals[t] = gradient_method.tail_proposal(state->gradient, t);
    }
    TRY(report_make(made, run));
    state->contradicted = run->stop == TAILOPT_CONVERGED
                              ? report_breaks_limit(made, run->problem)
                              : state->contradicted && run->stop == TAILOPT_STALLED;
    if (state->contradicted) {
        run->stop = TAILOPT_STALLED;
        run->gap = NAN;
    }
    return TAILOPT_OK;
}

const solver_method auto_method = {.check = check,
                                   .create = create,
                                   .step = step,
                                   .transfer = transfer,
                                   .destroy = destroy,
                                   .memory_bound = memory_bound,
                                   .obstacle = obstacle,
                                   .report = report};
