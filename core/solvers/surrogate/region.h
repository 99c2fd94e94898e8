/* How far the answer may move in one round. Bounds may be wide or missing, and a fit says little of
 * places where nothing has been run. */
#ifndef TAILOPT_SURROGATE_REGION_H
#define TAILOPT_SURROGATE_REGION_H

#include "core/base/archive.h"
#include "core/base/arena.h"
#include "core/constraints/convex_set.h"

typedef struct {
    const convex_set *set;
    double *first_sizes; /* [n]: the widths of the first region */
    double *radii;       /* [n] */
    double *moves;       /* [n]: the last, as shares of the radii that allowed them */
    double shyness;      /* at least 1: by which failed runs have shortened the reach */
    size_t outgrowths;
} region;

/* About the start x[n]. Failure shows in memory->failed. */
void region_start(region *box, const convex_set *set, const double *x, arena *memory);
/* lower[n] and upper[n], about x[n]. */
void region_edges(const region *box, const double *x, double *lower, double *upper);
/* reach[n]: how far from x[n] a claim about it extends; 0 for a variable that cannot move. */
void region_reach(const region *box, const double *x, double *reach);
/* Adapts the radii to a move, and says whether the region's edge cut it short. */
bool region_follow(region *box, const double *from, const double *to);
/* Keeps the radii near the size of the ellipsoid, axes[count * n], that the runs are spread over.
 */
void region_zoom(region *box, const double *x, size_t count, const double *axes);
void region_shrink(region *box, double share);
/* Whether x[n] has gone beyond anything that the start suggested. */
bool region_is_left_behind(const region *box, const double *x);
/* A variable that changes next to nothing within its reach may only have been given too small a
 * size. This makes such sizes larger, and says whether there were any. */
bool region_outgrow(region *box, const double *x, size_t count, const double *axes);
/* Whether the ellipsoid is as large as the reach lets it be, in every variable. */
bool region_is_filled(const region *box, const double *x, size_t count, const double *axes);
void region_transfer(region *box, archive *store);

#endif
