/*
 * The loss is fitted as a cubic in z = direction . u plus normal scatter, where u are the standard
 * normal drivers of xi. Points are then placed along z in proportion to the root mean square of
 * their effect on the risk and its gradient under that fit. A poor fit has wide scatter, so it
 * hardly aims; two bad tails get points in both; and a share of the points follows the law itself,
 * so weights stay bounded and a wrong fit costs time but no bias.
 */
#include "core/solvers/auto/aim.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"

enum {
    MOST_POINTS = 2048,
    MOST_DRIVERS = 1500,
    DRAWN_AT_ONCE = 16,
    TERMS = 4,   /* of the cubic */
    CELLS = 240, /* over z */
    NODES = 13   /* over the scatter */
};

static const double Z_RANGE = 6, NODE_SPACING = 0.7;
/* Whatever the fit says, these shares of the points follow the law, and the law widened along z.
 * The second explores both extremes, where a cubic may miss a tail. No weight is above 4. */
static const double UNAIMED_SHARE = 0.2, WIDE_SHARE = 0.15, WIDENING = 2.5;
/* An aim must cut the expected variance to this share, and a new one beat the old by this. */
static const double WORTH_AIMING = 0.7, WORTH_CHANGING = 0.75;
/* Directions at a smaller angle than this cosine count as the same. */
static const double SAME_DIRECTION = 0.97;
static const double IDLE_SPREADS = 5;

typedef struct {
    size_t count, drivers;
    double *u;      /* [count * drivers] */
    double *losses; /* [count], standardised */
    double *z;      /* [count] */
    double spread;  /* that the losses were divided by */
} aim_data;

typedef struct {
    double *direction; /* [drivers] */
    double cubic[TERMS];
    double least, most; /* of the z that were seen */
    double scatter;     /* infinite if there is no fit */
} profile;

size_t aim_bytes(size_t drivers)
{
    return drivers > MOST_DRIVERS ? 0 : (MOST_POINTS + drivers + 64) * (drivers + 8) * 8;
}

static bool normalise(size_t size, double *vector)
{
    const double length = cblas_dnrm2(size, vector, 1);
    if (!(length > 0 && isfinite(length))) {
        return false;
    }
    cblas_dscal(size, 1 / length, vector, 1);
    return true;
}

static void project(const aim_data *data, const double *direction)
{
    cblas_dgemv(CblasRowMajor, CblasNoTrans, data->count, data->drivers, 1, data->u, data->drivers,
                direction, 1, 0, data->z, 1);
}

static void combine(const aim_data *data, const double *coefficients, double *direction)
{
    cblas_dgemv(CblasRowMajor, CblasTrans, data->count, data->drivers, 1, data->u, data->drivers,
                coefficients, 1, 0, direction, 1);
}

/* Least squares of the centred losses on the drivers, with an intercept. */
static bool steepest_direction(const aim_data *data, double *gram, double *direction)
{
    const size_t size = data->drivers;
    for (size_t i = 0; i < data->count; i++) {
        data->z[i] = 1;
    }
    combine(data, data->z, direction);
    cblas_dsyrk(CblasColMajor, CblasLower, CblasNoTrans, size, data->count, 1, data->u, size, 0,
                gram, size);
    cblas_dsyr(CblasColMajor, CblasLower, size, -1 / (double)data->count, direction, 1, gram, size);
    combine(data, data->losses, direction);
    return LAPACKE_dposv_work(LAPACK_COL_MAJOR, 'L', size, 1, gram, size, direction, size) == 0 &&
           normalise(size, direction);
}

/* Where the high losses spread most, by power iteration: it finds two opposite tails. */
static bool widest_direction(const aim_data *data, double *direction)
{
    const size_t worst = cblas_idmax(data->count, data->losses, 1);
    memcpy(direction, data->u + worst * data->drivers, data->drivers * sizeof *direction);
    for (int pass = 0; pass < 20 && normalise(data->drivers, direction); pass++) {
        project(data, direction);
        for (size_t i = 0; i < data->count; i++) {
            data->z[i] *= fmax(data->losses[i], 0);
        }
        combine(data, data->z, direction);
    }
    return normalise(data->drivers, direction);
}

static double cubic_at(const double *cubic, double z)
{
    return cubic[0] + z * (cubic[1] + z * (cubic[2] + z * cubic[3]));
}

/* Beyond the data the fit goes on straight if it was rising, and level if not. */
static double profile_at(const profile *fit, double z)
{
    const double seen = fmin(fmax(z, fit->least), fit->most);
    const double slope = fit->cubic[1] + seen * (2 * fit->cubic[2] + 3 * seen * fit->cubic[3]);
    return cubic_at(fit->cubic, seen) + fmax(slope * (z - seen), 0);
}

static void fit_profile(const aim_data *data, profile *fit)
{
    double gram[TERMS * TERMS] = {0};
    project(data, fit->direction);
    for (size_t i = 0; i < data->count; i++) {
        const double z = data->z[i], powers[TERMS] = {1, z, z * z, z * z * z};
        cblas_dsyr(CblasColMajor, CblasLower, TERMS, 1, powers, 1, gram, TERMS);
        cblas_daxpy(TERMS, data->losses[i], powers, 1, fit->cubic, 1);
        fit->least = fmin(fit->least, z);
        fit->most = fmax(fit->most, z);
    }
    if (LAPACKE_dposv_work(LAPACK_COL_MAJOR, 'L', TERMS, 1, gram, TERMS, fit->cubic, TERMS) != 0) {
        return;
    }
    double squares = 0;
    for (size_t i = 0; i < data->count; i++) {
        squares += pow(data->losses[i] - cubic_at(fit->cubic, data->z[i]), 2);
    }
    /* The scatter to expect of new points, given how many numbers were fitted to these. */
    const double freedom = (double)(data->count - data->drivers - TERMS);
    fit->scatter = sqrt(squares * (double)data->count) / freedom;
}

static double cell_edge(size_t cell)
{
    return normal_cdf(Z_RANGE * (2 * (double)cell / CELLS - 1));
}

static double cell_mass(size_t cell)
{
    return cell_edge(cell + 1) - cell_edge(cell);
}

/* The law of the loss under the fit, as CELLS * NODES weighted points in the loss's own units. */
static void tabulate(const profile *fit, double spread, double *values, double *weights)
{
    /* The extra scatter covers the points just short of the tail, and the next steps. */
    const double scatter = hypot(fit->scatter, 0.15);
    for (size_t cell = 0; cell < CELLS; cell++) {
        const double centre = profile_at(fit, Z_RANGE * ((2 * (double)cell + 1) / CELLS - 1));
        for (size_t node = 0; node < NODES; node++) {
            const double e = NODE_SPACING * ((double)node - (NODES - 1) / 2.0);
            values[cell * NODES + node] = spread * (centre + scatter * e);
            weights[cell * NODES + node] =
                cell_mass(cell) * NODE_SPACING * exp(-e * e / 2) / sqrt(2 * M_PI);
        }
    }
}

/* need[CELLS]: the mean square, given z, of a point's slope and of its excess influence. */
static tailopt_status find_need(const tailopt_risk *risk, const profile *fit, double spread,
                                arena *memory, double *need)
{
    const size_t count = (size_t)CELLS * NODES;
    double *values = arena_doubles(memory, count), *weights = arena_doubles(memory, count);
    double *slopes = arena_doubles(memory, count), *influence = arena_doubles(memory, count);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    tabulate(fit, spread, values, weights);
    const loss_sample losses = {count, values, weights};
    double value, slope_power = 0, influence_power = 0;
    TRY(risk_evaluate(risk, &losses, 0, &value, slopes));
    TRY(risk_influence(risk, &losses, influence));
    for (size_t i = 0; i < count; i++) {
        slopes[i] = slopes[i] * slopes[i] / weights[i];
        influence[i] = weights[i] * pow(fmax(influence[i], 0) / spread, 2);
        slope_power += slopes[i];
        influence_power += influence[i];
    }
    for (size_t i = 0; i < count; i++) {
        const double excess = influence_power > 0 ? influence[i] / influence_power : 0;
        need[i / NODES] += (slopes[i] / slope_power + 0.5 * excess) / cell_mass(i / NODES);
    }
    return TAILOPT_OK;
}

static double wide_mass(size_t cell)
{
    const double range = Z_RANGE / WIDENING, low = range * (2 * (double)cell / CELLS - 1);
    return (normal_cdf(low + 2 * range / CELLS) - normal_cdf(low)) / (2 * normal_cdf(range) - 1);
}

/* Strata of equal probability under the mix of the law, its widening, and it times sqrt(need). */
static void place_edges(const double *need, double *edges)
{
    double total = 0, reached = 0;
    for (size_t cell = 0; cell < CELLS; cell++) {
        total += cell_mass(cell) * sqrt(need[cell]);
    }
    size_t next = 1;
    for (size_t cell = 0; cell < CELLS; cell++) {
        const double density = UNAIMED_SHARE + WIDE_SHARE * wide_mass(cell) / cell_mass(cell) +
                               (1 - UNAIMED_SHARE - WIDE_SHARE) * sqrt(need[cell]) / total;
        const double after = reached + density * cell_mass(cell);
        for (; next < AIM_STRATA && (double)next / AIM_STRATA <= after; next++) {
            edges[next] = cell_edge(cell) + ((double)next / AIM_STRATA - reached) / density;
        }
        reached = after;
    }
    edges[0] = 0;
    edges[AIM_STRATA] = 1;
}

/* The mean square of the weighted estimate with these strata, over that with none. */
static double variance_share(const double *need, const double *edges)
{
    double aimed = 0, plain = 0;
    size_t stratum = 0;
    for (size_t cell = 0; cell < CELLS; cell++) {
        while (edges[stratum + 1] < cell_edge(cell) + cell_mass(cell) / 2) {
            stratum++;
        }
        plain += cell_mass(cell) * need[cell];
        aimed += cell_mass(cell) * need[cell] * AIM_STRATA * (edges[stratum + 1] - edges[stratum]);
    }
    return aimed / plain;
}

static tailopt_status draw_drivers(const solver_run *run, const sample_design *design,
                                   arena *memory, aim_data *data)
{
    const random_inputs *inputs = run->problem->inputs;
    double *xi = arena_doubles(memory, DRAWN_AT_ONCE * inputs_size(inputs));
    void *scratch = arena_alloc(memory, sample_scratch_bytes(inputs, DRAWN_AT_ONCE), 1);
    data->u = arena_doubles(memory, (data->count + DRAWN_AT_ONCE) * data->drivers);
    data->losses = arena_doubles(memory, data->count);
    data->z = arena_doubles(memory, data->count);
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
    double mean = 0;
    for (size_t i = 0; i < data->count; i++) {
        mean += data->losses[i] / (double)data->count;
    }
    for (size_t i = 0; i < data->count; i++) {
        data->losses[i] -= mean;
    }
    data->spread = cblas_dnrm2(data->count, data->losses, 1) / sqrt((double)data->count);
    cblas_dscal(data->count, data->spread > 0 ? 1 / data->spread : 0, data->losses, 1);
}

static tailopt_status best_profile(const aim_data *data, arena *memory, profile *best)
{
    double *gram = arena_doubles(memory, data->drivers * data->drivers);
    profile steepest = {.direction = arena_doubles(memory, data->drivers), .scatter = INFINITY};
    profile widest = {.direction = arena_doubles(memory, data->drivers), .scatter = INFINITY};
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    if (steepest_direction(data, gram, steepest.direction)) {
        fit_profile(data, &steepest);
    }
    if (widest_direction(data, widest.direction)) {
        fit_profile(data, &widest);
    }
    *best = widest.scatter < 0.9 * steepest.scatter ? widest : steepest;
    return TAILOPT_OK;
}

/* `eager` adopts the fit even where the present aim is nearly as good. */
static tailopt_status adopt(const aim_data *data, const tailopt_risk *risk, bool eager,
                            arena *memory, term_state *term, bool *changed)
{
    profile fit;
    double need[CELLS] = {0}, edges[AIM_STRATA + 1] = {0}, share = 1;
    TRY(best_profile(data, memory, &fit));
    if (isfinite(fit.scatter)) {
        TRY(find_need(risk, &fit, data->spread, memory, need));
        place_edges(need, edges);
        share = edges[AIM_STRATA - 1] > 0 ? variance_share(need, edges) : 1;
    }
    if (!(share < (term->aimed ? 0.9 : WORTH_AIMING))) {
        *changed = term->aimed;
        term->aimed = false;
        return TAILOPT_OK;
    }
    const bool same = term->aimed &&
                      cblas_ddot(data->drivers, fit.direction, 1, term->direction, 1) >
                          SAME_DIRECTION - 0.1 * fit.scatter &&
                      share > WORTH_CHANGING * variance_share(need, term->aim.edges);
    *changed = eager || !same;
    if (*changed) {
        term->aimed = true;
        memcpy(term->direction, fit.direction, data->drivers * sizeof *fit.direction);
        memcpy(term->aim.edges, edges, sizeof edges);
    }
    return TAILOPT_OK;
}

/* A limit this far inside would only take points from the other terms of its sample. */
static bool is_idle(const auto_state *state, size_t t, const term_model *model)
{
    bool shares = false;
    for (size_t other = 0; other < state->term_count; other++) {
        shares |= other != t && state->terms[other].leader == state->terms[t].leader;
    }
    return shares && t > 0 && model->value + IDLE_SPREADS * model->spread < model->term->max;
}

static tailopt_status update_term(auto_state *state, size_t t, const term_model *model,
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

tailopt_status aim_update(const solver_run *run, auto_state *state, size_t leader,
                          const term_model *models, const double *step, bool *changed)
{
    const size_t size = models[leader].losses.count;
    aim_data data = {.count = size < MOST_POINTS ? size : MOST_POINTS, .drivers = state->drivers};
    *changed = false;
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
    auto_state_link_aims(state);
    arena_release(&memory);
    return status;
}

const double *aim_tail_direction(const void *state, size_t t)
{
    const term_state *term = &((const auto_state *)state)->terms[t];
    return term->aimed ? term->direction : NULL;
}
