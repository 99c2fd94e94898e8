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
#include "core/solvers/surrogate/optimum.h"
#include "core/solvers/surrogate/plan.h"
#include "core/solvers/surrogate/progress.h"

/* Shares of the tolerance: the rise that the judge tests, and what the limits' errors may cost. */
static const double RISE_SHARE = 0.4, LIMITS_SHARE = 0.3;
/* The report's runs overturn a claim if they show errors that cost this many tolerances. */
static const double BEARABLE = 4;
/* No gap is claimed below this share: so few runs could not bear it out. */
static const double LEAST_GAP = 0.5;
/* A limit is drawn in by so many errors and by a clearance for the report's sake, as far as it is
 * cheap, but by no more than this many units. */
static const double MARGIN_ERRORS = 1.5, EXACT_MARGIN_ERRORS = 3, MOST_MARGIN = 0.3;
static const double CLEARANCE = 0.01, CLEARANCE_COST = 0.2;
/* A fit whose errors are below this many units can guide the report. */
static const double GUIDING_ERROR = 0.3;
/* After a hearing that fails, the runs grow by this factor before the next. */
static const double HEARING_PAUSE = 1.2;
static const double NEGLIGIBLE = 1e-3; /* of the tolerance */
/* One round's alarm widens the search for the answer by no more than this factor in the rise. */
static const double MOST_WIDENING = 3;
enum { MOST_REPEATS = 16, RETREATS = 5, DOOM_POINTS = 8 };

/* The workings of one round. */
typedef struct {
    solver_run *run;
    surrogate_state *state;
    surrogate_fit *fit;
    fitted_optimum found;
    vicinity near;
    term_doubt doubts[MAX_TERMS];
    target_set targets;
    bool unsettled; /* the region, or failed runs, kept the answer from the fit's optimum */
    double doubt;   /* in the objective's units */
} workings;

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

/* ---- Moving ---- */

/* Whether the runs that are nearest to most outcomes at this x have failed. */
static tailopt_status is_doomed(workings *work, const double *x, bool *doomed)
{
    const random_inputs *inputs = work->run->problem->inputs;
    const size_t d = inputs_size(inputs), votes = work->state->closing ? 1 : 2;
    arena *memory = &work->found.search.memory;
    const sample_block block = {arena_doubles(memory, DOOM_POINTS * d), NULL, NULL};
    void *room = arena_alloc(memory, sample_scratch_bytes(inputs, DOOM_POINTS), 1);
    if (d > 0 && !memory->failed) {
        sample_draw(inputs, &(sample_design){.kind = SAMPLE_SOBOL}, 0, DOOM_POINTS, &block, room);
    }
    *doomed = false;
    for (size_t k = 0; k < work->state->subject_count; k++) {
        const run_log *log = &work->state->subjects[k].log;
        void *scratch = arena_alloc(memory, log->source->scratch_bytes, 1);
        double run[MOST_FITTED_INPUTS];
        size_t count = 0;
        for (size_t i = 0; i < DOOM_POINTS && !memory->failed; i++) {
            count += simulator_inputs(log->source, x, block.xi + i * d, scratch, run, NULL) !=
                         TAILOPT_OK ||
                     run_log_dooms(log, run, true, votes);
        }
        *doomed |= 2 * count > DOOM_POINTS;
    }
    return memory->failed ? TAILOPT_NO_MEMORY : TAILOPT_OK;
}

/* From a design where runs fail, the answer goes halfway back until they should not. */
static tailopt_status move(workings *work)
{
    solver_run *run = work->run;
    const size_t n = run->problem->n;
    double *x = work->found.search.run.x;
    bool doomed;
    TRY(is_doomed(work, x, &doomed));
    work->unsettled = doomed;
    work->state->setbacks += doomed;
    for (size_t retreat = 0; doomed && retreat < RETREATS; retreat++) {
        for (size_t j = 0; j < n; j++) {
            x[j] = retreat + 1 < RETREATS ? (x[j] + run->x[j]) / 2 : run->x[j];
        }
        TRY(is_doomed(work, x, &doomed));
    }
    for (size_t t = 0; work->unsettled && t <= run->problem->limit_count; t++) {
        work->found.values[t] = NAN;
    }
    work->unsettled |= region_follow(&work->state->box, run->x, x);
    return TAILOPT_OK;
}

/* ---- Weighing the doubt ---- */

static tailopt_status survey(workings *work)
{
    surrogate_state *state = work->state;
    const double *x = work->found.search.run.x;
    double *reach = arena_doubles(&work->found.search.memory, work->run->problem->n);
    if (!reach) {
        return TAILOPT_NO_MEMORY;
    }
    region_reach(&state->box, x, reach);
    work->near = (vicinity){&work->fit->run.evaluator, x, reach,
                            .multipliers = work->found.search.run.multipliers,
                            .negligible = NEGLIGIBLE * state->tolerance};
    TRY(vicinity_survey(&work->near, work->found.designs, work->found.values));
    TRY(doubt_measure(work->fit, &work->near, work->run->problem, work->doubts));
    state->tolerance = work->run->options.tolerance;
    TRY(state->tolerance > 0 ? TAILOPT_OK
                             : doubt_tolerance(&work->near, work->doubts, &state->tolerance));
    doubt_weigh(&work->near, state->tolerance, work->doubts);
    return TAILOPT_OK;
}

static double margin_against(const term_view *view, double error)
{
    return fmax(MARGIN_ERRORS * error, EXACT_MARGIN_ERRORS * error - view->allowance);
}

/* What the errors of the limits that bind cost; and how many times too large the others' are, to
 * tell that they are met. */
static double weigh_limits(const workings *work, double *excess)
{
    double cost = 0;
    *excess = 0;
    for (size_t t = 1; t < work->near.term_count; t++) {
        const term_view *view = &work->near.views[t];
        const double error = doubt_total(&work->near, work->doubts, t);
        cost += fabs(view->bearing) * (margin_against(view, error) + error);
        if (error > 0 && view->bearing == 0) {
            *excess = fmax(*excess, 2 * error / (fmax(view->slack, 0) + view->allowance));
        }
    }
    return cost;
}

static size_t repeats_against(double noise, double bearable, uint64_t hearings)
{
    size_t repeats = hearings > 2 ? 4 : hearings > 1 ? 2 : 1;
    while (repeats < MOST_REPEATS && noise > bearable * sqrt((double)repeats)) {
        repeats *= 2;
    }
    return repeats;
}

/* The runs spread as far as the doubt leaves the answer free to lie. */
static tailopt_status weigh_at(workings *work, double rise, size_t runs)
{
    surrogate_state *state = work->state;
    const double least = RISE_SHARE * state->tolerance;
    TRY(ellipsoid_shape(&work->near, rise, 2));
    const double spread = audit_spread(&work->near);
    arena_release(&work->targets.memory);
    memset(&work->targets, 0, sizeof work->targets);
    TRY(targets_draw(work->run, state, work->fit, &work->near, work->doubts, runs, &work->targets));
    double change = work->targets.change, excess;
    for (size_t t = 0; t < work->near.term_count; t++) {
        const term_view *view = &work->near.views[t];
        change = hypot(change,
                       view->bearing *
                           audit_scatter_share(work->run->problem, &work->near, t, state->repeats) *
                           hypot(work->doubts[t].error, work->doubts[t].noise));
    }
    const double limits = weigh_limits(work, &excess);
    work->doubt = spread * change + limits;
    state->repeats = repeats_against(spread * work->targets.noise, least / 2, state->hearings);
    change = spread * hypot(change, work->targets.noise / sqrt((double)state->repeats));
    state->shortfall =
        fmax(fmax(change / least, limits / (LIMITS_SHARE * state->tolerance)), excess);
    state->rise = fmax(least, fmin(work->doubt / 2, MOST_WIDENING * state->rise));
    return TAILOPT_OK;
}

static tailopt_status weigh(workings *work, size_t runs)
{
    surrogate_state *state = work->state;
    const double least = RISE_SHARE * state->tolerance;
    const double rise = isfinite(state->rise) ? fmax(state->rise, least) : 100 * least;
    TRY(weigh_at(work, rise, runs));
    const bool changed = state->rise < rise / 4 || state->rise > 2 * MOST_WIDENING * rise;
    return changed ? weigh_at(work, state->rise, runs) : TAILOPT_OK;
}

static void set_margins(const workings *work)
{
    surrogate_state *state = work->state;
    double price = 0;
    for (size_t t = 1; t < work->near.term_count; t++) {
        price += fabs(work->near.views[t].bearing) * work->near.views[t].unit;
    }
    const double clearance = fmin(CLEARANCE, CLEARANCE_COST * state->tolerance / price);
    state->is_guide = true;
    for (size_t t = 0; t < work->near.term_count; t++) {
        const term_view *view = &work->near.views[t];
        const double error = doubt_total(&work->near, work->doubts, t);
        const double most =
            fmax(MOST_MARGIN * view->unit,
                 LIMITS_SHARE * state->tolerance / fmax(fabs(view->bearing), view->exchange));
        state->margins[t] = fmin(fmax(margin_against(view, error), clearance * view->unit), most);
        const double bearable = fmax(view->unit, t > 0 ? view->slack / 3 : state->tolerance);
        state->is_guide &= view->unit == 0 || error < GUIDING_ERROR * bearable ||
                           (t > 0 && error < state->margins[t] / 2);
    }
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
    TRY(weigh(work, runs));
    row->gap = work->doubt;
    row->test_ratio = state->shortfall;
    set_margins(work);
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

/* Where the stand-in has no gap of its own, a sound fit would change nothing. */
static tailopt_status plead(workings *work)
{
    solver_run *run = work->run;
    surrogate_state *state = work->state;
    const double gap = own_gap(work);
    const bool solved = gap < (1 - RISE_SHARE / 2) * state->tolerance;
    TRY(ellipsoid_shape(&work->near, RISE_SHARE * state->tolerance, 3));
    const audited_claim made = {&work->near, state->repeats,
                                state->hearings++ + (state->runs << 16), solved ? gap : 0,
                                state->tolerance};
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
    } else if (given.upheld && !isfinite(work->found.search.run.gap)) {
        run->stop = TAILOPT_STALLED;
        state->obstacle = work->found.search.run.stop == TAILOPT_STALLED
                              ? work->found.search.obstacle
                              : OBSTACLE_NO_PROGRESS;
    }
    return TAILOPT_OK;
}

static tailopt_status conclude(workings *work, tailopt_iteration *row)
{
    solver_run *run = work->run;
    work->state->closing = false;
    if (may_plead(work)) {
        TRY(plead(work));
        row->gap = run->gap;
    } else if (evaluator_remaining(&run->evaluator) == 0) {
        run->stop = TAILOPT_MAX_EVALUATIONS;
    } else {
        work->state->setbacks++;
    }
    return TAILOPT_OK;
}

static tailopt_status use_fit(workings *work, tailopt_iteration *row)
{
    TRY(fit_make(work->run, work->state, &work->fit));
    fit_keep_settings(work->fit, work->state);
    TRY(optimum_find(work->fit, work->state, &work->found));
    TRY(move(work));
    TRY(survey(work));
    publish(work, row);
    return work->state->closing ? conclude(work, row) : go_on(work, row);
}

/* Without a fit that can be used, the next runs stay nearer to the answer. */
static tailopt_status start_again(solver_run *run, surrogate_state *state)
{
    evaluator_forget_error(&run->evaluator);
    state->closing = state->is_guide = false;
    state->setbacks += state->rounds > 1 || run_log_successes(&state->subjects[0].log) > 0
                           ? SETBACKS_OF_A_HEARING
                           : MOST_SETBACKS;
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
    state->obstacle = OBSTACLE_LIMIT;
    row->sample_size = state->runs;
    const tailopt_status status = fit_is_possible(state) ? use_fit(work, row) : TAILOPT_NOT_FINITE;
    TRY(status == TAILOPT_NOT_FINITE ? start_again(run, state) : status);
    progress_count_setbacks(state);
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
