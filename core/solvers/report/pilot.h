/* What the first stages of the report teach about one term. */
#ifndef TAILOPT_SOLVERS_REPORT_PILOT_H
#define TAILOPT_SOLVERS_REPORT_PILOT_H

#include "core/solvers/fitting/regions.h"
#include "core/solvers/method.h"
#include "core/solvers/report/aiming.h"

/* The points that sketches are fitted to. */
typedef struct {
    size_t count, drivers;
    double *u; /* [count * drivers] */
} pilot_points;

/* How many of a stage's points are worth fitting to. */
size_t pilot_take(size_t drivers, size_t available);
/* A bound on the memory of so many points, and of so many fits to them. */
size_t pilot_bytes(size_t drivers, size_t count, size_t fits);
/* Appends the drivers of the design's first `count` points; there must be room. */
tailopt_status pilot_add(pilot_points *points, const random_inputs *inputs,
                         const sample_design *design, size_t count);

typedef struct {
    const problem_term *term;
    const double *hint; /* [drivers], or NULL */
    aim_goal goal;
    exploration exploring;
    bool may_control; /* the sketch can be a control variate */
    /* From pilot_learn. Without a fit, `sketched` is false and the rest is not set. */
    bool sketched;
    sketch fit;
    term_aim aim;
    sample_proposal modes; /* from series_aim; it has no parts for other terms */
    /* From pilot_locate, for a quantile or a probability. */
    bool located; /* the aim's proposal, at least, is set, and holds the regions that were seen */
    bool reached; /* the stage had many points at the edge, or the sketch is sure of it */
} term_pilot;

/* Term t, and the other terms with a tail that share its sample. */
size_t tails_sharing(const tailopt_problem *problem, size_t t);

/* For term t, in a sample of `size` points. The functions that take `memory` allocate in it. */
tailopt_status pilot_start(const solver_run *run, size_t t, size_t size, arena *memory,
                           term_pilot *pilot);
/* These two leave out the points at which losses[points->count] are NaN. `emphasis` is as in
 * sketch_data. */
tailopt_status pilot_fit(const term_pilot *pilot, const pilot_points *points, const double *losses,
                         const double *emphasis, arena *memory, sketch *fit);
tailopt_status pilot_learn(term_pilot *pilot, const random_inputs *inputs,
                           const pilot_points *points, const double *losses, arena *memory);

/* Starts a pilot and teaches it at most `most` of a method's own losses, on their design. */
tailopt_status pilot_rehearse(const solver_run *run, size_t t, const sample_design *design,
                              const loss_sample *losses, size_t most, arena *memory,
                              term_pilot *pilot);

/* After pilot_learn: adds any modes to the aim, holds it against the worst points of all stages so
 * far, and adds their regions if it would miss them. */
tailopt_status pilot_locate(term_pilot *pilot, const random_inputs *inputs,
                            const staged_losses *sample, arena *memory);

/* The aim if it pays, and otherwise the exploring proposal. */
sample_proposal pilot_proposal(const term_pilot *pilot);
/* One point's variance in an estimate that uses what was learnt, over that of the loss. */
double pilot_variance(const term_pilot *pilot);
/* Whether that beats exploring throughout, though only this share of the points is left for it. */
bool pilot_pays(const term_pilot *pilot, double share_left);
/* The term's claim on a sample that it shares, from 0 to 1. */
double pilot_claim(const term_pilot *pilot);

/* The points of a control variate's pool for each point of a sample of this size: a power of 2, or
 * 0 if a pool that is large enough would cost more than it saves. */
size_t pool_ratio(const tailopt_problem *problem, size_t size);

#endif
