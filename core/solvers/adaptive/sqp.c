/*
 * Algorithm 3 of Beiser, Keith, Urbainczyk and Wohlmuth: steps along the linearised constraints,
 * on a sample that is extended until its direction can be told from its noise, with a correction
 * that steers x back to the constraints.
 */
#include <cblas.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/solvers/adaptive/monitor.h"
#include "core/solvers/adaptive/tangent.h"

typedef struct {
    arena memory; /* first, for adaptive_destroy */
    size_t sample_size, limit_count;
    double *psi, *former_excess; /* [limit_count]; the excess is NaN before the first step */
    step_monitor monitor;

    /* Scratch. */
    tangent_model tangent;
    gradient_moments free_moments;
    double *next, *direction;   /* [n]: x + length * d, and d */
    double length, norm, ratio; /* the last two are |d| and rho */
} sqp_state;

static tailopt_status check(const tailopt_problem *problem, const tailopt_options *options,
                            tailopt_error *error)
{
    TRY(adaptive_check(options, error));
    if (!(options->psi >= 0 && options->psi <= 1)) {
        return FAIL(error, TAILOPT_INVALID, "psi", "psi is %g; it must be from 0 to 1",
                    options->psi);
    }
    if (options->joint_quantile) {
        return FAIL(error, TAILOPT_INVALID, "quantile",
                    "sqp takes the quantile \"nested\", not \"joint\"");
    }
    for (size_t i = 1; i <= problem->limit_count; i++) {
        if (!problem->terms[i].deterministic) {
            return FAIL(error, TAILOPT_INVALID, "method",
                        "sqp takes no constraint on a risk, such as \"%s\"; use the method auto",
                        problem->terms[i].name);
        }
    }
    return TAILOPT_OK;
}

static void *create(const solver_run *run)
{
    const tailopt_problem *problem = run->problem;
    sqp_state *state = calloc(1, sizeof *state);
    if (!state) {
        return NULL;
    }
    arena *memory = &state->memory;
    state->sample_size = run->options.initial_samples;
    state->limit_count = problem->limit_count;
    state->psi = arena_doubles(memory, problem->limit_count);
    state->former_excess = arena_doubles(memory, problem->limit_count);
    monitor_allocate(&state->monitor, problem->n, memory);
    tangent_allocate(&state->tangent, problem, memory);
    state->free_moments.mean = arena_doubles(memory, problem->n + 1);
    state->free_moments.scatter = arena_doubles(memory, problem->n + 1);
    state->next = arena_doubles(memory, problem->n);
    state->direction = arena_doubles(memory, problem->n);
    if (memory->failed) {
        adaptive_destroy(state);
        return NULL;
    }
    for (size_t i = 0; i < problem->limit_count; i++) {
        state->psi[i] = run->options.psi;
        state->former_excess[i] = NAN;
    }
    return state;
}

static void transfer(void *opaque, archive *store)
{
    sqp_state *state = opaque;
    archive_count(store, &state->sample_size, MAX_SAMPLES);
    archive_doubles(store, state->psi, state->limit_count);
    archive_doubles(store, state->former_excess, state->limit_count);
    monitor_transfer(&state->monitor, store);
}

static tailopt_status project_direction(sqp_state *state, const sampled_gradient *gradient)
{
    const solver_run *run = gradient->run;
    const size_t n = run->problem->n;
    if (!isfinite(state->length * largest_entry(gradient->moments.mean, n))) {
        return monitor_diverged(run);
    }
    TRY(tangent_project(&state->tangent, run, gradient->moments.mean, state->length, state->next));
    for (size_t j = 0; j < n; j++) {
        state->direction[j] = (state->next[j] - run->x[j]) / state->length;
    }
    state->norm = cblas_dnrm2((int)n, state->direction, 1);
    return TAILOPT_OK;
}

/* The length matters to d only through the convex set, so a normalised step finds it in two goes.
 */
static tailopt_status find_direction(sqp_state *state, const sampled_gradient *gradient)
{
    const tailopt_options *options = &gradient->run->options;
    const size_t n = gradient->run->problem->n;
    const double steepest = largest_entry(gradient->moments.mean, n);
    const bool normalized = options->normalize_step && steepest > 0;
    state->length = options->step / (normalized ? steepest : 1);
    TRY(project_direction(state, gradient));
    const double longest = largest_entry(state->direction, n);
    if (!normalized || longest <= 1e-9 * steepest) {
        return TAILOPT_OK; /* what is left of d is rounding, and has no direction to scale */
    }
    state->length = options->step / longest;
    return project_direction(state, gradient);
}

static observed_step observe(const sqp_state *state, const sampled_gradient *gradient)
{
    const tailopt_problem *problem = gradient->run->problem;
    const double factor = gradient_nested_factor(&problem->terms[0].risk);
    /* An excess is worth its multiplier in the objective. */
    double worth = state->tangent.relaxed ? INFINITY : 0;
    for (size_t i = 0; i < problem->limit_count; i++) {
        worth += fabs(state->tangent.multipliers[problem->set.row_count + i] *
                      tangent_excess(&state->tangent, i));
    }
    return (observed_step){.gradient = gradient,
                           .set = &state->tangent.set,
                           .next = state->next,
                           .length = state->length,
                           .gain = state->length * state->norm * state->norm / factor,
                           .other = worth / (state->length * factor)};
}

/* Each d_i differs from their mean by the free part of g - g_i. */
static tailopt_status test_sample(sqp_state *state, sampled_gradient *gradient, size_t count)
{
    const solver_run *run = gradient->run;
    TRY(gradient_values(gradient, count));
    TRY(gradient_nested(gradient));
    TRY(monitor_gradient(&state->monitor, gradient));
    TRY(find_direction(state, gradient));
    const gradient_map map = tangent_free_directions(&state->tangent, run->x, state->next);
    TRY(evaluation_moments(gradient->sample, gradient->coefficients, &map, &state->free_moments));
    const double scatter = sum_of_sizes(run->problem->n, state->free_moments.scatter, 1);
    state->ratio = test_ratio(&run->options, gradient_variance(gradient, scatter), state->norm);
    return TAILOPT_OK;
}

/* Extends the sample while the test fails, as far as the limits on its size and the budget go. */
static tailopt_status settle_sample(sqp_state *state, sampled_gradient *gradient, size_t count)
{
    const solver_run *run = gradient->run;
    for (;;) {
        TRY(test_sample(state, gradient, count));
        const observed_step observed = observe(state, gradient);
        bool pinned;
        TRY(monitor_is_pinned(&state->monitor, &observed, &pinned));
        const size_t wanted = grown_size(&run->options, count, pinned ? 0 : state->ratio);
        const uint64_t affordable = gradient_affordable(run);
        const size_t grown = wanted - count <= affordable ? wanted : count + affordable;
        const size_t size = gradient_sample_size(run, grown);
        /* The whole set of outcomes is a new sample, and is paid for in full. */
        if (size == count || (size == inputs_outcomes(run->problem->inputs) && size > affordable)) {
            return TAILOPT_OK;
        }
        state->sample_size = count = size;
    }
}

/* Subtracts |step| * psi * sign(G) * grad G / |grad G| for each constraint G that is not met. */
static void correct(sqp_state *state, size_t n, double distance)
{
    for (size_t i = 0; i < state->limit_count; i++) {
        const double excess = tangent_excess(&state->tangent, i), former = state->former_excess[i];
        state->former_excess[i] = excess;
        if (excess * former < 0) {
            state->psi[i] /= 2;
        } else if (excess * former > 0 && fabs(excess) > fabs(former)) {
            state->psi[i] = fmin(2 * state->psi[i], 1);
        }
        const double *normal = state->tangent.gradients + i * n;
        const double size = cblas_dnrm2((int)n, normal, 1);
        if (!isnan(former) && excess != 0 && size > 0) {
            cblas_daxpy((int)n, -copysign(distance * state->psi[i] / size, excess), normal, 1,
                        state->next, 1);
        }
    }
}

/* With the linearised constraints out of reach and x at rest, no later step would differ. */
static tailopt_status check_progress(const sqp_state *state, const solver_run *run)
{
    const tailopt_problem *problem = run->problem;
    if (!state->tangent.relaxed || memcmp(state->next, run->x, problem->n * sizeof *run->x) != 0) {
        return TAILOPT_OK;
    }
    size_t worst = 0;
    for (size_t i = 1; i < problem->limit_count; i++) {
        worst = fabs(state->former_excess[i]) > fabs(state->former_excess[worst]) ? i : worst;
    }
    return FAIL(run->evaluator.error, TAILOPT_INFEASIBLE, "constraints",
                "\"%s\" is at %.9g at iteration %llu, and no nearby point within the other "
                "constraints brings it closer; if it can be met, try another start",
                problem->terms[1 + worst].name, state->tangent.values[worst],
                (unsigned long long)run->evaluator.iteration);
}

static tailopt_status move(sqp_state *state, const sampled_gradient *gradient,
                           tailopt_iteration *row)
{
    solver_run *run = gradient->run;
    const tailopt_problem *problem = run->problem;
    const size_t n = problem->n;
    const observed_step observed = observe(state, gradient);
    TRY(monitor_step(&state->monitor, &observed));

    const double longest = state->length * largest_entry(state->direction, n);
    const double shortening = run->options.normalize_step && longest > run->options.step
                                  ? run->options.step / longest
                                  : 1;
    for (size_t j = 0; shortening < 1 && j < n; j++) {
        state->next[j] = run->x[j] + shortening * state->length * state->direction[j];
    }
    correct(state, n, shortening * state->length * state->norm);
    if (!isfinite(largest_entry(state->next, n))) {
        return monitor_diverged(run);
    }
    TRY(convex_project(&problem->set, state->next, state->next, NULL, run->evaluator.error));
    TRY(check_progress(state, run));

    gradient_describe(gradient, state->norm, state->ratio, row);
    row->constraint_violation = convex_violation(&problem->set, run->x);
    for (size_t i = 0; i < problem->limit_count; i++) {
        row->constraint_violation = fmax(row->constraint_violation, fabs(state->former_excess[i]));
    }
    const double factor = gradient_nested_factor(&problem->terms[0].risk);
    tangent_multipliers(&state->tangent, 1 / (state->length * factor), run->multipliers);
    memcpy(run->x, state->next, n * sizeof *run->x);
    return TAILOPT_OK;
}

static tailopt_status step(solver_run *run, void *opaque, tailopt_iteration *row)
{
    sqp_state *state = opaque;
    const size_t count = gradient_sample_size(run, state->sample_size);
    if (count > gradient_affordable(run)) {
        run->stop = TAILOPT_MAX_EVALUATIONS;
        return TAILOPT_OK;
    }
    TRY(tangent_linearize(&state->tangent, run));
    sampled_gradient gradient = {.run = run, .stream = run->evaluator.iteration};
    tailopt_status status = settle_sample(state, &gradient, count);
    if (status == TAILOPT_OK) {
        status = move(state, &gradient, row);
    }
    gradient_release(&gradient);
    return status;
}

const solver_method sqp_method = {.check = check,
                                  .create = create,
                                  .step = step,
                                  .transfer = transfer,
                                  .destroy = adaptive_destroy,
                                  .memory_bound = adaptive_memory_bound};
