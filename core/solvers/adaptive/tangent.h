/* The constraints as sqp sees them at one x: the convex set, and each model constraint as a row. */
#ifndef TAILOPT_SOLVERS_ADAPTIVE_TANGENT_H
#define TAILOPT_SOLVERS_ADAPTIVE_TANGENT_H

#include "core/solvers/method.h"

typedef struct {
    const tailopt_problem *problem;
    convex_set set;      /* its rows are the problem's, and then one for each model constraint */
    linear_row *rows;    /* [row_count + limit_count] */
    double *values;      /* [limit_count], at x */
    double *gradients;   /* [limit_count * n], at x */
    double *multipliers; /* [row_count + limit_count + ball_count], of the last projection */
    bool relaxed;        /* the last projection could not meet the rows in full */

    /* The directions that the equalities and the bounds in force leave free. */
    bool *held;    /* [n] */
    double *basis; /* [rank * n]: orthonormal, across the equalities, and 0 where held */
    size_t rank;
} tangent_model;

/* Failure shows in memory->failed. */
void tangent_allocate(tangent_model *model, const tailopt_problem *problem, arena *memory);
/* Evaluates the model constraints and their gradients at run->x. */
tailopt_status tangent_linearize(tangent_model *model, solver_run *run);
/* By how much constraint i lies above its range, or below it if negative. */
double tangent_excess(const tangent_model *model, size_t i);

/* next[n] = x + length * d, where d minimises g . d + |d|^2 / 2 subject to the linearised
 * constraints, and to next lying in the convex set. */
tailopt_status tangent_project(tangent_model *model, const solver_run *run, const double *g,
                               double length, double *next);
/* The multipliers of the last projection, times `scale`, in the order of run->multipliers. */
void tangent_multipliers(const tangent_model *model, double scale, double *multipliers);

/* Finds the free directions for the step from x[n] to next[n]; the map then projects onto them. */
gradient_map tangent_free_directions(tangent_model *model, const double *x, const double *next);

#endif
