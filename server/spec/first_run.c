/* What each simulator would be given at the start, with every random input at its median. */
#include "core/problem.h"
#include "formats/buffer.h"
#include "server/spec/spec.h"

#include <math.h>
#include <string.h>

/* A start that cannot be made feasible is only kept within its bounds. */
static double *find_start(const job_spec *spec, arena *memory)
{
    const tailopt_problem *problem = spec->problem;
    double *x = arena_copy(memory, problem->start, problem->n, sizeof *x);
    tailopt_error error;
    if (x && spec->options.task != TAILOPT_EVALUATE &&
        convex_project(&problem->set, problem->start, x, NULL, &error) != TAILOPT_OK) {
        for (size_t j = 0; j < problem->n; j++) {
            x[j] = fmin(fmax(problem->start[j], problem->set.lower[j]), problem->set.upper[j]);
        }
    }
    return x;
}

static double *find_medians(const random_inputs *inputs, arena *memory)
{
    double weight;
    const sample_block block = {.xi = arena_doubles(memory, inputs_size(inputs)),
                                .weights = &weight};
    void *scratch = arena_alloc(memory, sample_scratch_bytes(inputs, 1), 1);
    if (!memory->failed && inputs_size(inputs) > 0) {
        sample_draw(inputs, &(sample_design){.kind = SAMPLE_AXES}, 0, 1, &block, scratch);
    }
    return block.xi;
}

static json_t *value_of(const simulator_input *input, const double *values)
{
    if (input->size == 1) {
        return input->source == INPUT_SEED ? json_integer((json_int_t)*values) : json_real(*values);
    }
    json_t *list = json_array();
    for (size_t j = 0; list && j < input->size; j++) {
        if (json_array_append_new(list, json_real(values[j])) != 0) {
            json_decref(list);
            list = NULL;
        }
    }
    return list;
}

static json_t *first_run(const simulator *source, const double *x, const double *xi, arena *memory)
{
    double *values = arena_doubles(memory, source->input_size);
    void *scratch = arena_alloc(memory, source->scratch_bytes, 1);
    tailopt_error error;
    if (memory->failed) {
        return NULL;
    }
    if (simulator_inputs(source, x, xi, scratch, values, &error) != TAILOPT_OK) {
        return json_pack("{s:o}", "error", json_text(error.detail));
    }
    json_t *run = json_pack("{s:{}}", "inputs");
    for (size_t k = 0; run && k < source->input_count; values += source->inputs[k++].size) {
        const simulator_input *input = &source->inputs[k];
        json_t *owner = input->source == INPUT_SEED ? run : json_object_get(run, "inputs");
        if (json_object_set_new(owner, input->name, value_of(input, values)) != 0) {
            json_decref(run);
            run = NULL;
        }
    }
    return run;
}

json_t *spec_first_runs(const job_spec *spec)
{
    arena memory = {0};
    const double *x = find_start(spec, &memory), *xi = find_medians(spec->problem->inputs, &memory);
    json_t *runs = json_array();
    const size_t count = json_array_size(json_object_get(spec->filled, "simulators"));
    for (size_t k = 0; runs && k < count; k++) {
        if (json_array_append_new(runs, first_run(spec->problem->simulators[k], x, xi, &memory))) {
            json_decref(runs);
            runs = NULL;
        }
    }
    arena_release(&memory);
    return runs;
}
