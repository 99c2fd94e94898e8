/* Splits rows, restricted to some of their columns, into a basis and the rows that depend on it. */
#ifndef TAILOPT_CONSTRAINTS_ROW_BASIS_H
#define TAILOPT_CONSTRAINTS_ROW_BASIS_H

#include <lapacke.h>

#include "core/base/arena.h"

/* Starts zeroed, and keeps its memory from one factorisation to the next. */
typedef struct {
    size_t count, rank;
    lapack_int *order; /* [count]: the rows, with the basis first */
    double *scales;    /* [count], by row: what gives it a length of 1 */
    /* By columns of `count` entries, in `order`. The first `rank` hold a triangle R, where R'R is
     * the Gram matrix of the scaled basis; the others, a scaled row's weights on that basis. */
    double *factor;
    double *matrix, *work;
    size_t row_room, matrix_room;
    arena memory;
} row_basis;

/* Takes rows[count][n] at columns[width]. Returns false if memory is short. */
bool basis_factor(row_basis *basis, const double *const *rows, size_t count, size_t n,
                  const size_t *columns, size_t width);
/* Multiplies vector[rank] by the inverse of the Gram matrix. */
void basis_solve(const row_basis *basis, double *vector);

#endif
