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

/* out = offsets + the sum over k of in[k] * column k. Rows are padded with zeros to `stride`. */
typedef struct {
    size_t inputs, outputs, stride;
    const double *offsets; /* [stride] */
    const double *columns; /* [inputs * stride] */
    const size_t *depths;  /* for each KERNEL_LANES outputs, the columns before all are zero */
} affine_map;

/* A map up to this size stays in cache, and is applied faster than by BLAS, which repacks it. */
enum { CACHED_MAP_ENTRIES = 1 << 16 };

/* Both versions give the same words, and numbers that differ by rounding alone. */
typedef struct {
    /* Fills words[groups * GROUP_WORDS], beginning with group `first`. */
    void (*philox)(uint64_t seed, uint64_t stream, uint64_t first, size_t groups, uint32_t *words);
    /* Owen-scrambles digits[count], whose first binary digits are their lowest bits. Reads and
     * writes up to the next multiple of KERNEL_LANES. */
    void (*scramble)(const uint32_t *digits, const uint32_t *keys, size_t stride, size_t count,
                     uint32_t *words);
    /* The normal quantile of each word's uniform; `count` is a multiple of KERNEL_LANES. */
    void (*normals)(const uint32_t *words, size_t count, double *normals);
    /* Maps `count` rows, which lie the given strides apart. */
    void (*affine)(const affine_map *map, const double *in, size_t in_stride, size_t count,
                   double *out, size_t out_stride);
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
