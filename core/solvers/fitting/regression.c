/*
 * Columns are taken one at a time, each the best given those before, and the count with the least
 * predicted error stands. If that runs out of room, conjugate gradients fit all columns at once.
 */
#include "core/solvers/fitting/regression.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

#include "core/base/arena.h"

enum { MOST_CHOSEN = 24, PATIENCE = 4, DENSE_STEPS = 40 };
/* Shares of a square below which a column adds nothing new, and a fit or its gradient is exact. */
static const double DEPENDENT = 1e-9, EXACT = 1e-14, SETTLED = 1e-5;
/* The best of m useless columns fits as well as about 1 + this * log(m) given ones. */
static const double CHOICE_COST = 1.5;

typedef struct {
    const regression *data;
    size_t used_rows;
    double *basis;    /* [(MOST_CHOSEN + 1) * rows], orthonormal; the intercept's comes first */
    double *loadings; /* [(MOST_CHOSEN + 1) * columns]: each column's product with each of those */
    double along[MOST_CHOSEN + 1]; /* the same for y */
    size_t chosen[MOST_CHOSEN + 1];
    double *residual, *scaled;              /* [rows] */
    double *norms, *first_norms, *products; /* [columns]: of what the basis leaves of each */
} selection;

double predicted_error(double squares, double freedom, size_t rows)
{
    const double left = (double)rows - freedom;
    return left >= 2 ? squares * (double)rows / (left * left) : INFINITY;
}

static double scale_of(const regression *data, size_t i)
{
    return data->scales ? data->scales[i] : 1;
}

/* products[columns] of the scaled columns with vector[rows]. */
static void multiply_columns(const selection *work, const double *vector, double *products)
{
    const regression *data = work->data;
    for (size_t i = 0; i < data->rows; i++) {
        work->scaled[i] = scale_of(data, i) * vector[i];
    }
    cblas_dgemv(CblasRowMajor, CblasTrans, data->rows, data->columns, 1, data->x, data->columns,
                work->scaled, 1, 0, products, 1);
}

/* Makes the basis's vector k, which holds a scaled column, orthonormal, and takes it out of all. */
static void absorb(selection *work, size_t k)
{
    const size_t rows = work->data->rows, columns = work->data->columns;
    double *vector = work->basis + k * rows, *loadings = work->loadings + k * columns;
    for (size_t before = 0; before < k; before++) {
        const double *other = work->basis + before * rows;
        cblas_daxpy(rows, -cblas_ddot(rows, other, 1, vector, 1), other, 1, vector, 1);
    }
    cblas_dscal(rows, 1 / sqrt(cblas_ddot(rows, vector, 1, vector, 1)), vector, 1);
    work->along[k] = cblas_ddot(rows, vector, 1, work->residual, 1);
    cblas_daxpy(rows, -work->along[k], vector, 1, work->residual, 1);
    multiply_columns(work, vector, loadings);
    for (size_t j = 0; j < columns; j++) {
        work->norms[j] -= loadings[j] * loadings[j];
        work->products[j] -= loadings[j] * work->along[k];
    }
}

static void start_selection(selection *work)
{
    const regression *data = work->data;
    for (size_t i = 0; i < data->rows; i++) {
        const double scale = scale_of(data, i), *row = data->x + i * data->columns;
        work->basis[i] = scale;
        work->residual[i] = scale * data->y[i];
        for (size_t j = 0; scale != 0 && j < data->columns; j++) {
            work->norms[j] += scale * scale * row[j] * row[j];
        }
    }
    memcpy(work->first_norms, work->norms, data->columns * sizeof *work->norms);
    multiply_columns(work, work->residual, work->products);
    absorb(work, 0);
}

/* The number of columns if none is left. */
static size_t best_column(const selection *work)
{
    size_t best = work->data->columns;
    double most = 0;
    for (size_t j = 0; j < work->data->columns; j++) {
        const double square = work->products[j] * work->products[j];
        if (work->norms[j] > DEPENDENT * work->first_norms[j] && square > most * work->norms[j]) {
            most = square / work->norms[j];
            best = j;
        }
    }
    return best;
}

static void solve_chosen(const selection *work, size_t count, regression_fit *fit)
{
    const size_t columns = work->data->columns;
    memset(fit->slopes, 0, columns * sizeof *fit->slopes);
    for (size_t k = count + 1; k-- > 0;) {
        const double *loadings = work->loadings + k * columns;
        double rest = work->along[k];
        for (size_t later = k + 1; later <= count; later++) {
            rest -= loadings[work->chosen[later]] * fit->slopes[work->chosen[later]];
        }
        if (k > 0) {
            fit->slopes[work->chosen[k]] = rest / loadings[work->chosen[k]];
            continue;
        }
        double length = 0;
        for (size_t i = 0; i < work->data->rows; i++) {
            length += scale_of(work->data, i) * work->basis[i];
        }
        fit->intercept = rest / length;
    }
}

static double squares_left(const selection *work)
{
    return cblas_ddot(work->data->rows, work->residual, 1, work->residual, 1);
}

static bool improves(const regression_fit *fit, double squares, double freedom, size_t rows)
{
    return predicted_error(squares, freedom, rows) <
           predicted_error(fit->squares, fit->freedom, rows);
}

/* Returns whether the fit is exact. */
static bool select_columns(selection *work, regression_fit *fit)
{
    const regression *data = work->data;
    const double total = squares_left(work);
    /* Columns that are far from orthogonal may help only together. */
    const size_t patience = data->may_be_dense ? PATIENCE : 2 * PATIENCE;
    size_t best = 0;
    fit->squares = total;
    fit->freedom = 1;
    for (size_t k = 1; k <= MOST_CHOSEN && k <= best + patience && k + 2 < work->used_rows; k++) {
        const size_t column = work->chosen[k] = best_column(work);
        if (column == data->columns || fit->squares <= EXACT * total) {
            break;
        }
        for (size_t i = 0; i < data->rows; i++) {
            work->basis[k * data->rows + i] =
                scale_of(data, i) * data->x[i * data->columns + column];
        }
        absorb(work, k);
        const double freedom =
            1 + (double)k * (1 + CHOICE_COST * log((double)data->columns / (double)k));
        if (improves(fit, squares_left(work), freedom, work->used_rows)) {
            best = k;
            fit->squares = squares_left(work);
            fit->freedom = freedom;
        }
    }
    solve_chosen(work, best, fit);
    return fit->squares <= EXACT * total;
}

/* Takes the intercept's part out of vector[rows], and returns it. */
static double centre(const selection *work, double *vector)
{
    const double part = cblas_ddot(work->data->rows, work->basis, 1, vector, 1);
    cblas_daxpy(work->data->rows, -part, work->basis, 1, vector, 1);
    return part;
}

/* Conjugate gradients on the normal equations. It takes over the selection's arrays. */
static void fit_densely(selection *work, regression_fit *fit)
{
    const regression *data = work->data;
    const size_t rows = data->rows, columns = data->columns;
    double *slopes = work->first_norms, *step = work->norms, *gradient = work->products;
    double *image = work->basis + rows, length = 0, former = INFINITY;
    for (size_t i = 0; i < rows; i++) {
        work->residual[i] = scale_of(data, i) * data->y[i];
        length += scale_of(data, i) * work->basis[i];
    }
    double offset = centre(work, work->residual);
    memset(slopes, 0, columns * sizeof *slopes);
    for (int k = 0; k < DENSE_STEPS; k++) {
        multiply_columns(work, work->residual, gradient);
        const double square = cblas_ddot(columns, gradient, 1, gradient, 1);
        for (size_t j = 0; j < columns; j++) {
            step[j] = gradient[j] + square / former * step[j];
        }
        former = square;
        cblas_dgemv(CblasRowMajor, CblasNoTrans, rows, columns, 1, data->x, columns, step, 1, 0,
                    image, 1);
        for (size_t i = 0; i < rows; i++) {
            image[i] *= scale_of(data, i);
        }
        const double part = centre(work, image);
        const double size = square / cblas_ddot(rows, image, 1, image, 1);
        if (!(size * square > SETTLED * SETTLED * fit->squares + SETTLED * squares_left(work))) {
            break;
        }
        offset -= size * part;
        cblas_daxpy(columns, size, step, 1, slopes, 1);
        cblas_daxpy(rows, -size, image, 1, work->residual, 1);
    }
    if (improves(fit, squares_left(work), 1 + (double)columns, work->used_rows)) {
        memcpy(fit->slopes, slopes, columns * sizeof *slopes);
        *fit =
            (regression_fit){fit->slopes, offset / length, squares_left(work), 1 + (double)columns};
    }
}

tailopt_status regress(const regression *data, regression_fit *fit)
{
    const size_t rows = data->rows, columns = data->columns;
    selection work = {.data = data};
    for (size_t i = 0; i < rows; i++) {
        work.used_rows += scale_of(data, i) != 0;
    }
    if (work.used_rows == 0) {
        memset(fit->slopes, 0, columns * sizeof *fit->slopes);
        *fit = (regression_fit){.slopes = fit->slopes};
        return TAILOPT_OK;
    }
    arena memory = {0};
    const size_t vectors = 1 + (columns < MOST_CHOSEN ? columns : MOST_CHOSEN);
    work.basis = arena_doubles(&memory, (vectors + 2) * rows);
    work.loadings = arena_doubles(&memory, (vectors + 3) * columns);
    const tailopt_status status = memory.failed ? TAILOPT_NO_MEMORY : TAILOPT_OK;
    if (status == TAILOPT_OK) {
        work.residual = work.basis + vectors * rows;
        work.scaled = work.residual + rows;
        work.norms = work.loadings + vectors * columns;
        work.first_norms = work.norms + columns;
        work.products = work.first_norms + columns;
        start_selection(&work);
        const bool exact = select_columns(&work, fit);
        if (!exact && data->may_be_dense && columns > PATIENCE && columns + 3 < work.used_rows) {
            fit_densely(&work, fit);
        }
    }
    arena_release(&memory);
    return status;
}
