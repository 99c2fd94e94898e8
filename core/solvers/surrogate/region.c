#include "core/solvers/surrogate/region.h"

#include <cblas.h>
#include <math.h>

/* Bounds are taken for the size of a variable unless they span this many times its start, or this
 * much if it starts at 0. */
static const double WIDE_BOUNDS = 30, WIDE_FROM_ZERO = 1000;
/* In a round, a positive variable falls by at most this factor, since models often fail at 0. From
 * this share of its first size it may go to a bound of 0. */
static const double MOST_FALL = 5, NEAR_ZERO = 0.01;
static const double GROWTH = 2.5, RETREAT = 0.5, LEAST_RADIUS = 1e-6, REACH_SHARE = 0.25;
static const double LEFT_BEHIND = 1e7, ZOOM = 12;
/* A variable whose ellipsoid fills this share of its reach grows by this factor, so many times. */
static const double FILLED = 0.7, OUTGROWTH = 20;
enum { MOST_OUTGROWTHS = 5 };

void region_start(region *box, const convex_set *set, const double *x, arena *memory)
{
    *box = (region){set, arena_doubles(memory, set->n), arena_doubles(memory, set->n),
                    arena_doubles(memory, set->n), .shyness = 1};
    for (size_t j = 0; j < set->n && !memory->failed; j++) {
        const double range = set->upper[j] - set->lower[j];
        const bool spans_zero = set->lower[j] < 0 && set->upper[j] > 0;
        const double usual = x[j] == 0 ? 1 : spans_zero ? fmax(fabs(x[j]), 1) : fabs(x[j]);
        const bool wide = range > (x[j] == 0 ? WIDE_FROM_ZERO : WIDE_BOUNDS * usual);
        box->radii[j] = wide ? 2 * usual : fmax(set->upper[j] - x[j], x[j] - set->lower[j]);
        box->first_sizes[j] = fmin(range, wide ? 3 * usual : range);
    }
}

static double size_at(const region *box, const double *x, size_t j)
{
    return fmin(box->set->upper[j] - box->set->lower[j], fmax(box->first_sizes[j], fabs(x[j])));
}

static double lower_edge(const region *box, const double *x, size_t j)
{
    const double lower = box->set->lower[j], edge = fmax(lower, x[j] - box->radii[j]);
    return lower > 0 || (lower == 0 && x[j] > NEAR_ZERO * box->first_sizes[j])
               ? fmax(edge, x[j] / MOST_FALL)
               : edge;
}

static double upper_edge(const region *box, const double *x, size_t j)
{
    return fmin(box->set->upper[j], x[j] + box->radii[j]);
}

void region_edges(const region *box, const double *x, double *lower, double *upper)
{
    for (size_t j = 0; j < box->set->n; j++) {
        lower[j] = lower_edge(box, x, j);
        upper[j] = upper_edge(box, x, j);
    }
}

void region_reach(const region *box, const double *x, double *reach)
{
    for (size_t j = 0; j < box->set->n; j++) {
        reach[j] = REACH_SHARE * size_at(box, x, j) / box->shyness;
    }
}

/* A variable that goes on to the same edge gets more room, and one that swings back less. */
bool region_follow(region *box, const double *from, const double *to)
{
    bool cut_short = false;
    for (size_t j = 0; j < box->set->n; j++) {
        const bool up = to[j] > from[j];
        const double edge = up ? upper_edge(box, from, j) : lower_edge(box, from, j);
        const double move = box->radii[j] > 0 ? (to[j] - from[j]) / box->radii[j] : 0;
        const bool held = edge != (up ? box->set->upper : box->set->lower)[j] &&
                          fabs(to[j] - from[j]) > 0.99 * fabs(edge - from[j]);
        const double factor = move * box->moves[j] < -0.1 ? RETREAT
                              : held && fabs(move) > 0.99 ? GROWTH
                                                          : 1;
        const double size = size_at(box, to, j);
        box->radii[j] = fmin(fmax(factor * box->radii[j], LEAST_RADIUS * size), 4 * size);
        box->moves[j] = move;
        cut_short |= held;
    }
    return cut_short;
}

void region_zoom(region *box, const double *x, size_t count, const double *axes)
{
    const size_t n = box->set->n;
    double extent = 0;
    for (size_t i = 0; i < count * n; i++) {
        extent = fmax(extent, fabs(axes[i]) / size_at(box, x, i % n));
    }
    for (size_t j = 0; j < n; j++) {
        box->radii[j] = fmin(box->radii[j], fmax(ZOOM * extent, LEAST_RADIUS) * size_at(box, x, j));
    }
}

static bool fills_reach(const region *box, const double *x, size_t count, const double *axes,
                        size_t j)
{
    return cblas_dnrm2(count, axes + j, box->set->n) >=
           FILLED * REACH_SHARE * size_at(box, x, j) / box->shyness;
}

bool region_is_filled(const region *box, const double *x, size_t count, const double *axes)
{
    bool is_filled = count > 0;
    for (size_t j = 0; j < box->set->n; j++) {
        is_filled &= fills_reach(box, x, count, axes, j);
    }
    return is_filled;
}

bool region_outgrow(region *box, const double *x, size_t count, const double *axes)
{
    const size_t n = box->set->n;
    bool grows = false;
    for (size_t j = 0; j < n && box->shyness == 1 && box->outgrowths < MOST_OUTGROWTHS; j++) {
        const double size = size_at(box, x, j), range = box->set->upper[j] - box->set->lower[j];
        if (2 * size < range && fills_reach(box, x, count, axes, j)) {
            box->radii[j] = box->first_sizes[j] = fmin(OUTGROWTH * size, range);
            grows = true;
        }
    }
    box->outgrowths += grows;
    return grows;
}

void region_shrink(region *box, double share)
{
    for (size_t j = 0; j < box->set->n; j++) {
        box->radii[j] *= share;
    }
}

bool region_is_left_behind(const region *box, const double *x)
{
    for (size_t j = 0; j < box->set->n; j++) {
        if (size_at(box, x, j) > LEFT_BEHIND * box->first_sizes[j]) {
            return true;
        }
    }
    return false;
}

void region_transfer(region *box, archive *store)
{
    archive_doubles(store, box->first_sizes, box->set->n);
    archive_doubles(store, box->radii, box->set->n);
    archive_doubles(store, box->moves, box->set->n);
    archive_double(store, &box->shyness);
    archive_count(store, &box->outgrowths, MOST_OUTGROWTHS);
}
