/* Points of the unit cube, as 32-bit words. */
#ifndef TAILOPT_SAMPLING_POINTS_H
#define TAILOPT_SAMPLING_POINTS_H

#include "core/sampling/sampling.h"

/* The points list[count] or, without a list, first .. first + count - 1. */
typedef struct {
    uint64_t first;
    size_t count;
    const size_t *list;
} point_indices;

static inline uint64_t point_index(const point_indices *indices, size_t i)
{
    return indices->list ? indices->list[i] : indices->first + i;
}

size_t points_room(size_t dimensions, size_t count);

/* Draws [count * dimensions] words into room[points_room()], and returns where they begin. They
 * may be read up to the next multiple of KERNEL_LANES. */
const uint32_t *points_draw(const sample_design *design, size_t dimensions,
                            const point_indices *indices, uint32_t *room);

#endif
