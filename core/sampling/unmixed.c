#include "core/sampling/unmixed.h"

#include <cblas.h>
#include <string.h>

#include "core/sampling/inputs.h"

static bool is_joint(const input_block *block)
{
    return block->kind == INPUT_JOINT_NORMAL;
}

size_t unmixed_size(const random_inputs *inputs)
{
    return inputs->size + inputs->drivers;
}

size_t mixing_work(const random_inputs *inputs)
{
    size_t work = 0;
    for (size_t b = 0; b < inputs->block_count; b++) {
        const input_block *block = &inputs->blocks[b];
        work += is_joint(block) ? block->normal.inputs * block->normal.outputs : 0;
    }
    return work;
}

/* c . (mean + factor u) = c . mean + (factor' c) . u */
void unmixed_form(const random_inputs *inputs, const double *coefficients, double *form)
{
    memcpy(form, coefficients, inputs->size * sizeof *form);
    for (size_t b = 0; b < inputs->block_count; b++) {
        const input_block *block = &inputs->blocks[b];
        if (is_joint(block)) {
            const affine_map *map = &block->normal;
            const double *c = coefficients + block->offset;
            double *driven = form + inputs->size + block->first_driver;
            form[block->offset] = cblas_ddot(map->outputs, c, 1, map->offsets, 1);
            memset(driven, 0, map->inputs * sizeof *driven);
            cblas_dgemv(CblasRowMajor, CblasNoTrans, map->inputs, map->outputs, 1, map->columns,
                        map->stride, c, 1, 1, driven, 1);
        }
    }
}

/* Consecutive entries of an unmixed vector, and the points' columns for them. */
typedef struct {
    size_t first, count;
    const double *columns;
    size_t stride;
    const input_block *joint; /* or NULL */
} stretch;

/* That of the block *next if it is joint, and otherwise of all up to the next that is. */
static stretch next_stretch(const random_inputs *inputs, const unmixed_points *points, size_t *next)
{
    const input_block *block = &inputs->blocks[(*next)++];
    if (is_joint(block)) {
        return (stretch){inputs->size + block->first_driver, block->normal.inputs,
                         points->normals + block->first_driver, inputs->drivers, block};
    }
    size_t count = block->size;
    for (; *next < inputs->block_count && !is_joint(&inputs->blocks[*next]); ++*next) {
        count += inputs->blocks[*next].size;
    }
    return (stretch){block->offset, count, points->xi + block->offset, inputs->size, NULL};
}

void unmixed_apply(const random_inputs *inputs, const unmixed_points *points, const double *form,
                   double *values)
{
    memset(values, 0, points->count * sizeof *values);
    for (size_t next = 0; next < inputs->block_count;) {
        const stretch part = next_stretch(inputs, points, &next);
        cblas_dgemv(CblasRowMajor, CblasNoTrans, points->count, part.count, 1, part.columns,
                    part.stride, form + part.first, 1, 1, values, 1);
        for (size_t i = 0; part.joint && i < points->count; i++) {
            values[i] += form[part.joint->offset];
        }
    }
}

void unmixed_add(const random_inputs *inputs, const unmixed_points *points, const double *weights,
                 double *sum)
{
    for (size_t next = 0; next < inputs->block_count;) {
        const stretch part = next_stretch(inputs, points, &next);
        cblas_dgemv(CblasRowMajor, CblasTrans, points->count, part.count, 1, part.columns,
                    part.stride, weights, 1, 1, sum + part.first, 1);
        for (size_t i = 0; part.joint && i < points->count; i++) {
            sum[part.joint->offset] += weights[i];
        }
    }
}

void unmixed_mix(const random_inputs *inputs, const double *sum, double *xi)
{
    memcpy(xi, sum, inputs->size * sizeof *xi);
    for (size_t b = 0; b < inputs->block_count; b++) {
        const input_block *block = &inputs->blocks[b];
        if (is_joint(block)) {
            const affine_map *map = &block->normal;
            for (size_t j = 0; j < map->outputs; j++) {
                xi[block->offset + j] = sum[block->offset] * map->offsets[j];
            }
            cblas_dgemv(CblasRowMajor, CblasTrans, map->inputs, map->outputs, 1, map->columns,
                        map->stride, sum + inputs->size + block->first_driver, 1, 1,
                        xi + block->offset, 1);
        }
    }
}
