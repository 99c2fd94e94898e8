/* The runs of a round: choosing them, and having them made. */
#ifndef TAILOPT_SURROGATE_PLAN_H
#define TAILOPT_SURROGATE_PLAN_H

#include "core/solvers/surrogate/targets.h"

/* How many runs the next round should have, as far as the budget allows. */
size_t plan_size(const solver_run *run, const surrogate_state *state);
/* So many runs of each simulator, spread over the region and over outcomes that reach into the
 * tails. The first of all is at the run's x, with every input at its median. */
tailopt_status plan_spread(const solver_run *run, surrogate_state *state, size_t count);
/* Up to so many runs in all, each where it takes most from the targets' variances. This spends the
 * set, and tells the logs which of their runs are remote. */
void plan_by_targets(target_set *set, size_t count, surrogate_state *state);

bool plan_is_empty(const surrogate_state *state);
void plan_cancel(surrogate_state *state);
/* Makes the runs, which the evaluator's witness must give to the logs. As long as earlier jobs have
 * made them all, this job follows their course; then it takes in all that they know. */
tailopt_status plan_carry_out(solver_run *run, surrogate_state *state);

#endif
