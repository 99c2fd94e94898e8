/* Where a point stands to the limits as they were stated, on an engine's own sample. */
#ifndef TAILOPT_JUDGE_STANDING_H
#define TAILOPT_JUDGE_STANDING_H

#include "core/solvers/report/report.h"

/* What the sample says of one term's loss at the point. */
typedef struct {
    double value, spread, standard_error;
    const double *gradient; /* [n], less that of term_kinks */
    size_t count;           /* of the sample's points */
    bool exact;             /* they are every outcome */
    bool thin;              /* or too few of them are in the tail to tell its size */
} sighting;

typedef struct {
    bool feasible; /* within every limit's allowance */
    bool safe;     /* clearly so */
    bool astray;   /* clearly not */
} standing;

/* The best point that clearly met the limits. */
typedef struct {
    double *x;                /* [n] */
    double value;             /* infinite if there is none */
    size_t size;              /* of the sample on which it did */
    double slacks[MAX_TERMS]; /* how far inside each limit it was */
} incumbent;

static inline limit_range term_range(const problem_term *term)
{
    return (limit_range){term->min, term->max};
}

/* How far `value` lies outside the range; 0 for the objective's. */
double range_violation(limit_range range, double value);

/* In these, seen[1 + limits] begins with the objective. */
standing standing_of(const tailopt_problem *problem, const sighting *seen);
/* Whether the limits hold at an x[n] that is far out, as well as its rounding lets them. */
bool standing_holds_far_out(const tailopt_problem *problem, const sighting *seen, const double *x);
/* Names the limit whose violation costs most, at multipliers[1 + limits]. */
tailopt_status standing_fail_infeasible(const solver_run *run, const double *values,
                                        const double *multipliers);

/* The limit's range, drawn in by a margin for sampling error. `report_error` is as
 * report_expected_error gives it, and `room` is the margin that the objective can afford. */
limit_range standing_margin(const problem_term *term, const sighting *seen, double report_error,
                            double room);

/* A larger sample is believed over a smaller one. */
void incumbent_offer(incumbent *best, const tailopt_problem *problem, const sighting *seen,
                     const double *x, size_t size);
/* answer[n], for an x[n] that is astray: a little way towards the incumbent if that is enough to
 * meet the limits, and otherwise the incumbent. */
void incumbent_recall(const incumbent *best, const tailopt_problem *problem, const sighting *seen,
                      const double *x, double *answer);

#endif
