/*
 * A term's sampled losses, split into the parts of its risk measure. Far from its quantile CVaR is
 * linear in each loss, so a large sample is screened: only the rows near the quantile are kept.
 * That can only lower the term, and changes nothing at a step where no row has crossed over.
 */
#ifndef TAILOPT_SUBPROBLEM_LOSSES_H
#define TAILOPT_SUBPROBLEM_LOSSES_H

#include "core/base/arena.h"
#include "core/subproblem/subproblem.h"

typedef enum { ROW_KEPT, ROW_ABSENT, ROW_IN_TAIL } row_role;

typedef struct {
    tailopt_risk risk;    /* with its share */
    unsigned char *roles; /* [count] of row_role */
    size_t kept;
    double band; /* the weight kept on each side of the quantile; 0 once nothing is screened */
} risk_part;

typedef struct {
    const surrogate *term;
    size_t n, count;
    double center;         /* the mean loss, which is taken out of all values */
    double mean_share;     /* how much of that mean the measure holds: 1, or 0 for a deviation */
    double deviation;      /* the mean distance of the losses from it */
    double *probabilities; /* [count] */
    double *mean_gradient; /* [n] */
    double *spread;        /* [n]: the mean distance of the gradients from it */
    double *moved;         /* [count]: the losses at the last step evaluated, less the centre */
    size_t part_count;     /* those that are not neutral */
    risk_part parts[MAX_MIXTURE_TERMS];
} term_losses;

/* Keeps every row that has weight. */
tailopt_status losses_prepare(const surrogate *term, size_t n, arena *memory, term_losses *losses);

/* The term at step[n], less its constant and its share of the centre; NaN if that is not finite.
 * slopes[count] may be NULL. */
double losses_evaluate(term_losses *losses, const double *step, double *slopes);

/* Whether the sample is large enough to gain from screening. */
bool losses_worth_screening(const term_losses *losses);
/* Keeps only the rows near the quantile at the last step evaluated. */
void losses_screen(term_losses *losses);
/* Whether rows have crossed over at that step; if so, keeps them and a wider band as well. */
bool losses_readmit(term_losses *losses);

#endif
