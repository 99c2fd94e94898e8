/*
 * The problem as a solver works on it. A mean of comparisons becomes the probabilities that it is:
 * a limit on one alone becomes a limit on a quantile, and any other gets a priced term for each,
 * after the user's terms. Where only an event matters, the modes of a system are put on one scale.
 */
#ifndef TAILOPT_SOLVERS_RESTATEMENT_H
#define TAILOPT_SOLVERS_RESTATEMENT_H

#include "core/solvers/method.h"

typedef struct {
    tailopt_model *system; /* NULL unless the term is balanced */
    tailopt_model *balanced;
    double scales[MAX_MODES];
} term_balance;

/* Starts zeroed. It borrows from the stated problem. */
typedef struct {
    tailopt_problem problem;
    const tailopt_problem *stated;
    tailopt_model *zero; /* the rest of a formula that has none */
    term_balance balances[MAX_TERMS];
    bool is_weighed; /* the scales are settled */
    bool is_withdrawn;
} restatement;

/* The terms alone, which need no memory. A term that hosts others still has its whole formula. */
void restatement_outline(const tailopt_problem *stated, const tailopt_options *options,
                         tailopt_problem *problem);
tailopt_status restatement_make(const tailopt_problem *stated, const tailopt_options *options,
                                restatement *made);
void restatement_free(restatement *made);

/* The report takes a host's whole formula, and its priced terms only aim the sample. A method takes
 * the rest of the formula, and adds those terms. */
void restatement_use_whole_formulas(restatement *made, bool whole);

/* For a run without a method: goes back to the comparisons themselves, whose sides may be infinite
 * or guarded by one another. Says whether there were any. */
bool restatement_withdraw(restatement *made);

tailopt_status restatement_open(restatement *made, evaluator *shared);
/* Settles the scales from a few points at the run's x, unless that has been done. */
tailopt_status restatement_weigh(restatement *made, solver_run *run);
void restatement_transfer(restatement *made, archive *store);

#endif
