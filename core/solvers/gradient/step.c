/*
 * The gradient engine: sequential convex programming on a sample that grows in stages.
 *
 * A step arrives at a new base, by trying the waiting step or by sampling afresh. There it builds
 * the local model, grows the sample while the model's promise is lost in its noise, and leaves the
 * next step waiting. Affine problems need no trials: each step solves one sample. Only the judge
 * ends a run with a gap.
 */
#include <cblas.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/gradient/aim.h"
#include "core/solvers/gradient/obstacle.h"
#include "core/solvers/gradient/phases.h"
#include "core/solvers/gradient/plea.h"
#include "core/solvers/gradient/restore.h"
#include "core/solvers/gradient/search.h"
#include "core/solvers/gradient/stages.h"

/* A stage that leaves the objective this many spreads above where it began has gone astray. */
static const double OVERFIT_SPREADS = 4;

/* The share of the tolerance that the bias of differences may take. */
static const double BIAS_SHARE = 0.05;

/* The workings of one step. */
typedef struct {
    site place;
    proposal made;
    outlook view;
    double length; /* the share of the waiting step that was taken */
    bool refined;  /* the sample has grown, or its kernels have narrowed */
} workings;

static stage_plan next_direct_stage(const solver_run *run, const descent_state *state)
{
    if (state->on_ray) {
        return (stage_plan){state->size, false};
    }
    const bool far = !(state->gap < 8 * run->options.tolerance);
    return stage_next(run, state, (far ? 4 : 2) * state->size, false);
}

/* Chooses the sample for a base that has none; false if the budget allows none that helps. */
static bool choose_sample(const solver_run *run, descent_state *state)
{
    stage_plan plan = {0};
    if (state->size == 0) {
        memcpy(state->base, run->x, state->n * sizeof *state->base);
        memcpy(state->origin, run->x, state->n * sizeof *state->origin);
        plan = stage_first(run, state);
    } else if (state->whole) {
        return site_is_affordable(run, state->size);
    } else if (sample_is_solved_directly(run->problem, state->size, false)) {
        plan = next_direct_stage(run, state);
    } else {
        plan = state->failures > 1 ? stage_next(run, state, 2 * state->size, false) : plan;
        plan.size = plan.size > 0 ? plan.size : state->size;
    }
    if (plan.size == 0 || !site_is_affordable(run, plan.size)) {
        return false;
    }
    stage_begin(state, plan);
    return true;
}

/* An extended run may have brought a tolerance that it meets already. */
static bool meets_new_tolerance(const solver_run *run, const descent_state *state)
{
    const double asked = run->options.tolerance;
    return asked > 0 && asked != run->tolerance && run->gap <= asked && state->feasible &&
           outlook_has_evidence(run, state) && !stage_awaits_whole(run, state);
}

/* Leaves the base's sample in the site, or sets run->stop. */
static tailopt_status arrive(solver_run *run, descent_state *state, workings *work)
{
    if (meets_new_tolerance(run, state)) {
        run->tolerance = run->options.tolerance;
        run->stop = TAILOPT_CONVERGED;
        return TAILOPT_OK;
    }
    if (state->searching) {
        TRY(search_run(run, state, &work->place, &work->length));
    }
    if (work->length > 0) {
        return TAILOPT_OK;
    }
    if (!state->searching && choose_sample(run, state)) {
        return site_fill(run, state, state->base, &work->place);
    }
    /* An extended run may have brought a tolerance of its own. */
    run->tolerance = run->options.tolerance > 0 ? run->options.tolerance : run->tolerance;
    bool smooth;
    TRY(isnan(run->gap) ? plea_enter(run, state, PLEA_SPENT, &smooth) : TAILOPT_OK);
    run->stop = run->stop == TAILOPT_RUNNING ? TAILOPT_MAX_EVALUATIONS : run->stop;
    return TAILOPT_OK;
}

/* The stage that should follow at this same base, if any. */
static stage_plan wanted_growth(const solver_run *run, const descent_state *state,
                                const workings *work)
{
    const outlook *view = &work->view;
    if (work->made.direct || view->ending != PLEA_NONE || state->whole) {
        return (stage_plan){0};
    }
    /* A trial would use up the last chance to grow, and verify a step that is mostly noise. */
    const bool last_chance = !site_is_affordable(run, 2 * state->size) && state->proven > 0 &&
                             work->made.promise <= 2 * view->noise;
    const bool blind = !work->refined && phase_lacks_tail(state, &work->made);
    return view->stage_over || last_chance || blind ? stage_next(run, state, 2 * state->size, true)
                                                    : (stage_plan){0};
}

/* Goes back to x[n], forgetting all that was learnt since, with a fresh sample of `size` points.
 * *retreated is false if the budget does not allow it. */
static tailopt_status retreat(solver_run *run, descent_state *state, const double *x, size_t size,
                              workings *work, bool *retreated)
{
    const stage_plan plan =
        size > state->size ? stage_next(run, state, size, false) : (stage_plan){size, state->whole};
    *retreated = plan.size > 0 && site_is_affordable(run, plan.size);
    if (!*retreated) {
        return TAILOPT_OK;
    }
    memcpy(state->base, x, state->n * sizeof *state->base);
    curvature_forget(&state->curvature);
    state->promise = state->proven = state->recent = state->last_noise = state->grain = 0;
    state->ceiling = INFINITY;
    stage_begin(state, plan);
    site_clear(&work->place);
    return site_fill(run, state, state->base, &work->place);
}

/* Only a point that meets the limits sets a standard for later ones. */
static void set_anchor(descent_state *state, const proposal *made)
{
    const term_model *objective = &made->models[0];
    memcpy(state->anchor, state->base, state->n * sizeof *state->anchor);
    state->ceiling = objective->value + OVERFIT_SPREADS * objective->spread;
    for (size_t t = 0; t < state->term_count; t++) {
        const term_model *model = &made->models[t];
        if (model->spread == 0 ? t == 0 : range_violation(model->range, model->value) > 0) {
            state->ceiling = INFINITY;
        }
        state->ceiling += 2 * made->penalties[t] * range_violation(model->range, model->value);
    }
}

/* Whether the bias of forward differences is what now holds the run back. */
static bool calls_for_central(const solver_run *run, const descent_state *state,
                              const workings *work)
{
    const proposal *made = &work->made;
    const bool limits =
        made->bias >
        fmax(made->promise / 4, fmax(work->view.noise, BIAS_SHARE * work->view.tolerance));
    const bool fails = state->whole && state->failures > 0 && !state->acceptable &&
                       problem_differenced_term(run->problem);
    return (limits || fails) && !run->evaluator.central && site_is_affordable(run, state->size) &&
           site_price(run, state->size) <= site_funds(run) / 4;
}

/* Weighs the sample at the base, and changes it if another is called for; *changed says so. */
static tailopt_status consider(solver_run *run, descent_state *state, workings *work, bool *changed)
{
    const proposal *made = &work->made;
    TRY(proposal_make(run, state, &work->place, &work->made));
    if (isnan(state->stage_noise) && !made->direct) {
        /* New points show whether the last stage only fitted its own. */
        if (made->models[0].value > state->ceiling) {
            TRY(retreat(run, state, state->anchor, state->size, work, changed));
            if (*changed) {
                return TAILOPT_OK;
            }
        }
        set_anchor(state, made);
    }
    if (state->failures > 0 && made->promise < state->promise / 2) {
        state->failures = 1; /* the refused step has explained itself */
    }
    state->promise = made->promise;
    TRY(outlook_form(run, state, &work->made, &work->view));
    *changed = phase_advance(state, made, &work->view);
    if (*changed) {
        return phase_leave_symmetry(run, state, &work->place);
    }
    *changed = !work->refined && phase_narrow(state, made, &work->view);
    if (*changed) {
        work->refined = true;
        return TAILOPT_OK;
    }
    *changed = calls_for_central(run, state, work);
    if (*changed) {
        run->evaluator.central = true;
        state->failures = 0;
        site_clear(&work->place);
        return site_fill(run, state, state->base, &work->place);
    }
    if (work->view.escaping && !made->direct) {
        const size_t size = outlook_size_to_escape(run), larger = 4 * state->size;
        return retreat(run, state, state->origin, size > larger ? size : larger, work, changed);
    }
    const stage_plan plan = wanted_growth(run, state, work);
    *changed = plan.size > 0;
    work->refined |= *changed;
    return *changed ? stage_grow(run, state, plan, made, &work->place) : TAILOPT_OK;
}

/* The answer is the base, unless that clearly breaks a limit and an earlier one did not. */
static void publish(solver_run *run, descent_state *state, const workings *work)
{
    const proposal *made = &work->made;
    const convex_set *set = &run->problem->set;
    const size_t multipliers = set->row_count + set->ball_count + run->problem->limit_count;
    const outlook *view = &work->view;
    const bool former = view->stands.astray && isfinite(state->best.value);
    memcpy(run->x, state->base, state->n * sizeof *run->x);
    if (former) {
        incumbent_recall(&state->best, run->problem, view->seen, state->base, run->x);
    } else if (view->stands.safe && state->term_count > 1) {
        incumbent_offer(&state->best, run->problem, view->seen, state->base, state->size);
    }
    for (size_t i = 0; i < multipliers; i++) {
        run->multipliers[i] = made->unmet || former ? NAN : made->multipliers[i];
    }
    for (size_t t = 0; t < state->term_count; t++) {
        state->terms[t].value = view->seen[t].value;
        run->estimates[t] =
            (own_estimate){former || state->phase == PHASE_CONVEX ? NAN : view->seen[t].value,
                           view->seen[t].standard_error};
    }
    run->gap = NAN;
    run->tolerance = work->view.tolerance;
    state->obstacle = made->unmet ? OBSTACLE_UNMET_CONSTRAINT : OBSTACLE_LIMIT;
}

/* The step is taken untried, unless it is a ray that only this sample may have. */
static tailopt_status advance_directly(solver_run *run, descent_state *state, workings *work)
{
    const proposal *made = &work->made;
    state->on_ray = made->ray && !work->view.escaping;
    if (work->view.escaping) {
        work->view.stands.safe = false;
        return TAILOPT_OK;
    }
    for (size_t t = 0; t < state->term_count && !state->whole; t++) {
        bool changed;
        TRY(aim_update(run, state, t, made->models, made->step, &changed));
    }
    step_from_base(state, 1, made->step, state->base);
    work->length = 1;
    return TAILOPT_OK;
}

static tailopt_status leave_step_waiting(const solver_run *run, descent_state *state,
                                         workings *work)
{
    outlook *view = &work->view;
    TRY(search_prepare(state, &work->place, &work->made));
    const double noise = outlook_noisy_share(state) * fmax(view->step_noise, work->made.drift);
    state->noisy_steps = work->made.promise <= noise ? state->noisy_steps + 1 : 0;
    /* A stage that is over here could not be followed by a larger one. */
    const bool exhausted =
        view->stage_over && (work->made.promise <= 1e-3 * state->gap || view->idle);
    if ((view->ending == PLEA_NONE && exhausted) ||
        (view->ending <= PLEA_DOUBT && !site_is_affordable(run, state->size))) {
        view->ending = PLEA_SPENT;
    }
    return TAILOPT_OK;
}

/* The last sample is paid for, so its step is worth taking untried if it is small and the model
 * has earned trust. The base stays, in case the run is extended. */
static tailopt_status take_last_step(solver_run *run, const descent_state *state, workings *work)
{
    const double promise = work->made.promise;
    const bool small = promise <= fmax(state->proven, 20 * work->view.noise);
    const bool informed = state->proven > 0 || (!state->whole && state->curvature.count > 1);
    const double length = !small || !informed ? 0 : state->proven > 0 ? 1 : 0.5;
    if (work->view.stands.astray && isfinite(state->best.value)) {
        return TAILOPT_OK;
    }
    double *x = work->made.step;
    step_from_base(state, length, state->step, x);
    bool met;
    const tailopt_status status = restore_limits(run, state, 1, 0, x, &met);
    /* A limit without spread has no margin for a step that nothing has checked. */
    for (size_t t = 1; t < state->term_count; t++) {
        met &= run->problem->terms[t].deterministic || work->view.seen[t].spread > 0;
    }
    if (status == TAILOPT_OK && (met || !state->feasible)) {
        memcpy(run->x, x, state->n * sizeof *run->x);
        for (size_t t = 0; t < state->term_count; t++) {
            run->estimates[t].value += length * (state->terms[t].predicted - state->terms[t].value);
        }
    }
    return point_is_at_fault(&run->evaluator, status) || run->evaluator.exhausted ? TAILOPT_OK
                                                                                  : status;
}

static void describe(const descent_state *state, const workings *work, double *scratch,
                     tailopt_iteration *row)
{
    const proposal *made = &work->made;
    const bool moved = made->direct && !work->view.escaping;
    row->sample_size = state->size;
    row->objective = moved ? made->values[0] : made->models[0].value;
    row->standard_error = made->models[0].standard_error;
    row->gap = state->gap;
    row->test_ratio = made->promise > 0 ? work->view.noise / made->promise : NAN;
    curvature_apply(&made->problem.curvature, state->n, made->step, scratch);
    row->reduced_gradient_norm = cblas_dnrm2(state->n, scratch, 1);
    row->constraint_violation = 0;
    for (size_t t = 1; t < state->term_count; t++) {
        const double value = moved ? made->values[t] : made->models[t].value;
        row->constraint_violation = fmax(row->constraint_violation,
                                         range_violation(term_range(made->models[t].term), value));
    }
}

static tailopt_status take_step(solver_run *run, descent_state *state, workings *work,
                                tailopt_iteration *row)
{
    TRY(arrive(run, state, work));
    if (run->stop != TAILOPT_RUNNING) {
        return TAILOPT_OK;
    }
    for (bool changed = true; changed;) {
        TRY(consider(run, state, work, &changed));
    }
    describe(state, work, state->curvature.work, row);
    TRY(work->made.direct ? advance_directly(run, state, work)
                          : leave_step_waiting(run, state, work));
    row->step = work->length;
    publish(run, state, work);
    if (work->view.ending == PLEA_NONE) {
        return TAILOPT_OK;
    }
    bool smooth;
    site_clear(&work->place);
    TRY(plea_enter(run, state, work->view.ending, &smooth));
    return smooth && !work->made.direct ? take_last_step(run, state, work) : TAILOPT_OK;
}

static tailopt_status descent_step(solver_run *run, void *state, tailopt_iteration *row)
{
    workings work = {0};
    const tailopt_status status = take_step(run, state, &work, row);
    proposal_clear(&work.made);
    site_clear(&work.place);
    return status;
}

static size_t descent_memory_bound(const tailopt_problem *problem, const tailopt_options *options)
{
    const size_t n = problem->n, size = stage_size_limit(problem, options);
    const size_t drivers = inputs_drivers(problem->inputs);
    const bool finite = inputs_outcomes(problem->inputs) > 0;
    const size_t row_limit = term_model_row_limit(problem, finite);
    size_t numbers = VARIANTS * size + (64 + 2 * VARIANTS) * n, rows = 0, kink_rows = 0,
           kink_bytes = 0;
    for (size_t t = 0; t <= problem->limit_count; t++) {
        const problem_term *term = &problem->terms[t];
        const size_t points = term_is_certain(term) ? 1 : size;
        rows += risk_is_neutral(&term->risk) ? 0 : points < row_limit ? points : row_limit;
        const kink_tree *tree = term_kinks(term).tree;
        kink_rows += tree ? tree->row_count : 0;
        kink_bytes += tree ? subproblem_kink_bytes(tree, n) : 0;
        numbers += 8 * points + 4 * VARIANTS * n + 4 * drivers;
    }
    /* The driver keeps a copy of the state while a step runs. */
    return (numbers + rows * n) * sizeof(double) + 2 * curvature_bytes(n) + aim_bytes(drivers) +
           rare_aim_bytes(problem) + judge_memory_bound(problem, size) +
           subproblem_memory_bound(&problem->set, curvature_rank(n), problem->limit_count,
                                   rows + kink_rows) +
           kink_bytes;
}

bool gradient_engine_was_rough(const void *state)
{
    return ((const descent_state *)state)->record.rough > 0;
}

const solver_method gradient_method = {.create = descent_state_create,
                                       .step = descent_step,
                                       .transfer = descent_state_transfer,
                                       .destroy = descent_state_destroy,
                                       .memory_bound = descent_memory_bound,
                                       .obstacle = descent_obstacle,
                                       .tail_direction = aim_tail_direction,
                                       .tail_proposal = aim_tail_proposal};
