/* A primal-dual interior-point method with Mehrotra's predictor and corrector. */
#ifndef TAILOPT_SUBPROBLEM_INTERIOR_H
#define TAILOPT_SUBPROBLEM_INTERIOR_H

#include "core/subproblem/program.h"

/* In the units of the program. */
typedef struct {
    double objective; /* at the best point so far, with the penalties */
    double error;     /* how far below that the least may lie */
    int iterations;
    bool exhausted; /* more iterations would not help */
} interior_progress;

/* Starts where the multipliers of inequalities, and the products of pairs, are about `force`. */
interior_progress interior_start(program *p, double force);

/* Goes on until the error is below `tolerance` or will fall no more, and leaves p at the best
 * point. Fails only if interrupted. */
tailopt_status interior_run(program *p, double tolerance, interior_progress *progress);

/* The least error worth aiming at, given the rounding in a program with this objective. */
double interior_resolution(const program *p, double objective);

#endif
