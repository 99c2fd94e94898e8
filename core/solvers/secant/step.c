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
#include "core/solvers/secant/stencil.h"
#include "core/solvers/secant/suggestion.h"

#define STREAM_SECANT (STREAM_VALIDATION / 128)

enum {
    FIRST_SIZE = 4,
    FIRST_LOCAL_SIZE = 64,
    FIRST_STEPS = 16,       /* that the budget must allow at the first size, if it is above 2 */
    LAST_STEPS = 3,         /* that must be left at any later size */
    LOCAL_BUDGET = 1500000, /* values, however many more are allowed */
    BACKTRACKS = 2,
    CALM_STEPS = 2,
    MOST_EXCURSIONS = 6
};
static const double GROWTH = 1.5, MOST_RADIUS = 2, LEAST_RADIUS = 1e-5, MOST_WIDTH = 0.35;
/* A step is refused if it is worse by so many errors. */
static const double REFUSING_ERRORS = 1;
/* A descent is over once what is left to gain is below this share of what has been gained. */
static const double COSTLY_CALM = 2e-4, LOCAL_CALM = 1e-6;
static const double SPREAD_TOLERANCE = 0.01;

/* The workings of one step. */
typedef struct {
    solver_run *run;
    secant_state *state;
    common_sample sample;
    stencil_findings found;
    suggestion made;
    double share; /* of the suggested step that was taken */
    double rise;  /* in the objective there, on the sample */
} workings;

/* ---- The budget ---- */

static uint64_t funds(const solver_run *run, const secant_state *state)
{
    uint64_t left = evaluator_remaining(&run->evaluator);
    if (!problem_counts_runs(run->problem)) {
        const uint64_t own = state->spent < LOCAL_BUDGET ? LOCAL_BUDGET - state->spent : 0;
        left = own < left ? own : left;
    }
    const uint64_t reserve = excursion_reserve(run, state);
    return left > reserve ? left - reserve : 0;
}

static uint64_t step_price(const solver_run *run, const secant_state *state, size_t size)
{
    return readings_price(run, state->wants_level ? 1 : stencil_designs(&run->problem->set) + 1,
                          size);
}

static size_t largest_size(const solver_run *run, const secant_state *state, size_t wanted,
                           uint64_t most)
{
    size_t size = wanted < readings_largest(run->problem) ? wanted : readings_largest(run->problem);
    while (size > 0 && step_price(run, state, size) > most) {
        size -= 1 + size / 64;
    }
    return size;
}

static size_t first_size(const solver_run *run, const secant_state *state)
{
    const size_t wanted = problem_pays_for_points(run->problem) ? FIRST_SIZE : FIRST_LOCAL_SIZE;
    double tail = 1;
    for (size_t t = 0; t < state->terms; t++) {
        tail = fmin(tail, 1 - risk_level(&run->problem->terms[t].risk));
    }
    const size_t size =
        largest_size(run, state, tail < 1 ? 2 * wanted : wanted, funds(run, state) / FIRST_STEPS);
    return size > 2 ? size : 2;
}

/* The last step takes what is left. 0 if that is too little. */
static size_t next_size(const solver_run *run, secant_state *state)
{
    const uint64_t left = funds(run, state);
    state->size = state->size > 0 ? state->size : first_size(run, state);
    const size_t wanted = state->wants_level ? 8 + state->level_runs / 2 : state->size;
    const bool is_last = 2 * step_price(run, state, wanted) > left;
    const size_t size = largest_size(run, state, is_last ? 2 * wanted : wanted, left);
    return size >= 2 || (size > 0 && inputs_size(run->problem->inputs) == 0 && !run->is_erratic)
               ? size
               : 0;
}

/* ---- Trying the suggestion ---- */

/* By the Lagrangian, unless it ends much further outside a limit than the quadric foretold. */
static bool is_acceptable(const workings *work, const double *x, const reading *trial)
{
    const secant_state *state = work->state;
    const contrast change = {{&work->found.centre, trial}, {-1, 1}};
    double rise = 0, allowed = REFUSING_ERRORS * contrast_error(&work->sample, &change, 0,
                                                                state->terms, state->multipliers);
    for (size_t t = 0; t < state->terms; t++) {
        const quadric *fit = &work->made.fits[t];
        const limit_range range = term_range(&work->run->problem->terms[t]);
        const double foretold = quadric_value(fit, x, NULL), moved = contrast_value(&change, t);
        const double outside = range_violation(range, fit->level.value + moved);
        const double excess = outside - fmax(range_violation(range, foretold),
                                             range_violation(range, fit->level.value));
        if (excess > 1.5 * contrast_error(&work->sample, &change, t, 1, &(double){1}) +
                         fmax(state->spreads[t], fabs(foretold - fit->level.value)) / 3 &&
            !term_is_smooth_formula(&work->run->problem->terms[t])) {
            return false;
        }
        rise += state->multipliers[t] * moved;
        /* The way to a limit is worth its multiplier twice over. */
        allowed += t > 0 ? fabs(state->multipliers[t] * (foretold - fit->level.value)) : 0;
        allowed += work->made.search.unmet && outside < range_violation(range, fit->level.value)
                       ? INFINITY
                       : 0;
    }
    return rise < allowed || (rise == allowed && !work->sample.exact);
}

static tailopt_status try_suggestion(workings *work, double *x)
{
    solver_run *run = work->run;
    const secant_state *state = work->state;
    reading trial = {0};
    work->share = 1;
    for (size_t cut = 0; cut <= BACKTRACKS && work->made.length > 0; cut++, work->share /= 3) {
        for (size_t j = 0; j < state->n; j++) {
            const double end = work->made.search.run.x[j];
            x[j] = cut == 0 ? end : state->x[j] + work->share * (end - state->x[j]);
        }
        if (readings_price(run, 1, work->sample.count) > evaluator_remaining(&run->evaluator)) {
            break;
        }
        const tailopt_status status = common_sample_read(&work->sample, x, &trial);
        if (status == TAILOPT_OK && is_acceptable(work, x, &trial)) {
            work->rise = trial.values[0] - work->found.centre.values[0];
            return TAILOPT_OK;
        }
        TRY(point_is_at_fault(&run->evaluator, status) ? TAILOPT_OK : status);
        evaluator_forget_error(&run->evaluator);
    }
    work->share = 0;
    return TAILOPT_OK;
}

static bool is_lost_in_noise(const suggestion *made)
{
    return made->promise < 2 * made->noise;
}

/* A step that noise explains is the regression's best guess, which one more sample could not fault.
 */
static tailopt_status move(workings *work)
{
    secant_state *state = work->state;
    double *x = arena_copy(&work->sample.memory, work->made.search.run.x, state->n, sizeof *x);
    if (!x) {
        return TAILOPT_NO_MEMORY;
    }
    work->share = 1;
    TRY(state->wants_level ? TAILOPT_OK : try_suggestion(work, x));
    if (work->found.best_rise < (work->share > 0 ? fmin(work->rise, 0) : 0) &&
        !work->made.search.unmet) {
        memcpy(state->x, work->found.best, state->n * sizeof *x);
        work->share = NAN;
    } else if (work->share > 0) {
        memcpy(state->x, x, state->n * sizeof *x);
    }
    return TAILOPT_OK;
}

/* ---- Adapting ---- */

/* A level follows its slopes, so those of a limit that binds must hold at the design itself. */
static double straight_width(const workings *work, size_t j)
{
    double width = MOST_WIDTH;
    for (size_t t = 1; t < work->state->terms; t++) {
        const figure slope = work->made.fits[t].slopes[j], bend = work->made.fits[t].bends[j];
        if (work->state->multipliers[t] != 0 && fabs(slope.value) > 2 * slope.error &&
            fabs(bend.value) > bend.error) {
            width = fmin(width, fmax(fabs(slope.value / bend.value) / 2, MOST_WIDTH / 8));
        }
    }
    return width;
}

/* A slope's bias grows as the square of the width, and is best kept near its noise. */
static void adapt_widths(const workings *work)
{
    secant_state *state = work->state;
    for (size_t j = 0; j < state->n; j++) {
        const figure bend = suggestion_bend(&work->made, state, j);
        double noise = 0;
        for (size_t t = 0; state->records->steps[j] > 0 && t < state->terms; t++) {
            noise = hypot(noise, state->multipliers[t] *
                                     state->records->slopes[t * state->n + j].error *
                                     work->made.scales[j]);
        }
        const double against_noise =
            noise > 0 ? sqrt(noise / 2 / fmax(fabs(bend.value) - bend.error, 0)) : 0;
        const double wanted = fmin(fmax(state->radius / 2, against_noise), straight_width(work, j));
        const double width = state->widths[j];
        state->widths[j] = fmax(fmin(fmax(wanted, width / 2), 2 * width), state->least_widths[j]);
        state->least_widths[j] *= work->sample.exact ? 1 : 0.7;
    }
}

static void adapt(const workings *work)
{
    secant_state *state = work->state;
    const suggestion *made = &work->made;
    const double radius = state->radius;
    const bool lost = !work->sample.exact && is_lost_in_noise(made);
    if (work->share == 1) {
        state->radius =
            made->length > 0.9 * radius && !lost ? 2 * radius : fmax(2 * made->length, radius / 2);
    } else if (!isnan(work->share)) {
        state->radius = fmax(fmin(made->length, radius) * fmax(work->share, 0.25), radius / 4);
    }
    state->radius = fmin(state->radius, lost ? radius : MOST_RADIUS);
    adapt_widths(work);
    for (size_t j = 0; !work->sample.exact && j < state->n; j++) {
        state->radius = fmax(state->radius, lost ? fmin(state->widths[j], MOST_WIDTH) / 2 : 0);
    }
    if (lost || (!work->sample.exact && work->share == 0)) {
        const size_t grown = (size_t)ceil(GROWTH * (double)state->size);
        const size_t size =
            largest_size(work->run, state, grown, funds(work->run, state) / LAST_STEPS);
        state->size = size > state->size ? size : state->size;
    }
}

/* Each kind of run goes where it lowers the expected gap most. The margins' cost falls as the root
 * of the runs, and that of noise in proportion. */
static void choose_next_kind(const workings *work)
{
    secant_state *state = work->state;
    const suggestion *made = &work->made;
    const bool settled = made->promise < 2 * (made->noise + made->caution);
    const bool pays =
        made->caution / 2 * (double)state->slope_runs > made->noise * (double)state->level_runs;
    state->wants_level = false;
    const bool is_last = step_price(work->run, state, state->size) > funds(work->run, state) / 2;
    state->wants_level = made->caution > 0 && !made->search.unmet && ((settled && pays) || is_last);
}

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
        state->obstacle = made->search.unmet       ? OBSTACLE_UNMET_CONSTRAINT
                          : state->has_seen_change ? OBSTACLE_ROUGH
                                                   : OBSTACLE_FLAT;
        const double usual = state->spreads[0] > 0 ? SPREAD_TOLERANCE * state->spreads[0]
                                                   : COSTLY_CALM * state->gain;
        run->tolerance = run->options.tolerance > 0 ? run->options.tolerance : usual;
    }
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
    const bool is_flat = !state->has_seen_change && narrowest >= 1;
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
    }
    if (may_go_on && state->excursions < MOST_EXCURSIONS &&
        funds(run, state) > state->descent_cost / 2) {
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
    TRY(suggestion_make(run, state, price > 0 ? funds(run, state) / price : 0, &work->made));
    TRY(move(work));
    if (!state->wants_level) {
        adapt(work);
    }
    publish(work, row);
    state->calm = is_calm(work) ? state->calm + 1 : 0;
    choose_next_kind(work);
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
    const size_t size = next_size(run, state);
    if (size == 0 || state->calm >= CALM_STEPS) {
        return end_descent(run, state, size > 0);
    }
    const tailopt_status status = descend(work, size, row);
    if (state->excursions > 0 && point_is_at_fault(&run->evaluator, status)) {
        evaluator_forget_error(&run->evaluator);
        memcpy(state->x, state->best, state->n * sizeof *state->x);
        state->calm = CALM_STEPS;
        return TAILOPT_OK;
    }
    return status;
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
    return ((const secant_state *)saved)->obstacle;
}

const solver_method secant_method = {.check = check,
                                     .create = secant_state_create,
                                     .step = secant_step,
                                     .transfer = secant_state_transfer,
                                     .destroy = secant_state_destroy,
                                     .memory_bound = memory_bound,
                                     .obstacle = obstacle};
