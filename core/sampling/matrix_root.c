#include "core/sampling/matrix_root.h"

#include <cblas.h>
#include <float.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

#include "core/base/arena.h"
#include "core/base/error.h"

/* How far a correlation may be off because it was written with about six digits. */
static const double ENTRY_ROUNDING = 1e-6;

enum { PRINCIPAL_COMPONENTS = 12 };

/* Matrices are scaled to a unit diagonal first, so that no coordinate's units hide another. */
typedef struct {
    size_t size;
    double *scales;  /* [size]: standard deviations */
    double *vectors; /* [size * size]: the scaled matrix, then one eigenvector in each row */
    double *values;  /* [size], increasing */
    arena memory;
} spectrum;

static tailopt_status spectrum_init(spectrum *eigen, size_t size, tailopt_error *error)
{
    *eigen = (spectrum){.size = size};
    eigen->scales = arena_doubles(&eigen->memory, size);
    eigen->vectors = arena_doubles(&eigen->memory, size * size);
    eigen->values = arena_doubles(&eigen->memory, size);
    return eigen->scales && eigen->vectors && eigen->values ? TAILOPT_OK : FAIL_NO_MEMORY(error);
}

/* The workspace is ours because LAPACKE prints when it cannot allocate its own. */
static tailopt_status decompose(spectrum *eigen, char job, tailopt_error *error)
{
    const lapack_int n = (lapack_int)eigen->size;
    const lapack_int real_count = 1 + 64 * n + 2 * n * n, integer_count = 3 + 5 * n;
    arena memory = {0};
    double *reals = arena_doubles(&memory, real_count);
    lapack_int *integers = arena_alloc(&memory, integer_count, sizeof *integers);
    tailopt_status status = TAILOPT_OK;
    if (memory.failed) {
        status = FAIL_NO_MEMORY(error);
    } else if (LAPACKE_dsyevd_work(LAPACK_COL_MAJOR, job, 'L', n, eigen->vectors, n, eigen->values,
                                   reals, real_count, integers, integer_count) != 0) {
        status = FAIL(error, TAILOPT_INVALID, "", "the matrix's eigenvalues could not be found");
    }
    arena_release(&memory);
    return status;
}

/* Reports the least eigenvalue of the matrix as given, unless rounding hides its sign. */
static tailopt_status fail_indefinite(spectrum *eigen, const char *field, const double *matrix,
                                      double scaled_least, tailopt_error *error)
{
    for (size_t i = 0; i < eigen->size * eigen->size; i++) {
        eigen->vectors[i] = matrix[i];
    }
    TRY(decompose(eigen, 'N', error));
    const bool visible = eigen->values[0] < 0;
    return FAIL(error, TAILOPT_INVALID, field,
                "%s is not positive semidefinite: %s least eigenvalue is %.6g, and none may be "
                "below 0",
                field, visible ? "its" : "scaled to a unit diagonal, its",
                visible ? eigen->values[0] : scaled_least);
}

static tailopt_status load_scaled(spectrum *eigen, const char *field, const double *matrix,
                                  tailopt_error *error)
{
    const size_t n = eigen->size;
    for (size_t i = 0; i < n * n; i++) {
        if (!isfinite(matrix[i])) {
            return FAIL(error, TAILOPT_INVALID, field, "%s[%zu][%zu] is %g; it must be finite",
                        field, i / n, i % n, matrix[i]);
        }
    }
    for (size_t i = 0; i < n; i++) {
        eigen->scales[i] = sqrt(fabs(matrix[i * n + i]));
        for (size_t j = 0; j <= i; j++) {
            const double a = matrix[i * n + j], b = matrix[j * n + i];
            const double scale = eigen->scales[i] * eigen->scales[j];
            if (fabs(a - b) > ENTRY_ROUNDING * scale) {
                return FAIL(error, TAILOPT_INVALID, field,
                            "%s must be symmetric, but [%zu][%zu] is %.9g and [%zu][%zu] is %.9g",
                            field, j, i, b, i, j, a);
            }
            /* Any entry beyond 1 makes the matrix indefinite, so it can be capped at 2. */
            const double entry = a == 0 ? 0 : fmax(-2, fmin(2, (a / 2 + b / 2) / scale));
            eigen->vectors[i * n + j] = eigen->vectors[j * n + i] = entry;
        }
    }
    return TAILOPT_OK;
}

static tailopt_status decompose_semidefinite(spectrum *eigen, const char *field,
                                             const double *matrix, char job, tailopt_error *error)
{
    TRY(load_scaled(eigen, field, matrix, error));
    TRY(decompose(eigen, job, error));
    if (eigen->values[0] < -10 * ENTRY_ROUNDING * sqrt(eigen->size)) {
        return fail_indefinite(eigen, field, matrix, eigen->values[0], error);
    }
    return TAILOPT_OK;
}

/* Drops eigenvalues that are not positive, and rescales rows so that variances stay exact. */
static size_t write_root(const spectrum *eigen, double *root)
{
    const size_t n = eigen->size;
    const double negligible = 4 * DBL_EPSILON * n * eigen->values[n - 1];
    size_t rank = 0;
    while (rank < n && eigen->values[n - 1 - rank] > negligible) {
        rank++;
    }
    for (size_t i = 0; i < n; i++) {
        double *row = root + i * rank, variance = 0;
        for (size_t k = 0; k < rank; k++) {
            row[k] = eigen->vectors[(n - 1 - k) * n + i] * sqrt(eigen->values[n - 1 - k]);
            variance += row[k] * row[k];
        }
        const double scale = variance > 0 ? eigen->scales[i] / sqrt(variance) : 0;
        for (size_t k = 0; k < rank; k++) {
            row[k] *= scale;
        }
    }
    return rank;
}

tailopt_status covariance_root(size_t size, const double *covariance, double *root, size_t *rank,
                               tailopt_error *error)
{
    spectrum eigen;
    tailopt_status status = spectrum_init(&eigen, size, error);
    if (status == TAILOPT_OK) {
        status = decompose_semidefinite(&eigen, "covariance", covariance, 'V', error);
    }
    if (status == TAILOPT_OK) {
        *rank = write_root(&eigen, root);
    }
    arena_release(&eigen.memory);
    return status;
}

static tailopt_status check_entries(size_t size, const double *matrix, tailopt_error *error)
{
    for (size_t i = 0; i < size * size; i++) {
        const bool diagonal = i / size == i % size;
        if (!(diagonal ? fabs(matrix[i] - 1) <= ENTRY_ROUNDING
                       : fabs(matrix[i]) <= 1 + ENTRY_ROUNDING)) {
            return FAIL(error, TAILOPT_INVALID, "matrix", "matrix[%zu][%zu] is %.9g; it must be %s",
                        i / size, i % size, matrix[i], diagonal ? "1" : "between -1 and 1");
        }
    }
    return TAILOPT_OK;
}

tailopt_status correlations_check(size_t size, const double *matrix, tailopt_error *error)
{
    TRY(check_entries(size, matrix, error));
    spectrum eigen;
    tailopt_status status = spectrum_init(&eigen, size, error);
    if (status == TAILOPT_OK) {
        status = decompose_semidefinite(&eigen, "matrix", matrix, 'N', error);
    }
    arena_release(&eigen.memory);
    return status;
}

/* Dropping the negative eigenvalues adds a semidefinite matrix, whose largest entry is on its
 * diagonal. Rescaling the rows may change an entry by as much again. */
static double size_of_repair(const spectrum *eigen)
{
    const size_t n = eigen->size;
    double largest = 0;
    for (size_t i = 0; i < n; i++) {
        double added = 0;
        for (size_t k = 0; k < n && eigen->values[k] < 0; k++) {
            added -= eigen->values[k] * eigen->vectors[k * n + i] * eigen->vectors[k * n + i];
        }
        largest = fmax(largest, added);
    }
    return 2 * largest;
}

tailopt_status copula_root(size_t size, double *matrix, size_t *rank, double *repair,
                           tailopt_error *error)
{
    spectrum eigen;
    tailopt_status status = spectrum_init(&eigen, size, error);
    if (status == TAILOPT_OK) {
        for (size_t i = 0; i < size; i++) {
            eigen.scales[i] = 1;
        }
        memcpy(eigen.vectors, matrix, size * size * sizeof *matrix);
        status = decompose(&eigen, 'V', error);
    }
    if (status == TAILOPT_OK) {
        *rank = write_root(&eigen, matrix);
        *repair = size_of_repair(&eigen);
    }
    arena_release(&eigen.memory);
    return status;
}

/* The eigenvectors of F'F turn the columns of F into principal components. */
static tailopt_status rotate_to_principal(spectrum *eigen, size_t size, double *factor,
                                          tailopt_error *error)
{
    const size_t width = eigen->size;
    double *copy = arena_doubles(&eigen->memory, size * width);
    if (!copy) {
        return FAIL_NO_MEMORY(error);
    }
    const double largest = fmax(fabs(factor[cblas_idamax(size * width, factor, 1)]), DBL_MIN);
    for (size_t i = 0; i < size * width; i++) {
        copy[i] = factor[i] / largest;
    }
    /* Negated, so that the largest eigenvalue comes first. */
    cblas_dsyrk(CblasColMajor, CblasLower, CblasNoTrans, width, size, -1, copy, width, 0,
                eigen->vectors, width);
    TRY(decompose(eigen, 'V', error));
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasTrans, size, width, width, largest, copy, width,
                eigen->vectors, width, 0, factor, width);
    return TAILOPT_OK;
}

tailopt_status rotate_to_triangle(size_t size, size_t width, double *factor, tailopt_error *error)
{
    spectrum eigen;
    tailopt_status status = spectrum_init(&eigen, width, error);
    if (status == TAILOPT_OK) {
        status = rotate_to_principal(&eigen, size, factor, error);
    }
    double *work = arena_doubles(&eigen.memory, size);
    if (status == TAILOPT_OK && !work) {
        status = FAIL_NO_MEMORY(error);
    }
    if (status == TAILOPT_OK && width > PRINCIPAL_COMPONENTS) {
        /* LAPACK sees the transpose, so its R is our lower triangle. */
        const size_t rest = width - PRINCIPAL_COMPONENTS;
        double *corner = factor + PRINCIPAL_COMPONENTS;
        LAPACKE_dgeqr2_work(LAPACK_COL_MAJOR, rest, size, corner, width, eigen.values, work);
        for (size_t i = 0; i < size && i + 1 < rest; i++) {
            memset(corner + i * width + i + 1, 0, (rest - i - 1) * sizeof *corner);
        }
    }
    arena_release(&eigen.memory);
    return status;
}
