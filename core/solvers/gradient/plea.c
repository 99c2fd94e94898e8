#include "core/solvers/gradient/plea.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/gradient/stages.h"

enum { MOST_HEARINGS = 24, MOST_ROUGH = 3, LEAST_FOR_A_GAP = 16 /* points */ };

/* No claim is finer than this share of the objective's unit, which searches could not resolve. */
static const double FINEST_CLAIM = 1e-8;
/* Outside the limits, their violation weighs this much more than the objective. */
static const double FEASIBILITY_FIRST = 1e6;
/* Noise below this share of the tolerance is that of slopes which are all alike. */
static const double QUIET = 1e-6;
/* A violation is out of reach unless it can be lessened by this share. */
static const double LESSENED = 0.1;

/* Margins are the steps' to keep, unless the judge is taking those. */
static claimed_term claim_term(const descent_state *state, size_t t)
{
    const term_state *known = &state->terms[t];
    const double value = known->value, own = state->feasible && !state->kinked ? value : NAN;
    const term_pricing *pricing = &state->problem->terms[t].pricing;
    const double factor = pricing->factor ? state->terms[pricing->factor].value : 1;
    const double bearing = state->terms[pricing->host].multiplier * pricing->price * factor;
    return (claimed_term){.value = value,
                          .range = {fmin(known->range.min, own), fmax(known->range.max, own)},
                          .multiplier = known->multiplier + bearing,
                          .allowance = known->allowance,
                          .price = fmax(fmax(1.5 * fabs(known->multiplier), known->penalty),
                                        (state->feasible ? 1 : FEASIBILITY_FIRST) * known->rate),
                          .aim = state->terms[known->leader].aims,
                          .proposal = rare_aim_proposal(&state->terms[known->leader].rare),
                          .edge = known->edge,
                          .index = known->index,
                          .slope = known->slope,
                          .smoothing = known->smoothing};
}

static void make_claim(const solver_run *run, const descent_state *state, plea kind, claim *made)
{
    *made = (claim){.x = state->base,
                    .scale = state->curvature.scale,
                    .gradient = state->gradient,
                    .unit = state->unit,
                    .size = state->size,
                    .whole = state->whole};
    double shortfall = 0;
    for (size_t t = 0; t < state->term_count; t++) {
        made->terms[t] = claim_term(state, t);
        const claimed_term *term = &made->terms[t];
        shortfall += term->price * range_violation(term->range, term->value);
    }
    const double claimed = kind == PLEA_SPENT ? fmax(state->gap, run->tolerance) : run->tolerance;
    const double left = fmax(claimed - state->limit_gap, claimed / 4);
    made->tolerance =
        fmax(fmax(left, FINEST_CLAIM * state->unit), state->feasible ? 0 : LESSENED * shortfall);
    made->goal = fmin(fmax(state->goal, FINEST_CLAIM * state->unit), made->tolerance);
    made->slopes_only = kind == PLEA_DOUBT;
    made->quiet = state->last_noise < QUIET * made->tolerance;
    made->has_moved = state->curvature.count > 0;
    made->infeasible = !state->feasible;
    made->unsupported = state->kinked ||
                        (kind == PLEA_STUCK && !(state->gap <= made->tolerance + state->limit_gap));
}

/* The curvature of a kink stays, since it keeps the steps from leaving the judge's ridge. */
static void go_on_from(descent_state *state, const double *x, bool kinked)
{
    memmove(state->base, x, state->n * sizeof *x);
    if (!kinked) {
        state->scaled &= state->curvature.count > 0;
        curvature_forget(&state->curvature);
    }
    state->promise = state->proven = state->recent = 0;
    descent_state_forget_records(state);
    state->stuck = 0;
    state->failures = state->whole || !state->feasible ? 0 : 2; /* 2 calls for a larger sample */
    state->ceiling = state->gap = INFINITY;
    state->searching = state->acceptable = false;
}

/* The judge's point is the answer until the next step, unless it is less feasible or unsure. */
static void adopt(solver_run *run, const descent_state *state, const ruling *given)
{
    if ((!given->breaks && !given->is_guess) ||
        (!state->feasible && !isfinite(state->best.value))) {
        memcpy(run->x, given->x, state->n * sizeof *run->x);
        for (size_t t = 0; t < state->term_count; t++) {
            run->estimates[t].value = NAN;
        }
    }
}

static void stall(solver_run *run, descent_state *state, run_obstacle obstacle)
{
    run->stop = TAILOPT_STALLED;
    state->obstacle = obstacle;
}

static run_obstacle obstacle_of(const descent_state *state, const ruling *given)
{
    return given->rough || (given->found == FINDING_UNFUNDED && state->record.rough > 0)
               ? OBSTACLE_ROUGH
           : given->found == FINDING_FLAT ? OBSTACLE_FLAT
           : state->record.overmatched    ? OBSTACLE_MANY_KINKS
                                          : OBSTACLE_NO_PROGRESS;
}

/* A point that met the limits on a smaller sample is tried again on this one. */
static tailopt_status rule_on_limits(solver_run *run, descent_state *state)
{
    if (!isfinite(state->best.value)) {
        double values[MAX_TERMS], multipliers[MAX_TERMS];
        for (size_t t = 0; t < state->term_count; t++) {
            values[t] = state->terms[t].value;
            multipliers[t] = state->terms[t].multiplier;
        }
        return standing_fail_infeasible(run, values, multipliers);
    }
    if (state->best.size < state->size && site_is_affordable(run, 4 * state->size)) {
        go_on_from(state, state->best.x, false);
        state->best.value = INFINITY;
    } else {
        stall(run, state, OBSTACLE_LOST_CONSTRAINT);
    }
    return TAILOPT_OK;
}

/* A gradient that is given, and along which not one step has gained, is wrong and not just rough.
 */
static bool blames_gradients(const solver_run *run, const descent_state *state, const ruling *given)
{
    bool wrong = given->contradicted && state->failures > 0 &&
                 memcmp(state->base, state->origin, state->n * sizeof *state->base) == 0;
    for (size_t t = 0; t < state->term_count; t++) {
        const tailopt_model *model = run->problem->terms[t].model;
        wrong &= model->traits.has_gradients && model->jumps != JUMPS_LIKELY;
    }
    return wrong;
}

/* Whether a larger sample may yet settle what this one could not. */
static bool may_grow(const solver_run *run, const descent_state *state, plea kind)
{
    return kind != PLEA_SPENT && !state->whole && state->record.hearings < MOST_HEARINGS &&
           stage_next(run, state, 2 * state->size, false).size > 0;
}

/* Whether the sample is too small to show that the base keeps its random limits. */
static bool is_blind_to_limits(const solver_run *run, const descent_state *state)
{
    bool random = false;
    for (size_t t = 1; t < state->term_count; t++) {
        random |= !term_is_certain(&run->problem->terms[t]);
    }
    return random && !outlook_has_evidence(run, state);
}

static void uphold(solver_run *run, descent_state *state, plea kind, const claim *made,
                   const ruling *given)
{
    const double gap = fmax(made->unsupported ? 0 : state->gap, given->gap + state->limit_gap);
    const bool within =
        state->feasible && gap <= run->tolerance && outlook_has_evidence(run, state);
    if (!within && may_grow(run, state, kind)) {
        go_on_from(state, given->x, given->kinked);
        state->failures = 2;
        return;
    }
    if (state->feasible) {
        memcpy(run->x, given->x, state->n * sizeof *run->x);
        run->gap = gap;
    }
    if (within) {
        run->stop = TAILOPT_CONVERGED;
    } else if (state->whole && kind != PLEA_SPENT) {
        stall(run, state, OBSTACLE_NO_PROGRESS);
    } else {
        run->stop = TAILOPT_MAX_EVALUATIONS;
    }
}

static bool has_tried_enough(const solver_run *run, const descent_state *state, const ruling *given)
{
    return state->record.hearings >= MOST_HEARINGS ||
           (given->rough && state->record.rough >= MOST_ROUGH && !is_blind_to_limits(run, state));
}

/* Where the judge could neither uphold nor beat the base: a larger sample may tell, and so may
 * fresh steps while they gain. */
static bool tries_again(const solver_run *run, descent_state *state, plea kind, const ruling *given)
{
    const bool too_small = kind == PLEA_STUCK && !given->rough && !outlook_has_evidence(run, state);
    if ((too_small || is_blind_to_limits(run, state)) && may_grow(run, state, kind)) {
        go_on_from(state, state->base, given->kinked);
        state->failures = 2;
        return true;
    }
    const bool gains = state->terms[0].value < state->pleaded - run->tolerance;
    if (given->found == FINDING_UNPROVEN && kind != PLEA_SPENT && gains &&
        !has_tried_enough(run, state, given)) {
        state->pleaded = state->terms[0].value;
        go_on_from(state, state->base, false);
        return true;
    }
    return false;
}

static void give_up(solver_run *run, descent_state *state, const ruling *given)
{
    if (given->found == FINDING_UNFUNDED && state->record.rough == 0) {
        run->stop = TAILOPT_MAX_EVALUATIONS;
    } else {
        stall(run, state, obstacle_of(state, given));
    }
}

static tailopt_status obey(solver_run *run, descent_state *state, plea kind, const claim *made,
                           const ruling *given)
{
    state->patience = (given->rough ? 1 : 4) * state->refusals + PATIENCE;
    if (kind == PLEA_DOUBT && !given->rough && given->found != FINDING_BEATEN) {
        return TAILOPT_OK;
    }
    state->kinked = given->kinked && given->searched && state->n > 1;
    if (given->found == FINDING_BEATEN) {
        state->rescues += !state->feasible && isfinite(state->best.value);
        adopt(run, state, given);
        go_on_from(state, given->x, given->kinked);
        if (has_tried_enough(run, state, given) || (given->rough && kind == PLEA_SPENT)) {
            give_up(run, state, given);
        }
    } else if (given->found != FINDING_UPHELD) {
        if (!tries_again(run, state, kind, given)) {
            give_up(run, state, given);
        }
    } else if (kind == PLEA_INFEASIBLE) {
        return rule_on_limits(run, state);
    } else {
        uphold(run, state, kind, made, given);
    }
    return TAILOPT_OK;
}

/* Each choice of the outcomes to give up has an optimum of its own, so there is nothing to claim.
 */
static void end_on_scenarios(solver_run *run, descent_state *state)
{
    const incumbent *best = &state->best;
    if (best->size == state->size && isfinite(best->value) &&
        (!state->feasible || best->value < state->terms[0].value)) {
        memcpy(run->x, best->x, state->n * sizeof *run->x);
    }
    stall(run, state,
          state->feasible || isfinite(best->value) ? OBSTACLE_SCENARIOS : OBSTACLE_NO_PROGRESS);
}

tailopt_status plea_enter(solver_run *run, descent_state *state, plea kind, bool *smooth)
{
    *smooth = false;
    if (state->whole && descent_state_is_local(state) && kind == PLEA_INFEASIBLE &&
        !isfinite(state->best.value)) {
        return rule_on_limits(run, state);
    }
    if (kind == PLEA_FLAT) {
        stall(run, state, OBSTACLE_FLAT);
        return TAILOPT_OK;
    }
    if (state->whole && descent_state_is_local(state) && kind != PLEA_SPENT) {
        end_on_scenarios(run, state);
        return TAILOPT_OK;
    }
    const bool unsure =
        state->phase == PHASE_CONVEX || (state->whole && descent_state_is_local(state));
    if (kind == PLEA_SPENT && !(isfinite(state->gap) && state->feasible && !unsure &&
                                (state->whole || state->size >= LEAST_FOR_A_GAP))) {
        run->stop = TAILOPT_MAX_EVALUATIONS;
        *smooth = !unsure;
        return TAILOPT_OK;
    }
    claim made;
    ruling given = {.x = state->curvature.work};
    make_claim(run, state, kind, &made);
    TRY(judge_hear(run, &state->record, &made, &given));
    if (blames_gradients(run, state, &given)) {
        return FAIL(run->evaluator.error, TAILOPT_DIVERGED, "",
                    "no step improves the objective, whose values contradict its gradient; the "
                    "gradient may be wrong (run the task check_gradient)");
    }
    TRY(obey(run, state, kind, &made, &given));
    *smooth = run->stop != TAILOPT_RUNNING && !given.searched && !given.kinked &&
              kind != PLEA_STUCK &&
              (given.found == FINDING_UPHELD || given.found == FINDING_UNFUNDED);
    return TAILOPT_OK;
}
