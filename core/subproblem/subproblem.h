/*
 * The convex model that the gradient engine minimises between evaluations. Each sampled loss is
 * linearised and the risk measure is kept whole, so for an affine model this is the sampled problem
 * itself:
 *
 *     minimise    m_0(d) + d'Bd / 2 + sum over j of penalty_j * distance(m_j(d), [min_j, max_j])
 *     subject to  x + d in the convex set.
 */
#ifndef TAILOPT_SUBPROBLEM_SUBPROBLEM_H
#define TAILOPT_SUBPROBLEM_SUBPROBLEM_H

#include "core/constraints/convex_set.h"
#include "core/host.h"
#include "core/models/kinks.h"
#include "core/risk/risk.h"

/* m(d) = constant + linear . d + risk(losses.values + gradients d) + the change of the kinks. */
typedef struct {
    double constant;
    const double *linear; /* [n] */
    const tailopt_risk *risk;
    loss_sample losses;      /* with a count of 0, m is affine */
    const double *gradients; /* [losses.count * n] */
    double smoothing;        /* as in risk_evaluate; 0 for the measure itself */
    signed_kinks kinks; /* with convex ones a min, and with concave ones a max, must never bind */
    double min, max;    /* of a limit; min is finite only if m is concave */
    double penalty;     /* of a limit; positive and finite */
} surrogate;

/* B = diag(diagonal) + sum over k of signs[k] * v_k v_k'. It is positive definite, though for an
 * affine model it is only just so. */
typedef struct {
    const double *diagonal; /* [n], positive */
    size_t rank;
    const double *vectors; /* [rank * n] */
    const double *signs;   /* [rank], each 1 or -1 */
} curvature_matrix;

typedef struct {
    const convex_set *set;
    const double *x;     /* [n], in the set up to rounding */
    const double *scale; /* [n], positive: a typical size of each entry of d, in its own units */
    curvature_matrix curvature;
    size_t limit_count;
    const surrogate *terms; /* [1 + limit_count] */
    double accuracy;        /* how far above its least the minimised value may be; 0 for the best */
    const solver_host *host;
} subproblem;

typedef struct {
    double *step;   /* [n]; at an active bound it is exactly bound - x */
    double *values; /* [1 + limit_count]: each m_j at the step */
    /* [rows + balls + limits]: positive at a max, negative at a min, and 0 if slack. With an
     * accuracy of 0 they are the smallest where several would do. */
    double *multipliers;
    /* [1 + limit_count], or NULL: for each term with losses, room for the subgradient of its risk
     * that makes the step optimal. */
    double *const *slopes;
    double gap; /* a bound on how far above its least the minimised value is */
} subproblem_solution;

/* Fails only for lack of memory or an interruption; a poor solve shows in solution->gap. */
tailopt_status subproblem_solve(const subproblem *problem, subproblem_solution *solution);

/* A bound on the bytes that solving allocates. loss_rows is the sum over the terms of their number
 * of losses times their number of risk_parts. */
size_t subproblem_memory_bound(const convex_set *set, size_t rank, size_t limit_count,
                               size_t loss_rows);
/* What a term's kinks add to that, beside their row_count, which counts among the loss_rows. */
size_t subproblem_kink_bytes(const kink_tree *tree, size_t n);

#endif
