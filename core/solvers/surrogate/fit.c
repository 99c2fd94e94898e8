#include "core/solvers/surrogate/fit.h"

#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/surrogate/training.h"

enum { LEAST_RUNS = 3 };

/* A simulator that nothing can move has but one run to give. */
bool fit_is_possible(const surrogate_state *state)
{
    for (size_t k = 0; k < state->subject_count; k++) {
        const run_log *log = &state->subjects[k].log;
        const size_t successes = run_log_successes(log);
        if (successes == 0 || (successes < LEAST_RUNS && successes < log->count)) {
            return false;
        }
    }
    return true;
}

fitted_subject *fit_subject_of(surrogate_fit *fit, const simulator *source)
{
    fitted_subject *fitted = fit->subjects;
    while (fitted->base.source != source) {
        fitted++;
    }
    return fitted;
}

size_t fit_place(const simulator *source, size_t output)
{
    size_t place = 0;
    while (source->used[place] != output) {
        place++;
    }
    return place;
}

static void predict(const emulator *self, size_t output, size_t count, const double *inputs,
                    double *values, double *slopes, void *scratch)
{
    const fitted_subject *fitted = (const fitted_subject *)self;
    const size_t place = fit_place(self->source, output);
    process_predict(&fitted->processes[place], count, inputs, values, slopes, scratch);
    for (size_t i = 0; i < count; i++) {
        values[i] += fitted->shifts[place];
    }
}

/* ---- Training ---- */

/* The outputs[used * count] come one after another. */
static process_data gather(const run_log *log, arena *memory)
{
    const size_t count = run_log_successes(log), width = log->source->input_size;
    const size_t used = log->source->used_count;
    double *inputs = arena_doubles(memory, count * width);
    double *outputs = arena_doubles(memory, count * used),
           *remoteness = arena_doubles(memory, count);
    for (size_t run = 0, i = 0; run < log->count && !memory->failed; run++) {
        const double *row = run_log_row(log, run);
        if (!run_log_failed(log, run)) {
            memcpy(inputs + i * width, row, width * sizeof *row);
            for (size_t k = 0; k < used; k++) {
                outputs[k * count + i] = row[width + k];
            }
            remoteness[i++] = row[width + used];
        }
    }
    return (process_data){count, width, inputs, outputs, remoteness};
}

typedef struct {
    process *processes;
    uint64_t turn;
    double *scratch; /* for each lane */
    size_t lane_size;
    const solver_host *host;
} schooling;

static void train_output(void *argument, size_t index, size_t lane)
{
    const schooling *school = argument;
    if (!host_interrupted(school->host)) {
        training_run(&school->processes[index], school->turn,
                     school->scratch + lane * school->lane_size);
    }
}

static tailopt_status fit_subject(surrogate_fit *fit, const subject *known, uint64_t turn,
                                  fitted_subject *fitted)
{
    const size_t used = known->log.source->used_count;
    process_data data = gather(&known->log, &fit->memory);
    fitted->processes = arena_alloc(&fit->memory, used, sizeof *fitted->processes);
    fitted->shifts = arena_doubles(&fit->memory, used);
    for (size_t k = 0; k < used && !fit->memory.failed; k++, data.outputs += data.count) {
        process_allocate(&fitted->processes[k], &data, &fit->memory);
        fitted->processes[k].settings = known->settings[k];
    }
    const solver_host *host = &fit->run.evaluator.host;
    schooling school = {fitted->processes, turn, NULL, training_scratch(data.count, data.width),
                        host};
    school.scratch = malloc(host_lanes(host) * school.lane_size * sizeof(double));
    if (!school.scratch || fit->memory.failed) {
        free(school.scratch);
        return TAILOPT_NO_MEMORY;
    }
    host_parallel(host, used, train_output, &school);
    free(school.scratch);
    fitted->base.source = known->log.source;
    fitted->base.predict = predict;
    fitted->base.scratch_bytes =
        process_scratch(fitted->processes, EMULATOR_BLOCK) * sizeof(double);
    return evaluator_poll(&fit->run.evaluator);
}

/* ---- The stand-in ---- */

static tailopt_status imitate(surrogate_fit *fit, const tailopt_model *model, tailopt_model **twin)
{
    const tailopt_status status = model_imitate(model, &fit->subjects[0].base, twin);
    fit->twins[fit->twin_count++] = *twin;
    return status;
}

static tailopt_status imitate_term(surrogate_fit *fit, problem_term *term)
{
    const bool whole = term->system == term->model;
    TRY(term->model->external ? imitate(fit, term->model, &term->model) : TAILOPT_OK);
    tailopt_model *system = term->model;
    if (whole || (term->system && term->system->external)) {
        TRY(whole ? TAILOPT_OK : imitate(fit, term->system, &system));
        term->system = system;
    }
    return TAILOPT_OK;
}

static void start_run(surrogate_fit *fit, const solver_run *real)
{
    fit->problem = *real->problem;
    fit->problem.simulator_count = 0;
    fit->run = (solver_run){.problem = &fit->problem, .options = real->options, .x = real->x};
    fit->run.evaluator = (evaluator){.problem = &fit->problem,
                                     .host = real->evaluator.host,
                                     .budget = UINT64_MAX,
                                     .validating = true,
                                     .error = real->evaluator.error};
    fit->run.evaluator.host.progress = NULL;
}

tailopt_status fit_make(const solver_run *run, const surrogate_state *state, surrogate_fit **made)
{
    surrogate_fit *fit = *made = calloc(1, sizeof *fit);
    if (!fit) {
        return TAILOPT_NO_MEMORY;
    }
    start_run(fit, run);
    for (size_t k = 0; k < state->subject_count; k++) {
        TRY(fit_subject(fit, &state->subjects[k], state->rounds, &fit->subjects[k]));
        fit->subjects[k].base.next =
            k + 1 < state->subject_count ? &fit->subjects[k + 1].base : NULL;
    }
    for (size_t t = 0; t <= fit->problem.limit_count; t++) {
        TRY(imitate_term(fit, &fit->problem.terms[t]));
    }
    return TAILOPT_OK;
}

void fit_keep_settings(const surrogate_fit *fit, surrogate_state *state)
{
    for (size_t k = 0; k < state->subject_count; k++) {
        for (size_t place = 0; place < state->subjects[k].log.source->used_count; place++) {
            state->subjects[k].settings[place] = fit->subjects[k].processes[place].settings;
        }
    }
}

void fit_free(surrogate_fit *fit)
{
    if (!fit) {
        return;
    }
    for (size_t k = 0; k < fit->twin_count; k++) {
        tailopt_model_free(fit->twins[k]);
    }
    arena_release(&fit->memory);
    free(fit);
}

size_t fit_memory_bound(const tailopt_problem *problem)
{
    size_t bytes = sizeof(surrogate_fit);
    for (size_t k = 0; k < problem->simulator_count; k++) {
        const simulator *source = problem->simulators[k];
        const size_t row = MOST_FITTED_RUNS + 3 * source->input_size + 5;
        bytes += source->used_count * (sizeof(process) + MOST_FITTED_RUNS * row * sizeof(double));
    }
    return bytes;
}
