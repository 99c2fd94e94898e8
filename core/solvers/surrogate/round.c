/*
 * A round makes the planned runs, fits them, and moves to the fit's optimum. Then it plans the runs
 * that the doubt about that optimum calls for. Once the fit expects to pass the judge, or the
 * budget is spent, a closing round solves it with care and pleads.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/judge/audit.h"
#include "core/solvers/judge/ellipsoid.h"
#include "core/solvers/surrogate/plan.h"
#include "core/solvers/surrogate/progress.h"
#include "core/solvers/surrogate/round.h"

/* The report's runs overturn a claim if they show errors that cost this many tolerances. */
static const double BEARABLE = 4;
/* No gap is claimed below this share: so few runs could not bear it out. */
static const double LEAST_GAP = 0.5;
/* After a hearing that fails, the runs grow by this factor before the next. */
static const double HEARING_PAUSE = 1.2;

uint64_t surrogate_first_runs(const tailopt_problem *problem)
{
    uint64_t counted = 0;
    for (size_t k = 0; k < problem->simulator_count; k++) {
        counted += problem->simulators[k]->used_count > 0 && !problem->simulators[k]->uncounted;
    }
    return counted * (2 * surrogate_width(problem) + 3);
}

/* Two runs for each input, in whole rounds, but at most half of the budget. */
static tailopt_status plan_afresh(solver_run *run, surrogate_state *state)
{
    const uint64_t usual = 2 * surrogate_width(run->problem) + 3,
                   each = run->options.runs_per_round;
    const uint64_t wanted = each > 0 ? (usual + each - 1) / each * each : usual;
    const uint64_t counted = surrogate_first_runs(run->problem) / usual;
    const uint64_t most =
        counted > 0 ? (evaluator_remaining(&run->evaluator) / counted + 1) / 2 : wanted;
    return plan_spread(run, state, wanted < most ? wanted : most);
}

static void publish(const workings *work, tailopt_iteration *row)
{
    solver_run *run = work->run;
    const tailopt_problem *problem = run->problem;
    memcpy(run->x, work->near.x, problem->n * sizeof *run->x);
    for (size_t i = 0; i < problem->set.row_count + problem->set.ball_count + problem->limit_count;
         i++) {
        run->multipliers[i] =
            work->found.search.unmet || work->unsettled ? NAN : work->near.multipliers[i];
    }
    row->constraint_violation = 0;
    for (size_t t = 0; t < work->near.term_count; t++) {
        const double error = doubt_total(&work->near, work->doubts, t);
        const bool known = !isnan(work->found.values[t]) && problem->terms[t].model->external;
        run->estimates[t] =
            (own_estimate){known && work->near.views[t].unit > 0 ? work->near.views[t].value : NAN,
                           hypot(error, work->found.search.run.estimates[t].standard_error)};
        row->constraint_violation = fmax(row->constraint_violation, -work->near.views[t].slack);
    }
    run->gap = NAN;
    run->tolerance = work->state->tolerance;
    row->objective = work->near.views[0].value;
    row->standard_error = doubt_total(&work->near, work->doubts, 0);
}

/* ---- The two kinds of round ---- */

static bool may_plead(const workings *work)
{
    const surrogate_state *state = work->state;
    return !work->unsettled && !work->found.search.unmet && state->runs >= state->next_hearing &&
           audit_price(work->run->problem, &work->near, state->repeats) <=
               evaluator_remaining(&work->run->evaluator);
}

/* A fit resolves about a millionth of its runs' range. Where that is too coarse, it loses remote
 * runs a little faster than it gains near ones. */
static void forget_coarse_runs(const workings *work, size_t runs)
{
    surrogate_state *state = work->state;
    if (audit_spread(&work->near) * work->targets.noise <
        fmax(state->rise / 4, work->targets.change)) {
        return;
    }
    for (size_t k = 0; k < state->subject_count; k++) {
        run_log *log = &state->subjects[k].log;
        const size_t width = log->source->input_size, least = (width + 2) * (width + 3) / 2;
        bool coarse = false;
        for (size_t place = 0; place < log->source->used_count; place++) {
            coarse |= work->targets.panels[k].covariances[place] &&
                      process_is_at_its_finest(&work->fit->subjects[k].processes[place]);
        }
        const size_t remote = run_log_count_remote(log),
                     lost = remote < 2 * runs ? remote : 2 * runs;
        if (coarse && log->count >= least + lost) {
            run_log_trim(log, log->count - lost);
        }
    }
}

static tailopt_status go_on(workings *work, tailopt_iteration *row)
{
    surrogate_state *state = work->state;
    const size_t runs = plan_size(work->run, state);
    TRY(appraisal_weigh(work, runs));
    row->gap = work->doubt;
    row->test_ratio = state->shortfall;
    plan_by_targets(&work->targets, runs, state);
    forget_coarse_runs(work, runs);
    if (!work->unsettled && !work->found.search.unmet &&
        state->runs > 2 * surrogate_first_runs(work->run->problem)) {
        region_zoom(&state->box, work->near.x, work->near.axis_count, work->near.axes);
    }
    const bool ready = state->shortfall <= 1 && may_plead(work);
    state->closing = ready || plan_is_empty(state);
    if (ready) {
        plan_cancel(state);
    } else {
        progress_weigh(
            work->run,
            &(round_outcome){&work->near, work->doubts, work->found.search.unmet, work->unsettled},
            state);
    }
    return TAILOPT_OK;
}

/* An answer is not ready for a hearing if the sizes were too small to show a slope, or it has left
 * a better design, or lies on a plateau. */
static tailopt_status look_around(workings *work, bool *ready)
{
    region *box = &work->state->box;
    const vicinity *near = &work->near;
    bool goes_on = region_outgrow(box, near->x, near->axis_count, near->axes);
    TRY(goes_on ? TAILOPT_OK : trail_go_back_if_better(work, &goes_on));
    if (!goes_on && region_is_filled(box, near->x, near->axis_count, near->axes)) {
        work->state->end = END_FLAT;
    }
    *ready = !goes_on && work->state->end == END_NONE;
    return TAILOPT_OK;
}

/* The margins' cost is part of the gap on the stand-in. */
static double own_gap(const workings *work)
{
    double gap = work->found.search.run.gap;
    for (size_t t = 1; t < work->near.term_count; t++) {
        const term_view *view = &work->near.views[t];
        gap += view->owner == t ? fabs(view->bearing) * work->state->margins[t] : 0;
    }
    return gap;
}

/* The stand-in has no gap for a reason that lies in the problem, so no better fit would give one.
 * A fit has no roughness of its own but its rounding. */
static bool is_barred(const workings *work)
{
    const inner_search *search = &work->found.search;
    return !isfinite(search->run.gap) && search->run.stop == TAILOPT_STALLED &&
           search->obstacle != OBSTACLE_NO_PROGRESS &&
           (search->obstacle != OBSTACLE_ROUGH || problem_may_jump(&search->problem));
}

static tailopt_status plead(workings *work)
{
    solver_run *run = work->run;
    surrogate_state *state = work->state;
    const double gap = own_gap(work);
    const bool solved = gap < (1 - RISE_SHARE / 2) * state->tolerance;
    const audited_claim made = {
        &work->near,      state->repeats,   state->hearings++ + (state->runs << 16),
        solved ? gap : 0, state->tolerance, .is_default = run->options.tolerance <= 0};
    audit_ruling given;
    TRY(audit_hear(run, &made, &given));
    state->next_hearing = (uint64_t)(HEARING_PAUSE * (double)state->runs);
    state->setbacks += given.failed ? SETBACKS_OF_A_HEARING : 0;
    state->box.shyness *= given.failed ? 2 : 1;
    if (given.upheld && solved) {
        run->gap = fmax(given.gap, LEAST_GAP * state->tolerance);
        run->stop = TAILOPT_CONVERGED;
        for (size_t t = 0; t < work->near.term_count; t++) {
            const term_view *view = &work->near.views[t];
            state->bearable[t] = BEARABLE *
                                 (state->tolerance / fabs(view->bearing) + work->doubts[t].noise) /
                                 view->mass;
        }
    } else if (given.upheld && is_barred(work)) {
        run->stop = TAILOPT_STALLED;
        state->obstacle = work->found.search.obstacle;
    }
    return TAILOPT_OK;
}

static tailopt_status conclude(workings *work, tailopt_iteration *row)
{
    solver_run *run = work->run;
    work->state->closing = false;
    bool ready = may_plead(work);
    work->state->setbacks += !ready;
    TRY(ready ? ellipsoid_shape(&work->near, RISE_SHARE * work->state->tolerance, 3) : TAILOPT_OK);
    TRY(ready ? look_around(work, &ready) : TAILOPT_OK);
    if (ready) {
        TRY(plead(work));
        row->gap = run->gap;
    } else if (evaluator_remaining(&run->evaluator) == 0) {
        run->stop = TAILOPT_MAX_EVALUATIONS;
    }
    return TAILOPT_OK;
}

static tailopt_status use_fit(workings *work, tailopt_iteration *row)
{
    TRY(fit_make(work->run, work->state, &work->fit));
    fit_keep_settings(work->fit, work->state);
    TRY(optimum_find(work->fit, work->state, &work->found));
    TRY(trail_move(work));
    TRY(appraisal_survey(work));
    publish(work, row);
    TRY(work->state->closing ? conclude(work, row) : go_on(work, row));
    progress_count_setbacks(work->state);
    return trail_find_refuge(work);
}

/* Without a fit that can be used, the next runs stay nearer to the answer. */
static tailopt_status start_again(solver_run *run, surrogate_state *state)
{
    evaluator_forget_error(&run->evaluator);
    state->closing = state->is_guide = false;
    state->setbacks += state->rounds > 1 || run_log_successes(&state->subjects[0].log) > 0
                           ? SETBACKS_OF_A_HEARING
                           : MOST_SETBACKS;
    progress_count_setbacks(state);
    region_shrink(&state->box, 0.5);
    TRY(plan_afresh(run, state));
    run->stop = plan_is_empty(state) ? TAILOPT_MAX_EVALUATIONS : run->stop;
    return TAILOPT_OK;
}

static tailopt_status take_round(workings *work, tailopt_iteration *row)
{
    solver_run *run = work->run;
    surrogate_state *state = work->state;
    TRY(state->rounds == 0 ? plan_afresh(run, state) : TAILOPT_OK);
    TRY(plan_carry_out(run, state));
    state->rounds++;
    state->end = END_NONE;
    state->refuge = TRAIL_LENGTH;
    state->obstacle = OBSTACLE_LIMIT;
    row->sample_size = state->runs;
    const tailopt_status status = fit_is_possible(state) ? use_fit(work, row) : TAILOPT_NOT_FINITE;
    TRY(status == TAILOPT_NOT_FINITE ? start_again(run, state) : status);
    if (run->stop == TAILOPT_MAX_EVALUATIONS) {
        surrogate_take_refuge(run, state);
    }
    for (size_t k = 0; k < state->subject_count; k++) {
        run_log_trim(&state->subjects[k].log, MOST_FITTED_RUNS);
    }
    return TAILOPT_OK;
}

tailopt_status surrogate_step(solver_run *run, surrogate_state *state, tailopt_iteration *row)
{
    workings *work = calloc(1, sizeof *work);
    if (!work) {
        return TAILOPT_NO_MEMORY;
    }
    work->run = run;
    work->state = state;
    run->evaluator.witness = surrogate_witness(state);
    const tailopt_status status = take_round(work, row);
    run->evaluator.witness = (run_witness){0};
    arena_release(&work->targets.memory);
    arena_release(&work->near.memory);
    inner_clear(&work->found.search);
    fit_free(work->fit);
    free(work);
    return status;
}

/* The state and the driver's copy; a fit, with its lanes' scratch; the views; and the search. */
size_t surrogate_memory_bound(const tailopt_problem *problem, const tailopt_options *options)
{
    enum { SEARCH_BYTES = 96 << 20 };
    size_t numbers = 8 * problem->n * problem->n, outputs = 0;
    for (size_t k = 0; k < problem->simulator_count; k++) {
        const simulator *source = problem->simulators[k];
        const size_t row = source->input_size + source->used_count + 1;
        numbers += source->used_count > 0 ? 6 * (MOST_LOGGED_RUNS + MOST_PLANNED) * row : 0;
        outputs += source->used_count;
    }
    numbers +=
        (1 + problem->limit_count) * VIEW_POINTS * (inputs_size(problem->inputs) + outputs + 8);
    return numbers * sizeof(double) + sizeof(workings) + fit_memory_bound(problem) +
           targets_memory_bound(problem, options->runs_per_round) + SEARCH_BYTES;
}
