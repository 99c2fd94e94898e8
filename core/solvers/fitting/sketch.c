/* A ridge, and a sparse polynomial in it and in the drivers for what the ridge leaves. */
#include "core/solvers/fitting/sketch.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sorting.h"
#include "core/solvers/fitting/regression.h"

/* The most drivers whose monomials of three factors, of two, and of one driver alone are tried. */
enum { CUBIC_DRIVERS = 4, QUADRATIC_DRIVERS = 16, SEPARATE_DRIVERS = 256 };
enum { MOST_CANDIDATES = 3 * SEPARATE_DRIVERS + 1 };
/* An error that leaves a polynomial nothing to gain. */
static const double SMALL_ERROR = 1e-4;
/* The share of the error that bowed planes may leave. */
static const double WORTH_A_BOW = 0.7;

static double product_at(const monomial *term, const double *u, double ridge_value)
{
    double product = 1;
    for (size_t k = 0; k < 3 && term->factors[k] != FACTOR_ONE; k++) {
        product *= term->factors[k] == FACTOR_RIDGE ? ridge_value : u[term->factors[k]];
    }
    return product;
}

static double sum_at(const sketch *fit, const double *u, size_t *plane)
{
    const double ridge_value = ridge_curve(&fit->shape, ridge_index(&fit->shape, u, plane));
    double sum = 0;
    for (size_t k = 0; k < fit->count; k++) {
        sum += fit->monomials[k].coefficient * product_at(&fit->monomials[k], u, ridge_value);
    }
    return sum;
}

double sketch_value(const sketch *fit, const double *u, size_t *plane)
{
    return fit->centre + fit->scale * sum_at(fit, u, plane);
}

/* A heavy tail would otherwise leave the fit to its few worst points. */
static double residual_scale(const sketch *fit, double loss)
{
    return fmin(fit->reach / fabs(loss - fit->centre), 1);
}

double sketch_scatter(const sketch *fit, double value)
{
    const double sum = (value - fit->centre) / fit->scale;
    const double place =
        fmin(fmax((sum - fit->levels[0]) / (fit->levels[1] - fit->levels[0]), 0), 1);
    return fit->scale / residual_scale(fit, value) *
           (fit->scatters[0] + place * (fit->scatters[1] - fit->scatters[0]));
}

static size_t list_candidates(int drivers, bool with_ridge, monomial *list)
{
    size_t count = 0;
    for (int i = FACTOR_ONE; with_ridge && i < drivers; i++) {
        list[count++] = (monomial){.factors = {FACTOR_RIDGE, i, FACTOR_ONE}};
    }
    for (int i = 0; i < drivers; i++) {
        for (int j = FACTOR_ONE; j <= i; j++) {
            for (int k = FACTOR_ONE; k <= j; k++) {
                const bool pure = j == FACTOR_ONE || (j == i && k == FACTOR_ONE);
                const bool low = k == FACTOR_ONE || k == i;
                if (pure || drivers <= CUBIC_DRIVERS || (low && drivers <= QUADRATIC_DRIVERS)) {
                    list[count++] = (monomial){.factors = {i, j, k}};
                }
                if (drivers > QUADRATIC_DRIVERS) {
                    break;
                }
            }
        }
    }
    return count;
}

/* Adopts the polynomial if it predicts better than what the sketch has. */
static tailopt_status try_polynomial(const fit_data *data, bool with_ridge, arena *memory,
                                     sketch *fit)
{
    monomial *list = arena_alloc(memory, MOST_CANDIDATES, sizeof *list);
    const size_t columns = list ? list_candidates((int)data->drivers, with_ridge, list) : 0;
    double *x = arena_doubles(memory, data->count * columns);
    regression_fit found = {.slopes = arena_doubles(memory, columns)};
    if (!list || memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t i = 0, plane; i < data->count; i++) {
        const double *u = data->u + i * data->drivers;
        const double ridge_value = ridge_curve(&fit->shape, ridge_index(&fit->shape, u, &plane));
        for (size_t k = 0; k < columns; k++) {
            x[i * columns + k] = product_at(&list[k], u, ridge_value);
        }
    }
    TRY(regress(&(regression){data->count, columns, x, data->losses, data->scales, false}, &found));
    const double freedom = found.freedom + (with_ridge ? fit->shape.freedom - 2 : 0);
    const double error = predicted_error(found.squares, freedom, data->count);
    if (error < fit->unexplained) {
        fit->unexplained = error;
        fit->monomials[0] = (monomial){found.intercept, {FACTOR_ONE}};
        fit->count = 1;
        for (size_t k = 0; k < columns; k++) {
            list[k].coefficient = found.slopes[k];
            if (found.slopes[k] != 0) {
                fit->monomials[fit->count++] = list[k];
            }
        }
    }
    return TAILOPT_OK;
}

/* The residuals below the mean and above it share out the predicted error. */
static void find_scatter(const fit_data *data, sketch *fit)
{
    double counts[2] = {1, 1}, squares[2] = {0}, sums[2] = {-1, 1};
    for (size_t i = 0, plane; i < data->count; i++) {
        const double sum = sum_at(fit, data->u + i * data->drivers, &plane);
        counts[sum > 0]++;
        sums[sum > 0] += data->scales[i] * sum;
        squares[sum > 0] += pow(data->scales[i] * (data->losses[i] - sum), 2);
    }
    const double overall = (squares[0] + squares[1]) / (double)data->count;
    for (size_t side = 0; side < 2; side++) {
        const double share = overall > 0 ? (squares[side] / overall + 1) / counts[side] : 1;
        fit->levels[side] = sums[side] / counts[side];
        fit->scatters[side] = sqrt(fit->unexplained * share);
    }
}

static tailopt_status fit_standardised(const fit_data *data, bool may_bow, bool polished,
                                       arena *memory, arena *scratch, sketch *fit)
{
    TRY(ridge_fit(data, memory, &fit->shape));
    if (may_bow && data->drivers > 1 && fit->shape.error > SMALL_ERROR) {
        ridge bowed;
        TRY(ridge_fit_bowed(data, memory, &bowed));
        fit->shape = bowed.error < WORTH_A_BOW * fit->shape.error ? bowed : fit->shape;
    }
    if (fit->shape.error < fit->unexplained) {
        fit->unexplained = fit->shape.error;
        fit->monomials[fit->count++] = (monomial){1, {FACTOR_RIDGE, FACTOR_ONE}};
    }
    if (polished && data->drivers <= SEPARATE_DRIVERS && fit->unexplained > SMALL_ERROR) {
        if (fit->count > 0) {
            TRY(try_polynomial(data, true, scratch, fit));
        }
        TRY(try_polynomial(data, false, scratch, fit));
    }
    find_scatter(data, fit);
    return TAILOPT_OK;
}

/* The centre is the median, and the reach a few times the distance of most that differ from it. */
static void find_reach(size_t count, const double *losses, double *work, sketch *fit)
{
    memcpy(work, losses, count * sizeof *work);
    fit->centre = sorted_median(work, count);
    size_t differing = 0;
    for (size_t i = 0; i < count; i++) {
        work[differing] = fabs(losses[i] - fit->centre);
        differing += losses[i] != fit->centre;
    }
    sort_doubles(work, differing);
    fit->reach = differing > 0 ? 3 * work[differing * 3 / 4] : 0;
}

/* Fills the three arrays of fit_data, and the sketch's scale. */
static void standardise(const sketch_data *given, double *standard, double *scales, double *tamed,
                        sketch *fit)
{
    const size_t count = given->count;
    const double *losses = given->losses;
    for (size_t i = 0; i < count; i++) {
        scales[i] = residual_scale(fit, losses[i]) * (given->emphasis ? given->emphasis[i] : 1);
        standard[i] = (losses[i] - fit->centre) / fit->reach;
        tamed[i] = scales[i] * standard[i];
    }
    const double along = cblas_ddot(count, scales, 1, tamed, 1);
    const double squares = cblas_ddot(count, tamed, 1, tamed, 1) -
                           along * along / cblas_ddot(count, scales, 1, scales, 1);
    const double spread = sqrt(squares / (double)count);
    fit->scale = spread * fit->reach;
    for (size_t i = 0; i < count; i++) {
        tamed[i] = asinh(standard[i]) / spread;
        standard[i] /= spread;
    }
}

tailopt_status sketch_fit(const sketch_data *given, bool polished, arena *memory, sketch *fit)
{
    const size_t count = given->count;
    *fit = (sketch){.unexplained = 1};
    if (count < LEAST_SKETCH_POINTS) {
        return TAILOPT_OK;
    }
    arena scratch = {0};
    double *standard = arena_doubles(&scratch, 3 * count);
    if (!standard) {
        return TAILOPT_NO_MEMORY;
    }
    double *scales = standard + count, *tamed = scales + count;
    find_reach(count, given->losses, standard, fit);
    tailopt_status status = TAILOPT_OK;
    if (isnormal(fit->reach)) {
        standardise(given, standard, scales, tamed, fit);
        const fit_data data = {count,  given->drivers, given->u,   standard,
                               scales, tamed,          given->hint};
        status = fit_standardised(&data, given->may_bow, polished, memory, &scratch, fit);
    }
    arena_release(&scratch);
    return status;
}

typedef struct {
    const sketch *fits;
    size_t folds, replicate;
    double *values, *weights;
    bool finite; /* with room for their sums */
} sketched_points;

static void sketch_point(void *context, size_t index, const double *u, double weight)
{
    sketched_points *points = context;
    const sketch *fit = &points->fits[index / points->replicate % points->folds];
    points->values[index] = sketch_value(fit, u, &(size_t){0});
    points->weights[index] = weight;
    points->finite &= isfinite(points->values[index] * 0x1p40);
}

tailopt_status sketch_sample(const random_inputs *inputs, const sketch *fits, size_t folds,
                             const sample_design *design, size_t count, arena *memory,
                             loss_sample *sample)
{
    sketched_points points = {fits,
                              folds,
                              design->replicate > 0 ? design->replicate : 1,
                              arena_doubles(memory, count),
                              arena_doubles(memory, count),
                              true};
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    TRY(sample_visit(inputs, design, count, sketch_point, &points));
    *sample =
        (loss_sample){points.finite ? count : 0, points.values, points.weights, (double)count};
    return TAILOPT_OK;
}
