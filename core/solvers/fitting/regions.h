/* The separate regions of a bad tail, from points that lie in it. It assumes nothing of the loss,
 * and so serves where a sketch does not: at corners, and among many modes. */
#ifndef TAILOPT_SOLVERS_FITTING_REGIONS_H
#define TAILOPT_SOLVERS_FITTING_REGIONS_H

#include "core/base/arena.h"
#include "core/risk/risk.h"
#include "core/sampling/proposal.h"

enum { MOST_REGIONS = 16, MOST_REGION_PARTS = 2 * MOST_REGIONS };

typedef struct {
    size_t count, drivers; /* the count is 0 if there are too few to tell a direction */
    double *u;             /* [count * drivers] */
    double *weights;       /* [count], summing to 1 */
    double effective;      /* the count of equal points that would tell as much */
    bool short_of_edge;    /* they are only the worst that the sample has */
} tail_points;

/* The points of the design whose losses are above the edge, or the worst if those are few. They are
 * allocated in `memory`, as is the proposal below. */
tailopt_status tail_points_gather(const random_inputs *inputs, const sample_design *design,
                                  const loss_sample *losses, double edge, arena *memory,
                                  tail_points *tail);
/* A bound on what gathering and fitting allocate. */
size_t regions_bytes(size_t drivers);

/* In proportion to the mean square of an estimate of the tail's chance from this proposal. */
double tail_points_cost(const tail_points *tail, const sample_proposal *proposal);

/* A part or two for each region. *flattery is how much the cost on these points understates. */
tailopt_status regions_fit(const tail_points *tail, arena *memory, sample_proposal *proposal,
                           double *flattery);

#endif
