#include "core/solvers/gradient/walls.h"

#include <math.h>

/* Shares of the way to a bound: that which counts as reaching it, and that which a wall allows. */
static const double NEAR = 0.9, ALLOWED = 0.6;
/* At a wall the slope points back by this many times the fall that was expected. */
static const double REBOUND = 5;

static double bound_towards(const convex_set *set, size_t j, double heading)
{
    return heading < 0 ? set->lower[j] : set->upper[j];
}

static bool nears_bound(const convex_set *set, const descent_state *state, size_t j, double step)
{
    return step != 0 && state->walls[j] == 0 &&
           fabs(step) >= NEAR * fabs(bound_towards(set, j, step) - state->base[j]);
}

bool walls_suspected(const convex_set *set, const descent_state *state, const double *x,
                     double rise)
{
    for (size_t j = 0; j < state->n && rise > state->promise; j++) {
        if (nears_bound(set, state, j, x[j] - state->base[j])) {
            return true;
        }
    }
    return false;
}

bool walls_find(const convex_set *set, descent_state *state, double length, const double *step,
                const double *change)
{
    bool found = false;
    for (size_t j = 0; j < state->n; j++) {
        const double expected = fmax(-state->gradient[j] * step[j], length * state->promise);
        const double slope = state->gradient[j] + change[j];
        if (nears_bound(set, state, j, step[j]) && slope * step[j] > REBOUND * REBOUND * expected) {
            state->walls[j] = copysign(1, step[j]);
            found = true;
        }
    }
    return found;
}

convex_set walls_region(const convex_set *set, descent_state *state, arena *memory)
{
    convex_set region = *set;
    double *lower = arena_copy(memory, set->lower, set->n, sizeof *lower);
    double *upper = arena_copy(memory, set->upper, set->n, sizeof *upper);
    for (size_t j = 0; j < set->n && !memory->failed; j++) {
        const double way =
            state->walls[j] ? bound_towards(set, j, state->walls[j]) - state->base[j] : 0;
        if (way != 0) {
            *(way < 0 ? &lower[j] : &upper[j]) = state->base[j] + ALLOWED * way;
            state->curvature.scale[j] = fabs(way);
        }
    }
    region.lower = lower;
    region.upper = upper;
    return region;
}
