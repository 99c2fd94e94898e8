/* Seeded random subproblems. */
#ifndef TAILOPT_TESTS_UNIT_SUBPROBLEMS_H
#define TAILOPT_TESTS_UNIT_SUBPROBLEMS_H

#include "core/base/arena.h"
#include "core/subproblem/subproblem.h"

typedef struct {
    uint64_t state;
} dice;

double dice_uniform(dice *random);
double dice_normal(dice *random);
size_t dice_below(dice *random, size_t count);

enum { MOST_TERMS = 4 };

typedef struct {
    size_t n, losses, rows, limits, balls;
    size_t updates;   /* of B, each of rank 2 */
    double curvature; /* B's diagonal */
    bool bounded;
    const tailopt_risk *risk; /* of every term, unsmoothed; NULL to draw them */
} subproblem_shape;

/* The same seed with other units gives the same problem, written in those units. */
typedef struct {
    double value, offset; /* f becomes value * f + offset */
    double variable;      /* x[j] is multiplied by this to the power -1, 0 or 1 */
} subproblem_units;

#define PLAIN_UNITS ((subproblem_units){1, 0, 1})

typedef struct {
    arena memory;
    dice random;
    subproblem_shape shape;
    subproblem_units units;
    convex_set set;
    surrogate terms[MOST_TERMS];
    double *slopes[MOST_TERMS];
    subproblem problem;
    subproblem_solution solution;
} drawn_subproblem;

/* The caller releases drawn->memory. */
void draw_subproblem(uint64_t seed, subproblem_shape shape, subproblem_units units,
                     drawn_subproblem *drawn);

#endif
