/* A primal-dual interior-point method with Mehrotra's predictor and corrector. */
#ifndef TAILOPT_SUBPROBLEM_INTERIOR_H
#define TAILOPT_SUBPROBLEM_INTERIOR_H

#include "core/subproblem/program.h"

/* In the units of the program. */
typedef struct {
    double objective; /* at the best point so far, with the penalties */
    double error;     /* how far below that the least may lie */
    double
        first_lag; /* the ratio of the linear residuals to the products at the start, at least 1 */
    int iterations;
    bool exhausted; /* more iterations would not help */
    bool outgrown;  /* since the solution lies beyond the extent of the start */
} interior_progress;

/* Starts with slacks and multipliers of about `extent`. Steps are short unless that is about as
 * large as they are at the solution. */
interior_progress interior_start(program *p, double extent);

/* Goes on until the error is below `tolerance` or will fall no more, and leaves p at the best
 * point. Fails only if interrupted. */
tailopt_status interior_run(program *p, double tolerance, interior_progress *progress);

/* Writes x[n] after one more step, to the boundary or beyond. Near the solution it meets every
 * active constraint and kink to second order. */
tailopt_status interior_extrapolate(program *p, double *x);

/* The least error worth aiming at, given the rounding in a program with this objective. */
double interior_resolution(const program *p, double objective);

#endif
