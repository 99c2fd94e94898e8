/* The worst points of a sample, as they would be spread if the law itself had given them. */
#ifndef TAILOPT_SOLVERS_FITTING_TAIL_POINTS_H
#define TAILOPT_SOLVERS_FITTING_TAIL_POINTS_H

#include "core/base/arena.h"
#include "core/risk/risk.h"
#include "core/sampling/proposal.h"

/* A sample that was drawn in stages, one after another. */
typedef struct {
    loss_sample losses;
    size_t stages;
    const sample_design *designs; /* [stages] */
    const size_t *sizes;          /* [stages] */
} staged_losses;

typedef struct {
    size_t count, drivers; /* the count is 0 if there are too few to tell anything */
    double *u;             /* [count * drivers] */
    double *weights;       /* [count], summing to 1 */
    double effective;      /* the count of equal points that would tell as much */
    double shortfall;      /* by how much of the reliability index they begin before the edge */
} tail_points;

/* The points beyond the edge of a quantile or a probability, or the worst if those are few. They
 * are allocated in `memory`. */
tailopt_status tail_points_gather(const random_inputs *inputs, const staged_losses *sample,
                                  const tailopt_risk *risk, arena *memory, tail_points *tail);
/* The most that are gathered. */
size_t tail_points_room(size_t drivers);

/* In proportion to the mean square of an estimate of the tail's chance from this proposal. */
double tail_points_cost(const tail_points *tail, const sample_proposal *proposal);

#endif
