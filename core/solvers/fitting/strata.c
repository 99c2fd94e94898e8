/*
 * The loss is fitted as a cubic in z = direction . u plus normal scatter, where u are the standard
 * normal drivers of xi. Points are then placed along z in proportion to the root mean square of
 * their effect on the risk and its gradient under that fit. A poor fit has wide scatter, so it
 * hardly aims; two bad tails get points in both; and a share of the points follows the law itself,
 * so weights stay bounded and a wrong fit costs time but no bias.
 */
#include "core/solvers/fitting/strata.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"

enum {
    TERMS = 4,            /* of the cubic */
    CELLS = STRATA_CELLS, /* over z */
    NODES = 13            /* over the scatter */
};

static const double Z_RANGE = 6, NODE_SPACING = 0.7;
/* Whatever the fit says, these shares of the points follow the law, and the law widened along z.
 * The second explores both extremes, where a cubic may miss a tail. No weight is above 4. */
static const double UNAIMED_SHARE = 0.2, WIDE_SHARE = 0.15, WIDENING = 2.5;

typedef struct {
    size_t count, drivers;
    const double *u; /* [count * drivers] */
    double *losses;  /* [count], standardised */
    double *z;       /* [count] */
    double spread;   /* that the losses were divided by */
} aim_data;

typedef struct {
    double *direction; /* [drivers] */
    double cubic[TERMS];
    double least, most; /* of the z that were seen */
    double scatter;     /* infinite if there is no fit */
} profile;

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
    const loss_sample losses = {count, values, weights, 0};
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

double strata_variance_share(const strata_fit *fit, const double *edges)
{
    const double *need = fit->need;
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

static void standardise(aim_data *data)
{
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

tailopt_status strata_fit_losses(const tailopt_risk *risk, size_t count, size_t drivers,
                                 const double *u, const double *losses, arena *memory,
                                 strata_fit *fit)
{
    aim_data data = {.count = count,
                     .drivers = drivers,
                     .u = u,
                     .losses = arena_copy(memory, losses, count, sizeof *losses),
                     .z = arena_doubles(memory, count)};
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    standardise(&data);
    profile best;
    TRY(best_profile(&data, memory, &best));
    *fit = (strata_fit){.direction = best.direction, .scatter = best.scatter, .share = 1};
    if (isfinite(best.scatter)) {
        TRY(find_need(risk, &best, data.spread, memory, fit->need));
        place_edges(fit->need, fit->edges);
        if (fit->edges[AIM_STRATA - 1] > 0) {
            fit->share = strata_variance_share(fit, fit->edges);
        }
    }
    return TAILOPT_OK;
}
