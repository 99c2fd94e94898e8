#include "core/simulation/simulator.h"

#include <cblas.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/limits.h"
#include "core/models/expression/expression.h"

enum { RUN_OVERHEAD = 192 }; /* bytes with which a simulator tracks each run of a batch */

void simulator_free(simulator *source)
{
    if (!source) {
        return;
    }
    for (size_t k = 0; k < source->input_count; k++) {
        tailopt_model_free(source->inputs[k].formula);
    }
    free(source->used);
    arena memory = source->memory;
    source->kind->destroy(source);
    arena_release(&memory);
}

static void survey_input(simulator *source, simulator_input *input, bool *read)
{
    input->varies = input->source == INPUT_FROM_X;
    if (input->varies) {
        memset(read + input->offset, true, input->size);
    } else if (input->source == INPUT_FORMULA) {
        const tailopt_model *formula = input->formula;
        input->varies = expression_mark_inputs(formula, false, read);
        source->random |= formula->uses_random;
        if (formula->scratch_bytes > source->scratch_bytes) {
            source->scratch_bytes = formula->scratch_bytes;
        }
    } else {
        source->random = true;
    }
    source->input_size += input->size;
    source->varying_size += input->varies ? input->size : 0;
    source->steady_size += source->random ? 0 : input->size;
}

tailopt_status simulator_survey(simulator *source, const convex_set *set, tailopt_error *error)
{
    bool *read = calloc(set->n, sizeof *read);
    if (!read) {
        return FAIL_NO_MEMORY(error);
    }
    for (size_t k = 0; k < source->input_count; k++) {
        survey_input(source, &source->inputs[k], read);
    }
    for (size_t j = 0; j < set->n; j++) {
        source->moved += read[j] && set->lower[j] < set->upper[j];
    }
    free(read);
    source->drops_failures &= source->random; /* or nothing would be left */
    if (source->input_size > MAX_RUN_INPUTS + 1) {
        return FAIL(error, TAILOPT_INVALID, "inputs",
                    "the inputs have %zu numbers; at most %d are allowed", source->input_size,
                    MAX_RUN_INPUTS);
    }
    return TAILOPT_OK;
}

bool simulator_note_use(simulator *source, size_t output)
{
    size_t place = 0;
    for (size_t end = source->used_count; place < end;) {
        const size_t middle = place + (end - place) / 2;
        if (source->used[middle] <= output) {
            place = middle + 1;
        } else {
            end = middle;
        }
    }
    if (place > 0 && source->used[place - 1] == output) {
        return true;
    }
    size_t *used = realloc(source->used, (source->used_count + 1) * sizeof *used);
    if (!used) {
        return false;
    }
    memmove(used + place + 1, used + place, (source->used_count - place) * sizeof *used);
    used[place] = output;
    source->used = used;
    source->used_count++;
    return true;
}

static void fill_input(const simulator_input *input, const double *x, const double *xi,
                       void *scratch, double *values)
{
    switch (input->source) {
    case INPUT_FROM_X:
        memcpy(values, x + input->offset, input->size * sizeof *values);
        break;
    case INPUT_FROM_XI:
        memcpy(values, xi + input->offset, input->size * sizeof *values);
        break;
    case INPUT_FORMULA:
        expression_apply(input->formula, &(expression_point){x, xi, scratch}, values, NULL, NULL);
        break;
    case INPUT_SEED:
        *values = floor(xi[input->offset]);
        break;
    }
}

tailopt_status simulator_inputs(const simulator *source, const double *x, const double *xi,
                                void *scratch, double *inputs, tailopt_error *error)
{
    for (size_t k = 0; k < source->input_count; k++) {
        const simulator_input *input = &source->inputs[k];
        fill_input(input, x, xi, scratch, inputs);
        for (size_t j = 0; j < input->size; j++, inputs++) {
            *inputs += 0.0; /* -0 and 0 are the same run */
            if (!isfinite(*inputs)) {
                return FAIL(error, TAILOPT_NOT_FINITE, "",
                            "the input \"%.100s\" of the simulator \"%.100s\" is %s, and so cannot "
                            "be sent; bounds or a truncated distribution can keep it finite",
                            input->name, source->name, isnan(*inputs) ? "NaN" : "infinite");
            }
        }
    }
    return TAILOPT_OK;
}

void simulator_pull_back(const simulator *source, const double *x, const double *xi,
                         const double *slopes, void *scratch, double *work, double *gradient)
{
    for (size_t k = 0; k < source->input_count; k++) {
        const simulator_input *input = &source->inputs[k];
        if (input->source == INPUT_FROM_X) {
            cblas_daxpy((int)input->size, 1, slopes, 1, gradient + input->offset, 1);
        } else if (input->varies) {
            const size_t n = input->formula->n;
            expression_apply(input->formula, &(expression_point){x, xi, scratch}, work + n, slopes,
                             work);
            cblas_daxpy((int)n, 1, work, 1, gradient, 1);
        }
        slopes += input->varies ? input->size : 0;
    }
}

tailopt_status simulator_show_runs(const simulator *source, const run_batch *batch)
{
    const run_witness *witness = &batch->account->witness;
    return witness->see
               ? witness->see(witness->context, source, batch->count, batch->inputs, batch->outputs)
               : TAILOPT_OK;
}

bool simulator_is_seeded(const simulator *source)
{
    return source->input_count > 0 && source->inputs[source->input_count - 1].source == INPUT_SEED;
}

size_t model_pair_bytes(const tailopt_model *model, bool gradients)
{
    size_t bytes = 0;
    for (size_t k = 0; k < model->simulator_count; k++) {
        const simulator *source = model->simulators[k];
        const size_t slopes = gradients ? source->used_count * source->varying_size : 0;
        const size_t numbers = source->input_size + source->output_size +
                               (slopes < MAX_RUN_GRADIENTS ? slopes : MAX_RUN_GRADIENTS);
        bytes += numbers * sizeof(double) + RUN_OVERHEAD;
    }
    return bytes;
}
