/*
 * Stochastic projected gradient descent with adaptive sample sizes: Algorithms 1 and 2 of Beiser,
 * Keith, Urbainczyk and Wohlmuth. An iteration draws a fresh sample and projects once.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/solvers/adaptive/monitor.h"

/* The joint form's t is taken to be in place while the mean slope is this near to 1. */
#define SETTLED_THRESHOLD 0.05

typedef struct {
    arena memory; /* first, for adaptive_destroy */
    size_t sample_size;
    double t, spread; /* of the joint form; the spread is the last sample's, and NaN before any */
    step_monitor monitor;
    double *next, *multipliers; /* scratch */
} spgd_state;

static bool is_joint(const solver_run *run)
{
    return run->options.joint_quantile && !risk_is_neutral(&run->problem->terms[0].risk);
}

static tailopt_status check(const tailopt_problem *problem, const tailopt_options *options,
                            tailopt_error *error)
{
    TRY(adaptive_check(options, error));
    if (problem->limit_count > 0) {
        return FAIL(error, TAILOPT_INVALID, "method",
                    "spgd takes bounds, linear constraints and balls, but not the model constraint "
                    "\"%s\"; use the method auto%s",
                    problem->terms[1].name, problem->terms[1].deterministic ? " or sqp" : "");
    }
    const tailopt_risk *risk = &problem->terms[0].risk;
    if (options->joint_quantile && !risk_is_neutral(risk) && !risk_has_regret(risk)) {
        return FAIL(error, TAILOPT_INVALID, "quantile",
                    "the quantile \"joint\" needs a measure with a single threshold, such as cvar "
                    "or entropic; use \"nested\"");
    }
    if (isinf(options->t0)) {
        return FAIL(error, TAILOPT_INVALID, "t0", "t0 is %g; it must be finite", options->t0);
    }
    return TAILOPT_OK;
}

static void *create(const solver_run *run)
{
    spgd_state *state = calloc(1, sizeof *state);
    if (!state) {
        return NULL;
    }
    state->sample_size = run->options.initial_samples;
    state->t = run->problem->terms[0].sign * run->options.t0;
    state->spread = NAN;
    monitor_allocate(&state->monitor, run->problem->n, &state->memory);
    state->next = arena_doubles(&state->memory, run->problem->n);
    state->multipliers = arena_doubles(&state->memory, run->problem->constraint_count);
    if (state->memory.failed) {
        adaptive_destroy(state);
        return NULL;
    }
    return state;
}

static void transfer(void *opaque, archive *store)
{
    spgd_state *state = opaque;
    archive_count(store, &state->sample_size, MAX_SAMPLES);
    archive_double(store, &state->t);
    archive_double(store, &state->spread);
    monitor_transfer(&state->monitor, store);
}

typedef struct {
    const tailopt_risk *risk;
    double smoothing, t;
} regret_rule;

static void regret_slopes(const void *context, size_t count, const double *losses, double *slopes)
{
    const regret_rule *rule = context;
    double regret[MODEL_BLOCK];
    for (size_t first = 0; first < count; first += MODEL_BLOCK) {
        const size_t size = count - first < MODEL_BLOCK ? count - first : MODEL_BLOCK;
        risk_regret(rule->risk, rule->smoothing, rule->t, size, losses + first, regret,
                    slopes + first);
    }
}

/* The first sample is seen twice, since it may have to settle t and the smoothing. */
static tailopt_status first_joint_gradient(spgd_state *state, sampled_gradient *gradient,
                                           size_t count)
{
    const tailopt_risk *risk = &gradient->run->problem->terms[0].risk;
    TRY(gradient_values(gradient, count));
    const loss_sample losses = evaluation_losses(gradient->sample);
    const double smoothing = gradient_smoothing(risk, gradient->spread);
    if (isnan(state->t)) {
        TRY(risk_threshold(risk, &losses, smoothing, &state->t));
    }
    regret_slopes(&(regret_rule){risk, smoothing, state->t}, count, losses.values,
                  gradient->coefficients);
    return evaluation_moments(gradient->sample, gradient->coefficients, NULL, &gradient->moments);
}

static tailopt_status take_gradient(spgd_state *state, sampled_gradient *gradient, size_t count)
{
    const tailopt_risk *risk = &gradient->run->problem->terms[0].risk;
    if (risk_is_neutral(risk)) {
        return gradient_streamed(gradient, count, NULL);
    }
    if (!is_joint(gradient->run)) {
        TRY(gradient_values(gradient, count));
        return gradient_nested(gradient);
    }
    if (isnan(state->spread)) {
        return first_joint_gradient(state, gradient, count);
    }
    const regret_rule rule = {risk, gradient_smoothing(risk, state->spread), state->t};
    return gradient_streamed(gradient, count, &(coefficient_rule){regret_slopes, &rule});
}

/* Fills state->next, and gives the norm of the reduced gradient in x. */
static tailopt_status project_step(spgd_state *state, const sampled_gradient *gradient,
                                   double length, double *reduced_norm)
{
    const solver_run *run = gradient->run;
    const size_t n = run->problem->n;
    for (size_t j = 0; j < n; j++) {
        state->next[j] = run->x[j] - length * gradient->moments.mean[j];
    }
    if (!isfinite(largest_entry(state->next, n))) {
        return monitor_diverged(run);
    }
    TRY(convex_project(&run->problem->set, state->next, state->next, state->multipliers,
                       run->evaluator.error));
    double square = 0;
    for (size_t j = 0; j < n; j++) {
        const double entry = (run->x[j] - state->next[j]) / length;
        square += entry * entry;
    }
    *reduced_norm = sqrt(square);
    return TAILOPT_OK;
}

static tailopt_status descend(spgd_state *state, const sampled_gradient *gradient,
                              tailopt_iteration *row)
{
    solver_run *run = gradient->run;
    const tailopt_problem *problem = run->problem;
    const size_t n = problem->n;
    const bool joint = is_joint(run);
    TRY(monitor_gradient(&state->monitor, gradient));

    /* In the joint form t is entry n, where g_i is 1 minus the coefficient. */
    const double t_slope = joint ? 1 - gradient->moments.mean[n] : 0;
    const double steepest = fmax(largest_entry(gradient->moments.mean, n), fabs(t_slope));
    const double length =
        run->options.step / (run->options.normalize_step && steepest > 0 ? steepest : 1);
    double norm = 0;
    TRY(project_step(state, gradient, length, &norm));
    norm = hypot(norm, t_slope);
    const double scatter = sum_of_sizes(n + joint, gradient->moments.scatter, 1);
    const double ratio = test_ratio(&run->options, gradient_variance(gradient, scatter), norm);

    const double factor = joint ? 1 : gradient_nested_factor(&problem->terms[0].risk);
    const observed_step observed = {.gradient = gradient,
                                    .set = &problem->set,
                                    .next = state->next,
                                    .length = length,
                                    .gain = length * norm * norm / factor,
                                    .other = fabs(t_slope) <= SETTLED_THRESHOLD ? 0 : INFINITY};
    TRY(monitor_step(&state->monitor, &observed));

    memcpy(run->x, state->next, n * sizeof *run->x);
    for (size_t i = 0; i < problem->constraint_count; i++) {
        run->multipliers[i] = state->multipliers[i] / (length * factor);
    }
    state->t -= length * t_slope;
    state->spread = gradient->spread;
    state->sample_size = grown_size(&run->options, state->sample_size, ratio);
    gradient_describe(gradient, norm, ratio, row);
    return TAILOPT_OK;
}

static tailopt_status step(solver_run *run, void *opaque, tailopt_iteration *row)
{
    spgd_state *state = opaque;
    const size_t count = gradient_sample_size(run, state->sample_size);
    if (count > gradient_affordable(run)) {
        run->stop = TAILOPT_MAX_EVALUATIONS;
        return TAILOPT_OK;
    }
    sampled_gradient gradient = {.run = run, .stream = run->evaluator.iteration};
    tailopt_status status = take_gradient(state, &gradient, count);
    if (status == TAILOPT_OK) {
        status = descend(state, &gradient, row);
    }
    gradient_release(&gradient);
    return status;
}

const solver_method spgd_method = {.check = check,
                                   .create = create,
                                   .step = step,
                                   .transfer = transfer,
                                   .destroy = adaptive_destroy,
                                   .memory_bound = adaptive_memory_bound};
