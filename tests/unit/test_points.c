/* The generators beneath every sample, in both the portable and the fastest version. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <Random123/philox.h>
#include <cmocka.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/arena.h"
#include "core/sampling/kernels.h"
#include "core/sampling/points.h"

static const sampling_kernels *version(int which)
{
    return which ? kernels_fastest() : kernels_portable();
}

static void words_are_those_of_random123(void **state)
{
    (void)state;
    for (int which = 0; which < 2; which++) {
        uint32_t words[2 * GROUP_WORDS];
        version(which)->philox(0x100000002, 0x300000004, 0x1fffffff, 2, words);
        for (uint32_t lane = 0; lane < KERNEL_LANES; lane++) {
            const philox4x32_key_t key = {{2, 1}};
            const philox4x32_ctr_t counters[] = {{{0xfffffff8 + lane, 0, 4, 3}}, {{lane, 1, 4, 3}}};
            for (size_t k = 0; k < 8; k++) {
                assert_int_equal(words[k * KERNEL_LANES + lane],
                                 philox4x32(counters[k / 4], key).v[k % 4]);
            }
        }
    }
}

static void both_versions_scramble_alike(void **state)
{
    (void)state;
    enum { COUNT = 4 * GROUP_WORDS };
    uint32_t random[(1 + SCRAMBLE_KEYS) * COUNT], words[2][COUNT];
    kernels_portable()->philox(1, 2, 3, 4 * (1 + SCRAMBLE_KEYS), random);
    for (int which = 0; which < 2; which++) {
        version(which)->scramble(random, random + COUNT, COUNT, COUNT, words[which]);
    }
    assert_memory_equal(words[0], words[1], sizeof words[0]);
}

/* The later words are all in the tails, out to the very first and last. */
static void normals_invert_the_error_function(void **state)
{
    (void)state;
    enum { COUNT = 125 * GROUP_WORDS };
    static uint32_t words[COUNT];
    static double z[COUNT];
    kernels_portable()->philox(5, 6, 7, COUNT / GROUP_WORDS, words);
    for (size_t i = COUNT / 2; i < COUNT; i++) {
        const uint32_t small = words[i] >> 4 >> (i / 2 % 29);
        words[i] = i % 2 ? small : ~small;
    }
    for (int which = 0; which < 2; which++) {
        version(which)->normals(words, COUNT, z);
        for (size_t i = 0; i < COUNT; i++) {
            const double u = word_uniform(words[i]), tail = fmin(u, 1 - u);
            assert_true(tail > 0 && (z[i] < 0) == (u < 0.5));
            assert_true(fabs(erfc(fabs(z[i]) * M_SQRT1_2) / 2 - tail) < 5e-14 * tail);
        }
    }
}

static void affine_maps_keep_to_their_rows(void **state)
{
    (void)state;
    enum { INPUTS = 5, OUTPUTS = 11, STRIDE = 16, ROWS = 9, WIDE = 13 };
    double columns[INPUTS * STRIDE] = {0}, offsets[STRIDE] = {0}, in[ROWS * WIDE];
    for (size_t j = 0; j < OUTPUTS; j++) {
        offsets[j] = 100.0 * j;
        for (size_t k = 0; k < (j < KERNEL_LANES ? 3 : INPUTS); k++) {
            columns[k * STRIDE + j] = (double)j - 2.0 * k;
        }
    }
    for (size_t i = 0; i < ROWS * WIDE; i++) {
        in[i] = i % 7;
    }
    const affine_map map = {INPUTS, OUTPUTS, STRIDE, offsets, columns, (size_t[]){3, INPUTS}};
    for (int which = 0; which < 2; which++) {
        double out[ROWS * WIDE] = {0};
        version(which)->affine(&map, in, WIDE, ROWS, out, WIDE);
        for (size_t i = 0; i < ROWS * WIDE; i++) {
            double expected = offsets[i % WIDE];
            for (size_t k = 0; k < INPUTS; k++) {
                expected += in[i / WIDE * WIDE + k] * columns[k * STRIDE + i % WIDE];
            }
            assert_true(out[i] == expected);
        }
    }
}

static const uint32_t *draw(arena *memory, sample_design design, size_t dimensions,
                            point_indices indices)
{
    uint32_t *room = arena_alloc(memory, points_room(dimensions, indices.count), sizeof *room);
    return points_draw(&design, dimensions, &indices, room);
}

/* Whether each box of 2^-a by 2^-b, in coordinates j and k, holds one of 2^(a + b) points. */
static bool fills_boxes(const uint32_t *words, size_t dimensions, size_t j, int a, size_t k, int b)
{
    bool seen[256] = {0};
    for (size_t i = 0; i < (size_t)1 << (a + b); i++) {
        const uint64_t x = words[i * dimensions + j], y = words[i * dimensions + k];
        const size_t box = x >> (32 - a) << b | y >> (32 - b);
        if (seen[box]) {
            return false;
        }
        seen[box] = true;
    }
    return true;
}

static void aligned_blocks_are_nets(void **state)
{
    (void)state;
    enum { TABLE = 3667, DIMENSIONS = TABLE + 6 };
    const uint64_t starts[] = {0, 256, 256 * 1234567, 0xffffff00, 0x500000100};
    for (size_t s = 0; s < 5; s++) {
        arena memory = {0};
        const uint32_t *words =
            draw(&memory, (sample_design){.kind = SAMPLE_SOBOL, .seed = 7, .stream = s}, DIMENSIONS,
                 (point_indices){starts[s], 256, NULL});
        for (size_t j = 0; j < DIMENSIONS; j++) {
            assert_int_equal(fills_boxes(words, DIMENSIONS, j, 8, j, 0), j < TABLE);
        }
        for (int a = 0; a <= 8; a++) {
            assert_true(fills_boxes(words, DIMENSIONS, 0, a, 1, 8 - a));
        }
        assert_true(fills_boxes(words + 48 * DIMENSIONS, DIMENSIONS, 0, 2, 1, 2));
        arena_release(&memory);
    }
}

static void a_point_depends_on_its_index_alone(void **state)
{
    (void)state;
    const size_t sizes[] = {1, 3, 8, 33, 3670}, first = 0xfffffff0;
    const size_t list[] = {first + 30, first + 2, first + 2, first + 16, first + 15};
    for (size_t c = 0; c < 10; c++) {
        const sample_design design = {
            .kind = c % 2 ? SAMPLE_SOBOL : SAMPLE_PLAIN, .seed = 1, .stream = 2};
        const size_t d = sizes[c / 2], bytes = d * sizeof(uint32_t);
        arena memory = {0};
        const uint32_t *all = draw(&memory, design, d, (point_indices){first, 40, NULL});
        assert_memory_equal(draw(&memory, design, d, (point_indices){first + 7, 13, NULL}),
                            all + 7 * d, 13 * bytes);
        const uint32_t *some = draw(&memory, design, d, (point_indices){0, 5, list});
        for (size_t i = 0; i < 5; i++) {
            assert_memory_equal(some + i * d, all + (list[i] - first) * d, bytes);
        }
        const sample_design others[] = {{design.kind, .seed = 2, .stream = 2},
                                        {design.kind, .seed = 1, .stream = 3}};
        for (size_t k = 0; k < 2; k++) {
            assert_memory_not_equal(draw(&memory, others[k], d, (point_indices){first, 1, NULL}),
                                    all, bytes);
        }
        arena_release(&memory);
    }
}

/* Under Owen's scramble the mean of N stratified uniforms has variance 1 / (12 N^3), as if each
 * were jittered independently. A mere digital shift gives N times that. */
static void scrambles_are_unbiased_with_owens_variance(void **state)
{
    (void)state;
    enum { POINTS = 64, DIMENSIONS = 8, STREAMS = 1000 };
    double sum = 0, squares = 0;
    for (uint64_t stream = 0; stream < STREAMS; stream++) {
        arena memory = {0};
        const uint32_t *words =
            draw(&memory, (sample_design){.kind = SAMPLE_SOBOL, .seed = 0, .stream = stream},
                 DIMENSIONS, (point_indices){0, POINTS, NULL});
        for (size_t j = 0; j < DIMENSIONS; j++) {
            double error = -0.5;
            for (size_t i = 0; i < POINTS; i++) {
                error += word_uniform(words[i * DIMENSIONS + j]) / POINTS;
            }
            error *= sqrt(12 * pow(POINTS, 3));
            sum += error / (STREAMS * DIMENSIONS);
            squares += error * error / (STREAMS * DIMENSIONS);
        }
        arena_release(&memory);
    }
    assert_float_equal(sum, 0, 0.05);
    assert_float_equal(squares, 1, 0.15);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(words_are_those_of_random123),
        cmocka_unit_test(both_versions_scramble_alike),
        cmocka_unit_test(normals_invert_the_error_function),
        cmocka_unit_test(affine_maps_keep_to_their_rows),
        cmocka_unit_test(aligned_blocks_are_nets),
        cmocka_unit_test(a_point_depends_on_its_index_alone),
        cmocka_unit_test(scrambles_are_unbiased_with_owens_variance),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
