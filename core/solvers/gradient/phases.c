#include "core/solvers/gradient/phases.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"

/* A kernel may be as wide as this share of the tolerance, and no kernel is narrower than this
 * share. */
static const double HARMLESS_SMOOTHING = 0.05, LEAST_BANDWIDTH = 1e-4;
static const double NUDGE = 0.15; /* of each variable's size, at most */

bool phase_lacks_tail(const descent_state *state, const proposal *made)
{
    for (size_t t = 0; t < state->term_count && !state->whole; t++) {
        const term_model *model = &made->models[t];
        if (model->term->risk.measure == TAILOPT_QUANTILE && !model->edge.reached &&
            made->weights[t] != 0) {
            return true;
        }
    }
    return false;
}

bool phase_is_on_plateau(const descent_state *state, const proposal *made)
{
    for (size_t t = 0; t < state->term_count; t++) {
        const term_model *model = &made->models[t];
        if (model->risk.measure == TAILOPT_PROBABILITY && model->value == 1) {
            return true;
        }
    }
    return false;
}

static chance_phase last_phase(const descent_state *state)
{
    for (size_t t = 0; state->whole && t < state->term_count; t++) {
        if (state->problem->terms[t].risk.measure == TAILOPT_PROBABILITY) {
            return PHASE_NARROWEST;
        }
    }
    return state->whole && descent_state_is_local(state) ? PHASE_EXACT : PHASE_SMOOTH;
}

/* What the sample showed was of another function. */
static void forget_measures(descent_state *state)
{
    state->stage_noise = NAN;
    state->noise_floor = 0;
    state->ceiling = INFINITY;
    state->failures = state->stuck = state->noisy_steps = 0;
    state->proven = state->recent = 0;
    descent_state_forget_records(state);
}

/* Costly runs are not spent on a step that promises less than the change of measure will. */
static bool is_near_enough(const descent_state *state, const proposal *made)
{
    double difference = 0;
    for (size_t t = 0; t < state->term_count; t++) {
        const term_model *model = &made->models[t];
        if (model->term->risk.measure == TAILOPT_QUANTILE) {
            difference += fabs(made->weights[t]) * model->edge.slope;
        }
    }
    return state->phase == PHASE_CONVEX && problem_is_costly(state->problem) && !made->unmet &&
           made->promise <= difference;
}

bool phase_advance(descent_state *state, const proposal *made, const outlook *view)
{
    const bool near = view->stage_over || is_near_enough(state, made);
    const bool waits = phase_lacks_tail(state, made) ||
                       (phase_is_on_plateau(state, made) && made->promise > view->tolerance);
    const bool over =
        view->ending != PLEA_NONE || (view->stage_over && view->idle) || (near && !waits);
    if (!over || state->phase >= last_phase(state)) {
        return false;
    }
    state->phase++;
    state->probes = 0;
    forget_measures(state);
    return true;
}

bool phase_narrow(descent_state *state, const proposal *made, const outlook *view)
{
    const double bearable = fmax(made->limit_noise, HARMLESS_SMOOTHING * view->tolerance);
    if (!made->cornered || !view->stage_over || state->bandwidth < LEAST_BANDWIDTH ||
        made->models[0].smoothing <= bearable) {
        return false;
    }
    state->bandwidth /= 2;
    forget_measures(state);
    return true;
}

tailopt_status phase_leave_symmetry(solver_run *run, descent_state *state, site *place)
{
    static const double GOLDEN = 0.6180339887498949;
    if (state->phase != PHASE_SMOOTH || state->n == 1 || state->whole ||
        problem_is_costly(run->problem) || !site_is_affordable(run, 4 * state->size)) {
        return TAILOPT_OK;
    }
    double *x = state->curvature.work;
    for (size_t j = 0; j < state->n; j++) {
        const double scale = state->curvature.scale[j], turn = fmod((double)(j + 1) * GOLDEN, 1);
        const double size = fmin(scale, fmax(fabs(state->base[j]), scale / 10));
        x[j] = state->base[j] + NUDGE * size * (j % 2 ? -1 : 1) * (1 + turn) / 2;
    }
    TRY(convex_project(&run->problem->set, x, x, NULL, run->evaluator.error));
    site nudged = {0};
    const tailopt_status status = site_fill(run, state, x, &nudged);
    site_clear(status == TAILOPT_OK ? place : &nudged);
    if (status == TAILOPT_OK) {
        *place = nudged;
        memcpy(state->base, x, state->n * sizeof *x);
    }
    return point_is_at_fault(&run->evaluator, status) ? TAILOPT_OK : status;
}
