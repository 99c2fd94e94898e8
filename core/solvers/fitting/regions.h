/* The separate regions of a bad tail, from points that lie in it. It assumes nothing of the loss,
 * and so serves where a sketch does not: at corners, and among many modes. */
#ifndef TAILOPT_SOLVERS_FITTING_REGIONS_H
#define TAILOPT_SOLVERS_FITTING_REGIONS_H

#include "core/solvers/fitting/tail_points.h"

enum { MOST_REGIONS = 16, MOST_REGION_PARTS = 2 * MOST_REGIONS };

/* A bound on what gathering the points and fitting to them allocate. */
size_t regions_bytes(size_t drivers);

/* A part or two for each region, allocated in `memory`. The directions of the guides' parts are
 * tried, and need far fewer points than new ones. *flattery is the factor by which the proposal's
 * cost on these points understates. */
tailopt_status regions_fit(const tail_points *tail, const sample_proposal *guides, arena *memory,
                           sample_proposal *proposal, double *flattery);

#endif
