/* Whether more rounds are worth their runs. If not, the state's `end` says why. */
#ifndef TAILOPT_SURROGATE_PROGRESS_H
#define TAILOPT_SURROGATE_PROGRESS_H

#include "core/solvers/surrogate/doubt.h"

/* A hearing, or a whole round, that failures spoil counts as so many retreats from them. */
enum { SETBACKS_OF_A_HEARING = 4, MOST_SETBACKS = 12 };

typedef struct {
    const vicinity *near;
    const term_doubt *doubts;
    bool unmet;     /* the fit cannot meet the limits */
    bool unsettled; /* the answer is still on its way */
} round_outcome;

/* Whether cross-validation condemns the fit of one of the term's outputs. */
bool progress_is_misfit(const term_doubt *doubt);
void progress_weigh(const solver_run *run, const round_outcome *outcome, surrogate_state *state);
void progress_count_setbacks(surrogate_state *state);

#endif
