/* What the gradient engine carries from one step to the next. docs/internals/gradient.md
 * describes the method. */
#ifndef TAILOPT_GRADIENT_STATE_H
#define TAILOPT_GRADIENT_STATE_H

#include "core/solvers/gradient/rare_aim.h"
#include "core/solvers/judge/judge.h"
#include "core/solvers/judge/standing.h"
#include "core/subproblem/curvature.h"

enum {
    PATIENCE = 20, /* refused trials */
    GROUPS = 8     /* at most: consecutive parts of the sample, whose spread measures its noise */
};

/* Of a problem with quantiles or probabilities. It starts from the answer under CVaR. On a whole
 * table it goes on without smoothing, or with less and less. */
typedef enum {
    PHASE_CONVEX,
    PHASE_SMOOTH,
    PHASE_EXACT,
    PHASE_NARROWEST = PHASE_EXACT + 2
} chance_phase;

typedef struct {
    /* Terms that share runs have the stream of the first of them, and the aims of all. */
    size_t leader;
    uint64_t stream;
    bool aimed;
    double *direction; /* [drivers], behind aim.direction */
    sample_aim aim;
    const sample_aim *aims; /* of a leader: the list */
    bool is_rare;           /* of a leader: its terms have this aim in place of those */
    rare_aim rare;

    /* At the base. The search compares the smoothed risk plus `offset`, which there is `value`. */
    tailopt_risk risk; /* the term's, or what stands in for it */
    double value, smoothing, offset;
    double standard_error;
    double edge, index, slope; /* of a quantile or a probability, as in tail_edge */
    double predicted;          /* by the local model, after the full step */
    double multiplier, penalty;
    limit_range range; /* of a limit, drawn in by its margin */
    double allowance;
    double rate;         /* the natural rate of exchange with the objective */
    double leeway;       /* the violation that no trial may pass */
    double report_error; /* to be expected, as a share of the spread */

    /* The slopes under which the gradient's change is measured. With none, the smoothed risk's own
     * slopes are used at both ends, so that the BFGS matrix learns the measure's curvature too. */
    size_t slope_count;
    double *slopes;
} term_state;

typedef struct {
    arena memory;
    size_t n, drivers, term_count;
    const tailopt_problem *problem;

    size_t size; /* of the stage's sample; 0 before the first step */
    bool whole;  /* the sample is every outcome of xi */
    uint64_t stage;
    chance_phase phase;
    double bandwidth;     /* the share of their usual width that their kernels have */
    double stage_noise;   /* measured before any step was fitted to this sample; NaN until then */
    double last_noise;    /* at the last proposal */
    double noise_floor;   /* what the stage before implies of it, at the least */
    uint64_t noisy_steps; /* in this stage, that promised less than their noise */
    term_state terms[MAX_TERMS];

    double *base;   /* [n]: the last point that was accepted */
    double *origin; /* [n]: the first base */
    double *anchor; /* [n]: the base when the stage began */
    double ceiling; /* an objective that is clearly worse than the anchor's; infinite if none is */
    bool scaled;    /* the curvature has its scale, and first_value and first_unit are set */
    double first_value, first_unit;
    curvature curvature;
    double *walls; /* [n]: -1 or 1 if the objective has proved steep at that bound; otherwise 0 */

    /* The tangents of the objective's groups at the base, and what trials have made of them: see
     * grain.h. */
    size_t tangent_count;
    double tangent_values[GROUPS];
    double *tangents; /* [GROUPS * n] */
    double grain;
    bool grain_is_fresh; /* measured on this stage's sample */

    bool searching;    /* a step from the base waits to be tried; otherwise the base is sampled */
    double *step;      /* [n] */
    double *gradient;  /* [n]: of the Lagrangian at the base, under the terms' slopes */
    double promise;    /* the fall in merit that the local model expects of the step */
    double proven;     /* the promise of the last step if it came true in full; otherwise 0 */
    double recent;     /* a fading sum of the falls achieved */
    bool on_ray;       /* the last direct step followed a ray */
    uint64_t stuck;    /* proposals that could not lessen a violation, since it has been clear */
    uint64_t probes;   /* steps spent on the search for a hidden valley */
    uint64_t idle;     /* proposals in a row, on one sample, that set no record, by weight */
    double records[3]; /* the least objective outside the limits and within them, and violation */
    uint64_t failures; /* searches in a row that neither found a better point nor learnt why */
    uint64_t refusals, patience; /* of trials, in all, and when they next call for the judge */

    /* The last outlook, which is what the judge is asked to uphold. */
    double gap, limit_gap, unit, goal;
    bool acceptable, feasible;
    bool kinked; /* the judge has cleared the ridges near the base, and takes the steps from here */
    uint64_t rescues; /* from outside the limits, after each of which trials may stray less */
    double pleaded;   /* the objective when the judge last could not rule */
    judge_record record;
    run_obstacle obstacle; /* of a run that has stalled */

    incumbent best;
} descent_state;

void *descent_state_create(const solver_run *run);
void descent_state_transfer(void *saved, archive *store);
void descent_state_destroy(void *saved);

/* Whether a quantile or a probability makes every claim a local one. */
static inline bool descent_state_is_local(const descent_state *state)
{
    return !problem_has_convex_measures(state->problem);
}

void descent_state_forget_records(descent_state *state);
/* Lists the aims afresh, after any of them has changed. */
void descent_state_link_aims(descent_state *state);
/* Makes room for `count` slopes, of which none is kept. */
bool term_state_resize(term_state *term, size_t count);

#endif
