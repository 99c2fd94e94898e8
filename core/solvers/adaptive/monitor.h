/* Watches the steps of spgd and sqp, and says when they have converged or run away. */
#ifndef TAILOPT_SOLVERS_ADAPTIVE_MONITOR_H
#define TAILOPT_SOLVERS_ADAPTIVE_MONITOR_H

#include "core/solvers/adaptive/gradient.h"

typedef struct {
    size_t n;
    /* Of the first gradient that was not 0 and of the loss there, noise included. */
    double first_size, first_height;

    uint64_t steps, epoch_steps;
    double epoch_gain, total_gain;
    double former_rates[2], highest_rate; /* mean gains of a step in past epochs, latest first */

    /* Sums over the samples taken since x last moved, with weights N and N^2. */
    double still_points;
    double *still_gradient, *still_variance; /* [n] */
    double *probe;                           /* [n], scratch */
} step_monitor;

/* A step from run->x to the projection of run->x - length * g onto `set`. */
typedef struct {
    const sampled_gradient *gradient;
    const convex_set *set;
    const double *next; /* [n] */
    double length;
    double gain;  /* the fall in the objective that the step's model expects */
    double other; /* what else may separate the objective from its optimum; infinite if unknown */
} observed_step;

/* Failure shows in memory->failed. */
void monitor_allocate(step_monitor *monitor, size_t n, arena *memory);
void monitor_transfer(step_monitor *monitor, archive *store);

/* TAILOPT_DIVERGED if the sample shows more than anything that a stable run sees. */
tailopt_status monitor_gradient(step_monitor *monitor, const sampled_gradient *gradient);
/* Whether the step's sample alone shows that the constraints hold x where it is. */
tailopt_status monitor_is_pinned(step_monitor *monitor, const observed_step *step, bool *pinned);
/* Sets run->stop if the run has converged. Call it once a step, before x moves. */
tailopt_status monitor_step(step_monitor *monitor, const observed_step *step);
tailopt_status monitor_diverged(const solver_run *run);

#endif
