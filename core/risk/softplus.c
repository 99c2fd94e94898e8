#include "core/risk/softplus.h"

#include <math.h>

static const double FAR = 64;

static void softplus_portable(size_t first, size_t count, double *sigmoid, double *softplus)
{
    for (size_t i = first; i < count; i++) {
        const double z = sigmoid[i], small = fabs(z) < FAR ? exp(-fabs(z)) : 0;
        sigmoid[i] = (z > 0 ? 1 : small) / (1 + small);
        if (softplus) {
            softplus[i] = (z > 0 ? z : 0) + log1p(small);
        }
    }
}

#if defined(__x86_64__) && defined(__GLIBC__) && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 235
#define HAVE_VECTOR_MATH
#include <immintrin.h>

/* From libmvec, which -lm brings in. */
__attribute__((target("avx2"))) __m256d vector_exp(__m256d x) __asm__("_ZGVdN4v_exp");
__attribute__((target("avx2"))) __m256d vector_log1p(__m256d x) __asm__("_ZGVdN4v_log1p");

/* Does whole groups of four, and returns how many entries that was. */
__attribute__((target("avx2"))) static size_t softplus_avx2(size_t count, double *sigmoid,
                                                            double *softplus)
{
    const __m256d zero = _mm256_setzero_pd(), one = _mm256_set1_pd(1), far = _mm256_set1_pd(-FAR);
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        const __m256d x = _mm256_loadu_pd(sigmoid + i);
        const __m256d exponent = _mm256_or_pd(x, _mm256_set1_pd(-0.0));
        const __m256d near = _mm256_cmp_pd(exponent, far, _CMP_GT_OQ);
        const int any_near = _mm256_movemask_pd(near);
        const __m256d small =
            any_near ? _mm256_and_pd(near, vector_exp(_mm256_max_pd(exponent, far))) : zero;
        const __m256d top = _mm256_blendv_pd(one, small, x);
        _mm256_storeu_pd(sigmoid + i, _mm256_div_pd(top, _mm256_add_pd(one, small)));
        if (softplus) {
            const __m256d rounding = any_near ? vector_log1p(small) : zero;
            _mm256_storeu_pd(softplus + i, _mm256_add_pd(_mm256_max_pd(x, zero), rounding));
        }
    }
    return i;
}
#endif

void softplus_array(size_t count, double *sigmoid, double *softplus)
{
    size_t done = 0;
#ifdef HAVE_VECTOR_MATH
    if (__builtin_cpu_supports("avx2")) {
        done = softplus_avx2(count, sigmoid, softplus);
    }
#endif
    softplus_portable(done, count, sigmoid, softplus);
}
