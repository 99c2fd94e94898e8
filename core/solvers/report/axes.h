/*
 * A failure that one input causes alone, such as a rare shock, gives no sign of itself at other
 * points, so a small sample may be aimed wholly elsewhere. One point at each end of each driver's
 * axis finds it. These points enter no estimate: they only give the last stage more places to look.
 */
#ifndef TAILOPT_SOLVERS_REPORT_AXES_H
#define TAILOPT_SOLVERS_REPORT_AXES_H

#include "core/solvers/report/stages.h"

typedef struct {
    size_t count; /* of ends, two for each driver; 0 if none were probed */
    double reach;
    double *losses;   /* [terms in the group * count]; NaN if unknown */
    bool *overlooked; /* [count] */
} axis_probes;

/* How many of the group's points go to probes. */
size_t axes_count(const tailopt_problem *problem, const term_group *group);
size_t axes_bytes(size_t drivers, size_t terms);
tailopt_status axes_probe(solver_run *run, const term_group *group, arena *memory,
                          axis_probes *probes);
/* The same, but so far out that some end lies beyond any plane as near as the rarest limit. */
tailopt_status axes_probe_far(solver_run *run, const term_group *group, arena *memory,
                              axis_probes *probes);

/* Marks the ends that lie in the tail of the group's k-th term, by its `losses` so far, and that
 * `size` points from `proposal` would hardly reach. */
tailopt_status axes_mark(axis_probes *probes, size_t k, const problem_term *term,
                         const loss_sample *losses, const sample_proposal *proposal, size_t size);
size_t axes_overlooked(const axis_probes *probes);
/* Gives the marked ends a share of the proposal. */
tailopt_status axes_join(const axis_probes *probes, arena *memory, sample_proposal *proposal);

#endif
