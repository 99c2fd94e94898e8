#include "core/constraints/row_basis.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

/* Sines of the angle between a row and the span of others. Cholesky's method squares them, so it
 * is trusted only well above rounding; QR decides the rest. */
static const double CLEARLY_INDEPENDENT = 1e-4, DEPENDENT = 1e-12;

enum { WORK_PER_ROW = 72 }; /* enough for LAPACK's blocked QR */

static bool make_room(row_basis *basis, size_t count, size_t width)
{
    if (count <= basis->row_room && count * width <= basis->matrix_room) {
        return true;
    }
    arena *memory = &basis->memory;
    arena_release(memory);
    basis->row_room = count > basis->row_room ? count + count / 2 : basis->row_room;
    basis->matrix_room = basis->row_room * width > basis->matrix_room
                             ? basis->row_room * (width + width / 2)
                             : basis->matrix_room;
    const size_t rows = basis->row_room;
    basis->order = arena_alloc(memory, rows, sizeof *basis->order);
    basis->scales = arena_doubles(memory, rows * (1 + rows + WORK_PER_ROW) + basis->matrix_room);
    if (memory->failed) {
        basis->row_room = basis->matrix_room = 0;
        return false;
    }
    basis->factor = basis->scales + rows;
    basis->work = basis->factor + rows * rows;
    basis->matrix = basis->work + rows * WORK_PER_ROW;
    return true;
}

/* Copies the row's columns with a length of 1, and returns the scale. A row that is zero there is
 * scaled by its whole length. */
static double gather(const double *row, size_t n, const size_t *columns, size_t width, double *copy)
{
    for (size_t k = 0; k < width; k++) {
        copy[k] = row[columns[k]];
    }
    double length = sqrt(cblas_ddot(width, copy, 1, copy, 1));
    if (!(length > 1e-140 && length < 1e140)) {
        length = cblas_dnrm2(width, copy, 1);
    }
    if (!isnormal(length)) {
        length = cblas_dnrm2(n, row, 1);
    }
    const double scale = isnormal(length) ? 1 / length : 1;
    for (size_t k = 0; k < width; k++) {
        copy[k] *= scale;
    }
    return scale;
}

static void factor_by_cholesky(row_basis *basis, size_t width)
{
    const lapack_int count = (lapack_int)basis->count;
    lapack_int rank = 0;
    cblas_dsyrk(CblasColMajor, CblasUpper, CblasTrans, count, width, 1, basis->matrix, width, 0,
                basis->factor, count);
    LAPACKE_dpstrf_work(LAPACK_COL_MAJOR, 'U', count, basis->factor, count, basis->order, &rank,
                        CLEARLY_INDEPENDENT * CLEARLY_INDEPENDENT, basis->work);
    basis->rank = rank;
}

static void factor_by_qr(row_basis *basis, size_t width)
{
    const size_t count = basis->count, most = count < width ? count : width;
    memset(basis->order, 0, count * sizeof *basis->order);
    LAPACKE_dgeqp3_work(LAPACK_COL_MAJOR, width, count, basis->matrix, width, basis->order,
                        basis->work, basis->work + count, count * (WORK_PER_ROW - 1));
    size_t rank = 0;
    while (rank < most && fabs(basis->matrix[rank * width + rank]) > DEPENDENT) {
        rank++;
    }
    for (size_t k = 0; k < count; k++) {
        memcpy(basis->factor + k * count, basis->matrix + k * width, rank * sizeof(double));
    }
    basis->rank = rank;
}

bool basis_factor(row_basis *basis, const double *const *rows, size_t count, size_t n,
                  const size_t *columns, size_t width)
{
    if (!make_room(basis, count, width)) {
        return false;
    }
    basis->count = count;
    basis->rank = 0;
    for (size_t i = 0; i < count; i++) {
        basis->scales[i] = gather(rows[i], n, columns, width, basis->matrix + i * width);
        basis->order[i] = (lapack_int)i + 1;
    }
    if (width > 0 && count <= width) {
        factor_by_cholesky(basis, width);
    }
    if (width > 0 && basis->rank < count) {
        factor_by_qr(basis, width);
    }
    for (size_t i = 0; i < count; i++) {
        basis->order[i]--; /* LAPACK counts from 1 */
    }
    if (basis->rank > 0 && basis->rank < count) {
        cblas_dtrsm(CblasColMajor, CblasLeft, CblasUpper, CblasNoTrans, CblasNonUnit, basis->rank,
                    count - basis->rank, 1, basis->factor, count,
                    basis->factor + basis->rank * count, count);
    }
    return true;
}

void basis_solve(const row_basis *basis, double *vector)
{
    const double *r = basis->factor;
    const size_t stride = basis->count;
    for (size_t k = 0; k < basis->rank; k++) {
        vector[k] = (vector[k] - cblas_ddot(k, r + k * stride, 1, vector, 1)) / r[k * stride + k];
    }
    for (size_t k = basis->rank; k-- > 0;) {
        vector[k] /= r[k * stride + k];
        cblas_daxpy(k, -vector[k], r + k * stride, 1, vector, 1);
    }
}
