#include "core/solvers/gradient/search.h"

#include <cblas.h>
#include <float.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/gradient/grain.h"
#include "core/solvers/gradient/restore.h"
#include "core/solvers/gradient/scale.h"
#include "core/solvers/gradient/walls.h"

enum {
    MOST_TRIALS = 6,        /* that give a merit, once curvature is known */
    CORNER_TRIALS = 3,      /* after which a corner of the sample ends the search */
    MOST_BLIND_TRIALS = 24, /* in all */
    STRICT_FAILURES = 16
};

static const double RESCUED_LEEWAY = 1e-3;
/* A step must deliver this share of its promise. */
static const double SUFFICIENT_FALL = 1e-3;
/* A trial point is brought back to curved limits until this share of its excess is left. */
static const double RESTORED_SHARE = 1e-6, RESTORED_SHARE_COSTLY = 1e-2;

typedef struct {
    arena memory;
    double *x, *step, *change, *gradient; /* [n] */

    double fall;      /* in merit, from the base */
    double overshoot; /* the merit lost to violations of sampled limits that were not expected */
    bool strayed;     /* far outside a limit, or onto a steep bound, whatever its merit */
} trial;

/* The size of the rounding errors in the merit at the base. */
static double merit_rounding(const descent_state *state)
{
    double size = fabs(state->terms[0].value);
    for (size_t t = 1; t < state->term_count; t++) {
        size += state->terms[t].penalty * fabs(state->terms[t].value);
    }
    return 8 * DBL_EPSILON * size;
}

/* The slopes that made the step optimal are the best guess at those of the next point. */
static tailopt_status keep_slopes(term_state *term, const term_model *model, const double *solved)
{
    const size_t count = model->losses.count;
    if (!term_state_resize(term, model->row_count > 0 ? count : 0)) {
        return TAILOPT_NO_MEMORY;
    }
    const double *slopes =
        model->row_count == count && (risk_is_convex(&model->risk) || model->is_bound)
            ? solved
            : model->slopes;
    for (size_t i = 0; i < term->slope_count; i++) {
        term->slopes[i] = model->known[i] ? slopes[i] : 0;
    }
    if (term->slope_count > 0) {
        drop_slight_slopes(model->term, &model->losses, term->slopes);
    }
    return TAILOPT_OK;
}

/* A penalty holds only near the limit: far outside, the objective may fall faster than it rises. */
static double leeway_of(const descent_state *state, const term_model *model)
{
    const double distance = fabs(model->value - nearest_limit(model->range, model->value));
    const double usual = fmax(distance, scale_of_term(model, state->curvature.scale));
    const double held = fmax(pow(RESCUED_LEEWAY, (double)state->rescues) * usual, model->spread);
    return fmax(held, range_violation(model->range, model->value));
}

tailopt_status search_prepare(descent_state *state, const site *place, proposal *made)
{
    const size_t n = state->n;
    double *weighted = arena_doubles(&made->memory, n);
    if (!weighted) {
        return TAILOPT_NO_MEMORY;
    }
    memset(state->gradient, 0, n * sizeof *state->gradient);
    for (size_t t = 0; t < state->term_count; t++) {
        term_state *term = &state->terms[t];
        const term_model *model = &made->models[t];
        term->value = model->value;
        term->risk = model->risk;
        term->standard_error = model->standard_error;
        term->smoothing = model->smoothing;
        term->offset = model->value - model->kinked - model->values[0];
        term->predicted = made->values[t];
        term->leeway = t > 0 ? leeway_of(state, model) : INFINITY;
        term->penalty = made->penalties[t];
        TRY(keep_slopes(term, model, made->slopes[t]));
        if (term->slope_count > 0) {
            const double *slopes = term->slopes;
            TRY(evaluation_sums(place->samples[t], 1, &slopes, weighted));
        }
        cblas_daxpy(n, term->multiplier, term->slope_count > 0 ? weighted : model->gradients, 1,
                    state->gradient, 1);
    }
    memcpy(state->step, made->step, n * sizeof *state->step);
    grain_prepare(state, &made->models[0]);
    state->searching = true;
    return TAILOPT_OK;
}

static tailopt_status measure_fall(const solver_run *run, const descent_state *state, double length,
                                   const site *place, trial *tried)
{
    tried->fall = tried->overshoot = 0;
    tried->strayed = false;
    for (size_t t = 0; t < state->term_count; t++) {
        const term_state *known = &state->terms[t];
        double value;
        if (run->problem->terms[t].is_hidden) {
            continue;
        }
        TRY(site_risk(run, state, place, t, &value, NULL));
        const double violation = range_violation(known->range, value);
        const double lessened = range_violation(known->range, known->value) - violation;
        tried->fall += t == 0 ? known->value - value : known->penalty * lessened;
        tried->strayed |= violation > known->leeway;
        if (!run->problem->terms[t].deterministic) {
            tried->overshoot +=
                known->penalty * fmax(violation - expected_violation(known, length), 0);
        }
    }
    return TAILOPT_OK;
}

/* The step to the trial point, and the change in the Lagrangian's gradient over it. */
static tailopt_status measure_secant(const solver_run *run, const descent_state *state,
                                     const site *place, trial *tried)
{
    const size_t n = state->n;
    for (size_t j = 0; j < n; j++) {
        tried->step[j] = tried->x[j] - state->base[j];
        tried->change[j] = -state->gradient[j];
    }
    for (size_t t = 0; t < state->term_count; t++) {
        const term_state *known = &state->terms[t];
        const double *slopes = known->slopes;
        double value;
        TRY(slopes ? evaluation_sums(place->samples[t], 1, &slopes, tried->gradient)
                   : site_risk(run, state, place, t, &value, tried->gradient));
        cblas_daxpy(n, known->multiplier, tried->gradient, 1, tried->change, 1);
    }
    return TAILOPT_OK;
}

static bool is_enough(const descent_state *state, double length, const trial *tried)
{
    return !tried->strayed &&
           tried->fall + merit_rounding(state) >= SUFFICIENT_FALL * length * state->promise;
}

static tailopt_status visit(solver_run *run, const descent_state *state, double length, site *place,
                            trial *tried)
{
    site_clear(place);
    const double share = problem_is_costly(run->problem) ? RESTORED_SHARE_COSTLY : RESTORED_SHARE;
    bool met;
    TRY(restore_limits(run, state, length, share, tried->x, &met));
    TRY(site_fill(run, state, tried->x, place));
    return measure_fall(run, state, length, place, tried);
}

/* The kink that stops the step is the sample's own, and a larger sample will round it. */
static bool is_at_corner(const descent_state *state)
{
    return state->grain_is_fresh && state->grain > 0;
}

/* The whole law has no noise to inflate, and floors by the fall would stall it at kinks. Under a
 * quantile most of a full step's fall may come from following its margin, and the losses may well
 * be concave, as in a parallel system, which damping would turn into great curvature. */
static void learn_curvature(descent_state *state, double length, trial *tried)
{
    const bool local = descent_state_is_local(state), shortened = !state->whole && length < 1;
    if (local && cblas_ddot(state->n, tried->step, 1, tried->change, 1) < 0) {
        memset(tried->change, 0, state->n * sizeof *tried->change);
    }
    const bool floored = shortened || !(state->whole || local);
    curvature_learn(&state->curvature, tried->step, tried->change, floored ? tried->fall : 0,
                    shortened);
}

/* A step that fails only because sampled limits curve away from it is bent back to them. The last
 * trial teaches its curvature even if it is refused: it may have crossed a kink. */
static tailopt_status try_length(solver_run *run, descent_state *state, double length, bool last,
                                 site *place, trial *tried)
{
    step_from_base(state, length, state->step, tried->x);
    TRY(visit(run, state, length, place, tried));
    if (!is_enough(state, length, tried) &&
        tried->fall + tried->overshoot >= length * state->promise / 4 &&
        site_is_affordable(run, 2 * state->size)) {
        TRY(restore_from_site(run, state, length, place, tried->x));
        TRY(visit(run, state, length, place, tried));
    }
    const loss_sample losses = evaluation_losses(place->samples[0]);
    grain_measure(state, tried->x, &losses);
    const bool teaches = is_enough(state, length, tried) || (last && !is_at_corner(state));
    const convex_set *set = &run->problem->set;
    if (!teaches && !walls_suspected(set, state, tried->x, -tried->fall / length)) {
        return TAILOPT_OK;
    }
    TRY(measure_secant(run, state, place, tried));
    if (walls_find(set, state, length, tried->step, tried->change)) {
        tried->strayed = true;
        return TAILOPT_OK;
    }
    if (!teaches) {
        return TAILOPT_OK;
    }
    learn_curvature(state, length, tried);
    return TAILOPT_OK;
}

/* The least of the parabola with the model's slope at the base and the fall that was seen. */
static double shorten(const descent_state *state, double length, double fall)
{
    const double linear = 2 * state->promise * length;
    const double least = state->curvature.count > 0 ? 0.1 : 0.01;
    return length * fmin(fmax(linear / (2 * (linear - fall)), least), 0.5);
}

static void accept(descent_state *state, double length, const trial *tried)
{
    const double miss = fabs(tried->fall - state->promise);
    const bool as_promised = length == 1 && miss <= 0.7 * state->promise + merit_rounding(state);
    state->proven = as_promised ? state->promise : 0;
    state->recent = 0.5 * state->recent + fmax(tried->fall, 0);
    state->failures = 0;
    state->searching = false;
    memcpy(state->base, tried->x, state->n * sizeof *state->base);
}

/* Dropping failed runs can make a step look better than it is. So a trial may drop none until a
 * base has had to, or shorter steps have been tried often enough. */
static bool trials_are_strict(const evaluator *shared)
{
    return shared->spent.dropped == 0 && shared->spent.failed < STRICT_FAILURES;
}

static tailopt_status backtrack(solver_run *run, descent_state *state, site *place, trial *tried,
                                double *taken)
{
    const int most_refusals = state->curvature.count > 0 ? MOST_TRIALS : 2 * MOST_TRIALS;
    tailopt_status status = TAILOPT_OK;
    double length = 1;
    for (int trials = 0, refusals = 0; trials < MOST_BLIND_TRIALS && refusals < most_refusals;
         trials++) {
        if (!site_is_affordable(run, state->size)) {
            return TAILOPT_OK;
        }
        run->evaluator.strict = trials_are_strict(&run->evaluator);
        status = try_length(run, state, length, refusals + 1 == most_refusals, place, tried);
        run->evaluator.strict = false;
        if (status == TAILOPT_OK && is_enough(state, length, tried)) {
            accept(state, length, tried);
            *taken = length;
            return TAILOPT_OK;
        }
        site_clear(place);
        state->proven = 0;
        if (status != TAILOPT_OK && !point_is_at_fault(&run->evaluator, status)) {
            return status;
        }
        refusals += status == TAILOPT_OK;
        state->refusals += status == TAILOPT_OK;
        if (refusals >= CORNER_TRIALS && state->curvature.count > 0 && is_at_corner(state)) {
            break;
        }
        length = status != TAILOPT_OK                ? 0.25 * length
                 : tried->strayed && tried->fall > 0 ? 0.5 * length
                                                     : shorten(state, length, tried->fall);
    }
    /* Two failures call for a larger sample, and more would blame the gradient. */
    state->failures = is_at_corner(state) ? 2 : state->failures + 1;
    state->searching = false;
    return status;
}

tailopt_status search_run(solver_run *run, descent_state *state, site *place, double *length)
{
    trial tried = {0};
    tried.x = arena_doubles(&tried.memory, state->n);
    tried.step = arena_doubles(&tried.memory, state->n);
    tried.change = arena_doubles(&tried.memory, state->n);
    tried.gradient = arena_doubles(&tried.memory, state->n);

    *length = 0;
    const tailopt_status status =
        tried.memory.failed ? TAILOPT_NO_MEMORY : backtrack(run, state, place, &tried, length);
    arena_release(&tried.memory);
    return status;
}
