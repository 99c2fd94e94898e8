/* A term's sketch as a control variate for the report's last stage. */
#ifndef TAILOPT_SOLVERS_REPORT_CONTROL_H
#define TAILOPT_SOLVERS_REPORT_CONTROL_H

#include "core/solvers/report/estimate.h"
#include "core/solvers/report/pilot.h"

typedef struct {
    const tailopt_problem *problem;
    const term_pilot *pilot;
    const pilot_points *points;
    const double *losses;        /* [points->count], NaN where a run was dropped */
    size_t own_points;           /* the last so many of those are the whole stage; or 0 */
    const sample_design *design; /* of the stage */
    size_t size;                 /* of the whole sample */
} control_source;

/* Of a pool that has `ratio` points for each of the design's, and follows its own proposal. */
sample_design control_pool_design(const sample_design *design, const sample_proposal *own,
                                  size_t ratio);
/* Gives the stage's sample its controls and their pool, allocated in `memory`. */
tailopt_status control_add(const control_source *source, arena *memory, replicated_sample *sample);

#endif
