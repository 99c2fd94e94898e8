/* What the surrogate engine carries from one round to the next. docs/internals/surrogate.md
 * has the method. */
#ifndef TAILOPT_SURROGATE_STATE_H
#define TAILOPT_SURROGATE_STATE_H

#include "core/solvers/surrogate/process.h"
#include "core/solvers/surrogate/region.h"
#include "core/solvers/surrogate/run_log.h"
#include "core/solvers/surrogate/surrogate.h"

enum { MOST_PLANNED = 2 * MAX_RUNS_PER_ROUND, TRAIL_LENGTH = 9 };

/* One simulator. */
typedef struct {
    run_log log;
    process_settings *settings; /* [used outputs] */
    size_t planned_count;
    double *planned; /* [MOST_PLANNED * inputs]: the next round's runs */
} subject;

struct surrogate_state {
    arena memory;
    const tailopt_problem *problem;
    size_t subject_count;
    subject subjects[MAX_SIMULATORS];
    region box;
    double *trail;              /* [TRAIL_LENGTH * n]: the start, and the latest designs */
    size_t trail_count, refuge; /* the second is beyond the first if the answer needs none */
    uint64_t rounds, runs;      /* so far, with those that were reused */
    bool has_reused;            /* it has taken in the runs of earlier jobs, */
    uint64_t taken_in;          /* and so many were new to it */

    /* From the last round. */
    double tolerance, rise;
    double margins[MAX_TERMS];  /* by which the limits are drawn in */
    double bearable[MAX_TERMS]; /* errors in the losses, beyond which a claim falls */
    double shortfall;           /* how many times too large the doubt is for a hearing */
    size_t repeats;             /* that a hearing needs against noise */
    bool is_guide;              /* the fit is good enough to aim the report by */
    bool closing;               /* the next round makes no runs of its own, and pleads or ends */

    uint64_t hearings, next_hearing; /* the second in runs */
    uint64_t setbacks;               /* rounds that failed runs, or the fit's own failure, spoilt */
    uint64_t unmet;           /* rounds in a row in which the fit could not meet the limits */
    uint64_t retrials;        /* claims that a report has overturned */
    uint64_t checked_runs;    /* when its progress was last weighed, */
    double checked_shortfall; /* and the least shortfall until then */
    double least_shortfall;
    surrogate_end end;
    run_obstacle obstacle;
};

/* Gives the state's logs the runs that they are shown. */
run_witness surrogate_witness(surrogate_state *state);

#endif
