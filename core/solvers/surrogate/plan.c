#include "core/solvers/surrogate/plan.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/report/aiming.h"

#define STREAM_SPREAD (STREAM_VALIDATION / 64)

enum { LEAST_ROUND = 4, ROUND_SHARE = 8, MOST_USUAL_ROUND = 64 };
/* The first outcomes are spread as if for this level, in a sample of this size. */
static const double SPREAD_LEVEL = 0.99;
enum { SPREAD_SIZE = 200 };

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

size_t plan_size(const solver_run *run, const surrogate_state *state)
{
    const size_t grown = smaller(state->runs / ROUND_SHARE, MOST_USUAL_ROUND);
    const size_t least = LEAST_ROUND + surrogate_width(run->problem) / 8;
    const size_t wanted = run->options.runs_per_round > 0 ? run->options.runs_per_round
                          : grown > least                 ? grown
                                                          : least;
    return run->evaluator.validating ? wanted
                                     : smaller(wanted, evaluator_remaining(&run->evaluator));
}

/* ---- Spreading ---- */

typedef struct {
    arena memory;
    double *xs, *xis;
} spread_points;

static tailopt_status spread_designs(const solver_run *run, const surrogate_state *state,
                                     size_t count, spread_points *points)
{
    const size_t n = run->problem->n;
    const sample_design design = {
        .kind = SAMPLE_SOBOL, .seed = run->options.seed, .stream = STREAM_SPREAD + state->rounds};
    double *lower = arena_doubles(&points->memory, n), *upper = arena_doubles(&points->memory, n);
    const size_t drivers = inputs_drivers(run->problem->inputs);
    double *cube = arena_doubles(&points->memory, count * (drivers + n));
    if (points->memory.failed || !sample_cube(&design, drivers + n, count, cube)) {
        return TAILOPT_NO_MEMORY;
    }
    region_edges(&state->box, run->x, lower, upper);
    convex_set set = run->problem->set;
    set.lower = lower;
    set.upper = upper;
    for (size_t i = 0; i < count; i++) {
        double *x = memcpy(points->xs + i * n, run->x, n * sizeof *x);
        if (run->options.task == TAILOPT_OPTIMIZE && (i > 0 || state->rounds > 0)) {
            for (size_t j = 0; j < n; j++) {
                x[j] = lower[j] + cube[i * (drivers + n) + drivers + j] * (upper[j] - lower[j]);
            }
            TRY(convex_project(&set, x, x, NULL, run->evaluator.error));
        }
    }
    return TAILOPT_OK;
}

/* Their Sobol coordinates come before the designs'. */
static tailopt_status spread_outcomes(const solver_run *run, const surrogate_state *state,
                                      size_t count, spread_points *points)
{
    const random_inputs *inputs = run->problem->inputs;
    double level = 0;
    for (size_t t = 0; t <= run->problem->limit_count; t++) {
        const tailopt_risk *risk = &run->problem->terms[t].risk;
        level = fmax(level, risk_is_convex(risk) ? risk_level(risk) : SPREAD_LEVEL);
    }
    exploration exploring;
    TRY(aiming_explore(&(tailopt_risk){TAILOPT_CVAR, .level = fmin(level, SPREAD_LEVEL)},
                       inputs_drivers(inputs), SPREAD_SIZE, NULL, &points->memory, &exploring));
    const sample_design design = {.kind = SAMPLE_SOBOL,
                                  .seed = run->options.seed,
                                  .stream = STREAM_SPREAD + state->rounds,
                                  .proposal =
                                      exploring.proposal.count > 0 ? &exploring.proposal : NULL};
    const sample_block block = {points->xis, arena_doubles(&points->memory, count), NULL};
    void *scratch = arena_alloc(&points->memory, sample_scratch_bytes(inputs, count), 1);
    if (points->memory.failed) {
        return TAILOPT_NO_MEMORY;
    }
    sample_draw(inputs, &design, 0, count, &block, scratch);
    if (state->rounds == 0) {
        sample_draw(inputs, &(sample_design){.kind = SAMPLE_AXES}, 0, 1, &block, scratch);
    }
    return TAILOPT_OK;
}

/* Inputs that are not finite are left out, but for those of the start. */
static tailopt_status plan_points(const solver_run *run, const surrogate_state *state, size_t count,
                                  spread_points *points, subject *known)
{
    const simulator *source = known->log.source;
    const size_t n = run->problem->n, d = inputs_size(run->problem->inputs);
    void *scratch = arena_alloc(&points->memory, source->scratch_bytes, 1);
    known->planned_count = 0;
    for (size_t i = 0; scratch && i < count; i++) {
        const bool is_start = i == 0 && state->rounds == 0;
        const tailopt_status status =
            simulator_inputs(source, points->xs + i * n, points->xis + i * d, scratch,
                             known->planned + known->planned_count * source->input_size,
                             is_start ? run->evaluator.error : NULL);
        TRY(is_start ? status : TAILOPT_OK);
        known->planned_count += status == TAILOPT_OK;
    }
    return scratch ? TAILOPT_OK : TAILOPT_NO_MEMORY;
}

static tailopt_status spread(const solver_run *run, surrogate_state *state, size_t count,
                             spread_points *points)
{
    const size_t d = inputs_size(run->problem->inputs);
    points->xs = arena_doubles(&points->memory, count * run->problem->n);
    points->xis = arena_doubles(&points->memory, count * d);
    TRY(spread_designs(run, state, count, points));
    TRY(d > 0 ? spread_outcomes(run, state, count, points) : TAILOPT_OK);
    for (size_t k = 0; k < state->subject_count; k++) {
        TRY(plan_points(run, state, count, points, &state->subjects[k]));
    }
    return TAILOPT_OK;
}

tailopt_status plan_spread(const solver_run *run, surrogate_state *state, size_t count)
{
    spread_points points = {0};
    const tailopt_status status = count > 0 ? spread(run, state, count, &points) : TAILOPT_OK;
    arena_release(&points.memory);
    return status;
}

/* ---- Aiming ---- */

/* A run at `place` takes from the variance of any sum of errors the square of their covariance with
 * it, over its own variance. Each term's mean error is such a sum, too. */
static double gain_through(const target_panel *panel, size_t output, size_t place)
{
    const size_t size = 2 * panel->count;
    const double *row = panel->covariances[output] + place * size;
    double gain = 0, mean = 0, weight = 0;
    for (size_t k = 0; k < panel->count; k++) {
        const target *aim = panel->targets[k];
        const double level = panel->slopes[output][k] * row[2 * k];
        const double change = panel->slopes[output][k] * row[2 * k + 1] - level;
        gain += aim->level_weight * level * level + aim->change_weight * change * change;
        mean += aim->level_weight * level;
        weight += aim->level_weight;
        if (k + 1 == panel->count || panel->targets[k + 1]->term != aim->term) {
            gain += weight > 0 ? mean * mean / weight : 0;
            mean = weight = 0;
        }
    }
    gain /= fmax(row[place], 0) + panel->noises[output][place];
    return isfinite(gain) ? gain : 0;
}

static double gain_at(const target_panel *panel, size_t place)
{
    double gain = 0;
    for (size_t output = 0; output < panel->fitted->base.source->used_count; output++) {
        gain += panel->covariances[output] ? gain_through(panel, output, place) : 0;
    }
    return gain;
}

/* The covariances become what they will be after the run, whatever it gives. */
static void take_place(target_panel *panel, size_t place, subject *known)
{
    const size_t size = 2 * panel->count, width = known->log.source->input_size;
    const double *inputs = panel->inputs + place * width;
    memcpy(known->planned + known->planned_count++ * width, inputs, width * sizeof *inputs);
    for (size_t other = 0; other < size; other++) {
        panel->closed[other] |=
            memcmp(panel->inputs + other * width, inputs, width * sizeof *inputs) == 0;
    }
    for (size_t output = 0; output < known->log.source->used_count; output++) {
        double *covariance = panel->covariances[output];
        const double variance =
            covariance ? fmax(covariance[place * (size + 1)], 0) + panel->noises[output][place] : 0;
        if (covariance && isnormal(variance)) {
            memcpy(panel->work, covariance + place * size, size * sizeof *covariance);
            cblas_dger(CblasRowMajor, size, size, -1 / variance, panel->work, 1, panel->work, 1,
                       covariance, size);
        }
    }
}

static bool take_best(target_set *set, surrogate_state *state)
{
    size_t best_panel = 0, best_place = 0;
    double best = -1;
    for (size_t k = 0; k < set->panel_count; k++) {
        const target_panel *panel = &set->panels[k];
        for (size_t place = 0; place < 2 * panel->count; place++) {
            const double gain = panel->closed[place] ? -1 : gain_at(panel, place);
            if (gain > best) {
                best = gain;
                best_panel = k;
                best_place = place;
            }
        }
    }
    if (best >= 0) {
        take_place(&set->panels[best_panel], best_place, &state->subjects[best_panel]);
    }
    return best >= 0;
}

void plan_by_targets(target_set *set, size_t count, surrogate_state *state)
{
    plan_cancel(state);
    for (size_t taken = 0; taken < count && take_best(set, state); taken++) {
    }
    for (size_t k = 0; k < set->panel_count; k++) {
        if (set->panels[k].count > 0) {
            run_log_refocus(&state->subjects[k].log, 2 * set->panels[k].count,
                            set->panels[k].inputs);
        }
    }
}

/* ---- Running ---- */

bool plan_is_empty(const surrogate_state *state)
{
    size_t count = 0;
    for (size_t k = 0; k < state->subject_count; k++) {
        count += state->subjects[k].planned_count;
    }
    return count == 0;
}

void plan_cancel(surrogate_state *state)
{
    for (size_t k = 0; k < state->subject_count; k++) {
        state->subjects[k].planned_count = 0;
    }
}

static tailopt_status run_planned(evaluator *shared, subject *known)
{
    simulator *source = known->log.source;
    const bool counted = !source->uncounted && !shared->validating;
    const size_t count =
        smaller(known->planned_count, counted ? evaluator_remaining(shared) : SIZE_MAX);
    TRY(count > 0 ? evaluator_try_runs(shared, source, count, known->planned) : TAILOPT_OK);
    known->planned_count = 0;
    return TAILOPT_OK;
}

static tailopt_status take_in_reused(evaluator *shared, surrogate_state *state)
{
    for (size_t k = 0; k < state->subject_count; k++) {
        subject *known = &state->subjects[k];
        uint64_t added = 0;
        if (known->log.source->reuses) {
            TRY(run_log_take_reused(&known->log, &added, shared->error));
        }
        known->planned_count = added >= known->planned_count ? 0 : known->planned_count;
        state->runs += added;
        state->taken_in += added;
        shared->spent.reused += added;
    }
    state->has_reused = true;
    return TAILOPT_OK;
}

static tailopt_status follow_earlier_jobs(evaluator *shared, surrogate_state *state)
{
    for (size_t k = 0; k < state->subject_count && !state->has_reused; k++) {
        if (state->subjects[k].log.source->reuses) {
            shared->only_reused = true;
            const tailopt_status status = run_planned(shared, &state->subjects[k]);
            shared->only_reused = false;
            TRY(shared->exhausted ? take_in_reused(shared, state) : status);
            shared->exhausted = false;
            evaluator_forget_error(shared);
        }
    }
    return TAILOPT_OK;
}

tailopt_status plan_carry_out(solver_run *run, surrogate_state *state)
{
    TRY(follow_earlier_jobs(&run->evaluator, state));
    for (size_t k = 0; k < state->subject_count; k++) {
        TRY(run_planned(&run->evaluator, &state->subjects[k]));
        run_log_trim(&state->subjects[k].log, MOST_FITTED_RUNS);
    }
    return TAILOPT_OK;
}
