#include "core/solvers/gradient/state.h"

#include <math.h>
#include <stdlib.h>

void *descent_state_create(const solver_run *run)
{
    descent_state *state = calloc(1, sizeof *state);
    if (!state) {
        return NULL;
    }
    arena *memory = &state->memory;
    state->problem = run->problem;
    state->phase = descent_state_is_local(state) && !run->is_hasty ? PHASE_CONVEX : PHASE_SMOOTH;
    state->bandwidth = 1;
    state->n = run->problem->n;
    state->drivers = inputs_drivers(run->problem->inputs);
    state->term_count = 1 + run->problem->limit_count;
    state->stage_noise = NAN;
    state->patience = PATIENCE;
    state->ceiling = state->best.value = state->gap = state->pleaded = INFINITY;
    descent_state_forget_records(state);
    state->base = arena_doubles(memory, state->n);
    state->origin = arena_doubles(memory, state->n);
    state->anchor = arena_doubles(memory, state->n);
    state->walls = arena_doubles(memory, state->n);
    state->best.x = arena_doubles(memory, state->n);
    state->step = arena_doubles(memory, state->n);
    state->gradient = arena_doubles(memory, state->n);
    state->tangents = arena_doubles(memory, GROUPS * state->n);
    curvature_init(&state->curvature, state->n, memory);
    for (size_t t = 0; t < state->term_count; t++) {
        term_state *term = &state->terms[t];
        term->leader = problem_leading_term(run->problem, t);
        term->range = (limit_range){run->problem->terms[t].min, run->problem->terms[t].max};
        term->leeway = INFINITY;
        term->risk = run->problem->terms[t].risk;
        term->is_rare = term->leader == t && rare_aim_is_needed(run->problem, t);
        memory->failed |= term->is_rare && rare_aim_explore(run, t, &term->rare) != TAILOPT_OK;
        term->aim.direction = term->direction = arena_doubles(memory, state->drivers);
    }
    if (memory->failed) {
        descent_state_destroy(state);
        return NULL;
    }
    return state;
}

void descent_state_destroy(void *saved)
{
    descent_state *state = saved;
    if (!state) {
        return;
    }
    for (size_t t = 0; t < state->term_count; t++) {
        free(state->terms[t].slopes);
        arena_release(&state->terms[t].rare.memory);
    }
    arena_release(&state->memory);
    free(state);
}

void descent_state_forget_records(descent_state *state)
{
    state->records[0] = state->records[1] = state->records[2] = INFINITY;
    state->idle = 0;
}

void descent_state_link_aims(descent_state *state)
{
    for (size_t t = 0; t < state->term_count; t++) {
        state->terms[t].aims = NULL;
    }
    for (size_t t = state->term_count; t-- > 0;) {
        term_state *term = &state->terms[t], *leader = &state->terms[term->leader];
        if (term->aimed) {
            term->aim.next = leader->aims;
            leader->aims = &term->aim;
        }
    }
}

bool term_state_resize(term_state *term, size_t count)
{
    free(term->slopes);
    term->slopes = count > 0 ? calloc(count, sizeof *term->slopes) : NULL;
    term->slope_count = term->slopes ? count : 0;
    return term->slope_count == count;
}

static void transfer_slopes(const descent_state *state, term_state *term, archive *store)
{
    bool kept = state->searching && term->slope_count > 0;
    archive_flag(store, &kept);
    const size_t count = kept ? state->size : 0;
    if (store->source && !term_state_resize(term, count)) {
        store->status = TAILOPT_NO_MEMORY;
    }
    archive_doubles(store, term->slopes, count);
}

static void transfer_chance(const descent_state *state, term_state *term, archive *store)
{
    size_t measure = term->risk.measure;
    archive_count(store, &measure, TAILOPT_STD);
    term->risk.measure = (tailopt_measure)measure;
    archive_double(store, &term->risk.level);
    archive_double(store, &term->standard_error);
    archive_double(store, &term->edge);
    archive_double(store, &term->index);
    archive_double(store, &term->slope);
    rare_aim_transfer(&term->rare, state->drivers, store);
}

static void transfer_term(const descent_state *state, term_state *term, archive *store)
{
    archive_integer(store, &term->stream);
    archive_flag(store, &term->aimed);
    if (term->aimed) {
        archive_doubles(store, term->direction, state->drivers);
        archive_doubles(store, term->aim.edges, AIM_STRATA + 1);
    }
    archive_double(store, &term->value);
    archive_double(store, &term->smoothing);
    archive_double(store, &term->offset);
    archive_double(store, &term->predicted);
    archive_double(store, &term->multiplier);
    archive_double(store, &term->penalty);
    transfer_slopes(state, term, store);
    if (archive_has(store, 2)) {
        archive_double(store, &term->range.min);
        archive_double(store, &term->range.max);
        archive_double(store, &term->allowance);
        archive_double(store, &term->rate);
        archive_double(store, &term->leeway);
        archive_double(store, &term->report_error);
        transfer_chance(state, term, store);
    }
}

static void transfer_claim(descent_state *state, archive *store)
{
    if (!archive_has(store, 2)) {
        uint64_t restarts;
        bool leaving;
        archive_integer(store, &restarts);
        archive_flag(store, &leaving);
        state->acceptable = false; /* no judge has heard it */
        return;
    }
    size_t obstacle = state->obstacle, phase = state->phase;
    archive_count(store, &phase, PHASE_NARROWEST);
    state->phase = (chance_phase)phase;
    archive_double(store, &state->bandwidth);
    archive_double(store, &state->gap);
    archive_double(store, &state->limit_gap);
    archive_double(store, &state->unit);
    archive_double(store, &state->goal);
    archive_doubles(store, state->walls, state->n);
    archive_doubles(store, state->records, 3);
    archive_integer(store, &state->refusals);
    archive_integer(store, &state->patience);
    archive_flag(store, &state->record.overmatched);
    archive_double(store, &state->pleaded);
    archive_integer(store, &state->rescues);
    archive_flag(store, &state->feasible);
    archive_flag(store, &state->kinked);
    archive_integer(store, &state->record.hearings);
    archive_integer(store, &state->record.rough);
    archive_integer(store, &state->record.spent);
    archive_count(store, &obstacle, OBSTACLE_SCENARIOS);
    state->obstacle = (run_obstacle)obstacle;
    archive_doubles(store, state->best.slacks, state->term_count);
    archive_count(store, &state->best.size, MAX_STAGE_SIZE);
}

/* A state of version 1 took comparisons for flat, so nothing that it learnt holds but its x. */
static void start_afresh(descent_state *state)
{
    curvature_forget(&state->curvature);
    state->size = state->tangent_count = state->stuck = state->idle = state->failures = 0;
    state->searching = state->scaled = false;
    state->promise = state->proven = state->recent = state->last_noise = state->grain = 0;
    state->ceiling = state->best.value = INFINITY;
    for (size_t t = 0; t < state->term_count; t++) {
        state->terms[t].aimed = false;
        state->terms[t].multiplier = state->terms[t].penalty = 0;
    }
}

void descent_state_transfer(void *saved, archive *store)
{
    descent_state *state = saved;
    archive_count(store, &state->size, MAX_STAGE_SIZE);
    archive_flag(store, &state->whole);
    archive_integer(store, &state->stage);
    archive_double(store, &state->stage_noise);
    archive_double(store, &state->last_noise);
    archive_double(store, &state->noise_floor);
    archive_integer(store, &state->noisy_steps);
    archive_doubles(store, state->base, state->n);
    archive_doubles(store, state->origin, state->n);
    archive_doubles(store, state->anchor, state->n);
    archive_double(store, &state->ceiling);
    archive_flag(store, &state->scaled);
    archive_double(store, &state->first_value);
    archive_double(store, &state->first_unit);
    curvature_transfer(&state->curvature, store);
    archive_count(store, &state->tangent_count, GROUPS);
    archive_doubles(store, state->tangent_values, state->tangent_count);
    archive_doubles(store, state->tangents, state->tangent_count * state->n);
    archive_double(store, &state->grain);
    archive_flag(store, &state->grain_is_fresh);
    archive_flag(store, &state->searching);
    archive_doubles(store, state->step, state->n);
    archive_doubles(store, state->gradient, state->n);
    archive_double(store, &state->promise);
    archive_double(store, &state->proven);
    archive_double(store, &state->recent);
    archive_flag(store, &state->on_ray);
    archive_integer(store, &state->stuck);
    archive_flag(store, &state->acceptable);
    archive_integer(store, &state->probes);
    archive_integer(store, &state->idle);
    archive_integer(store, &state->failures);
    transfer_claim(state, store);
    archive_double(store, &state->best.value);
    archive_doubles(store, state->best.x, isfinite(state->best.value) ? state->n : 0);
    for (size_t t = 0; t < state->term_count; t++) {
        if (archive_has(store, 2) || !state->problem->terms[t].is_hidden) {
            transfer_term(state, &state->terms[t], store);
        }
    }
    if (!archive_has(store, 2) && descent_state_is_local(state)) {
        start_afresh(state);
    }
    descent_state_link_aims(state);
}
