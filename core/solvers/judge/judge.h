/*
 * The judge decides what may be claimed of an answer, whichever engine proposed it. An engine's gap
 * rests on its slopes and on its sample. The judge draws a fresh sample, sees whether the values
 * bear the slopes out, and tries to beat the answer. docs/internals/judge.md describes the method.
 */
#ifndef TAILOPT_JUDGE_JUDGE_H
#define TAILOPT_JUDGE_JUDGE_H

#include "core/solvers/judge/standing.h"

/* What an engine says of one term's loss at its answer. */
typedef struct {
    double value;
    limit_range range; /* of a limit: the range that a better point must keep */
    double multiplier; /* its weight in the Lagrangian; 1 for the objective. A priced term's is also
                          in its host's. */
    double allowance;  /* of a limit */
    double price;      /* of a limit: what a unit of violation costs in the objective, positive */
    const sample_aim *aim; /* where its tail is, the same for terms that share runs; or NULL */
    const sample_proposal *proposal; /* likewise, in place of an aim */
    /* Of a quantile or a probability: as in tail_edge, and the half-width of its kernel. */
    double edge, index, slope, smoothing;
} claimed_term;

typedef struct {
    const double *x;        /* [n], in the convex set */
    const double *scale;    /* [n]: a change of each variable that counts as large */
    const double *gradient; /* [n]: of the Lagrangian, on the engine's sample */
    claimed_term terms[MAX_TERMS];
    size_t size; /* of the engine's sample */
    bool whole;  /* which is every outcome */

    double tolerance; /* no point is better by this much, the engine says */
    double goal;    /* a gain that is still worth having where it is cheap; at most the tolerance */
    double unit;    /* the spread of the Lagrangian */
    bool quiet;     /* its points' slopes are all alike, as they are if chance acts through jumps */
    bool has_moved; /* the slopes have led it here */
    bool infeasible;  /* it clearly breaks a limit, and the prices put that first */
    bool unsupported; /* the engine has no gap of its own, so the judge must find one */
    bool slopes_only; /* it claims no gap yet, and asks only whether its slopes are sound */
} claim;

typedef enum {
    FINDING_UPHELD,
    FINDING_BEATEN,   /* the ruling's x is better */
    FINDING_UNPROVEN, /* no better point was found, but one cannot be ruled out */
    FINDING_UNFUNDED, /* the budget allows too few runs to tell */
    FINDING_MISMATCH, /* the values contradict the slopes, however short the step */
    FINDING_JUMPS,    /* the values move in steps or by noise, which slopes do not see */
    FINDING_FLAT      /* no step changes the values */
} finding;

typedef struct {
    finding found;
    double *x;         /* [n], the caller's: the best point known, which may be the claim's */
    double gap;        /* if upheld: the least that the evidence allows to be claimed */
    bool searched;     /* tangents have ruled out a better point than x on the judge's own sample */
    bool kinked;       /* the answer lies on a kink, whose curvature an engine cannot learn */
    bool rough;        /* the slopes are false, even if the finding is a better point */
    bool contradicted; /* and that is so however short the step */
    bool is_guess;     /* x gained on far fewer points than the claim rests on */
    bool breaks;       /* x gains only at the price of a limit that it passes */
} ruling;

/* What the judge carries from one hearing to the next. Starts zeroed. */
typedef struct {
    uint64_t hearings, rough, spent;
    bool overmatched; /* by more kinks than it can rule on */
} judge_record;

tailopt_status judge_hear(solver_run *run, judge_record *record, const claim *made, ruling *given);

/* The part of the budget that an engine must leave for the briefest hearing. */
uint64_t judge_reserve(const solver_run *run);
/* A bound on what a hearing allocates, if no engine's sample has more than `size` points. */
size_t judge_memory_bound(const tailopt_problem *problem, size_t size);

#endif
