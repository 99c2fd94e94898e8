#include "core/subproblem/curvature.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

enum { MOST_PAIRS = 60 };

/* A pair whose s and y are closer to a right angle than this shows no curvature to trust. */
static const double LEAST_COSINE = 1e-2;
/* One pair may flatten the matrix along its step by these factors, and no more. */
static const double FLATTEN_TRUSTED = 1e-3, FLATTEN_UNTRUSTED = 0.2;
/* s'y is kept above these shares of a step's fall: see least_bend. */
static const double IDLE_BEND = 0.02, SHORTENED_BEND = 0.5;
/* How far a learnt diagonal entry may stray from the one that the scale implies. */
static const double DIAGONAL_RANGE = 1e8;

static size_t capacity_for(size_t n)
{
    if (n <= 200) {
        return 4 * n + 4 < MOST_PAIRS ? 4 * n + 4 : MOST_PAIRS;
    }
    return n <= 5000 ? 30 : 16;
}

void curvature_init(curvature *model, size_t n, arena *memory)
{
    const size_t capacity = capacity_for(n);
    *model = (curvature){.n = n, .capacity = capacity};
    model->scale = arena_doubles(memory, n);
    model->steps = arena_doubles(memory, capacity * n);
    model->changes = arena_doubles(memory, capacity * n);
    model->diagonal = arena_doubles(memory, n);
    model->vectors = arena_doubles(memory, 2 * capacity * n);
    model->signs = arena_doubles(memory, 2 * capacity);
    model->work = arena_doubles(memory, n);
}

size_t curvature_rank(size_t n)
{
    return 2 * capacity_for(n);
}

size_t curvature_bytes(size_t n)
{
    return (4 * capacity_for(n) + 4) * n * sizeof(double);
}

void curvature_transfer(curvature *model, archive *store)
{
    archive_doubles(store, model->scale, model->n);
    archive_double(store, &model->level);
    archive_double(store, &model->evidence);
    archive_count(store, &model->count, model->capacity);
    archive_doubles(store, model->steps, model->count * model->n);
    archive_doubles(store, model->changes, model->count * model->n);
}

void curvature_forget(curvature *model)
{
    model->count = 0;
    model->evidence = 0;
}

double curvature_entry(const curvature_matrix *matrix, size_t n, size_t j)
{
    double entry = matrix->diagonal[j];
    for (size_t k = 0; k < matrix->rank; k++) {
        entry += matrix->signs[k] * matrix->vectors[k * n + j] * matrix->vectors[k * n + j];
    }
    return entry;
}

double curvature_apply(const curvature_matrix *matrix, size_t n, const double *v, double *product)
{
    double form = 0;
    for (size_t j = 0; j < n; j++) {
        form += matrix->diagonal[j] * v[j] * v[j];
        if (product) {
            product[j] = matrix->diagonal[j] * v[j];
        }
    }
    for (size_t k = 0; k < matrix->rank; k++) {
        const double *vector = matrix->vectors + k * n;
        const double along = cblas_ddot(n, vector, 1, v, 1);
        form += matrix->signs[k] * along * along;
        if (product) {
            cblas_daxpy(n, matrix->signs[k] * along, vector, 1, product, 1);
        }
    }
    return form;
}

/* s'Ds, s'y and y'D^-1 y, over the variables that moved. */
typedef struct {
    double ss, sy, yy;
} pair_products;

static pair_products products(size_t n, const double *diagonal, const double *s, const double *y)
{
    pair_products sums = {0};
    for (size_t j = 0; j < n; j++) {
        if (s[j] != 0) {
            sums.ss += diagonal[j] * s[j] * s[j];
            sums.sy += s[j] * y[j];
            sums.yy += y[j] * y[j] / diagonal[j];
        }
    }
    return sums;
}

static double cosine(pair_products sums)
{
    return sums.sy > 0 ? sums.sy / (sqrt(sums.ss) * sqrt(sums.yy)) : 0;
}

static pair_products stored_products(const curvature *model, size_t k)
{
    const size_t n = model->n;
    return products(n, model->diagonal, model->steps + k * n, model->changes + k * n);
}

static void use_scale(curvature *model)
{
    for (size_t j = 0; j < model->n; j++) {
        model->diagonal[j] = model->level / (model->scale[j] * model->scale[j]);
    }
}

/* Scales the diagonal to the recent pairs' curvature. */
static void fit_level(curvature *model)
{
    double log_sum = 0, weight_sum = 0;
    for (size_t k = 0; k < model->count; k++) {
        const pair_products sums = stored_products(model, k);
        log_sum = 0.5 * log_sum + 0.5 * log(sums.yy / sums.ss);
        weight_sum = 0.5 * weight_sum + 1;
    }
    const double factor = exp(log_sum / weight_sum);
    if (factor > 0 && isfinite(factor)) {
        cblas_dscal(model->n, factor, model->diagonal, 1);
    }
}

/* D_j = |y_j| / |s_j| over the pairs, which is exact for a separable quadratic in any units. */
static void learn_diagonal(curvature *model)
{
    const size_t n = model->n;
    double weights[MOST_PAIRS];
    for (size_t k = 0; k < model->count; k++) {
        const double sy = cblas_ddot(n, model->steps + k * n, 1, model->changes + k * n, 1);
        weights[k] = pow(0.7, (double)(model->count - 1 - k)) / sy;
    }
    for (size_t j = 0; j < n; j++) {
        double ss = 0, yy = 0;
        for (size_t k = 0; k < model->count; k++) {
            const double s = model->steps[k * n + j], y = model->changes[k * n + j];
            ss += weights[k] * s * s;
            yy += s != 0 ? weights[k] * y * y : 0;
        }
        const double prior = model->diagonal[j];
        if (ss > 0 && yy > 0) {
            model->diagonal[j] =
                fmin(fmax(sqrt(yy / ss), prior / DIAGONAL_RANGE), prior * DIAGONAL_RANGE);
        }
    }
}

static void choose_diagonal(curvature *model, bool learnt)
{
    use_scale(model);
    fit_level(model);
    if (learnt) {
        learn_diagonal(model);
        fit_level(model);
    }
}

static curvature_matrix current_matrix(const curvature *model)
{
    return (curvature_matrix){model->diagonal, model->rank, model->vectors, model->signs};
}

/* B += yy' / s'y - (Bs)(Bs)' / s'Bs, unless rounding has left too little of s'Bs. */
static void append_update(curvature *model, const double *s, const double *y)
{
    const size_t n = model->n;
    const curvature_matrix matrix = current_matrix(model);
    double *added = model->vectors + model->rank * n, *removed = added + n;
    const double along = curvature_apply(&matrix, n, s, removed);
    const pair_products sums = products(n, model->diagonal, s, y);
    if (!(along > 1e-10 * sums.ss && sums.sy > 1e-10 * along)) {
        return;
    }
    cblas_dscal(n, 1 / sqrt(along), removed, 1);
    cblas_dcopy(n, y, 1, added, 1);
    cblas_dscal(n, 1 / sqrt(sums.sy), added, 1);
    model->signs[model->rank++] = 1;
    model->signs[model->rank++] = -1;
}

curvature_matrix curvature_matrix_of(curvature *model)
{
    choose_diagonal(model, model->evidence > 0);
    model->rank = 0;
    for (size_t k = 0; k < model->count; k++) {
        append_update(model, model->steps + k * model->n, model->changes + k * model->n);
    }
    return current_matrix(model);
}

/* The logarithm of the share of the new pair that a diagonal made without it fails to explain. */
static double misfit(curvature *model, bool learnt, const double *step, const double *change)
{
    choose_diagonal(model, learnt);
    const double aligned = cosine(products(model->n, model->diagonal, step, change));
    return log((1.001 - aligned * aligned) / (0.001 + aligned * aligned));
}

/* The learnt diagonal must win clearly: on coupled variables it fits noise. */
static void weigh_diagonals(curvature *model, const double *step, const double *change)
{
    if (model->count > 0) {
        const double gain = misfit(model, false, step, change) - misfit(model, true, step, change);
        model->evidence = 0.7 * model->evidence + gain - log(3);
    }
}

static void make_room(curvature *model)
{
    if (model->count == model->capacity) {
        const size_t bytes = --model->count * model->n * sizeof(double);
        memmove(model->steps, model->steps + model->n, bytes);
        memmove(model->changes, model->changes + model->n, bytes);
    }
}

/* The least s'y to adopt, where s'Bs is `along`. A matrix that did not limit the step is not
 * flattened much further: where f is piecewise linear it would vanish, and later steps run away.
 * After a refusal it keeps the next step near the length that was accepted. */
static double least_bend(double along, bool trusted, double fall, bool shortened)
{
    if (shortened) {
        return fmax(along, SHORTENED_BEND * fall);
    }
    const double flattened = along * (trusted ? FLATTEN_TRUSTED : FLATTEN_UNTRUSTED);
    return along < fall ? fmax(flattened, fmin(along, IDLE_BEND * fall)) : flattened;
}

void curvature_learn(curvature *model, const double *step, const double *change, double fall,
                     bool shortened)
{
    const size_t n = model->n;
    weigh_diagonals(model, step, change);
    const curvature_matrix matrix = curvature_matrix_of(model);
    const double along = curvature_apply(&matrix, n, step, model->work);
    const pair_products sums = products(n, model->diagonal, step, change);
    if (!(along > 0 && isfinite(along) && isfinite(sums.yy))) {
        return;
    }
    /* Powell's damping: mix y with Bs, stiffened if need be, until s'y reaches its floor. */
    const double floor = least_bend(along, cosine(sums) > LEAST_COSINE, fall, shortened);
    const double bend = fmax(along, floor);
    const double share = sums.sy >= floor ? 1 : (bend - floor) / (bend - sums.sy);
    make_room(model);
    double *s = model->steps + model->count * n, *y = model->changes + model->count * n;
    for (size_t j = 0; j < n; j++) {
        s[j] = step[j];
        y[j] = share * change[j] + (1 - share) * (bend / along) * model->work[j];
    }
    model->count++;
}
