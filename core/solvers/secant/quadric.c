#include "core/solvers/secant/quadric.h"

#include <lapacke.h>
#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"

/* A cross term's prior deviation, as a share of the geometric mean of its two bends. */
static const double CROSS_SHARE = 0.4;
/* A slope stands for a curvature of this share of itself, where the bend is less. */
static const double SLOPE_SHARE = 0.3;
/* Shares of the linear and the quadratic change by which a level may be off, when it is carried. */
static const double LINEAR_DOUBT = 0.1, QUADRATIC_DOUBT = 0.4;
static const double NO_ERROR = 1e-150, LEAST_EIGENVALUE = 0.03, LEAST_ERROR = 0.7;

/* The records as they look from the centre. */
typedef struct {
    const secant_state *state;
    size_t t;
    quadric *fit;
    double *offsets;                /* [records * n] */
    double distances[MOST_RECORDS]; /* their mean squares */
} regression;

static bool tells_of(const record *seen, size_t j)
{
    return seen->has_slopes && seen->steps[j] > 0;
}

static figure scaled(figure raw, double factor)
{
    return (figure){raw.value * factor, raw.error * factor};
}

static figure slope_of(const regression *work, size_t k, size_t j)
{
    return scaled(work->state->records[k].slopes[work->t * work->fit->n + j], work->fit->scales[j]);
}

static figure bend_of(const regression *work, size_t k, size_t j)
{
    return scaled(work->state->records[k].bends[work->t * work->fit->n + j],
                  pow(work->fit->scales[j], 2));
}

static double squared_distance(const regression *work, size_t k, size_t j)
{
    return pow(work->offsets[k * work->fit->n + j], 2) + work->distances[k];
}

static double squared_width(const regression *work, size_t k, size_t j)
{
    return pow(work->state->records[k].steps[j] / work->fit->scales[j], 2);
}

/* A mean by inverse variances, which may be 0. */
typedef struct {
    double least, weight, sum; /* the others are in units of the least error */
} pooling;

static void pool(pooling *all, double value, double error)
{
    error = fmax(error, NO_ERROR);
    if (!isfinite(value) || !isfinite(error)) {
        return;
    }
    if (error < all->least) {
        const double factor = pow(error / all->least, 2);
        *all = (pooling){error, all->weight * factor, all->sum * factor};
    }
    const double weight = pow(all->least / error, 2);
    all->weight += weight;
    all->sum += weight * value;
}

static figure pooled(const pooling *all)
{
    return all->weight > 0 ? (figure){all->sum / all->weight,
                                      all->least > NO_ERROR ? all->least / sqrt(all->weight) : 0}
                           : (figure){0, 0};
}

/* A few points often understate their error, and would then outweigh all others. */
static double steady_error(const regression *work, size_t k, size_t j,
                           figure (*of)(const regression *, size_t, size_t))
{
    const secant_state *state = work->state;
    double sum = 0, count = 0;
    for (size_t other = k > 2 ? k - 2 : 0; other <= k + 2 && other < state->record_count; other++) {
        if (tells_of(&state->records[other], j)) {
            sum += log(fmax(of(work, other, j).error, 1e-300)) +
                   log((double)state->records[other].count) / 2;
            count++;
        }
    }
    return fmax(of(work, k, j).error, exp(sum / count) / sqrt((double)state->records[k].count));
}

static void fit_bend(const regression *work, size_t j)
{
    pooling all = {INFINITY, 0, 0};
    double size = NAN;
    for (size_t k = 0; k < work->state->record_count; k++) {
        if (tells_of(&work->state->records[k], j)) {
            const figure bend = bend_of(work, k, j);
            const double own =
                fmax(fabs(bend.value) - bend.error, SLOPE_SHARE * fabs(slope_of(work, k, j).value));
            size = isnan(size) ? own : size;
            const double doubt = fmax(size, own) * (2 * sqrt(squared_distance(work, k, j)) +
                                                    squared_width(work, k, j));
            pool(&all, bend.value, hypot(steady_error(work, k, j, bend_of), doubt));
        }
    }
    work->fit->bends[j] = pooled(&all);
}

/* Of the change in slope j with variable i. */
static double prior_variance(const quadric *fit, size_t j, size_t i)
{
    const figure *bends = fit->bends;
    return i == j         ? bends[j].error * bends[j].error
           : fit->crosses ? pow(CROSS_SHARE, 2) * fabs(bends[i].value * bends[j].value)
                          : 0;
}

/* The records that tell of slope j, with what the bend leaves of their slopes and its covariance.
 */
static size_t gather(const regression *work, size_t j, size_t *kept, double *rests, double *matrix)
{
    const quadric *fit = work->fit;
    size_t count = 0;
    for (size_t k = 0; k < work->state->record_count; k++) {
        kept[count] = k;
        count += tells_of(&work->state->records[k], j);
    }
    const size_t first = fit->crosses ? 0 : j, end = fit->crosses ? fit->n : j + 1;
    for (size_t a = 0; a < count; a++) {
        const double *offset = work->offsets + kept[a] * fit->n;
        const figure slope = slope_of(work, kept[a], j);
        for (size_t b = 0; b <= a; b++) {
            matrix[a * count + b] = 0;
            for (size_t i = first; i < end; i++) {
                matrix[a * count + b] +=
                    prior_variance(fit, j, i) * offset[i] * work->offsets[kept[b] * fit->n + i];
            }
        }
        const double size = fmax(fabs(fit->bends[j].value), SLOPE_SHARE * fabs(slope.value));
        const double doubt =
            size * (squared_distance(work, kept[a], j) + squared_width(work, kept[a], j));
        const double error = hypot(steady_error(work, kept[a], j, slope_of), doubt);
        matrix[a * (count + 1)] = (1 + 1e-10) * matrix[a * (count + 1)] + error * error;
        rests[a] = slope.value - fit->bends[j].value * offset[j];
        rests[count + a] = 1;
    }
    return count;
}

/* Generalised least squares. Where that fails, the latest record's slope stands. */
static void fit_slope(const regression *work, size_t j)
{
    quadric *fit = work->fit;
    size_t kept[MOST_RECORDS + 1];
    double rests[2 * MOST_RECORDS], matrix[MOST_RECORDS * MOST_RECORDS];
    const size_t count = gather(work, j, kept, rests, matrix);
    if (count == 0) {
        return;
    }
    const lapack_int size = (lapack_int)count;
    fit->slopes[j] = (figure){rests[0], slope_of(work, kept[0], j).error};
    double total = 0, sum = 0;
    const bool solved =
        LAPACKE_dposv_work(LAPACK_COL_MAJOR, 'U', size, 2, matrix, size, rests, size) == 0;
    for (size_t a = 0; solved && a < count; a++) {
        sum += rests[a];
        total += rests[count + a];
    }
    if (!isnormal(total) || !isfinite(sum / total) || total < 0) {
        return;
    }
    fit->slopes[j] = (figure){sum / total, 1 / sqrt(total)};
    for (size_t i = 0; fit->crosses && i < fit->n; i++) {
        double cross = 0;
        for (size_t a = 0; i != j && a < count; a++) {
            cross +=
                (rests[a] - sum / total * rests[count + a]) * work->offsets[kept[a] * fit->n + i];
        }
        fit->crosses[j * fit->n + i] += cross * prior_variance(fit, j, i) / 2;
        fit->crosses[i * fit->n + j] += cross * prior_variance(fit, j, i) / 2;
    }
}

static void fit_level(const regression *work)
{
    quadric *fit = work->fit;
    pooling all = {INFINITY, 0, 0};
    for (size_t k = 0; k < work->state->record_count; k++) {
        const record *seen = &work->state->records[k];
        /* A few points may happen to agree. */
        const double usual = work->state->spreads[work->t] / sqrt((double)seen->count);
        double doubt = fmax(seen->levels[work->t].error, seen->is_exact ? 0 : LEAST_ERROR * usual);
        for (size_t j = 0; j < fit->n; j++) {
            const double offset = work->offsets[k * fit->n + j];
            doubt = hypot(
                doubt, offset * hypot(LINEAR_DOUBT * fit->slopes[j].value, fit->slopes[j].error));
            doubt = hypot(
                doubt, offset * offset *
                           hypot(QUADRATIC_DOUBT * fit->bends[j].value, fit->bends[j].error / 2));
        }
        pool(&all, seen->levels[work->t].value - quadric_value(fit, seen->x, NULL), doubt);
    }
    fit->level = pooled(&all);
}

tailopt_status quadric_fit(const secant_state *state, size_t t, const double *scales, arena *memory,
                           quadric *fit)
{
    const size_t n = state->n;
    *fit = (quadric){.n = n,
                     .centre = arena_copy(memory, state->x, n, sizeof(double)),
                     .scales = scales,
                     .slopes = arena_alloc(memory, n, sizeof(figure)),
                     .bends = arena_alloc(memory, n, sizeof(figure)),
                     .crosses = n <= MOST_CROSSED ? arena_doubles(memory, n * n) : NULL};
    regression work = {
        .state = state, .t = t, .fit = fit, .offsets = calloc(MOST_RECORDS * n, sizeof(double))};
    if (memory->failed || !work.offsets) {
        free(work.offsets);
        return TAILOPT_NO_MEMORY;
    }
    for (size_t i = 0; i < state->record_count * n; i++) {
        const size_t k = i / n, j = i % n;
        work.offsets[i] = scales[j] > 0 ? (state->records[k].x[j] - state->x[j]) / scales[j] : 0;
        work.distances[k] += work.offsets[i] * work.offsets[i] / (double)n;
    }
    for (size_t j = 0; j < n; j++) {
        fit_bend(&work, j);
    }
    for (size_t j = 0; j < n; j++) {
        fit_slope(&work, j);
    }
    fit_level(&work);
    free(work.offsets);
    return TAILOPT_OK;
}

tailopt_status quadric_make_convex(quadric *fit)
{
    const size_t n = fit->n;
    if (!fit->crosses) {
        return TAILOPT_OK;
    }
    double *matrix = malloc((n + 9) * n * sizeof *matrix);
    if (!matrix) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t i = 0; i < n * n; i++) {
        const double product = fit->bends[i / n].value * fit->bends[i % n].value;
        fit->crosses[i] = product > 0 && fit->bends[i % n].value > 0 ? fit->crosses[i] : 0;
        matrix[i] = fit->crosses[i] != 0 ? fit->crosses[i] / sqrt(product) : 0;
    }
    double *roots = matrix + n * n;
    const lapack_int size = (lapack_int)n;
    const bool solved = LAPACKE_dsyev_work(LAPACK_COL_MAJOR, 'N', 'U', size, matrix, size, roots,
                                           roots + n, 8 * size) == 0;
    const double share = !solved                           ? 0
                         : roots[0] < LEAST_EIGENVALUE - 1 ? (LEAST_EIGENVALUE - 1) / roots[0]
                                                           : 1;
    for (size_t i = 0; i < n * n; i++) {
        fit->crosses[i] = share > 0 ? share * fit->crosses[i] : 0;
    }
    free(matrix);
    return TAILOPT_OK;
}

static double offset_of(const quadric *fit, const double *x, size_t j)
{
    return fit->scales[j] > 0 ? (x[j] - fit->centre[j]) / fit->scales[j] : 0;
}

double quadric_value(const quadric *fit, const double *x, double *gradient)
{
    double change = 0;
    for (size_t j = 0; j < fit->n; j++) {
        double turn = fit->bends[j].value * offset_of(fit, x, j);
        for (size_t i = 0; fit->crosses && i < fit->n; i++) {
            turn += fit->crosses[j * fit->n + i] * offset_of(fit, x, i);
        }
        change += offset_of(fit, x, j) * (fit->slopes[j].value + turn / 2);
        if (gradient) {
            gradient[j] = fit->scales[j] > 0 ? (fit->slopes[j].value + turn) / fit->scales[j] : 0;
        }
    }
    return fit->level.value + change;
}
