/*
 * The symmetric system of a Newton step. Its unknowns are x[n], one y for each plain row, and one z
 * for each linked row, in that order:
 *
 *     [ D   A'  L' ] [x]
 *     [ A  -E   C  ] [y]      D and E are diagonal. C ties each block of plain rows to at most
 *     [ L   C'  S  ] [z]      two linked unknowns.
 *
 * Either x or y is eliminated, whichever is longer, and what remains is factored with pivoting.
 */
#ifndef TAILOPT_SUBPROBLEM_KKT_H
#define TAILOPT_SUBPROBLEM_KKT_H

#include "core/base/arena.h"
#include "core/host.h"

enum { KKT_TIES = 2 };

/* Plain rows whose entries of E have one sign. */
typedef struct {
    size_t first, count;
    size_t first_tie, tie_count; /* among the linked unknowns */
} kkt_block;

typedef struct {
    size_t n, plain, linked;
    size_t block_count;
    kkt_block *blocks;
    const solver_host *host;

    double *rows;           /* [(plain + linked) * n]: A, then L */
    double *diagonal;       /* [n]: D, positive */
    double *compliance;     /* [plain]: E */
    double *ties[KKT_TIES]; /* [plain]: the columns of C */
    double *corner;         /* [linked * linked]: the upper triangle of S */

    bool keeps_x;
    size_t size, work_size; /* of the factored matrix, and of LAPACK's room */
    double *factors, *balance, *reduced, *work, *panel, *error, *correction;
    int *pivots;
} kkt_system;

/* Allocates the arrays, given n, plain and linked. */
void kkt_allocate(kkt_system *system, arena *memory);
/* How many doubles that takes, at most, for these sizes or smaller ones. */
double kkt_doubles(size_t n, size_t plain, size_t linked);

double *kkt_row(const kkt_system *system, size_t row);
/* The entry of S for two linked unknowns. */
double *kkt_corner(const kkt_system *system, size_t a, size_t b);

/* out[count] = the rows from `first` times x[n]; and x[n] += their transpose times y[count]. */
void kkt_apply(const kkt_system *system, size_t first, size_t count, const double *x, double *out);
void kkt_add_transposed(const kkt_system *system, size_t first, size_t count, const double *y,
                        double *x);

/* Fails only if interrupted. */
tailopt_status kkt_factor(kkt_system *system);
/* Both vectors are [n + plain + linked]. */
void kkt_solve(const kkt_system *system, const double *right, double *solution, int refinements);

#endif
