#include "core/solvers/auto/start.h"

#include <math.h>

/* The shift, as a share of each variable's natural size, lies between this and twice this. */
static const double NUDGE = 0.1;
static const double GOLDEN_SECTION = 0.6180339887498949;

static bool is_flat(const term_model *model)
{
    for (size_t j = 0; j < model->n; j++) {
        if (model->gradients[j] != 0) {
            return false;
        }
    }
    return !model->term->model->affine;
}

static bool lacks_direction(const auto_state *state, const proposal *made)
{
    for (size_t t = 0; t < state->term_count; t++) {
        const term_model *model = &made->models[t];
        if ((t == 0 || term_violation(model->term, model->value) > 0) && is_flat(model)) {
            return true;
        }
    }
    return false;
}

tailopt_status start_nudge(const solver_run *run, const auto_state *state, const proposal *made,
                           double *x, bool *moved)
{
    const convex_set *set = &run->problem->set;
    *moved = false;
    if (!lacks_direction(state, made) || !site_is_affordable(run, 4 * state->size)) {
        return TAILOPT_OK;
    }
    for (size_t j = 0; j < state->n; j++) {
        /* Unequal shifts break a symmetry between variables. */
        const double share = NUDGE * (1 + fmod(GOLDEN_SECTION * (double)j, 1));
        const double shift = run->problem->start[j] == 0 ? share * state->curvature.scale[j] : 0;
        x[j] = state->base[j] + (state->base[j] + shift <= set->upper[j] ? shift : -shift);
        *moved |= shift > 0;
    }
    return *moved ? convex_project(set, x, x, NULL, run->evaluator.error) : TAILOPT_OK;
}
