/* Points of the unit cube, as 32-bit words. */
#ifndef TAILOPT_SAMPLING_POINTS_H
#define TAILOPT_SAMPLING_POINTS_H

#include "core/sampling/sampling.h"

size_t points_room(size_t dimensions, size_t count);

/* Draws [count * dimensions] words into room[points_room()], and returns where they begin. They
 * may be read up to the next multiple of KERNEL_LANES. */
const uint32_t *points_draw(const sample_design *design, size_t dimensions, uint64_t first,
                            size_t count, uint32_t *room);

#endif
