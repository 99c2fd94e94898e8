/* When a fitted aim is worth the fresh sample that adopting it takes. */
#include "core/solvers/gradient/aim.h"

#include <cblas.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/fitting/strata.h"

enum { MOST_POINTS = 2048, MOST_DRIVERS = 1500, DRAWN_AT_ONCE = 16 };

/* An aim must cut the expected variance to this share, and a new one beat the old by this. */
static const double WORTH_AIMING = 0.7, WORTH_CHANGING = 0.75;
/* Directions at a smaller angle than this cosine count as the same. */
static const double SAME_DIRECTION = 0.97;
static const double IDLE_SPREADS = 5;

typedef struct {
    size_t count, drivers;
    double *u;      /* [count * drivers] */
    double *losses; /* [count] */
} aim_data;

size_t aim_bytes(size_t drivers)
{
    return drivers > MOST_DRIVERS ? 0 : (MOST_POINTS + drivers + 64) * (drivers + 8) * 8;
}

static tailopt_status draw_drivers(const solver_run *run, const sample_design *design,
                                   arena *memory, aim_data *data)
{
    const random_inputs *inputs = run->problem->inputs;
    double *xi = arena_doubles(memory, DRAWN_AT_ONCE * inputs_size(inputs));
    void *scratch = arena_alloc(memory, sample_scratch_bytes(inputs, DRAWN_AT_ONCE), 1);
    data->u = arena_doubles(memory, (data->count + DRAWN_AT_ONCE) * data->drivers);
    data->losses = arena_doubles(memory, data->count);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t first = 0; first < data->count; first += DRAWN_AT_ONCE) {
        const sample_block block = {.xi = xi, .drivers = data->u + first * data->drivers};
        sample_draw(inputs, design, first, DRAWN_AT_ONCE, &block, scratch);
    }
    return TAILOPT_OK;
}

static void take_losses(const term_model *model, const double *step, aim_data *data)
{
    memcpy(data->losses, model->losses.values, data->count * sizeof *data->losses);
    if (step && model->row_count >= data->count) {
        cblas_dgemv(CblasRowMajor, CblasNoTrans, data->count, model->n, 1, model->rows, model->n,
                    step, 1, 1, data->losses, 1);
    }
}

/* `eager` adopts the fit even where the present aim is nearly as good. */
static tailopt_status adopt(const aim_data *data, const tailopt_risk *risk, bool eager,
                            arena *memory, term_state *term, bool *changed)
{
    strata_fit fit;
    TRY(strata_fit_losses(risk, data->count, data->drivers, data->u, data->losses, memory, &fit));
    if (!(fit.share < (term->aimed ? 0.9 : WORTH_AIMING))) {
        *changed = term->aimed;
        term->aimed = false;
        return TAILOPT_OK;
    }
    const bool same = term->aimed &&
                      cblas_ddot(data->drivers, fit.direction, 1, term->direction, 1) >
                          SAME_DIRECTION - 0.1 * fit.scatter &&
                      fit.share > WORTH_CHANGING * strata_variance_share(&fit, term->aim.edges);
    *changed = eager || !same;
    if (*changed) {
        term->aimed = true;
        memcpy(term->direction, fit.direction, data->drivers * sizeof *fit.direction);
        memcpy(term->aim.edges, fit.edges, sizeof fit.edges);
    }
    return TAILOPT_OK;
}

/* A limit this far inside would only take points from the other terms of its sample. */
static bool is_idle(const descent_state *state, size_t t, const term_model *model)
{
    bool shares = false;
    for (size_t other = 0; other < state->term_count; other++) {
        shares |= other != t && state->terms[other].leader == state->terms[t].leader;
    }
    return shares && t > 0 && model->value + IDLE_SPREADS * model->spread < model->term->max;
}

static tailopt_status update_term(descent_state *state, size_t t, const term_model *model,
                                  const double *step, aim_data *data, bool *changed)
{
    term_state *term = &state->terms[t];
    if (is_idle(state, t, model)) {
        *changed = term->aimed;
        term->aimed = false;
        return TAILOPT_OK;
    }
    arena memory = {0};
    take_losses(model, step, data);
    const tailopt_status status =
        adopt(data, &model->term->risk, step != NULL, &memory, term, changed);
    arena_release(&memory);
    return status;
}

static tailopt_status update_rare(solver_run *run, descent_state *state, size_t leader,
                                  const term_model *models)
{
    rare_sample seen = {.x = state->base, .design = stage_design(run, state, leader)};
    for (size_t t = 0; t < state->term_count; t++) {
        seen.losses[t] = models[t].losses;
    }
    return rare_aim_fit(run, leader, &seen, &state->terms[leader].rare);
}

tailopt_status aim_update(solver_run *run, descent_state *state, size_t leader,
                          const term_model *models, const double *step, bool *changed)
{
    *changed = state->terms[leader].is_rare;
    if (*changed) {
        return update_rare(run, state, leader, models);
    }
    const size_t size = models[leader].losses.count;
    aim_data data = {.count = size < MOST_POINTS ? size : MOST_POINTS, .drivers = state->drivers};
    if (data.drivers == 0 || data.drivers > MOST_DRIVERS ||
        data.count < data.drivers + data.drivers / 4 + 12) {
        return TAILOPT_OK;
    }
    arena memory = {0};
    const sample_design design = stage_design(run, state, leader);
    tailopt_status status = TAILOPT_OK;
    for (size_t t = leader; t < state->term_count && status == TAILOPT_OK; t++) {
        if (state->terms[t].leader != leader || risk_is_neutral(&models[t].term->risk)) {
            continue;
        }
        /* The points are drawn again before any of their aims changes. */
        bool own = false;
        status = data.u ? TAILOPT_OK : draw_drivers(run, &design, &memory, &data);
        status =
            status == TAILOPT_OK ? update_term(state, t, &models[t], step, &data, &own) : status;
        *changed |= own;
    }
    descent_state_link_aims(state);
    arena_release(&memory);
    return status;
}

const double *aim_tail_direction(const void *state, size_t t)
{
    const term_state *term = &((const descent_state *)state)->terms[t];
    return term->aimed ? term->direction : NULL;
}

const sample_proposal *aim_tail_proposal(const void *state, size_t t)
{
    const term_state *terms = ((const descent_state *)state)->terms;
    return rare_aim_proposal(&terms[terms[t].leader].rare);
}
