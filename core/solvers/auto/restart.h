/*
 * Curvature learnt at kinks is so great that every step looks useless. On a sample, the next stage
 * moves the kinks. The whole law has no next stage, so where it is cheap the run forgets its
 * curvature, steps off its kinks and descends again, until it ends as low as its best end so far.
 * At a smooth optimum the fresh step promises nothing, and this costs no evaluation.
 */
#ifndef TAILOPT_AUTO_RESTART_H
#define TAILOPT_AUTO_RESTART_H

#include "core/solvers/auto/verdict.h"

/* Takes the status of verdict_reach, and returns the one that stands. If *again, the run has
 * restarted and needs a new proposal. */
tailopt_status restart_review(const solver_run *run, auto_state *state, const proposal *made,
                              verdict *reached, tailopt_status status, bool *again);

/* The best end so far, or else the base. */
const double *restart_answer(const auto_state *state);

#endif
