/*
 * A step measures a stencil on a fresh sample, fits the quadrics, and tries their optimum on that
 * same sample. The sample grows only when the step is lost in its noise. Where a random limit
 * binds, some samples are run at the design alone, since the limit's level needs many more seeds
 * than its slopes do.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/judge/standing.h"
#include "core/solvers/secant/excursion.h"
#include "core/solvers/secant/step.h"

#define STREAM_SECANT (STREAM_VALIDATION / 128)

enum { CALM_STEPS = 2, MOST_EXCURSIONS = 6, MOST_RETREATS = 12 };
static const double LEAST_RADIUS = 1e-5, ESCAPED_DISTANCE = 1e20;
/* A descent is over once what is left to gain is below this share of what has been gained. */
static const double COSTLY_CALM = 2e-4, LOCAL_CALM = 1e-6;
static const double SPREAD_TOLERANCE = 0.01;

static void publish(const workings *work, tailopt_iteration *row)
{
    solver_run *run = work->run;
    secant_state *state = work->state;
    const suggestion *made = &work->made;
    row->sample_size = work->sample.count;
    row->objective = quadric_value(made->fits, state->x, NULL);
    row->standard_error = made->fits->level.error;
    row->test_ratio = made->promise > 0 ? made->noise / made->promise : NAN;
    row->step = work->share;
    row->constraint_violation = 0;
    for (size_t t = 1; t < state->terms; t++) {
        row->constraint_violation =
            fmax(row->constraint_violation,
                 range_violation(term_range(&run->problem->terms[t]),
                                 quadric_value(&made->fits[t], state->x, NULL)));
    }
    if (state->excursions == 0) {
        memcpy(run->x, state->x, state->n * sizeof *run->x);
        for (size_t i = 0; i < run->problem->constraint_count; i++) {
            run->multipliers[i] = made->search.unmet ? NAN : made->search.run.multipliers[i];
        }
        state->best_gap = fabs(made->promise) + 5 * made->noise + 2 * made->caution;
        state->gain = fabs(state->first_value - row->objective);
        state->best_value = row->objective;
        state->is_unmet = made->search.unmet;
        const double usual = state->spreads[0] > 0 ? SPREAD_TOLERANCE * state->spreads[0]
                                                   : COSTLY_CALM * state->gain;
        run->tolerance = run->options.tolerance > 0 ? run->options.tolerance : usual;
    }
    state->value = row->objective;
    row->objective = state->best_value;
    row->gap = state->best_gap;
}

static bool is_calm(const workings *work)
{
    const solver_run *run = work->run;
    const secant_state *state = work->state;
    const suggestion *made = &work->made;
    const double share = problem_is_costly(run->problem) ? COSTLY_CALM : LOCAL_CALM;
    const double least = run->options.tolerance > 0
                             ? fmin(run->options.tolerance / 4, share * state->gain)
                             : share * state->gain;
    double narrowest = INFINITY;
    for (size_t j = 0; j < state->n; j++) {
        narrowest = fmin(narrowest, made->scales[j] > 0 ? state->least_widths[j] : INFINITY);
    }
    const bool is_flat = !state->has_seen_change && narrowest >= 1 && !work->has_grown;
    const bool is_exhausted =
        work->sample.exact && work->share == 0 && state->radius < narrowest / 8;
    return is_flat || is_exhausted || state->radius < LEAST_RADIUS ||
           (state->has_seen_change && !made->search.unmet &&
            fabs(made->promise) + made->noise + made->caution < least);
}

/* ---- A step ---- */

/* Its x is the answer if it is the best. Another begins if there are runs for one like the first.
 */
static tailopt_status end_descent(solver_run *run, secant_state *state, bool may_go_on)
{
    const uint64_t stream = STREAM_SECANT + 3 * state->steps;
    bool adopted;
    state->descent_cost = state->excursions == 0 ? state->spent : state->descent_cost;
    TRY(excursion_end(run, state, stream + 1, &adopted));
    if (adopted && state->excursions > 0) {
        run_move_blindly(run, state->best);
        state->best_value = state->value;
        state->is_unmet = false;
    }
    if (may_go_on && state->excursions < MOST_EXCURSIONS &&
        pace_funds(run, state) > state->descent_cost / 2) {
        return excursion_begin(run, state, stream + 2);
    }
    const bool is_spent = !may_go_on && (problem_counts_runs(run->problem) ||
                                         evaluator_remaining(&run->evaluator) < LOCAL_BUDGET);
    run->stop = is_spent ? TAILOPT_MAX_EVALUATIONS : TAILOPT_STALLED;
    state->calm = 0;
    return TAILOPT_OK;
}

static tailopt_status descend(workings *work, size_t size, tailopt_iteration *row)
{
    solver_run *run = work->run;
    secant_state *state = work->state;
    TRY(common_sample_draw(run, STREAM_SECANT + 3 * state->steps, size, &work->sample));
    work->found.best = arena_doubles(&work->sample.memory, state->n);
    TRY(stencil_measure(&work->sample, state, &work->found));
    state->first_value =
        isnan(state->first_value) ? work->found.centre.values[0] : state->first_value;
    state->level_runs += work->sample.count;
    state->slope_runs +=
        state->wants_level ? 0 : work->sample.count * stencil_designs(&run->problem->set);
    const uint64_t price = readings_price(run, 1, 2) - readings_price(run, 1, 1);
    TRY(suggestion_make(run, state, price > 0 ? pace_funds(run, state) / price : 0, &work->made));
    TRY(trial_move(work));
    if (!state->wants_level) {
        pace_adapt(work);
    }
    publish(work, row);
    state->calm = is_calm(work) ? state->calm + 1 : 0;
    pace_choose_kind(work);
    return TAILOPT_OK;
}

/* From a design whose runs have failed, to the one before it. An excursion just ends. */
static bool retreat(secant_state *state)
{
    const size_t bytes = state->n * sizeof *state->x;
    if (state->excursions > 0) {
        memcpy(state->x, state->best, bytes);
        state->calm = CALM_STEPS;
        return true;
    }
    for (size_t k = 0; k < state->record_count && state->retreats < MOST_RETREATS; k++) {
        if (memcmp(state->records[k].x, state->x, bytes) != 0) {
            memcpy(state->x, state->records[k].x, bytes);
            state->radius /= 4;
            state->retreats++;
            return true;
        }
    }
    return false;
}

static tailopt_status check_bounded(const workings *work)
{
    const secant_state *state = work->state;
    for (size_t j = 0; j < state->n && state->excursions == 0 && !work->made.search.unmet; j++) {
        if (fabs(state->x[j]) > ESCAPED_DISTANCE * fmax(state->least_scales[j], 1) &&
            state->value < state->first_value) {
            return FAIL(work->run->evaluator.error, TAILOPT_UNBOUNDED, "",
                        "the problem is unbounded: the objective keeps improving as x grows; add "
                        "bounds or constraints");
        }
    }
    return TAILOPT_OK;
}

static tailopt_status take_step(workings *work, tailopt_iteration *row)
{
    solver_run *run = work->run;
    secant_state *state = work->state;
    TRY(state->has_begun ? TAILOPT_OK : secant_state_begin(run, state));
    state->steps++;
    run->gap = NAN;
    for (size_t t = 0; t < MAX_TERMS; t++) {
        run->estimates[t].value = NAN;
    }
    const size_t size = pace_next_size(run, state);
    if (size == 0 || state->calm >= CALM_STEPS) {
        return end_descent(run, state, size > 0);
    }
    const tailopt_status status = descend(work, size, row);
    if (point_is_at_fault(&run->evaluator, status) && retreat(state)) {
        evaluator_forget_error(&run->evaluator);
        memcpy(run->x, state->excursions > 0 ? state->best : state->x, state->n * sizeof *run->x);
        return TAILOPT_OK;
    }
    return status == TAILOPT_OK ? check_bounded(work) : status;
}

/* A step that only ends a descent is followed by the next. */
static tailopt_status secant_step(solver_run *run, void *saved, tailopt_iteration *row)
{
    secant_state *state = saved;
    workings *work = calloc(1, sizeof *work);
    tailopt_status status = work ? TAILOPT_OK : TAILOPT_NO_MEMORY;
    while (status == TAILOPT_OK && row->sample_size == 0 && run->stop == TAILOPT_RUNNING) {
        const uint64_t before = evaluator_remaining(&run->evaluator);
        *work = (workings){.run = run, .state = state};
        status = take_step(work, row);
        state->spent += before - evaluator_remaining(&run->evaluator);
        suggestion_clear(&work->made);
        arena_release(&work->sample.memory);
    }
    free(work);
    return status;
}

static tailopt_status check(const tailopt_problem *problem, const tailopt_options *options,
                            tailopt_error *error)
{
    (void)options;
    return problem->n <= MOST_SECANT_VARIABLES
               ? TAILOPT_OK
               : FAIL(error, TAILOPT_INVALID, "method",
                      "the method secant takes at most %d variables, and the problem has %zu",
                      MOST_SECANT_VARIABLES, problem->n);
}

/* The records, twice; the stencil's designs; and a sample with its readings and its runs. */
static size_t memory_bound(const tailopt_problem *problem, const tailopt_options *options)
{
    const size_t n = problem->n, terms = 1 + problem->limit_count;
    const size_t most =
        options->max_evaluations < readings_largest(problem) && problem_pays_for_points(problem)
            ? options->max_evaluations
            : readings_largest(problem);
    const size_t sample = most * (2 * inputs_size(problem->inputs) +
                                  2 * inputs_drivers(problem->inputs) + 12 * terms);
    return sizeof(workings) +
           (2 * MOST_RECORDS * n * (4 * terms + 3) + 2 * n * (n + 8) + sample) * sizeof(double);
}

static run_obstacle obstacle(const solver_run *run, const void *saved)
{
    (void)run;
    const secant_state *state = saved;
    return !state->has_seen_change ? OBSTACLE_FLAT
           : state->is_unmet       ? OBSTACLE_UNMET_CONSTRAINT
                                   : OBSTACLE_ROUGH;
}

const solver_method secant_method = {.check = check,
                                     .create = secant_state_create,
                                     .step = secant_step,
                                     .transfer = secant_state_transfer,
                                     .destroy = secant_state_destroy,
                                     .memory_bound = memory_bound,
                                     .obstacle = obstacle};
