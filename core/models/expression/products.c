/* Matrix products. They are not left to BLAS, whose rounding of a row depends on its place. */
#include <string.h>

#include "core/models/expression/node.h"
#include "core/models/expression/sums.h"

/* ---- C = A B, sample by sample ---- */

typedef struct {
    size_t rows, inner, columns;
} product_sizes;

static product_sizes sizes_of(const node *self)
{
    return (product_sizes){self->arguments[0]->size / self->run, self->run,
                           self->arguments[1]->size / self->run};
}

static const double *operand(const node *factor, const tile *at, size_t sample)
{
    return node_values(factor, at) + (factor->random ? sample * factor->size : 0);
}

VECTORISED static void matrix_product_forward(const node *self, const tile *at)
{
    const product_sizes size = sizes_of(self);
    double *c = node_output(self, at);
    for (size_t s = 0; s < at->count; s++) {
        const double *a = operand(self->arguments[0], at, s);
        const double *b = operand(self->arguments[1], at, s);
        for (size_t i = 0; i < size.rows; i++, a += size.inner, c += size.columns) {
            if (size.columns == 1) {
                *c = inner(size.inner, a, b);
                continue;
            }
            memset(c, 0, size.columns * sizeof *c);
            for (size_t k = 0; k < size.inner; k++) {
                add_scaled(size.columns, a[k], b + k * size.columns, c);
            }
        }
    }
}

static bool all_zero(size_t count, const double *a)
{
    for (size_t i = 0; i < count; i++) {
        if (a[i] != 0) {
            return false;
        }
    }
    return true;
}

/* The row of dA gains the row of dC times B'. */
static inline void pull_left(product_sizes size, const double *dc, const double *b, double *da)
{
    if (size.columns == 1) {
        add_scaled(size.inner, *dc, b, da);
        return;
    }
    for (size_t k = 0; k < size.inner; k++) {
        da[k] += inner(size.columns, dc, b + k * size.columns);
    }
}

/* dB gains the outer product of a row of A and that row of dC. */
static inline void pull_right(product_sizes size, const double *dc, const double *a, double *db)
{
    if (size.columns == 1) {
        add_scaled(size.inner, *dc, a, db);
        return;
    }
    for (size_t k = 0; k < size.inner; k++) {
        add_scaled(size.columns, a[k], dc, db + k * size.columns);
    }
}

VECTORISED static void matrix_product_backward(const node *self, const tile *at)
{
    const product_sizes size = sizes_of(self);
    const node *left = self->arguments[0], *right = self->arguments[1];
    const double *dc = node_adjoints(self, at);
    for (size_t s = 0; s < at->count; s++) {
        for (size_t i = 0; i < size.rows; i++, dc += size.columns) {
            if (all_zero(size.columns, dc)) {
                continue;
            }
            if (left->degree != DEGREE_NONE) {
                pull_left(size, dc, operand(right, at, s),
                          node_adjoints(left, at) + s * left->size + i * size.inner);
            }
            if (right->degree != DEGREE_NONE) {
                pull_right(size, dc, operand(left, at, s) + i * size.inner,
                           node_adjoints(right, at) + s * right->size);
            }
        }
    }
}

const node_kind matrix_product_kind = {matrix_product_forward, matrix_product_backward,
                                       .shares_arguments = true};

/* ---- The same with a constant B, over the rows of all samples at once ---- */

typedef double quad
    __attribute__((vector_size(4 * sizeof(double)), aligned(sizeof(double)), may_alias));

enum { BLOCK_ROWS = 4, BLOCK_QUADS = 2, BLOCK_COLUMNS = 4 * BLOCK_QUADS };

/* A block of C stays in registers. Each entry adds its terms in turn, in a block of any size. */
__attribute__((always_inline)) static inline void add_block(size_t rows, size_t quads,
                                                            product_sizes size, const double *a,
                                                            const double *b, double *c)
{
    quad sums[BLOCK_ROWS][BLOCK_QUADS] = {{{0}}};
    for (size_t k = 0; k < size.inner; k++, b += size.columns) {
#pragma GCC unroll 4
        for (size_t i = 0; i < rows; i++) {
#pragma GCC unroll 2
            for (size_t q = 0; q < quads; q++) {
                sums[i][q] += a[i * size.inner + k] * ((const quad *)b)[q];
            }
        }
    }
#pragma GCC unroll 4
    for (size_t i = 0; i < rows; i++) {
#pragma GCC unroll 2
        for (size_t q = 0; q < quads; q++) {
            ((quad *)(c + i * size.columns))[q] += sums[i][q];
        }
    }
}

__attribute__((always_inline)) static inline void
add_panel(size_t quads, product_sizes size, const double *a, const double *b, double *c)
{
    size_t i = 0;
    for (; i + BLOCK_ROWS <= size.rows; i += BLOCK_ROWS) {
        add_block(BLOCK_ROWS, quads, size, a + i * size.inner, b, c + i * size.columns);
    }
    for (; i < size.rows; i++) {
        add_block(1, quads, size, a + i * size.inner, b, c + i * size.columns);
    }
}

/* C += A B. The last few columns are dot products with the rows of B's transpose. */
VECTORISED static void add_product(product_sizes size, const double *a, const double *b,
                                   const double *transposed, double *c)
{
    size_t j = 0;
    for (; j + BLOCK_COLUMNS <= size.columns; j += BLOCK_COLUMNS) {
        add_panel(BLOCK_QUADS, size, a, b + j, c + j);
    }
    for (; j + 4 <= size.columns; j += 4) {
        add_panel(1, size, a, b + j, c + j);
    }
    for (; j < size.columns; j++) {
        for (size_t i = 0; i < size.rows; i++) {
            c[i * size.columns + j] +=
                inner(size.inner, a + i * size.inner, transposed + j * size.inner);
        }
    }
}

static void linear_map_forward(const node *self, const tile *at)
{
    product_sizes size = sizes_of(self);
    size.rows *= at->count;
    double *c = memset(node_output(self, at), 0, at->count * self->size * sizeof *c);
    add_product(size, node_values(self->arguments[0], at), self->arguments[1]->constant,
                self->arguments[2]->constant, c);
}

static void linear_map_backward(const node *self, const tile *at)
{
    const product_sizes size = sizes_of(self);
    add_product((product_sizes){size.rows * at->count, size.columns, size.inner},
                node_adjoints(self, at), self->arguments[2]->constant, self->arguments[1]->constant,
                node_adjoints(self->arguments[0], at));
}

const node_kind linear_map_kind = {linear_map_forward, linear_map_backward, .linear = true,
                                   .shares_arguments = true};
