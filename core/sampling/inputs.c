/* Building the law of xi. */
#include "core/sampling/inputs.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/problem.h"
#include "core/sampling/joint_normal.h"

/* The most combinations of several tables that are listed. One table is listed at any length. */
enum { MAX_COMBINATIONS = 1 << 22 };

random_inputs *inputs_create(void)
{
    random_inputs *inputs = calloc(1, sizeof *inputs);
    if (inputs) {
        inputs->outcomes = 1;
    }
    return inputs;
}

void inputs_free(random_inputs *inputs)
{
    if (inputs) {
        arena_release(&inputs->memory);
        free(inputs->blocks);
        free(inputs);
    }
}

size_t inputs_size(const random_inputs *inputs)
{
    return inputs->size;
}

size_t inputs_drivers(const random_inputs *inputs)
{
    return inputs->drivers;
}

size_t inputs_outcomes(const random_inputs *inputs)
{
    return inputs->copula.count > 0 ? 0 : inputs->outcomes;
}

/* A long table is a record, or a law cut into steps, whose light rows are not events of note. */
double inputs_rarest_event(const random_inputs *inputs)
{
    enum { SHORT_TABLE = 16 };
    double rarest = 1;
    for (size_t b = 0; b < inputs->block_count; b++) {
        const scenario_table *table = &inputs->blocks[b].table;
        const bool listed = inputs->blocks[b].kind == INPUT_SCENARIOS && table->weights &&
                            table->rows <= SHORT_TABLE;
        for (size_t i = 0; listed && i < table->rows; i++) {
            const double probability = table->weights[i] / (double)table->rows;
            rarest = probability > 0.99e-5 && probability < rarest ? probability : rarest;
        }
    }
    return rarest;
}

bool input_is_normal(const input_block *block)
{
    if (block->kind != INPUT_MARGINAL) {
        return block->kind == INPUT_JOINT_NORMAL;
    }
    const tailopt_distribution *law = &block->marginal.law;
    return !law->truncated && (law->family == TAILOPT_NORMAL || law->family == TAILOPT_LOGNORMAL);
}

static tailopt_status check_size(const random_inputs *inputs, size_t size, tailopt_error *error)
{
    if (size < 1 || size > MAX_RANDOM - inputs->size) {
        return FAIL(error, TAILOPT_INVALID, "size",
                    "%zu random coordinates cannot be added to %zu; a block needs at least 1, and "
                    "%d are allowed in all",
                    size, inputs->size, MAX_RANDOM);
    }
    return TAILOPT_OK;
}

static size_t combine_outcomes(size_t outcomes, const input_block *block)
{
    if (block->kind != INPUT_SCENARIOS) {
        return 0;
    }
    const size_t rows = block->table.rows;
    const uint64_t product = (uint64_t)outcomes * rows;
    return outcomes == 1 || rows == 1 || product <= MAX_COMBINATIONS ? product : 0;
}

static tailopt_status append(random_inputs *inputs, input_block *block, tailopt_error *error)
{
    if (inputs->block_count == inputs->block_capacity) {
        const size_t capacity = 2 * inputs->block_capacity + 4;
        input_block *blocks = realloc(inputs->blocks, capacity * sizeof *blocks);
        if (!blocks) {
            return FAIL_NO_MEMORY(error);
        }
        inputs->blocks = blocks;
        inputs->block_capacity = capacity;
    }
    block->offset = inputs->size;
    block->first_driver = inputs->drivers;
    inputs->blocks[inputs->block_count++] = *block;
    inputs->size += block->size;
    inputs->drivers += block->drivers;
    inputs->outcomes = combine_outcomes(inputs->outcomes, block);
    inputs->reads_normals |= input_is_normal(block);
    return TAILOPT_OK;
}

tailopt_status tailopt_add_scenarios(tailopt_problem *problem, size_t rows, size_t columns,
                                     const double *values, const double *weights,
                                     tailopt_error *error)
{
    random_inputs *inputs = problem->inputs;
    input_block block = {.kind = INPUT_SCENARIOS, .size = columns, .drivers = 1};
    TRY(check_size(inputs, columns, error));
    TRY(scenarios_init(&block.table, &inputs->memory, rows, columns, values, weights, error));
    return append(inputs, &block, error);
}

tailopt_status tailopt_add_distribution(tailopt_problem *problem,
                                        const tailopt_distribution *distribution,
                                        tailopt_error *error)
{
    input_block block = {.kind = INPUT_MARGINAL, .size = 1, .drivers = 1};
    TRY(check_size(problem->inputs, 1, error));
    TRY(marginal_init(&block.marginal, distribution, error));
    const tailopt_distribution *law = &block.marginal.law;
    if (law->lower == law->upper) {
        return tailopt_add_scenarios(problem, 1, 1, &law->lower, NULL, error);
    }
    return append(problem->inputs, &block, error);
}

tailopt_status tailopt_add_multivariate_normal(tailopt_problem *problem, size_t size,
                                               const double *mean, const double *matrix,
                                               size_t factors, tailopt_error *error)
{
    random_inputs *inputs = problem->inputs;
    input_block block = {.kind = INPUT_JOINT_NORMAL, .size = size};
    TRY(check_size(inputs, size, error));
    TRY(joint_normal_init(&block.normal, &inputs->memory, size, mean, matrix, factors, error));
    block.drivers = block.normal.inputs;
    if (block.drivers == 0) {
        return tailopt_add_scenarios(problem, 1, size, mean, NULL, error);
    }
    return append(inputs, &block, error);
}

size_t inputs_nudge_uniforms(const random_inputs *inputs, double share, double *xi)
{
    size_t count = 0;
    for (const input_block *block = inputs->blocks; block < inputs->blocks + inputs->block_count;
         block++) {
        if (block->kind == INPUT_MARGINAL && block->marginal.law.family == TAILOPT_UNIFORM) {
            const double low = marginal_quantile(&block->marginal, 0.25, false);
            const double high = marginal_quantile(&block->marginal, 0.25, true);
            count++;
            if (xi) {
                xi[block->offset] +=
                    copysign(2 * share * (high - low), low / 2 + high / 2 - xi[block->offset]);
            }
        }
    }
    return count;
}
