/*
 * Tangents of the terms at the points that a search has visited. The greatest of a convex term's
 * tangents lies below it everywhere, and has its kinks and their ridges. Kinks that are known
 * beforehand are taken as they are, and only the rest has tangents.
 */
#ifndef TAILOPT_JUDGE_BUNDLE_H
#define TAILOPT_JUDGE_BUNDLE_H

#include "core/solvers/judge/panel.h"

typedef struct {
    double *x;         /* [n] */
    double *gradients; /* [term_count * n] */
    double values[MAX_TERMS];
    uint64_t used; /* the last solve whose step it shaped */
} cut;

typedef struct {
    const hearing *court;
    size_t count, capacity;
    cut *cuts;
    const cut *centre;
    uint64_t solves;
    double work; /* the operations of one factorisation, summed over them */

    /* Of the last solve. */
    double *step; /* [n] */
    double values[MAX_TERMS], multipliers[MAX_TERMS];
    double inaccuracy;
} bundle;

void cut_copy(const hearing *court, const double *x, const double *gradients, const double *values,
              cut *copy);

size_t bundle_bytes(const tailopt_problem *problem);
/* A failure shows in `memory`. */
void bundle_init(const hearing *court, arena *memory, bundle *model);
/* Room for another cut, at the cost of the one least used; NULL if memory is short. */
cut *bundle_add(bundle *model, arena *memory);

/* The step from the centre that minimises the model's merit plus |step / scale|^2 / (2 reach), and
 * is at most one scale long. `fall` is about what it is expected to gain. */
tailopt_status bundle_solve(bundle *model, double reach, double fall);
/* values[term_count]: what the model says of the last step once it has this cut. row[n] is for
 * work. */
void bundle_predict(const bundle *model, const cut *tangent, double *row, double *values);

#endif
