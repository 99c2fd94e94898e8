/* Sums in an order that their length alone fixes, so a sample's bits do not depend on its
 * neighbours. Several partial sums let the compiler use vectors. */
#ifndef TAILOPT_EXPRESSION_SUMS_H
#define TAILOPT_EXPRESSION_SUMS_H

#include <stddef.h>

enum { PARTIAL_SUMS = 8 };

/* The sum of a[i] * b[i * step]. */
__attribute__((always_inline)) static inline double sum_products(size_t count, const double *a,
                                                                 const double *b, size_t step)
{
    double sum = 0;
    size_t i = 0;
    if (count >= PARTIAL_SUMS) {
        double part[PARTIAL_SUMS] = {0};
        for (; i + PARTIAL_SUMS <= count; i += PARTIAL_SUMS) {
#pragma GCC unroll 8
            for (size_t k = 0; k < PARTIAL_SUMS; k++) {
                part[k] += a[i + k] * b[(i + k) * step];
            }
        }
        sum = ((part[0] + part[4]) + (part[2] + part[6])) +
              ((part[1] + part[5]) + (part[3] + part[7]));
    }
    for (; i < count; i++) {
        sum += a[i] * b[i * step];
    }
    return sum;
}

__attribute__((always_inline)) static inline double total(size_t count, const double *a)
{
    const double one = 1;
    return sum_products(count, a, &one, 0);
}

__attribute__((always_inline)) static inline double inner(size_t count, const double *a,
                                                          const double *b)
{
    return sum_products(count, a, b, 1);
}

static inline void add_scaled(size_t count, double scale, const double *restrict from,
                              double *restrict to)
{
    for (size_t i = 0; i < count; i++) {
        to[i] += scale * from[i];
    }
}

#endif
