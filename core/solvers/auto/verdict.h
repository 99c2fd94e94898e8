/* What a proposal says about the run: how far it is from the optimum, and what to do next. */
#ifndef TAILOPT_AUTO_VERDICT_H
#define TAILOPT_AUTO_VERDICT_H

#include "core/solvers/auto/proposal.h"

typedef struct {
    double noise; /* what sampling is expected to cost in the objective */
    double gap;   /* a cautious estimate of the distance from the optimum */
    double unit;  /* the objective's natural size, of which default tolerances are shares */
    double tolerance;
    double goal;     /* the gap at which the run ends: at most the tolerance */
    bool acceptable; /* the gap is within the tolerance, on enough evidence to say so */
    bool finished;   /* and there is no call to go on */
    bool stage_over; /* a larger sample would now help more than another step */
    bool stalled;    /* on the whole law, steps have stopped gaining */
    bool escaping;   /* the iterates, or the step, run off to infinity */
} verdict;

/* Fails if the problem proves infeasible or unbounded, or if its gradient proves wrong. */
tailopt_status verdict_reach(const solver_run *run, auto_state *state, proposal *made,
                             verdict *reached);

/* Whether the stage's sample is one on which the run may be called converged. */
bool verdict_has_evidence(const solver_run *run, const auto_state *state);

/* The smallest sample on which an escape shows that the problem is unbounded. */
size_t verdict_size_to_escape(const solver_run *run);

#endif
