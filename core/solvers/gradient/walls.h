/*
 * A wall is a bound at which the objective is steep, as 1/x is near 0. The other variables' gains
 * can pay for a step onto it, and its curvature then holds every later step back. So a variable
 * that has met one goes only part of the way there, and its distance from it is its scale.
 */
#ifndef TAILOPT_GRADIENT_WALLS_H
#define TAILOPT_GRADIENT_WALLS_H

#include "core/solvers/gradient/state.h"

/* Whether a wall may explain why the merit at x[n] rose so much, for each unit of the step's
 * length. */
bool walls_suspected(const convex_set *set, const descent_state *state, const double *x,
                     double rise);
/* Marks the walls that a trial shows, from its step[n] and the change[n] in the gradient, and says
 * whether there are new ones. */
bool walls_find(const convex_set *set, descent_state *state, double length, const double *step,
                const double *change);
/* Sets the scales at the base, and gives the part of the set that the next step may reach. A
 * failure shows in `memory`. */
convex_set walls_region(const convex_set *set, descent_state *state, arena *memory);

#endif
