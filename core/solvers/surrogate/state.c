#include "core/solvers/surrogate/state.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/solvers/surrogate/training.h"

enum { MOST_FITTED_OUTPUTS = 100, MOST_VARIABLES = 100, MOST_RANDOM = 1000 };

size_t surrogate_width(const tailopt_problem *problem)
{
    size_t width = 0;
    for (size_t k = 0; k < problem->simulator_count; k++) {
        const simulator *source = problem->simulators[k];
        width = source->used_count > 0 && source->input_size > width ? source->input_size : width;
    }
    return width;
}

static tailopt_status check_count(size_t count, int most, const char *what, tailopt_error *error)
{
    return count <= (size_t)most
               ? TAILOPT_OK
               : FAIL(error, TAILOPT_INVALID, "method",
                      "the method surrogate takes at most %d %s, and the problem has %zu", most,
                      what, count);
}

tailopt_status surrogate_check(const tailopt_problem *problem, tailopt_error *error)
{
    size_t outputs = 0;
    for (size_t k = 0; k < problem->simulator_count; k++) {
        const simulator *source = problem->simulators[k];
        outputs += source->used_count;
        if (source->used_count > 0 && (simulator_is_seeded(source) || source->input_size == 0)) {
            return FAIL(error, TAILOPT_INVALID, "method",
                        "the method surrogate cannot fit the simulator \"%.100s\", which %s",
                        source->name, source->input_size > 0 ? "is seeded" : "has no inputs");
        }
    }
    if (outputs == 0) {
        return FAIL(error, TAILOPT_INVALID, "method",
                    "the method surrogate fits simulators, and the problem uses none");
    }
    TRY(check_count(surrogate_width(problem), MOST_FITTED_INPUTS, "inputs of a simulator", error));
    TRY(check_count(outputs, MOST_FITTED_OUTPUTS, "outputs in use", error));
    TRY(check_count(problem->n, MOST_VARIABLES, "variables", error));
    return check_count(inputs_size(problem->inputs) > inputs_drivers(problem->inputs)
                           ? inputs_size(problem->inputs)
                           : inputs_drivers(problem->inputs),
                       MOST_RANDOM, "random coordinates", error);
}

static void add_subject(surrogate_state *state, simulator *source)
{
    subject *added = &state->subjects[state->subject_count++];
    added->log.source = source;
    added->planned = arena_doubles(&state->memory, MOST_PLANNED * source->input_size);
    added->settings = arena_alloc(&state->memory, source->used_count, sizeof *added->settings);
    for (size_t k = 0; added->settings && k < source->used_count; k++) {
        added->settings[k] = training_first_settings(source->input_size);
    }
}

surrogate_state *surrogate_create(const solver_run *run)
{
    surrogate_state *state = calloc(1, sizeof *state);
    if (!state) {
        return NULL;
    }
    state->problem = run->problem;
    for (size_t k = 0; k < run->problem->simulator_count; k++) {
        if (run->problem->simulators[k]->used_count > 0) {
            add_subject(state, run->problem->simulators[k]);
        }
    }
    region_start(&state->box, &run->problem->set, run->x, &state->memory);
    state->rise = state->shortfall = state->least_shortfall = state->checked_shortfall = INFINITY;
    state->repeats = 1;
    state->trail = arena_doubles(&state->memory, TRAIL_LENGTH * run->problem->n);
    state->refuge = TRAIL_LENGTH;
    if (state->memory.failed) {
        surrogate_destroy(state);
        return NULL;
    }
    return state;
}

void surrogate_destroy(surrogate_state *state)
{
    if (!state) {
        return;
    }
    for (size_t k = 0; k < state->subject_count; k++) {
        free(state->subjects[k].log.rows);
    }
    arena_release(&state->memory);
    free(state);
}

static tailopt_status see_runs(void *context, const simulator *source, size_t count,
                               const double *inputs, const double *outputs)
{
    surrogate_state *state = context;
    run_log *log = &state->subjects[0].log;
    for (size_t k = 1; log->source != source; k++) {
        log = &state->subjects[k].log;
    }
    const size_t before = log->count;
    for (size_t run = 0; run < count; run++) {
        if (!run_log_add(log, inputs + run * source->input_size,
                         outputs + run * source->output_size)) {
            return TAILOPT_NO_MEMORY;
        }
    }
    state->runs += log->count - before;
    return TAILOPT_OK;
}

run_witness surrogate_witness(surrogate_state *state)
{
    return (run_witness){see_runs, state};
}

static void transfer_subject(subject *known, archive *store)
{
    const simulator *source = known->log.source;
    run_log_transfer(&known->log, store);
    for (size_t k = 0; k < source->used_count; k++) {
        archive_count(store, &known->settings[k].form, FORMS - 1);
        archive_doubles(store, known->settings[k].values, LENGTHS + source->input_size);
        archive_double(store, &known->settings[k].pole);
    }
    archive_count(store, &known->planned_count, MOST_PLANNED);
    archive_doubles(store, known->planned, known->planned_count * source->input_size);
}

void surrogate_transfer(surrogate_state *state, archive *store)
{
    for (size_t k = 0; k < state->subject_count; k++) {
        transfer_subject(&state->subjects[k], store);
    }
    region_transfer(&state->box, store);
    archive_count(store, &state->trail_count, TRAIL_LENGTH);
    archive_doubles(store, state->trail, state->trail_count * state->problem->n);
    archive_count(store, &state->refuge, TRAIL_LENGTH);
    archive_integer(store, &state->rounds);
    archive_integer(store, &state->runs);
    archive_flag(store, &state->has_reused);
    archive_integer(store, &state->taken_in);
    archive_double(store, &state->tolerance);
    archive_double(store, &state->rise);
    archive_doubles(store, state->margins, 1 + state->problem->limit_count);
    archive_doubles(store, state->bearable, 1 + state->problem->limit_count);
    archive_double(store, &state->shortfall);
    archive_count(store, &state->repeats, MOST_PLANNED);
    archive_flag(store, &state->is_guide);
    archive_flag(store, &state->closing);
    archive_integer(store, &state->hearings);
    archive_integer(store, &state->next_hearing);
    archive_integer(store, &state->setbacks);
    archive_integer(store, &state->unmet);
    archive_integer(store, &state->retrials);
    archive_integer(store, &state->checked_runs);
    archive_double(store, &state->checked_shortfall);
    archive_double(store, &state->least_shortfall);
    size_t end = state->end, obstacle = state->obstacle;
    archive_count(store, &end, END_OVERTURNED);
    archive_count(store, &obstacle, LAST_OBSTACLE);
    state->end = (surrogate_end)end;
    state->obstacle = (run_obstacle)obstacle;
}

surrogate_end surrogate_ending(const surrogate_state *state)
{
    return state->end;
}

double surrogate_doubt(const surrogate_state *state)
{
    return state->is_guide ? fmax(state->shortfall, 1) * state->tolerance : INFINITY;
}

bool surrogate_was_overturned(const surrogate_state *state)
{
    return state->retrials > 0;
}

run_obstacle surrogate_obstacle(const solver_run *run, const surrogate_state *state)
{
    const bool gave_up = run->stop == TAILOPT_STALLED && state->obstacle == OBSTACLE_LIMIT;
    return !gave_up                  ? state->obstacle
           : state->end == END_FLAT  ? OBSTACLE_FLAT
           : state->end == END_UNMET ? OBSTACLE_UNMET_CONSTRAINT
                                     : OBSTACLE_MISFIT;
}
