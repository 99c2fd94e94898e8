/*
 * The hearing of a claim that rests on a stand-in, and not on slopes.
 *
 * Let the stand-in's objective rise by H from the answer to the surface of an ellipsoid. If its
 * error changes by less than H across that ellipsoid, then the true objective has a local optimum
 * inside, and that is better than the answer by no more than the change. Nothing need be smooth for
 * this. Fresh runs, at the answer and at rivals on the surface, measure the change.
 */
#ifndef TAILOPT_JUDGE_AUDIT_H
#define TAILOPT_JUDGE_AUDIT_H

#include "core/solvers/judge/vicinity.h"

typedef struct {
    const vicinity *near;
    size_t repeats;   /* the outcomes on which each rival is run, which average out noise */
    uint64_t hearing; /* no two of a run may have the same number */
    double gap;       /* of the answer, on the stand-in itself */
    double tolerance;
    bool is_default; /* the tolerance comes from the stand-in, so the runs must bear it out too */
} audited_claim;

typedef struct {
    bool upheld;
    bool failed; /* a run did, so that nothing is known */
    double gap;
} audit_ruling;

/* The runs that a hearing takes, at most. */
uint64_t audit_price(const tailopt_problem *problem, const vicinity *near, size_t repeats);
/* The greatest change across the ellipsoid, over its root mean square at the rivals. */
double audit_spread(const vicinity *near);
/* The share of the scatter of term t's errors that counts as a change, whatever the rivals show. */
double audit_scatter_share(const tailopt_problem *problem, const vicinity *near, size_t t,
                           size_t repeats);
/* The evaluator's witness sees the runs. */
tailopt_status audit_hear(solver_run *run, const audited_claim *made, audit_ruling *given);

#endif
