/*
 * The report's sample where a stand-in is at hand. The pilot stages run on the stand-in, for free,
 * and it is the control variate. All that is counted are real runs, so a wrong stand-in costs
 * width.
 */
#ifndef TAILOPT_SOLVERS_REPORT_GUIDED_H
#define TAILOPT_SOLVERS_REPORT_GUIDED_H

#include "core/solvers/report/stages.h"

struct report_guide {
    solver_run *stand_in;      /* local, with the problem's terms, at the same x */
    size_t doublings;          /* of the first sample, that may be drawn */
    bool is_complete;          /* no doubling would add to any sample */
    bool surprised[MAX_TERMS]; /* a run was in the tail, where the stand-in had it well outside */
    double
        errors[MAX_TERMS]; /* its root mean square error, among the outcomes that carry the risk */
};

/* As stages_sample, to which it leaves the rest of the sample if the stand-in proves wrong. */
tailopt_status guided_sample(solver_run *run, const term_group *group, const sample_taker *taker);

#endif
