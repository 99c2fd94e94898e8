/* A limited-memory BFGS matrix for what the linearised losses leave out. */
#ifndef TAILOPT_SUBPROBLEM_CURVATURE_H
#define TAILOPT_SUBPROBLEM_CURVATURE_H

#include "core/base/archive.h"
#include "core/base/arena.h"
#include "core/subproblem/subproblem.h"

typedef struct {
    size_t n, capacity;

    /* Saved. */
    double *scale; /* [n]: a typical change of each variable */
    double level;  /* before the first pair, B = level / scale^2 */
    size_t count;
    double *steps, *changes; /* [capacity * n]: pairs s and y, oldest first */
    double evidence;         /* positive if the learnt diagonal has predicted pairs better */

    /* Derived by curvature_matrix_of. */
    double *diagonal, *vectors, *signs;
    size_t rank;
    double *work; /* [n] */
} curvature;

/* A failure shows in `memory`. */
void curvature_init(curvature *model, size_t n, arena *memory);
size_t curvature_bytes(size_t n);
size_t curvature_rank(size_t n);
void curvature_transfer(curvature *model, archive *store);
void curvature_forget(curvature *model);

/* Learns that the gradient changed by change[n] over step[n], which lowered the merit by `fall`.
 * `shortened` says that a longer step was refused. */
void curvature_learn(curvature *model, const double *step, const double *change, double fall,
                     bool shortened);

/* The matrix, valid until the next call on the model. */
curvature_matrix curvature_matrix_of(curvature *model);

/* B's diagonal entry j. */
double curvature_entry(const curvature_matrix *matrix, size_t n, size_t j);
/* v'Bv, and product[n] = Bv unless it is NULL. */
double curvature_apply(const curvature_matrix *matrix, size_t n, const double *v, double *product);

#endif
