#include "core/sampling/points.h"

#include <stdlib.h>
#include <string.h>

#include "core/sampling/kernels.h"
#include "sobol_directions.h"

/* Scramble keys come from Philox groups that no plain point reaches. */
static const uint64_t FIRST_KEY_GROUP = UINT64_C(1) << 60;

static size_t sobol_dimensions(size_t dimensions)
{
    return dimensions < SOBOL_DIMENSIONS ? dimensions : SOBOL_DIMENSIONS;
}

/* With slack for whole groups at both ends. */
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
static uint32_t *draw_run(const sample_design *design, size_t dimensions, uint64_t first,
                          size_t count, uint32_t *room)
{
    const uint64_t position = first * dimensions;
    const size_t skipped = position % GROUP_WORDS;
    const size_t groups = round_up(skipped + count * dimensions, GROUP_WORDS) / GROUP_WORDS;
    kernels_fastest()->philox(design->seed, design->stream, position / GROUP_WORDS, groups, room);
    return room + skipped;
}

static uint32_t *draw_plain(const sample_design *design, size_t dimensions,
                            const point_indices *indices, uint32_t *room)
{
    if (!indices->list) {
        return draw_run(design, dimensions, indices->first, indices->count, room);
    }
    for (size_t i = 0; i < indices->count; i++) {
        uint32_t *point = room + i * dimensions;
        memmove(point, draw_run(design, dimensions, indices->list[i], 1, point),
                dimensions * sizeof *point);
    }
    return room;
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

/* A place in the scrambled sequence. Every 2^32 points it begins again, with new keys. */
typedef struct {
    size_t dimensions, stride;
    uint64_t index;
    uint32_t *digits; /* [stride], before the scramble */
    uint32_t *keys;   /* [SCRAMBLE_KEYS * stride] */
} sobol_cursor;

static void start_round(sobol_cursor *cursor, const sample_design *design, uint64_t round)
{
    const size_t groups = SCRAMBLE_KEYS * cursor->stride / GROUP_WORDS;
    kernels_fastest()->philox(design->seed, design->stream, FIRST_KEY_GROUP + round * groups,
                              groups, cursor->keys);
    memset(cursor->digits, 0, cursor->stride * sizeof *cursor->digits);
    cursor->index = round << SOBOL_BITS;
}

/* In Gray-code order neighbours differ by one direction, and aligned blocks of 2^k are nets. */
static void move_cursor(sobol_cursor *cursor, uint64_t index)
{
    const uint32_t difference = (uint32_t)(cursor->index ^ index);
    for (uint32_t gray = difference ^ difference >> 1; gray != 0; gray &= gray - 1) {
        add_direction(cursor->digits, __builtin_ctz(gray), cursor->dimensions);
    }
    cursor->index = index;
}

/* Each replicate is the start of a round. */
static uint64_t sobol_index(const sample_design *design, uint64_t point)
{
    if (design->replicate == 0) {
        return point;
    }
    const uint64_t round = point >> __builtin_ctzll(design->replicate);
    return round << SOBOL_BITS | (point & (design->replicate - 1));
}

static uint32_t *draw_sobol(const sample_design *design, size_t dimensions,
                            const point_indices *indices, uint32_t *room)
{
    const sampling_kernels *kernels = kernels_fastest();
    const size_t used = sobol_dimensions(dimensions);
    sobol_cursor cursor = {.dimensions = used, .stride = round_up(used, KERNEL_LANES)};
    cursor.digits = room + output_room(dimensions, indices->count);
    cursor.keys = cursor.digits + cursor.stride;
    uint32_t *words = used < dimensions ? draw_plain(design, dimensions, indices, room) : room;
    for (size_t i = 0; i < indices->count; i++) {
        const uint64_t index = sobol_index(design, point_index(indices, i));
        if (i == 0 || (index ^ cursor.index) >> SOBOL_BITS) {
            start_round(&cursor, design, index >> SOBOL_BITS);
        }
        move_cursor(&cursor, index);
        /* The kernel may spill into the next point, but must spare plain coordinates. */
        uint32_t *point = words + i * dimensions, spared[KERNEL_LANES];
        if (used < dimensions) {
            memcpy(spared, point + used, sizeof spared);
        }
        kernels->scramble(cursor.digits, cursor.keys, cursor.stride, used, point);
        if (used < dimensions) {
            memcpy(point + used, spared, sizeof spared);
        }
    }
    return words;
}

const uint32_t *points_draw(const sample_design *design, size_t dimensions,
                            const point_indices *indices, uint32_t *room)
{
    uint32_t *words = design->kind == SAMPLE_SOBOL ? draw_sobol(design, dimensions, indices, room)
                                                   : draw_plain(design, dimensions, indices, room);
    memset(words + indices->count * dimensions, 0, KERNEL_LANES * sizeof *words);
    return words;
}

bool sample_cube(const sample_design *design, size_t dimensions, size_t count, double *points)
{
    uint32_t *room = malloc(points_room(dimensions, count) * sizeof *room);
    if (!room) {
        return false;
    }
    const uint32_t *words = points_draw(design, dimensions, &(point_indices){.count = count}, room);
    for (size_t i = 0; i < count * dimensions; i++) {
        points[i] = (words[i] + 0.5) * 0x1p-32;
    }
    free(room);
    return true;
}
