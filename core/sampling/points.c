#include "core/sampling/points.h"

#include <string.h>

#include "core/sampling/kernels.h"
#include "sobol_directions.h"

/* Scramble keys come from Philox groups that no plain point reaches. */
static const uint64_t FIRST_KEY_GROUP = UINT64_C(1) << 60;

static size_t sobol_dimensions(size_t dimensions)
{
    return dimensions < SOBOL_DIMENSIONS ? dimensions : SOBOL_DIMENSIONS;
}

/* The points, with slack for whole groups at both ends. */
static size_t output_room(size_t dimensions, size_t count)
{
    return round_up(count * dimensions, GROUP_WORDS) + 2 * GROUP_WORDS;
}

size_t points_room(size_t dimensions, size_t count)
{
    const size_t stride = round_up(sobol_dimensions(dimensions), KERNEL_LANES);
    return output_room(dimensions, count) + (SCRAMBLE_KEYS + 1) * stride;
}

/* A stream is one long row of words, cut into points. */
static uint32_t *draw_plain(const sample_design *design, size_t dimensions, uint64_t first,
                            size_t count, uint32_t *room)
{
    const uint64_t position = first * dimensions;
    const size_t skipped = position % GROUP_WORDS;
    const size_t words =
        round_up(skipped + round_up(count * dimensions, KERNEL_LANES), GROUP_WORDS);
    kernels_fastest()->philox(design->seed, design->stream, position / GROUP_WORDS,
                              words / GROUP_WORDS, room);
    return room + skipped;
}

static void add_direction(uint32_t *restrict digits, int bit, size_t count)
{
    const uint32_t *direction = sobol_directions[bit];
    size_t j = 0;
    for (; j + KERNEL_LANES <= count; j += KERNEL_LANES) {
        for (size_t lane = 0; lane < KERNEL_LANES; lane++) { /* a fixed length vectorises */
            digits[j + lane] ^= direction[j + lane];
        }
    }
    for (; j < count; j++) {
        digits[j] ^= direction[j];
    }
}

/* Every 2^32 points the sequence begins again, with new keys. */
static void seek_sobol(const sample_design *design, uint64_t index, size_t used, uint32_t *digits,
                       uint32_t *keys)
{
    const size_t stride = round_up(used, KERNEL_LANES);
    const size_t groups = SCRAMBLE_KEYS * stride / GROUP_WORDS;
    kernels_fastest()->philox(design->seed, design->stream,
                              FIRST_KEY_GROUP + (index >> SOBOL_BITS) * groups, groups, keys);
    memset(digits, 0, stride * sizeof *digits);
    const uint32_t place = (uint32_t)index;
    for (uint32_t gray = place ^ place >> 1; gray != 0; gray &= gray - 1) {
        add_direction(digits, __builtin_ctz(gray), used);
    }
}

/* In Gray-code order neighbours differ by one direction, and aligned blocks of 2^k are nets. */
static const uint32_t *draw_sobol(const sample_design *design, size_t dimensions, uint64_t first,
                                  size_t count, uint32_t *room)
{
    const sampling_kernels *kernels = kernels_fastest();
    const size_t used = sobol_dimensions(dimensions), stride = round_up(used, KERNEL_LANES);
    uint32_t *digits = room + output_room(dimensions, count), *keys = digits + stride;
    uint32_t *words = room;
    if (used < dimensions) {
        words = draw_plain(design, dimensions, first, count, room);
    } else {
        memset(words + count * dimensions, 0, KERNEL_LANES * sizeof *words);
    }
    for (size_t i = 0; i < count; i++) {
        const uint32_t place = (uint32_t)(first + i);
        if (i == 0 || place == 0) {
            seek_sobol(design, first + i, used, digits, keys);
        } else {
            add_direction(digits, __builtin_ctz(place), used);
        }
        /* The kernel may spill into the next point, but must spare plain coordinates. */
        uint32_t *point = words + i * dimensions, spared[KERNEL_LANES];
        if (used < dimensions) {
            memcpy(spared, point + used, sizeof spared);
        }
        kernels->scramble(digits, keys, stride, used, point);
        if (used < dimensions) {
            memcpy(point + used, spared, sizeof spared);
        }
    }
    return words;
}

const uint32_t *points_draw(const sample_design *design, size_t dimensions, uint64_t first,
                            size_t count, uint32_t *room)
{
    return design->kind == SAMPLE_SOBOL ? draw_sobol(design, dimensions, first, count, room)
                                        : draw_plain(design, dimensions, first, count, room);
}
