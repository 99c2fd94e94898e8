/*
 * A point's departure is its loss after a step, less its tangent. That is free of the sample's
 * noise, so a few points tell what kind of function this is: a departure shrinks with the square of
 * the step where it is smooth, in proportion to it at a kink or under a false slope, and not at all
 * across a jump. It is negative only where the function is not convex.
 */
#ifndef TAILOPT_JUDGE_DEPARTURE_H
#define TAILOPT_JUDGE_DEPARTURE_H

#include "core/solvers/judge/panel.h"

/* Each point's gradient at the claim's x. */
typedef struct {
    const panel *jury;
    double *rows[MAX_TERMS]; /* [size * n]; 0 for a point that the risk gives no weight */
    bool level[MAX_TERMS];   /* all its slopes are 0, though it is the objective or is violated */
    bool any_level;
    bool blind;   /* a term is level at the start, or the claim infeasible: the slopes have led
                     nowhere */
    double *step; /* [n], for work */
} tangents;

typedef struct {
    size_t term, point;
    double loss; /* after the step */
    double size; /* of its departure in the Lagrangian; 0 if there is no such point */
    bool falls;
} witness;

/* In the Lagrangian, with each point weighted as the risk weighs it. */
typedef struct {
    double total;    /* of their sizes */
    double undercut; /* of those that are negative */
    double shared;   /* what all the points of a term have in common */
    double rise;     /* of the Lagrangian itself */
    witness lowest;  /* the point that undercuts most */
    witness moved;   /* the point of a level term that changed most */
} departures;

tailopt_status tangents_take(const panel *jury, arena *memory, tangents *made);
departures departures_at(const tangents *lines, const double *x, const visit *seen);

/* Why the witness departs at x[n], as jumps_trace finds. */
tailopt_status departure_explain(const tangents *lines, const double *x, witness seen,
                                 finding *found);

#endif
