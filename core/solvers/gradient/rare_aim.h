/* The aim of terms that share a sample with a quantile or a probability. One direction would not
 * do for those, so it is a whole proposal, fitted as the report fits its own. */
#ifndef TAILOPT_GRADIENT_RARE_AIM_H
#define TAILOPT_GRADIENT_RARE_AIM_H

#include "core/base/archive.h"
#include "core/sampling/proposal.h"
#include "core/solvers/method.h"

/* Starts zeroed. */
typedef struct {
    arena memory;
    sample_proposal proposal; /* without parts, the law itself */
} rare_aim;

/* Whether the terms with this leader take such an aim. */
bool rare_aim_is_needed(const tailopt_problem *problem, size_t leader);
size_t rare_aim_bytes(const tailopt_problem *problem);

/* The sample that the terms have had at one point. */
typedef struct {
    const double *x;
    sample_design design; /* it may borrow the aim that is replaced */
    loss_sample losses[MAX_TERMS];
} rare_sample;

/* For losses of which nothing is known, and for those that have been seen. */
tailopt_status rare_aim_explore(const solver_run *run, size_t leader, rare_aim *aim);
tailopt_status rare_aim_fit(solver_run *run, size_t leader, const rare_sample *seen, rare_aim *aim);
void rare_aim_transfer(rare_aim *aim, size_t drivers, archive *store);

static inline const sample_proposal *rare_aim_proposal(const rare_aim *aim)
{
    return aim->proposal.count > 0 ? &aim->proposal : NULL;
}

#endif
