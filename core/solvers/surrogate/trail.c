/* The designs that the answer has passed through, which it can go back to. */
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/surrogate/progress.h"
#include "core/solvers/surrogate/round.h"

enum { RETREATS = 5, DOOM_POINTS = 8 };
static const double PESSIMISM = 2; /* errors, by which a refuge is taken to be worse than its fit */

static double *trail_at(const surrogate_state *state, size_t k)
{
    return state->trail + k * state->problem->n;
}

/* The start stays, and the oldest design after it makes way. */
static void extend_trail(surrogate_state *state, const double *x)
{
    const size_t bytes = state->problem->n * sizeof *x;
    if (state->trail_count == TRAIL_LENGTH) {
        memmove(trail_at(state, 1), trail_at(state, 2), (--state->trail_count - 1) * bytes);
    }
    memcpy(trail_at(state, state->trail_count++), x, bytes);
}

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

/* The latest design at which runs should not fail, or the start. */
static tailopt_status find_firm_ground(workings *work, const double **ground)
{
    bool doomed = true;
    for (size_t k = work->state->trail_count; doomed && k-- > 0;) {
        *ground = trail_at(work->state, k);
        TRY(is_doomed(work, *ground, &doomed));
    }
    return TAILOPT_OK;
}

/* From a design where runs fail, the answer goes halfway back until they should not. */
tailopt_status trail_move(workings *work)
{
    solver_run *run = work->run;
    double *x = work->found.search.run.x;
    const double *ground = run->x;
    bool doomed;
    extend_trail(work->state, run->x);
    TRY(is_doomed(work, x, &doomed));
    TRY(doomed ? find_firm_ground(work, &ground) : TAILOPT_OK);
    work->unsettled = doomed;
    work->state->setbacks += doomed;
    for (size_t retreat = 0; doomed && retreat < RETREATS; retreat++) {
        for (size_t j = 0; j < run->problem->n; j++) {
            x[j] = retreat + 1 < RETREATS ? (x[j] + ground[j]) / 2 : ground[j];
        }
        TRY(is_doomed(work, x, &doomed));
    }
    for (size_t t = 0; work->unsettled && t <= run->problem->limit_count; t++) {
        work->found.values[t] = NAN;
    }
    work->unsettled |= region_follow(&work->state->box, run->x, x);
    return TAILOPT_OK;
}

/* ---- Refuge ---- */

/* Of a design, if the fit errs against it; both are infinite where runs or formulas fail. */
typedef struct {
    double excess; /* over the limits and their allowances */
    double objective;
} prospect;

static prospect pessimist_on(const vicinity *near, const term_doubt *doubts)
{
    prospect seen = {0, near->views[0].value + PESSIMISM * doubt_total(near, doubts, 0)};
    for (size_t t = 1; t < near->term_count; t++) {
        const term_view *view = &near->views[t];
        const double excess =
            PESSIMISM * doubt_total(near, doubts, t) - view->slack - view->allowance;
        seen.excess += excess > 0 ? excess : 0;
    }
    return seen;
}

static tailopt_status prospect_of(workings *work, const double *x, prospect *seen)
{
    vicinity near = {work->near.model, x, work->near.reach, .multipliers = work->near.multipliers};
    term_doubt doubts[MAX_TERMS];
    double unknown[MAX_TERMS];
    for (size_t t = 0; t < MAX_TERMS; t++) {
        unknown[t] = NAN;
    }
    bool doomed;
    TRY(is_doomed(work, x, &doomed));
    tailopt_status status = vicinity_survey(&near, work->found.designs, unknown);
    if (status == TAILOPT_OK) {
        status = doubt_measure(work->fit, &near, work->run->problem, doubts);
    }
    const bool is_sound =
        status == TAILOPT_OK && !doomed && convex_violation(&work->run->problem->set, x) < 1e-9;
    *seen = is_sound ? pessimist_on(&near, doubts) : (prospect){INFINITY, INFINITY};
    arena_release(&near.memory);
    if (status == TAILOPT_NOT_FINITE) {
        evaluator_forget_error(&work->run->evaluator);
        return TAILOPT_OK;
    }
    return status;
}

/* A design of the trail is a refuge if it is safer than the answer, or better by this much. */
static tailopt_status find_refuge(workings *work, double lead)
{
    surrogate_state *state = work->state;
    prospect best, other;
    if (lead > 0) {
        best = (prospect){0, work->near.views[0].value - lead};
    } else {
        TRY(prospect_of(work, work->run->x, &best));
    }
    for (size_t k = state->trail_count; k-- > 0;) {
        TRY(prospect_of(work, trail_at(state, k), &other));
        if (other.excess < best.excess ||
            (other.excess == best.excess && other.objective < best.objective)) {
            best = other;
            state->refuge = k;
        }
    }
    return TAILOPT_OK;
}

tailopt_status trail_find_refuge(workings *work)
{
    surrogate_state *state = work->state;
    if (state->end == END_BINARY) {
        state->refuge = 0;
        return TAILOPT_OK;
    }
    const bool may_end = state->end != END_NONE || work->run->stop == TAILOPT_MAX_EVALUATIONS;
    const bool is_trusted = state->is_guide && !work->unsettled && state->end != END_FLAT;
    return may_end && !is_trusted ? find_refuge(work, 0) : TAILOPT_OK;
}

tailopt_status trail_go_back_if_better(workings *work, bool *went)
{
    surrogate_state *state = work->state;
    TRY(find_refuge(work, 2 * state->tolerance));
    *went = state->refuge < state->trail_count;
    surrogate_take_refuge(work->run, state);
    state->refuge = TRAIL_LENGTH;
    state->setbacks += *went ? SETBACKS_OF_A_HEARING : 0;
    return TAILOPT_OK;
}

void surrogate_take_refuge(solver_run *run, surrogate_state *state)
{
    if (state->refuge < state->trail_count) {
        run_move_blindly(run, trail_at(state, state->refuge));
        state->is_guide = false;
    }
}
