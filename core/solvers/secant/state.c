#include "core/solvers/secant/state.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/solvers/readings.h"

static const double FIRST_WIDTH = 0.3, FIRST_RADIUS = 0.6;
/* A positive variable's scale is its own size, down to this share of its start; it falls by no more
 * than this factor in a move, since costs such as 1/x are steep there. */
static const double LEAST_OF_START = 0.02, MOST_FALL = 4;
/* Bounds that are further apart than this many starts, or than this from a start of 0, say nothing.
 */
static const double WIDE_BOUNDS = 30, WIDE_FROM_ZERO = 1000;
static const double OUTGROWTH = 5, MOST_GROWN = 1e4;

void *secant_state_create(const solver_run *run)
{
    secant_state *state = calloc(1, sizeof *state);
    if (state) {
        state->n = run->problem->n;
        state->terms = stated_terms(run->problem);
    }
    return state;
}

void secant_state_destroy(void *saved)
{
    secant_state *state = saved;
    if (state) {
        arena_release(&state->memory);
        free(state);
    }
}

static bool allocate(secant_state *state)
{
    arena *memory = &state->memory;
    const size_t n = state->n;
    if (state->x) {
        return !memory->failed;
    }
    double **const vectors[] = {
        &state->x,    &state->least_scales, &state->widths, &state->least_widths,
        &state->best, &state->origin,       &state->move,   &state->haven};
    for (size_t k = 0; k < sizeof vectors / sizeof *vectors; k++) {
        *vectors[k] = arena_doubles(memory, n);
    }
    for (record *each = state->records; each < state->records + MOST_RECORDS; each++) {
        each->x = arena_doubles(memory, n);
        each->steps = arena_doubles(memory, n);
        each->levels = arena_alloc(memory, state->terms, sizeof(figure));
        each->slopes = arena_alloc(memory, state->terms * n, sizeof(figure));
        each->bends = arena_alloc(memory, state->terms * n, sizeof(figure));
    }
    return !memory->failed;
}

static double least_scale(const convex_set *set, double start, size_t j)
{
    const double range = set->upper[j] - set->lower[j], usual = fmax(fabs(start), 1);
    if (set->lower[j] >= 0 && start > 0) {
        return LEAST_OF_START * start;
    }
    return range <= (start == 0 ? WIDE_FROM_ZERO : WIDE_BOUNDS * usual) ? range / 4 : usual;
}

tailopt_status secant_state_begin(const solver_run *run, secant_state *state)
{
    if (!allocate(state)) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t j = 0; j < state->n; j++) {
        state->origin[j] = state->best[j] = state->x[j] = run->x[j];
        state->least_scales[j] = least_scale(&run->problem->set, run->problem->start[j], j);
    }
    for (size_t t = 0; t < state->terms; t++) {
        state->binary[t] = true;
    }
    state->runs_free = term_is_smooth_formula(run->problem->terms);
    state->has_begun = true;
    secant_state_restart(state);
    return TAILOPT_OK;
}

void secant_state_restart(secant_state *state)
{
    for (size_t j = 0; j < state->n; j++) {
        state->widths[j] = FIRST_WIDTH;
        state->haven[j] = NAN;
        state->least_widths[j] = state->move[j] = 0;
    }
    memset(state->multipliers, 0, sizeof state->multipliers);
    state->multipliers[0] = 1;
    state->radius = FIRST_RADIUS;
    state->size = state->record_count = state->level_runs = state->slope_runs = state->calm = 0;
    state->wants_level = false;
    state->first_value = NAN;
}

double secant_scale(const convex_set *set, const secant_state *state, size_t j)
{
    return fmin(set->upper[j] - set->lower[j], fmax(fabs(state->x[j]), state->least_scales[j]));
}

bool secant_outgrow(const convex_set *set, secant_state *state, size_t j)
{
    const double scale = secant_scale(set, state, j), range = set->upper[j] - set->lower[j];
    const double most = isfinite(range) ? range / (state->least_widths[j] >= 1 ? 2 : WIDE_BOUNDS)
                                        : MOST_GROWN * fmax(fabs(state->origin[j]), 1);
    state->least_scales[j] = scale < most ? OUTGROWTH * scale : state->least_scales[j];
    return scale < most;
}

double secant_floor(const convex_set *set, const secant_state *state, size_t j)
{
    const bool is_clear = set->lower[j] >= 0 && state->x[j] > state->least_scales[j];
    return is_clear || set->lower[j] > 0 ? fmax(set->lower[j], state->x[j] / MOST_FALL)
                                         : set->lower[j];
}

/* The record with the fewest points makes way, or the oldest of those. */
double secant_limit_as_chance(const problem_term *term)
{
    const double limit = fabs(isfinite(term->max) ? term->max : term->min);
    return limit < 1 ? limit : 0;
}

record *secant_new_record(secant_state *state)
{
    size_t last = state->record_count < MOST_RECORDS ? state->record_count++ : MOST_RECORDS - 1;
    for (size_t k = last; k >= MOST_RECORDS / 2; k--) {
        last = state->records[k].count < state->records[last].count ? k : last;
    }
    const record spare = state->records[last];
    memmove(state->records + 1, state->records, last * sizeof *state->records);
    state->records[0] = spare;
    return state->records;
}

static void transfer_figures(figure *figures, size_t count, archive *store)
{
    for (size_t k = 0; k < count; k++) {
        archive_double(store, &figures[k].value);
        archive_double(store, &figures[k].error);
    }
}

static void transfer_record(const secant_state *state, record *kept, archive *store)
{
    archive_count(store, &kept->count, MAX_SAMPLES);
    archive_flag(store, &kept->is_exact);
    archive_flag(store, &kept->has_slopes);
    archive_doubles(store, kept->x, state->n);
    transfer_figures(kept->levels, state->terms, store);
    if (kept->has_slopes) {
        archive_doubles(store, kept->steps, state->n);
        transfer_figures(kept->slopes, state->terms * state->n, store);
        transfer_figures(kept->bends, state->terms * state->n, store);
    }
}

static void transfer_descent(secant_state *state, archive *store)
{
    archive_doubles(store, state->x, state->n);
    archive_doubles(store, state->least_scales, state->n);
    archive_doubles(store, state->widths, state->n);
    archive_doubles(store, state->least_widths, state->n);
    archive_doubles(store, state->move, state->n);
    archive_doubles(store, state->haven, state->n);
    archive_double(store, &state->radius);
    archive_count(store, &state->size, MAX_SAMPLES);
    archive_count(store, &state->record_count, MOST_RECORDS);
    for (size_t k = 0; k < state->record_count; k++) {
        transfer_record(state, &state->records[k], store);
    }
    for (size_t t = 0; t < state->terms; t++) {
        archive_double(store, &state->multipliers[t]);
        archive_double(store, &state->spreads[t]);
        archive_flag(store, &state->binary[t]);
    }
    archive_double(store, &state->first_value);
    archive_double(store, &state->value);
    archive_integer(store, &state->level_runs);
    archive_integer(store, &state->slope_runs);
    archive_flag(store, &state->wants_level);
    archive_integer(store, &state->calm);
    archive_flag(store, &state->has_seen_change);
    archive_flag(store, &state->has_lead);
    archive_flag(store, &state->runs_free);
}

void secant_state_transfer(void *saved, archive *store)
{
    secant_state *state = saved;
    archive_flag(store, &state->has_begun);
    if (!state->has_begun || !allocate(state)) {
        store->status = state->has_begun ? TAILOPT_NO_MEMORY : store->status;
        return;
    }
    archive_integer(store, &state->steps);
    archive_integer(store, &state->spent);
    transfer_descent(state, store);
    archive_integer(store, &state->excursions);
    archive_integer(store, &state->descent_cost);
    archive_doubles(store, state->best, state->n);
    archive_doubles(store, state->origin, state->n);
    archive_double(store, &state->gain);
    archive_double(store, &state->best_gap);
    archive_double(store, &state->best_value);
    archive_flag(store, &state->is_unmet);
    archive_integer(store, &state->retreats);
}
