/* The method `auto`: it picks an engine, and leaves it on evidence. A method that names an engine
 * keeps to it. docs/internals/auto.md has the rules. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/choice.h"
#include "core/solvers/report/report.h"
#include "core/solvers/secant/secant.h"

typedef struct {
    void *gradient, *secant;    /* the second is NULL if it cannot be used, */
    surrogate_state *surrogate; /* and so is this */
    engine_choice choice;
    bool contradicted; /* the report has overturned the gradient engine's claim */
    /* Once the surrogate has been left: its answer[n], its own gap, and that of the engine since.
     */
    double *fitted, fitted_gap, later_gap;
    bool was_feasible; /* for all that the fit could tell */
    size_t n;
} auto_state;

static tailopt_status check(const tailopt_problem *problem, const tailopt_options *options,
                            tailopt_error *error)
{
    return options->method == TAILOPT_SURROGATE ? surrogate_check(problem, error)
           : options->method == TAILOPT_SECANT  ? secant_method.check(problem, options, error)
                                                : TAILOPT_OK;
}

static bool may_use(const tailopt_problem *problem, const tailopt_options *options,
                    tailopt_method engine)
{
    tailopt_options named = *options;
    named.method = engine;
    return (options->method == TAILOPT_AUTO || options->method == engine) &&
           check(problem, &named, NULL) == TAILOPT_OK;
}

static void destroy(void *saved)
{
    auto_state *state = saved;
    gradient_method.destroy(state->gradient);
    secant_method.destroy(state->secant);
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
    engine_choice *choice = &state->choice;
    choice->engine = run->options.method;
    choice->may_fit = may_use(run->problem, &run->options, TAILOPT_SURROGATE);
    choice->may_take_secants = may_use(run->problem, &run->options, TAILOPT_SECANT);
    state->gradient = gradient_method.create(run);
    state->surrogate = choice->may_fit ? surrogate_create(run) : NULL;
    state->secant = choice->may_take_secants ? secant_method.create(run) : NULL;
    state->n = choice->may_fit ? run->problem->n : 0;
    state->fitted = calloc(state->n + 1, sizeof *state->fitted);
    state->fitted_gap = state->later_gap = INFINITY;
    if (!state->gradient || !state->fitted || choice->may_fit != !!state->surrogate ||
        choice->may_take_secants != !!state->secant) {
        destroy(state);
        return NULL;
    }
    return state;
}

static run_obstacle obstacle(const solver_run *run, const void *saved)
{
    const auto_state *state = saved;
    return state->contradicted                      ? OBSTACLE_CONTRADICTED
           : state->choice.engine == TAILOPT_SECANT ? secant_method.obstacle(run, state->secant)
           : state->choice.engine == TAILOPT_GRADIENT
               ? gradient_method.obstacle(run, state->gradient)
           : state->surrogate ? surrogate_obstacle(run, state->surrogate)
                              : OBSTACLE_LIMIT;
}

static tailopt_status step_engine(solver_run *run, auto_state *state, tailopt_iteration *row)
{
    const tailopt_method engine = state->choice.engine;
    TRY(engine == TAILOPT_SURROGATE ? surrogate_step(run, state->surrogate, row)
        : engine == TAILOPT_SECANT  ? secant_method.step(run, state->secant, row)
                                    : gradient_method.step(run, state->gradient, row));
    if (row->sample_size > 0) {
        run->engine = engine;
        state->later_gap = row->gap;
        state->choice.refusals = row->step == 0 ? state->choice.refusals + 1 : 0;
    }
    return TAILOPT_OK;
}

/* NULL unless the engine is left, after a step that ended in this status. */
static const char *reconsider(solver_run *run, auto_state *state, tailopt_status status)
{
    engine_choice *choice = &state->choice;
    const tailopt_method engine = choice->engine;
    const surrogate_end end =
        engine == TAILOPT_SURROGATE && status == TAILOPT_OK && run->stop == TAILOPT_RUNNING
            ? surrogate_ending(state->surrogate)
            : END_NONE;
    if (run->options.method != TAILOPT_AUTO || engine == TAILOPT_SECANT) {
        if (end != END_NONE) {
            run->stop = TAILOPT_STALLED;
            surrogate_take_refuge(run, state->surrogate);
        }
        return NULL;
    }
    if (end != END_NONE) {
        const char *reason = choice_leave_surrogate(run, choice, end);
        if (reason) {
            surrogate_take_refuge(run, state->surrogate);
        }
        state->fitted_gap =
            reason && end == END_SLOW ? surrogate_doubt(state->surrogate) : INFINITY;
        memcpy(state->fitted, run->x, state->n * sizeof *run->x);
        state->was_feasible = end != END_UNMET;
        return reason;
    }
    if (status == TAILOPT_INFEASIBLE && state->was_feasible && engine == TAILOPT_GRADIENT) {
        run_move_blindly(run, state->fitted);
        return choice_leave_dead_end(choice);
    }
    const run_obstacle found = status == TAILOPT_OK && run->stop == TAILOPT_STALLED
                                   ? obstacle(run, state)
                                   : OBSTACLE_LIMIT;
    const bool was_rough = engine == TAILOPT_GRADIENT && status == TAILOPT_OK &&
                           run->stop == TAILOPT_RUNNING && problem_is_costly(run->problem) &&
                           gradient_engine_was_rough(state->gradient);
    const bool is_rough = status == TAILOPT_DIVERGED || found == OBSTACLE_ROUGH || was_rough;
    return is_rough || found == OBSTACLE_FLAT ? choice_leave_slopes(run, choice, is_rough) : NULL;
}

/* An engine that is left without an iteration gives way to the next at once. */
static tailopt_status step(solver_run *run, void *saved, tailopt_iteration *row)
{
    auto_state *state = saved;
    state->contradicted = false;
    run->has_secants = run->options.method == TAILOPT_AUTO && state->choice.may_take_secants;
    for (;;) {
        TRY(state->choice.engine == TAILOPT_AUTO ? choice_make(run, &state->choice, &row->note)
                                                 : TAILOPT_OK);
        TRY(choice_review(run, &state->choice, &row->note));
        const tailopt_status status = step_engine(run, state, row);
        const char *reason = reconsider(run, state, status);
        if (!reason) {
            return status;
        }
        evaluator_forget_error(&run->evaluator);
        run->stop = TAILOPT_RUNNING;
        row->note = reason;
        if (row->sample_size > 0) {
            return TAILOPT_OK;
        }
    }
}

static void transfer(void *saved, archive *store)
{
    auto_state *state = saved;
    gradient_method.transfer(state->gradient, store);
    if (!archive_has(store, 2)) {
        state->choice.engine = TAILOPT_GRADIENT;
        return;
    }
    choice_transfer(&state->choice, store);
    archive_flag(store, &state->contradicted);
    if (state->secant) {
        secant_method.transfer(state->secant, store);
    }
    if (state->surrogate) {
        surrogate_transfer(state->surrogate, store);
        archive_doubles(store, state->fitted, state->n);
        archive_double(store, &state->fitted_gap);
        archive_double(store, &state->later_gap);
        archive_flag(store, &state->was_feasible);
    }
}

static size_t memory_bound(const tailopt_problem *problem, const tailopt_options *options)
{
    return gradient_method.memory_bound(problem, options) +
           (may_use(problem, options, TAILOPT_SURROGATE) ? surrogate_memory_bound(problem, options)
                                                         : 0) +
           (may_use(problem, options, TAILOPT_SECANT) ? secant_method.memory_bound(problem, options)
                                                      : 0);
}

/* Small samples may lead a later engine away from a good answer, and the budget end there. */
static void prefer_surer_answer(solver_run *run, const auto_state *state)
{
    if (run->stop == TAILOPT_CONVERGED || run->engine == TAILOPT_SURROGATE ||
        !(state->fitted_gap < fmax(state->later_gap, run->gap))) {
        return;
    }
    run_move_blindly(run, state->fitted);
    run->engine = TAILOPT_SURROGATE;
}

static tailopt_status report(solver_run *run, void *saved, final_report *made)
{
    auto_state *state = saved;
    run->defeats_fits = state->choice.has_misfitted;
    prefer_surer_answer(run, state);
    if (run->engine == TAILOPT_SURROGATE) {
        return surrogate_report(run, state->surrogate, made);
    }
    for (size_t t = 0; run->engine != TAILOPT_SECANT && t <= run->problem->limit_count; t++) {
        run->tail_directions[t] = gradient_method.tail_direction(state->gradient, t);
        run->tail_proposals[t] = gradient_method.tail_proposal(state->gradient, t);
    }
    TRY(report_make(made, run));
    /* A way to fail that has overturned one claim may undo the next. */
    const bool is_haunted = state->surrogate && surrogate_was_overturned(state->surrogate);
    state->contradicted = run->stop == TAILOPT_CONVERGED
                              ? report_breaks_limit(made, run->problem, is_haunted)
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
