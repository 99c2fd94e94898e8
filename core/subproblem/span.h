/*
 * Without bounds or balls the best step lies in the span of the subproblem's rows, under the metric
 * of B's diagonal. With far more variables than rows, one Gram matrix gives the same subproblem in
 * an orthonormal basis of that span, and nothing else need touch the long rows.
 */
#ifndef TAILOPT_SUBPROBLEM_SPAN_H
#define TAILOPT_SUBPROBLEM_SPAN_H

#include "core/base/arena.h"
#include "core/subproblem/subproblem.h"

typedef struct {
    const subproblem *whole;
    subproblem reduced; /* has no bounds and no balls, whether or not the whole has */
    convex_set set;
    size_t count, rank;  /* of the rows */
    const double **rows; /* [count] */
    double *lengths;     /* [count] */
    double *triangle; /* [count * count]: R, with R'R the Gram matrix of the unit rows in order */
    int *order;       /* [count], from 1 */
    double *coordinates; /* [count * rank]: the rows in the basis */
    double *work;        /* [2 * count] */
} row_span;

/* Whether the problem is wide enough, and x far enough inside its bounds, for this to be tried. */
bool span_is_promising(const subproblem *problem);

/* span->rank is 0 if every row is. */
tailopt_status span_reduce(const subproblem *problem, arena *memory, row_span *span);

/* Writes step[n] for reduced[rank], and returns whether it lies in the whole problem's set. */
bool span_expand(const row_span *span, const double *reduced, double *step);

#endif
