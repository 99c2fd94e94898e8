#include "core/sampling/scores.h"

#include <math.h>

#include "core/sampling/inputs.h"

struct input_scores {
    random_inputs law;        /* of xi, with a standard normal for each continuous distribution */
    double *centers, *scales; /* [size]: z = (value - center) * scale */
};

static void measure_joint_normal(const affine_map *map, double *means, double *variances)
{
    for (size_t j = 0; j < map->outputs; j++) {
        means[j] = map->offsets[j];
    }
    for (size_t k = 0; k < map->inputs; k++) {
        const double *column = map->columns + k * map->stride;
        for (size_t j = 0; j < map->outputs; j++) {
            variances[j] += column[j] * column[j];
        }
    }
}

static double row_probability(const scenario_table *table, size_t row)
{
    return (table->weights ? table->weights[row] : 1) / (double)table->rows;
}

/* Means are summed as offsets from the first row, so that a constant column has no variance. */
static void measure_table(const scenario_table *table, size_t columns, double *means,
                          double *variances)
{
    const double *first = table->values;
    for (size_t i = 0; i < table->rows; i++) {
        const double probability = row_probability(table, i), *row = first + i * columns;
        for (size_t j = 0; j < columns; j++) {
            means[j] += probability * (row[j] - first[j]);
        }
    }
    for (size_t j = 0; j < columns; j++) {
        means[j] += first[j];
    }
    for (size_t i = 0; i < table->rows; i++) {
        const double probability = row_probability(table, i), *row = first + i * columns;
        for (size_t j = 0; j < columns; j++) {
            variances[j] += probability * (row[j] - means[j]) * (row[j] - means[j]);
        }
    }
}

static void standardize(input_block *block, double *centers, double *scales)
{
    switch (block->kind) {
    case INPUT_MARGINAL:
        block->marginal.law = (tailopt_distribution){TAILOPT_NORMAL, .parameters = {0, 1}};
        scales[0] = 1;
        break;
    case INPUT_JOINT_NORMAL:
        measure_joint_normal(&block->normal, centers, scales);
        break;
    case INPUT_SCENARIOS:
        measure_table(&block->table, block->size, centers, scales);
        break;
    }
    for (size_t j = 0; j < block->size; j++) {
        const bool varies = scales[j] > 0 && isfinite(scales[j]);
        centers[j] = varies ? centers[j] : 0;
        scales[j] = varies ? 1 / sqrt(scales[j]) : 0;
    }
}

const input_scores *scores_create(const random_inputs *inputs, arena *memory)
{
    input_scores *scores = arena_alloc(memory, 1, sizeof *scores);
    input_block *blocks = arena_copy(memory, inputs->blocks, inputs->block_count, sizeof *blocks);
    double *centers = arena_doubles(memory, inputs->size);
    double *scales = arena_doubles(memory, inputs->size);
    if (!scores || !blocks || !centers || !scales) {
        return NULL;
    }
    *scores = (input_scores){*inputs, centers, scales};
    scores->law.blocks = blocks;
    for (input_block *block = blocks; block < blocks + inputs->block_count; block++) {
        standardize(block, centers + block->offset, scales + block->offset);
        scores->law.reads_normals |= input_is_normal(block);
    }
    return scores;
}

void scores_draw_at(const input_scores *scores, const sample_design *design, const size_t *indices,
                    size_t count, double *z, void *scratch)
{
    const size_t size = scores->law.size;
    sample_draw_at(&scores->law, design, indices, count, &(sample_block){.xi = z}, scratch);
    for (double *point = z; point < z + count * size; point += size) {
        for (size_t j = 0; j < size; j++) {
            point[j] = (point[j] - scores->centers[j]) * scores->scales[j];
        }
    }
}

void scores_mark_drivers(const random_inputs *inputs, const bool *chosen, bool *behind)
{
    bool correlated = false;
    for (size_t b = 0; b < inputs->block_count; b++) {
        const input_block *block = &inputs->blocks[b];
        bool any = false;
        for (size_t j = 0; j < block->size; j++) {
            any |= chosen[block->offset + j];
        }
        for (size_t k = 0; k < block->drivers; k++) {
            behind[block->first_driver + k] = any && !block->correlated;
        }
        correlated |= any && block->correlated;
    }
    for (size_t k = 0; correlated && k < inputs->copula.rank; k++) {
        behind[inputs->copula.drivers[k]] = true;
    }
}

bool scores_from_table(const random_inputs *inputs, size_t coordinate)
{
    const input_block *block = inputs->blocks;
    while (coordinate >= block->offset + block->size) {
        block++;
    }
    return block->kind == INPUT_SCENARIOS;
}
