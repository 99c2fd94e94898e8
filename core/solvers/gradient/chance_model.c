#include "core/solvers/gradient/chance_model.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/solvers/pricing.h"
#include "core/solvers/report/pilot.h"

/* The default tolerance is a thousandth of a unit. For a limit that comes to about 5% of its
 * probability, and where runs are costly to its allowance. */
static const double LIMIT_UNITS = 45, COSTLY_UNITS = 50;
/* A probability that is this small, in density, is as good as 0. */
static const double LEAST_DENSITY = 1e-9;
/* Each phase on a whole table narrows a probability's kernel by this factor. */
static const double NARROWING = 0.1;

/* Within a stage, a width or an error that has changed by less than this keeps its value. */
static const double STEADY_FACTOR = 1.5;
/* A kernel moves the quantile of a smooth density by less than this share of its half-width. */
static const double SMOOTH_BIAS = 0.15;

/* A few points give a quantile's curvature, and none is needed far from its limit. */
enum { LIKENESS_ROWS = 128, ROWS_A_VARIABLE = 16 };
static const double IDLE_SLOPES = 2;

enum { POOL_POINTS = 1 << 14, POOL_NUMBERS = 1 << 20 };
/* A sketch that was fitted to the points that it corrects leaves too little at them. */
static const double FITTED_MARGIN = 1.5;

/* ---- The measure ---- */

static tailopt_risk tail_mean_at(const term_model *model, double chance)
{
    const loss_sample *losses = &model->losses;
    const double ratio = losses->mass > 0 ? losses->mass / loss_total_weight(losses) : 1;
    return (tailopt_risk){TAILOPT_CVAR, .level = fmin(fmax(1 - chance * ratio, 0), 1 - 1e-14)};
}

/* On a whole table, the outcomes beyond the quantile are given up. The worst of the others is never
 * below the quantile, so each step that lowers it is sure. */
static tailopt_status give_up_worst(arena *memory, term_model *model)
{
    const loss_sample *losses = &model->losses;
    double *weights = arena_doubles(memory, losses->count), least = INFINITY;
    if (!weights) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t i = 0; i < losses->count; i++) {
        weights[i] = losses->values[i] <= model->value ? loss_weight(losses, i) : 0;
        least = weights[i] > 0 ? fmin(least, weights[i]) : least;
    }
    const double share = least / sum_of_sizes(losses->count, weights, 1);
    model->likeness = (tailopt_risk){TAILOPT_CVAR, .level = 1 - fmax(share / 2, 1e-12)};
    model->like_losses.weights = weights;
    model->is_bound = true;
    model->smoothing = 0;
    return TAILOPT_OK;
}

static tailopt_status take_likeness(const solver_run *run, arena *memory, term_model *model)
{
    const size_t ample = LIKENESS_ROWS + ROWS_A_VARIABLE * model->n;
    const size_t limit = term_model_row_limit(run->problem, false), count = model->losses.count;
    loss_sample first = model->losses;
    first.count = (size_t)fmin(fmin((double)ample, (double)limit), (double)count);
    double *zeros = arena_doubles(memory, first.count),
           *weights = arena_doubles(memory, first.count);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    const double distance = fabs(model->value - model->term->max);
    const bool idle = isfinite(distance) && distance > IDLE_SLOPES * model->edge.slope;
    if (!idle && (first.count == count || first.count >= 4 * model->n)) {
        model->likeness = chance_likeness(&first, &model->edge, model->term->max, weights);
        model->like_losses = (loss_sample){first.count, zeros, weights, 0};
    }
    return TAILOPT_OK;
}

/* Beyond the sample's reach, or within an atom at its limit, the quantile goes on at the slope that
 * it has there. */
static tailopt_status settle_quantile(const solver_run *run, chance_phase phase, arena *memory,
                                      term_model *model)
{
    const tail_edge *edge = &model->edge;
    const double index = index_of_chance(1 - model->risk.level);
    const bool short_of_edge = (!edge->reached || model->is_beside_atom) && !model->exact;
    if (model->is_beside_atom) {
        model->smoothing = fmin(model->smoothing, (edge->edge - model->term->max) / 2);
    }
    model->risk.level = short_of_edge ? 1 - edge->chance : model->risk.level;
    if (phase == PHASE_CONVEX && index > 0 && !model->is_beside_atom) {
        model->likeness = model->risk = tail_mean_at(model, 1 - model->risk.level);
        model->smoothing = model->exact ? 0 : model->smoothing / 6;
    }
    TRY(risk_evaluate(&model->risk, &model->losses, 0, &model->value, NULL));
    model->value += short_of_edge ? edge->slope * (index - edge->index) : 0;
    model->unit = edge->slope;
    model->spread = chance_spread(model->spread, edge->slope);
    if (risk_is_convex(&model->risk)) {
        const double room = model->term->max - model->value;
        if (!model->exact && isfinite(room) && room > IDLE_SLOPES * edge->slope) {
            model->likeness = (tailopt_risk){.measure = TAILOPT_EXPECTATION};
        }
        return TAILOPT_OK;
    }
    return phase > PHASE_SMOOTH && model->exact ? give_up_worst(memory, model)
                                                : take_likeness(run, memory, model);
}

/* Where failure is all but sure the probability is flat, so at first the kernel spans the gap. */
static tailopt_status settle_probability(chance_phase phase, term_model *model)
{
    TRY(risk_evaluate(&model->risk, &model->losses, 0, &model->value, NULL));
    if (phase == PHASE_CONVEX && model->value > 0.5) {
        double median;
        TRY(chance_edge(&model->losses, 0.5, &median));
        model->smoothing = 2 * (median - model->risk.threshold + model->spread);
    }
    model->smoothing *= phase > PHASE_SMOOTH ? pow(NARROWING, phase - PHASE_SMOOTH) : 1;
    model->spread = density_of_index(model->edge.index);
    model->unit = fmax(model->spread, LEAST_DENSITY);
    return TAILOPT_OK;
}

/* Whether steps have been taken on this sample, in this phase. */
static bool is_steady(const descent_state *state)
{
    return !isnan(state->stage_noise) && !state->whole && state->phase == PHASE_SMOOTH;
}

static bool is_near(double value, double other, double factor)
{
    return value < factor * other && other < factor * value;
}

void chance_model_steady(const descent_state *state, size_t t, term_model *model)
{
    const term_state *known = &state->terms[t];
    if (!is_steady(state) || model->risk.measure != TAILOPT_QUANTILE || t == 0) {
        return;
    }
    if (is_near(model->standard_error, known->standard_error, STEADY_FACTOR * STEADY_FACTOR)) {
        model->standard_error = known->standard_error;
    }
    const double former = model->values[0] + known->offset;
    model->value = fabs(model->value - former) < model->standard_error ? former : model->value;
}

tailopt_status chance_model_settle(const solver_run *run, const descent_state *state, size_t t,
                                   arena *memory, term_model *model)
{
    const chance_phase phase = state->phase;
    const term_state *known = &state->terms[t];
    const problem_term *term = model->term;
    TRY(chance_survey(&term->risk, &model->losses, &model->edge));
    if (term->risk.measure == TAILOPT_QUANTILE && isfinite(term->max) && !model->exact) {
        TRY(chance_leave_atom(&model->losses, term->max, &model->edge, &model->is_beside_atom));
    }
    model->tail_count = fmin(model->edge.count, 2 * model->edge.effective);
    model->reach = model->smoothing = chance_smoothing(&model->edge, state->bandwidth);
    model->likeness = (tailopt_risk){.measure = TAILOPT_EXPECTATION};
    TRY(term->risk.measure == TAILOPT_QUANTILE ? settle_quantile(run, phase, memory, model)
                                               : settle_probability(phase, model));
    model->smoothing = is_steady(state) && !model->is_beside_atom &&
                               is_near(model->smoothing, known->smoothing, STEADY_FACTOR)
                           ? known->smoothing
                           : model->smoothing;
    model->reach = fmax(model->reach, model->smoothing);
    const bool costly = problem_pays_for_points(run->problem);
    const double units = LIMIT_UNITS / fmax(index_of_chance(1 - term->risk.level), 2);
    model->unit *= costly ? COSTLY_UNITS : isfinite(term->max) ? units : 1;
    return TAILOPT_OK;
}

/* An atom outnumbers the other points near it, so a running vote finds it. NaN if there is none. */
static double atom_within(const term_model *model, double reach)
{
    double candidate = NAN;
    size_t lead = 0;
    for (size_t i = 0; i < model->losses.count; i++) {
        const double loss = model->losses.values[i];
        if (fabs(loss - model->value) < reach && loss_weight(&model->losses, i) > 0) {
            candidate = lead == 0 ? loss : candidate;
            lead = loss == candidate ? lead + 1 : lead - 1;
        }
    }
    return lead > 2 ? candidate : NAN;
}

tailopt_status chance_model_corner(const term_model *model, double *distance)
{
    *distance = NAN;
    if (model->risk.measure != TAILOPT_QUANTILE || !model->edge.reached || model->exact) {
        return TAILOPT_OK;
    }
    const double reach = 2 * chance_smoothing(&model->edge, 1), atom = atom_within(model, reach);
    for (int side = 0; !isnan(atom) && side < 2; side++) {
        double chance;
        TRY(chance_above(&model->losses, side ? atom : nextafter(atom, -INFINITY), &chance));
        const double away = model->edge.slope * fabs(index_of_chance(chance) - model->edge.index);
        *distance = away < reach ? fmin(*distance, away) : *distance;
    }
    const double bias = fabs(model->value - model->values[0]);
    if (bias > fmax(SMOOTH_BIAS * model->smoothing, 3 * model->standard_error)) {
        *distance = fmax(*distance, bias);
    }
    return TAILOPT_OK;
}

/* ---- A control variate ---- */

/* The sketch's quantile on a large sample of its own, and that on the model's with their errors. */
static tailopt_status correct_by_sketch(const solver_run *run, const term_pilot *pilot,
                                        const sample_design *design, arena *memory,
                                        term_model *model)
{
    const random_inputs *inputs = run->problem->inputs;
    const size_t most = POOL_NUMBERS / inputs_drivers(inputs), groups = model->group_count;
    sample_proposal own;
    loss_sample sketched, pool;
    TRY(aiming_combine(1, &pilot->aim.proposal, (const double[]){1}, memory, &own));
    const sample_design pooled = {SAMPLE_SOBOL, design->seed, ~design->stream, .proposal = &own};
    TRY(sketch_sample(inputs, &pilot->fit, 1, design, model->losses.count, memory, &sketched));
    TRY(sketch_sample(inputs, &pilot->fit, 1, &pooled, most < POOL_POINTS ? most : POOL_POINTS,
                      memory, &pool));
    double *weights = arena_doubles(memory, model->losses.count), values[1 + GROUPS], pooled_value;
    if (!weights || sketched.count == 0 || pool.count == 0) {
        return weights ? TAILOPT_OK : TAILOPT_NO_MEMORY;
    }
    double squares = 0;
    for (size_t k = 0; k <= groups; k++) {
        const loss_sample variant = term_model_variant(model, k, weights);
        sketched = (loss_sample){variant.count, sketched.values, variant.weights, variant.mass};
        TRY(risk_evaluate(&model->risk, &sketched, model->smoothing, &values[k], NULL));
        values[k] = model->values[k] - values[k];
        squares += pow(values[k] - values[0], 2) / (double)groups;
    }
    TRY(risk_evaluate(&model->risk, &pool, 0, &pooled_value, NULL));
    const double scatter = sketch_scatter(&pilot->fit, pooled_value) / sqrt(model->edge.effective);
    const double pool_error =
        model->edge.slope / fmax(model->edge.index, 1) / sqrt((double)pool.count);
    const double error = hypot(fmax(FITTED_MARGIN * sqrt(squares), scatter), pool_error / 2);
    if (error < model->standard_error) {
        model->value = pooled_value + values[0];
        model->standard_error = error;
    }
    return TAILOPT_OK;
}

tailopt_status chance_model_sharpen(const solver_run *run, size_t t, const sample_design *design,
                                    term_model *model)
{
    if (!problem_pays_for_points(run->problem) || model->risk.measure != TAILOPT_QUANTILE ||
        !model->edge.reached || model->is_beside_atom || model->group_count == 0) {
        return TAILOPT_OK;
    }
    arena memory = {0};
    term_pilot pilot;
    tailopt_status status =
        pilot_rehearse(run, t, design, &model->losses, SIZE_MAX, &memory, &pilot);
    if (status == TAILOPT_OK && pilot.sketched) {
        status = correct_by_sketch(run, &pilot, design, &memory, model);
    }
    arena_release(&memory);
    return status;
}

/* ---- Prices ---- */

/* A host has all the variants of its terms. Those that it lacked are its sample's. */
static void widen_host(const term_model *priced, term_model *host)
{
    const size_t n = host->n, had = host->group_count;
    host->group_count = had > priced->group_count ? had : priced->group_count;
    host->smoothing = fmax(host->smoothing, priced->smoothing);
    for (size_t k = 1 + had; k <= 1 + host->group_count; k++) {
        host->values[k] = host->values[0];
        memcpy(host->gradients + k * n, host->gradients, n * sizeof *host->gradients);
    }
}

static void price_variant(const tailopt_problem *problem, size_t host, size_t variant,
                          term_model *models)
{
    double values[MAX_TERMS], *gradients[MAX_TERMS];
    for (size_t t = 0; t <= problem->limit_count; t++) {
        const size_t slot = term_model_slot(&models[t], variant);
        values[t] = models[t].values[slot];
        gradients[t] = models[t].gradients + slot * problem->n;
    }
    pricing_add(problem, host, values, gradients);
    models[host].values[term_model_slot(&models[host], variant)] = values[host];
}

static void price_host(const tailopt_problem *problem, size_t h, term_model *models)
{
    term_model *host = &models[h];
    double values[MAX_TERMS];
    for (size_t t = 0; t <= problem->limit_count; t++) {
        values[t] = models[t].value;
    }
    for (size_t t = 1; t <= problem->limit_count; t++) {
        if (pricing_serves(problem, t, h)) {
            const double rate = fabs(pricing_rate(problem, t, values));
            widen_host(&models[t], host);
            host->spread = hypot(host->spread, rate * models[t].spread);
            host->unit = hypot(host->unit, rate * models[t].unit);
            host->standard_error += rate * models[t].standard_error;
        }
    }
    pricing_add(problem, h, values, NULL);
    host->value = values[h];
    for (size_t variant = 0; variant < VARIANTS; variant++) {
        if (variant == 0 || term_model_slot(host, variant) > 0) {
            price_variant(problem, h, variant, models);
        }
    }
}

void chance_models_price(const tailopt_problem *problem, term_model *models)
{
    for (size_t t = 0; t <= problem->limit_count; t++) {
        if (problem->terms[t].hosts) {
            price_host(problem, t, models);
        }
    }
}
