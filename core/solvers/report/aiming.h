/* Where the report's points go. Proposals are allocated in `memory`; one without parts stands for
 * the drivers' own law. */
#ifndef TAILOPT_SOLVERS_REPORT_AIMING_H
#define TAILOPT_SOLVERS_REPORT_AIMING_H

#include "core/sampling/proposal.h"
#include "core/solvers/fitting/sketch.h"

typedef struct {
    sample_proposal proposal;
    double width; /* of its widened law */
} exploration;

/* For a loss of which nothing is known but, perhaps, a direction hint[drivers]. `size` is that of
 * the whole sample. */
tailopt_status aiming_explore(const tailopt_risk *risk, size_t drivers, size_t size,
                              const double *hint, arena *memory, exploration *exploring);

/* A proposal for one term, and what its sketch predicts. */
typedef struct {
    sample_proposal proposal;
    double value, spread; /* the risk, and the loss's standard deviation */
    /* One point's variance in the estimate, over spread^2 or in the reliability index: under the
     * exploring proposal, under this one, and under this one with the sketch as a control variate.
     */
    double explored, aimed, controlled;
    double edge;        /* the quantile at the measure's level */
    double tail_weight; /* the usual weight of the points that carry the risk */
} term_aim;

typedef struct {
    const tailopt_risk *risk;
    double limit; /* of a quantile: the chance of passing it is wanted too, unless it is infinite */
    size_t sharing; /* the tails that the sample must serve, with this one */
} aim_goal;

tailopt_status aiming_plan(const random_inputs *inputs, const aim_goal *goal, const sketch *fit,
                           const exploration *exploring, arena *memory, term_aim *aim);

/* A part that is even along the direction, from well short of this place to just beyond it. Its
 * share is left at 0. */
void aiming_part_towards(const double *direction, double place, proposal_part *part);

/* The mixture of proposals[count] in proportion to claims[count]. It borrows their directions. */
tailopt_status aiming_combine(size_t count, const sample_proposal *proposals, const double *claims,
                              arena *memory, sample_proposal *mixture);

#endif
