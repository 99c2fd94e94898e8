/* Jumps in a single point's loss, which move the mean though no slope sees them. */
#ifndef TAILOPT_JUDGE_JUMPS_H
#define TAILOPT_JUDGE_JUMPS_H

#include "core/solvers/judge/panel.h"

/* A point's loss along a step from the claim's x. If the peer is another point, its loss is taken
 * off, and with it the curvature that they share. */
typedef struct {
    evaluation *sample; /* at the claim's x */
    size_t point, peer;
    const double *step; /* [n] */
    double rise, slope; /* over the whole step, and as it was expected to be */
    bool falls;         /* the rise is less than expected in the Lagrangian, by a model's slope */
} suspect;

/* Halves the step again and again, keeping the half that a line fits worse. *found is
 * FINDING_MISMATCH or FINDING_JUMPS, or FINDING_UPHELD if the loss is only curved or kinked. */
tailopt_status jumps_trace(const hearing *court, const suspect *path, finding *found);

/* With one variable, a second direction is the first again. */
static inline size_t jumps_least_sweeps(size_t n)
{
    return n < 3 ? n : 3;
}

/* Steps many points both ways along random directions, at lengths from the stride up, and traces
 * those that bend unlike the rest, while the hearing can pay. *found stays upheld if none jumps. */
tailopt_status jumps_sweep(const hearing *court, size_t size, double stride, finding *found);

#endif
