#include "core/sampling/kernels.h"

#include <Random123/philox.h>
#include <cblas.h>
#include <string.h>

#include "core/sampling/sampling.h"

static void philox(uint64_t seed, uint64_t stream, uint64_t first, size_t groups, uint32_t *words)
{
    const philox4x32_key_t key = {{(uint32_t)seed, (uint32_t)(seed >> 32)}};
    for (size_t group = 0; group < groups; group++, words += GROUP_WORDS) {
        for (size_t lane = 0; lane < KERNEL_LANES; lane++) {
            const uint64_t position = (first + group) * KERNEL_LANES + lane;
            const philox4x32_ctr_t counter = {{(uint32_t)position, (uint32_t)(position >> 32),
                                               (uint32_t)stream, (uint32_t)(stream >> 32)}};
            const philox4x32_ctr_t random = philox4x32(counter, key);
            for (size_t word = 0; word < 4; word++) {
                words[word * KERNEL_LANES + lane] = random.v[word];
            }
        }
    }
}

static uint32_t reverse_bits(uint32_t x)
{
    x = (x & 0x55555555) << 1 | (x >> 1 & 0x55555555);
    x = (x & 0x33333333) << 2 | (x >> 2 & 0x33333333);
    x = (x & 0x0f0f0f0f) << 4 | (x >> 4 & 0x0f0f0f0f);
    return __builtin_bswap32(x);
}

/* Each step flips a bit according to the bits below it alone, which is Owen's nesting. Adding a
 * uniform key makes every point exactly uniform. */
static void scramble(const uint32_t *digits, const uint32_t *keys, size_t stride, size_t count,
                     uint32_t *words)
{
    for (size_t j = 0; j < count; j++) {
        uint32_t x = digits[j];
        x ^= x * SCRAMBLE_MIX_1;
        x = (x + keys[j]) * (keys[stride + j] | 1);
        x ^= x * SCRAMBLE_MIX_2;
        x = (x + keys[2 * stride + j]) * (keys[3 * stride + j] | 1);
        x ^= x * SCRAMBLE_MIX_3;
        words[j] = reverse_bits(x);
    }
}

static void quantiles(const uint32_t *words, size_t count, double *normals)
{
    for (size_t i = 0; i < count; i++) {
        normals[i] = normal_quantile(word_uniform(words[i]));
    }
}

static void affine(const affine_map *map, const double *in, size_t in_stride, size_t count,
                   double *out, size_t out_stride)
{
    for (size_t i = 0; i < count; i++) {
        memcpy(out + i * out_stride, map->offsets, map->outputs * sizeof *out);
    }
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, count, map->outputs, map->inputs, 1, in,
                in_stride, map->columns, map->stride, 1, out, out_stride);
}

const sampling_kernels *kernels_portable(void)
{
    static const sampling_kernels kernels = {philox, scramble, quantiles, affine};
    return &kernels;
}
