#include "core/sampling/joint_normal.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/limits.h"
#include "core/sampling/matrix_root.h"

/* Below this, skipping a factor's zeros saves little. */
enum { LEAST_TRIANGLE = 48 };

static tailopt_status check_entries(const char *field, const double *values, size_t count,
                                    tailopt_error *error)
{
    for (size_t i = 0; i < count; i++) {
        if (!isfinite(values[i])) {
            return FAIL(error, TAILOPT_INVALID, field, "%s holds %g; every entry must be finite",
                        field, values[i]);
        }
    }
    return TAILOPT_OK;
}

static tailopt_status pack(affine_map *map, arena *memory, const double *mean, const double *factor,
                           tailopt_error *error)
{
    const size_t stride = round_up(map->outputs, KERNEL_LANES);
    double *offsets = arena_doubles(memory, stride);
    double *columns = arena_doubles(memory, map->inputs * stride);
    size_t *depths = arena_alloc(memory, stride / KERNEL_LANES, sizeof *depths);
    if (!offsets || !columns || !depths) {
        return FAIL_NO_MEMORY(error);
    }
    for (size_t i = 0; i < map->outputs; i++) {
        offsets[i] = mean[i];
        for (size_t k = 0; k < map->inputs; k++) {
            columns[k * stride + i] = factor[i * map->inputs + k];
            if (columns[k * stride + i] != 0 && k >= depths[i / KERNEL_LANES]) {
                depths[i / KERNEL_LANES] = k + 1;
            }
        }
    }
    map->stride = stride;
    map->offsets = offsets;
    map->columns = columns;
    map->depths = depths;
    return TAILOPT_OK;
}

/* Fills factor[outputs * inputs]. */
static tailopt_status find_factor(affine_map *map, const double *matrix, double *factor,
                                  tailopt_error *error)
{
    const size_t size = map->outputs;
    if (map->inputs == 0) {
        TRY(covariance_root(size, matrix, factor, &map->inputs, error));
    } else {
        TRY(check_entries("factor", matrix, size * map->inputs, error));
        memcpy(factor, matrix, size * map->inputs * sizeof *factor);
    }
    const bool worthwhile = map->inputs >= LEAST_TRIANGLE && size >= LEAST_TRIANGLE &&
                            size * map->inputs <= CACHED_MAP_ENTRIES;
    return worthwhile ? rotate_to_triangle(size, map->inputs, factor, error) : TAILOPT_OK;
}

tailopt_status joint_normal_init(affine_map *map, arena *memory, size_t size, const double *mean,
                                 const double *matrix, size_t factors, tailopt_error *error)
{
    const char *field = factors > 0 ? "factor" : "covariance";
    const size_t width = factors > 0 ? factors : size;
    if (width > MAX_JOINT_RANDOM) {
        return FAIL(error, TAILOPT_INVALID, field, "%s has %zu columns; at most %d are allowed",
                    field, width, MAX_JOINT_RANDOM);
    }
    TRY(check_entries("mean", mean, size, error));
    *map = (affine_map){.inputs = factors, .outputs = size};
    arena temporary = {0};
    double *factor = arena_doubles(&temporary, size * width);
    tailopt_status status =
        factor ? find_factor(map, matrix, factor, error) : FAIL_NO_MEMORY(error);
    if (status == TAILOPT_OK) {
        status = pack(map, memory, mean, factor, error);
    }
    arena_release(&temporary);
    return status;
}
