#include "core/sampling/kernels.h"

#ifdef __x86_64__

#include <Random123/philox.h>
#include <immintrin.h>
#include <math.h>

#define AVX2 __attribute__((target("avx2,fma")))
#define AVX2_INLINE AVX2 __attribute__((always_inline)) inline

typedef uint32_t words8 __attribute__((vector_size(32), aligned(4), may_alias));

/* ---- Philox4x32-10, on eight counters at once ---- */

static AVX2_INLINE words8 multiply_wide(words8 x, uint32_t factor, words8 *high)
{
    const __m256i factors = _mm256_set1_epi64x(factor);
    const __m256i even = _mm256_mul_epu32((__m256i)x, factors);
    const __m256i odd = _mm256_mul_epu32(_mm256_srli_epi64((__m256i)x, 32), factors);
    *high = (words8)_mm256_blend_epi32(_mm256_srli_epi64(even, 32), odd, 0xaa);
    return (words8)_mm256_blend_epi32(even, _mm256_slli_epi64(odd, 32), 0xaa);
}

static AVX2 void philox(uint64_t seed, uint64_t stream, uint64_t first, size_t groups,
                        uint32_t *words)
{
    const words8 zero = {0}, lanes = {0, 1, 2, 3, 4, 5, 6, 7};
    words8 *out = (words8 *)words;
    for (size_t group = 0; group < groups; group++) {
        const uint64_t position = (first + group) * KERNEL_LANES;
        words8 a = lanes + (uint32_t)position, b = zero + (uint32_t)(position >> 32);
        words8 c = zero + (uint32_t)stream, d = zero + (uint32_t)(stream >> 32);
#pragma GCC unroll 10
        for (uint32_t round = 0; round < PHILOX4x32_DEFAULT_ROUNDS; round++) {
            words8 high_a, high_c;
            const words8 low_a = multiply_wide(a, PHILOX_M4x32_0, &high_a);
            const words8 low_c = multiply_wide(c, PHILOX_M4x32_1, &high_c);
            a = high_c ^ b ^ ((uint32_t)seed + round * PHILOX_W32_0);
            c = high_a ^ d ^ ((uint32_t)(seed >> 32) + round * PHILOX_W32_1);
            b = low_c;
            d = low_a;
        }
        *out++ = a;
        *out++ = b;
        *out++ = c;
        *out++ = d;
    }
}

/* ---- The Owen scramble ---- */

static AVX2_INLINE words8 reverse_bits(words8 x)
{
    const __m256i nibbles = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15));
    const __m256i bytes = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12));
    const words8 low = (words8)_mm256_shuffle_epi8(nibbles, (__m256i)(x & 0x0f0f0f0f));
    const words8 high = (words8)_mm256_shuffle_epi8(nibbles, (__m256i)(x >> 4 & 0x0f0f0f0f));
    return (words8)_mm256_shuffle_epi8((__m256i)(low << 4 | high), bytes);
}

static AVX2 void scramble(const uint32_t *digits, const uint32_t *keys, size_t stride, size_t count,
                          uint32_t *words)
{
    const size_t row = stride / KERNEL_LANES;
    for (size_t j = 0; j < count; j += KERNEL_LANES) {
        const words8 *key = (const words8 *)(keys + j);
        words8 x = *(const words8 *)(digits + j);
        x ^= x * SCRAMBLE_MIX_1;
        x = (x + key[0]) * (key[row] | 1);
        x ^= x * SCRAMBLE_MIX_2;
        x = (x + key[2 * row]) * (key[3 * row] | 1);
        x ^= x * SCRAMBLE_MIX_3;
        *(words8 *)(words + j) = reverse_bits(x);
    }
}

/* ---- The normal quantile ----
 * The rational approximations of M. J. Wichura, Algorithm AS 241, Applied Statistics 37 (1988),
 * highest power first. A word's uniform never reaches his third range, below 1.4e-11. */

enum { TERMS = 8, CHUNK = 512 };
static const double CENTRAL_REACH = 0.425, TAIL_ORIGIN = 1.6;
static const double CENTRAL[2][TERMS] = {
    {2.5090809287301226727e+3, 3.3430575583588128105e+4, 6.7265770927008700853e+4,
     4.5921953931549871457e+4, 1.3731693765509461125e+4, 1.9715909503065514427e+3,
     1.3314166789178437745e+2, 3.3871328727963666080e+0},
    {5.2264952788528545610e+3, 2.8729085735721942674e+4, 3.9307895800092710610e+4,
     2.1213794301586595867e+4, 5.3941960214247511077e+3, 6.8718700749205790830e+2,
     4.2313330701600911252e+1, 1}};
static const double TAIL[2][TERMS] = {
    {7.74545014278341407640e-4, 2.27238449892691845833e-2, 2.41780725177450611770e-1,
     1.27045825245236838258e+0, 3.64784832476320460504e+0, 5.76949722146069140550e+0,
     4.63033784615654529590e+0, 1.42343711074968357734e+0},
    {1.05075007164441684324e-9, 5.47593808499534494600e-4, 1.51986665636164571966e-2,
     1.48103976427480074590e-1, 6.89767334985100004550e-1, 1.67638483018380384940e+0,
     2.05319162663775882187e+0, 1}};

/* Estrin's scheme, for its short chain of dependent operations. */
static AVX2_INLINE __m256d polynomial(const double c[TERMS], __m256d x)
{
    __m256d pairs[TERMS / 2];
#pragma GCC unroll 4
    for (size_t k = 0; k < TERMS / 2; k++) {
        pairs[k] = _mm256_fmadd_pd(_mm256_set1_pd(c[2 * k]), x, _mm256_set1_pd(c[2 * k + 1]));
    }
    const __m256d square = x * x;
    return _mm256_fmadd_pd(_mm256_fmadd_pd(pairs[0], square, pairs[1]), square * square,
                           _mm256_fmadd_pd(pairs[2], square, pairs[3]));
}

/* For positive normal numbers: p = 2^e m with m within a factor sqrt(2) of 1, and
 * log m = 2 atanh((m - 1) / (m + 1)). */
static AVX2_INLINE __m256d logarithm(__m256d p)
{
    static const double series[TERMS] = {2.0 / 17, 2.0 / 15, 2.0 / 13, 2.0 / 11,
                                         2.0 / 9,  2.0 / 7,  2.0 / 5,  2.0 / 3};
    const __m256i biased = _mm256_srli_epi64((__m256i)(p * M_SQRT2), 52);
    const __m256d exponent = (__m256d)(biased | (__m256i)_mm256_set1_pd(0x1p52)) - (0x1p52 + 1023);
    const __m256d m = (__m256d)((__m256i)p - _mm256_slli_epi64(biased - 1023, 52));
    const __m256d s = (m - 1) / (m + 1), square = s * s;
    return exponent * M_LN2 + s * (2 + square * polynomial(series, square));
}

/* The uniforms of four words, less one half. */
static AVX2_INLINE __m256d centred(__m128i words)
{
    const __m256d cells = _mm256_cvtepi32_pd(_mm_xor_si128(words, _mm_set1_epi32(INT32_MIN)));
    return _mm256_fmadd_pd(cells, _mm256_set1_pd(0x1p-32), _mm256_set1_pd(0x1p-33));
}

/* Treats every word as central, and lists the 15% that are not. Returns their number. */
static AVX2 size_t central_quantiles(const uint32_t *words, size_t count, double *normals,
                                     uint16_t *tails)
{
    /* For each mask of four lanes, the lanes that are set, 16 bits each. */
    static const uint64_t set_lanes[16] = {
        0, 0,       1,       0x10000,     2,       0x20000,     0x20001,     0x200010000,
        3, 0x30000, 0x30001, 0x300010000, 0x30002, 0x300020000, 0x300020001, 0x3000200010000};
    size_t tail_count = 0;
    for (size_t i = 0; i < count; i += 4) {
        const __m256d q = centred(_mm_loadu_si128((const __m128i *)(words + i)));
        const __m256d r = _mm256_fnmadd_pd(q, q, _mm256_set1_pd(CENTRAL_REACH * CENTRAL_REACH));
        _mm256_storeu_pd(normals + i, q * polynomial(CENTRAL[0], r) / polynomial(CENTRAL[1], r));
        const int outside = _mm256_movemask_pd(r);
        const uint64_t places = set_lanes[outside] + i * 0x0001000100010001;
        __builtin_memcpy(tails + tail_count, &places, sizeof places);
        tail_count += __builtin_popcount(outside);
    }
    return tail_count;
}

/* Three short passes rather than one long one, so that the processor overlaps their iterations. */
static AVX2 void tail_quantiles(const uint32_t *words, const uint16_t *tails, size_t count,
                                double *normals)
{
    const __m256d sign = _mm256_set1_pd(-0.0);
    __m256d values[CHUNK / 4], signs[CHUNK / 4];
    const size_t vectors = (count + 3) / 4;
    for (size_t v = 0; v < vectors; v++) {
        const uint16_t *at = tails + 4 * v;
        const __m256d q =
            centred(_mm_setr_epi32(words[at[0]], words[at[1]], words[at[2]], words[at[3]]));
        signs[v] = _mm256_and_pd(sign, q);
        values[v] = logarithm(0.5 - _mm256_andnot_pd(sign, q));
    }
    for (size_t v = 0; v < vectors; v++) {
        const __m256d r = _mm256_sqrt_pd(-values[v]) - TAIL_ORIGIN;
        values[v] = _mm256_or_pd(signs[v], polynomial(TAIL[0], r) / polynomial(TAIL[1], r));
    }
    for (size_t v = 0; v < vectors; v++) {
        for (size_t i = 4 * v; i < 4 * v + 4 && i < count; i++) {
            normals[tails[i]] = values[v][i % 4];
        }
    }
}

static AVX2 void quantiles(const uint32_t *words, size_t count, double *normals)
{
    uint16_t tails[CHUNK + 4]; /* the last vector is padded with place 0 */
    for (size_t done = 0; done < count; done += CHUNK) {
        const size_t size = count - done < CHUNK ? count - done : CHUNK;
        const size_t tail_count = central_quantiles(words + done, size, normals + done, tails);
        __builtin_memset(tails + tail_count, 0, 4 * sizeof *tails);
        tail_quantiles(words + done, tails, tail_count, normals + done);
    }
}

/* ---- Affine maps ---- */

enum { TILE_ROWS = 6 }; /* times two vectors: twelve of the sixteen registers */

/* Outputs first .. first + KERNEL_LANES - 1 of `rows` rows. */
static AVX2_INLINE void affine_tile(const affine_map *map, size_t first, size_t rows,
                                    const double *in, size_t in_stride, double *out,
                                    size_t out_stride)
{
    __m256d low[TILE_ROWS], high[TILE_ROWS];
#pragma GCC unroll 6
    for (size_t i = 0; i < rows; i++) {
        low[i] = high[i] = _mm256_setzero_pd();
    }
    const double *column = map->columns + first;
    for (size_t k = 0; k < map->depths[first / KERNEL_LANES]; k++, column += map->stride) {
        const __m256d column_low = _mm256_loadu_pd(column),
                      column_high = _mm256_loadu_pd(column + 4);
#pragma GCC unroll 6
        for (size_t i = 0; i < rows; i++) {
            const __m256d value = _mm256_set1_pd(in[i * in_stride + k]);
            low[i] = _mm256_fmadd_pd(value, column_low, low[i]);
            high[i] = _mm256_fmadd_pd(value, column_high, high[i]);
        }
    }
    const size_t left = map->outputs - first;
    double partial[TILE_ROWS][KERNEL_LANES];
#pragma GCC unroll 6
    for (size_t i = 0; i < rows; i++) {
        double *place = left >= KERNEL_LANES ? out + i * out_stride + first : partial[i];
        _mm256_storeu_pd(place, low[i] + _mm256_loadu_pd(map->offsets + first));
        _mm256_storeu_pd(place + 4, high[i] + _mm256_loadu_pd(map->offsets + first + 4));
    }
    for (size_t j = 0; left < KERNEL_LANES && j < left; j++) {
#pragma GCC unroll 6
        for (size_t i = 0; i < rows; i++) {
            out[i * out_stride + first + j] = partial[i][j];
        }
    }
}

/* Maps as many rows as make whole tiles, and returns their number. */
static AVX2_INLINE size_t affine_rows(const affine_map *map, size_t rows, const double *in,
                                      size_t in_stride, size_t count, double *out,
                                      size_t out_stride)
{
    size_t i = 0;
    for (; i + rows <= count; i += rows) {
        for (size_t first = 0; first < map->outputs; first += KERNEL_LANES) {
            affine_tile(map, first, rows, in + i * in_stride, in_stride, out + i * out_stride,
                        out_stride);
        }
    }
    return i;
}

static AVX2 void affine(const affine_map *map, const double *in, size_t in_stride, size_t count,
                        double *out, size_t out_stride)
{
    if (map->inputs * map->outputs > CACHED_MAP_ENTRIES) {
        kernels_portable()->affine(map, in, in_stride, count, out, out_stride);
        return;
    }
    size_t done = affine_rows(map, TILE_ROWS, in, in_stride, count, out, out_stride);
    done += affine_rows(map, 2, in + done * in_stride, in_stride, count - done,
                        out + done * out_stride, out_stride);
    affine_rows(map, 1, in + done * in_stride, in_stride, count - done, out + done * out_stride,
                out_stride);
}

#endif

const sampling_kernels *kernels_fastest(void)
{
#ifdef __x86_64__
    static const sampling_kernels kernels = {philox, scramble, quantiles, affine};
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        return &kernels;
    }
#endif
    return kernels_portable();
}
