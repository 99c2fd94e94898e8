/* The inner loops of sampling, once in portable C and once for AVX2. */
#ifndef TAILOPT_SAMPLING_KERNELS_H
#define TAILOPT_SAMPLING_KERNELS_H

#include <stddef.h>
#include <stdint.h>

/* A group holds the four words of eight consecutive Philox counters: word w of counter c is its
 * entry w * KERNEL_LANES + c. */
enum { KERNEL_LANES = 8, GROUP_WORDS = 4 * KERNEL_LANES };

/* A scramble's keys are rows of `stride` words, one word for each dimension. */
enum { SCRAMBLE_KEYS = 4 };

/* Even multipliers for x ^= x * m, from N. Vegdahl, "Building a Better LK Hash" (2021). */
enum { SCRAMBLE_MIX_1 = 0x3d20adea, SCRAMBLE_MIX_2 = 0x05526c56, SCRAMBLE_MIX_3 = 0x53a22864 };

/* Both versions give the same words, and normals that differ by rounding alone. */
typedef struct {
    /* Fills words[groups * GROUP_WORDS], beginning with group `first`. */
    void (*philox)(uint64_t seed, uint64_t stream, uint64_t first, size_t groups, uint32_t *words);
    /* Owen-scrambles digits[count], whose first binary digits are their lowest bits. Reads and
     * writes up to the next multiple of KERNEL_LANES. */
    void (*scramble)(const uint32_t *digits, const uint32_t *keys, size_t stride, size_t count,
                     uint32_t *words);
    /* The normal quantile of each word's uniform; `count` is a multiple of KERNEL_LANES. */
    void (*normals)(const uint32_t *words, size_t count, double *normals);
} sampling_kernels;

const sampling_kernels *kernels_portable(void);
/* The fastest version that this processor runs. */
const sampling_kernels *kernels_fastest(void);

/* The middle of one of 2^32 equal cells: never 0 or 1, and 1 - u is exact. */
static inline double word_uniform(uint32_t word)
{
    return (word + 0.5) * 0x1p-32;
}

static inline size_t round_up(size_t count, size_t multiple)
{
    return (count + multiple - 1) / multiple * multiple;
}

#endif
