#include "core/solvers/gradient/site.h"

#include <cblas.h>
#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/solvers/pricing.h"

/* A slope below this share of the point's weight is not worth a gradient. */
static const double SLIGHT_SLOPE = 1e-3;
static const double ON_CORNER = 1e-11; /* in scales */

sample_design stage_design(const solver_run *run, const descent_state *state, size_t t)
{
    const term_state *term = &state->terms[state->terms[t].leader];
    const bool whole = state->whole && !term_is_certain(&run->problem->terms[t]);
    return (sample_design){.kind = whole ? SAMPLE_WHOLE : SAMPLE_SOBOL,
                           .seed = run->options.seed,
                           .stream = term->stream,
                           .aim = whole ? NULL : term->aims,
                           .proposal = whole ? NULL : rare_aim_proposal(&term->rare)};
}

void step_from_base(const descent_state *state, double length, const double *step, double *point)
{
    const convex_set *set = &state->problem->set;
    point_along(set, state->base, length, step, point);
    for (size_t t = 0; t < state->term_count; t++) {
        const kink_tree *tree = term_kinks(&state->problem->terms[t]).tree;
        for (size_t k = 0; tree && k < tree->count; k++) {
            const size_t j = tree->kinks[k].columns.first;
            const double corner = tree->kinks[k].corner;
            if (fabs(point[j] - corner) <= ON_CORNER * state->curvature.scale[j] &&
                point[j] > set->lower[j] && point[j] < set->upper[j]) {
                point[j] = fmin(fmax(corner, set->lower[j]), set->upper[j]);
            }
        }
    }
}

uint64_t site_funds(const solver_run *run)
{
    const uint64_t remaining = evaluator_remaining(&run->evaluator), reserve = judge_reserve(run);
    return remaining > reserve ? remaining - reserve : 0;
}

uint64_t site_price(const solver_run *run, size_t size)
{
    return evaluator_sample_price(&run->evaluator, size);
}

bool site_is_affordable(const solver_run *run, size_t size)
{
    return site_price(run, size) <= site_funds(run);
}

/* Most of a small or aimed sample is near the tail, so asking twice would save little. Finite
 * differences always wait until the point is accepted. */
static bool takes_all_gradients(const descent_state *state, const problem_term *term, size_t t)
{
    const model_traits *traits = &term->model->traits;
    const bool mostly_tail =
        state->terms[t].aimed || !risk_is_convex(&term->risk) || state->size < 64;
    const bool wasteful = mostly_tail && traits->repeats_value && traits->gradient_cost < 10;
    return traits->has_gradients &&
           (risk_level(&term->risk) == 0 || (term->model->external && wasteful));
}

tailopt_status site_fill_term(solver_run *run, const descent_state *state, const double *x,
                              size_t t, site *place)
{
    const problem_term *term = &run->problem->terms[t];
    if (!place->samples[t]) {
        const bool all = takes_all_gradients(state, term, t);
        const sample_design design = stage_design(run, state, t);
        TRY(evaluation_create(&run->evaluator, term, x, &design,
                              all ? GRADIENTS_ALL : GRADIENTS_SOME, &place->samples[t]));
        evaluation_leave_out_kinks(place->samples[t]);
    }
    return evaluation_extend(place->samples[t], term_is_certain(term) ? 1 : state->size);
}

tailopt_status site_fill(solver_run *run, const descent_state *state, const double *x, site *place)
{
    for (size_t t = 0; t < state->term_count; t++) {
        TRY(site_fill_term(run, state, x, t, place));
    }
    return TAILOPT_OK;
}

double loss_total_weight(const loss_sample *losses)
{
    return losses->weights ? sum_of_sizes(losses->count, losses->weights, 1)
                           : (double)losses->count;
}

void drop_slight_slopes(const problem_term *term, const loss_sample *losses, double *slopes)
{
    if (term->risk.measure == TAILOPT_PROBABILITY || risk_is_deviation(&term->risk)) {
        return;
    }
    const double least =
        evaluation_defers_gradients(term) ? SLIGHT_SLOPE / loss_total_weight(losses) : 0;
    double kept = 0;
    for (size_t i = 0; i < losses->count; i++) {
        if (fabs(slopes[i]) < least * loss_weight(losses, i)) {
            slopes[i] = 0;
        }
        kept += slopes[i];
    }
    cblas_dscal(losses->count, 1 / kept, slopes, 1);
}

static tailopt_status own_risk(const solver_run *run, const descent_state *state, const site *place,
                               size_t t, double *value, double *gradient)
{
    const problem_term *term = &run->problem->terms[t];
    const loss_sample losses = evaluation_losses(place->samples[t]);
    double *slopes = gradient ? malloc(losses.count * sizeof *slopes) : NULL;
    if (gradient && !slopes) {
        return TAILOPT_NO_MEMORY;
    }
    *value = 0;
    tailopt_status status =
        risk_evaluate(&state->terms[t].risk, &losses, state->terms[t].smoothing, value, slopes);
    if (status == TAILOPT_OK && gradient) {
        const double *coefficients = slopes;
        drop_slight_slopes(term, &losses, slopes);
        status = evaluation_sums(place->samples[t], 1, &coefficients, gradient);
    }
    *value += evaluation_kinks(place->samples[t], term);
    free(slopes);
    return status;
}

tailopt_status site_risk(const solver_run *run, const descent_state *state, const site *place,
                         size_t t, double *value, double *gradient)
{
    double values[MAX_TERMS], *gradients[MAX_TERMS];
    arena memory = {0};
    tailopt_status status = own_risk(run, state, place, t, &values[t], gradient);
    gradients[t] = gradient;
    for (size_t k = 1; run->problem->terms[t].hosts && k < state->term_count; k++) {
        if (status == TAILOPT_OK && pricing_serves(run->problem, k, t)) {
            gradients[k] = gradient ? arena_doubles(&memory, state->n) : NULL;
            status = memory.failed ? TAILOPT_NO_MEMORY
                                   : own_risk(run, state, place, k, &values[k], gradients[k]);
        }
    }
    if (status == TAILOPT_OK) {
        pricing_add(run->problem, t, values, gradient ? gradients : NULL);
        *value = values[t] + state->terms[t].offset;
    }
    arena_release(&memory);
    return status;
}

void site_clear_term(site *place, size_t t)
{
    evaluation_free(place->samples[t]);
    place->samples[t] = NULL;
}

void site_clear(site *place)
{
    for (size_t t = 0; t < MAX_TERMS; t++) {
        site_clear_term(place, t);
    }
}
