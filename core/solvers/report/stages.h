/* The report's sample for terms that share their runs. It is drawn in stages, each aimed by those
 * before it. */
#ifndef TAILOPT_SOLVERS_REPORT_STAGES_H
#define TAILOPT_SOLVERS_REPORT_STAGES_H

#include "core/solvers/method.h"
#include "core/solvers/report/estimate.h"
#include "core/solvers/report/pilot.h"

typedef struct {
    size_t count;
    size_t terms[MAX_TERMS];
    size_t size; /* of the sample */
} term_group;

/* What the report has of a term. */
typedef struct {
    replicated_sample counted; /* the points that its estimate rests on; there may be none */
    loss_sample last;          /* those of the last stage, which has this design */
    const sample_design *design;
    size_t drawn;     /* with those that only served to aim */
    double low, high; /* of the losses at all of them */
    double dropped;   /* the probability of the outcomes whose runs failed */
    bool explained;   /* the losses follow a sketch, by which the points were aimed */
    /* A large sample of a stand-in that explains the losses, which shows their drivers better than
     * the few real ones can; or NULL. */
    const sample_design *likeness_design;
    loss_sample likeness;
} term_sample;

/* Is given each term's sample, which lasts until it returns. */
typedef struct {
    tailopt_status (*take)(void *context, size_t t, const term_sample *sample);
    void *context;
} sample_taker;

/* If the evaluator is out of time, the sample ends with the runs that are known. */
tailopt_status stages_sample(solver_run *run, const term_group *group, const sample_taker *taker);
/* The same in one stage of this kind, SAMPLE_PLAIN or SAMPLE_WHOLE, with no aim. */
tailopt_status stages_sample_unaimed(solver_run *run, const term_group *group, sample_kind kind,
                                     const sample_taker *taker);

/* The pilot stages alone, for term t of a local problem. *seen are their losses. Both results are
 * allocated in `memory`. */
tailopt_status stages_rehearse(solver_run *run, size_t t, arena *memory, term_pilot *pilot,
                               loss_sample *seen);

/* Grows a sample to `count` points. Out of time, it takes the leading points whose runs are known,
 * if those are at least `least`, or for 0 enough to say anything. */
tailopt_status stages_fill(evaluator *shared, evaluation *sample, size_t count, size_t least);
/* The first of the report's streams. They change with what a fit knows, so no fit has seen them. */
uint64_t report_stream(const solver_run *run);

/* The points that the pilot stages of a sample of this size usually take. */
size_t stages_pilot_points(size_t size);
/* A bound on the bytes that a sample of this size takes, beside its evaluations. */
size_t stages_memory_bound(const tailopt_problem *problem, size_t size);

#endif
