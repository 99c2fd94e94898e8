/* Sums in an order that their length alone fixes, so a sample's bits do not depend on its
 * neighbours. Several partial sums let the compiler use vectors. */
#ifndef TAILOPT_EXPRESSION_SUMS_H
#define TAILOPT_EXPRESSION_SUMS_H

#include <stddef.h>

enum { PARTIAL_SUMS = 8 };

static inline double combine(const double part[PARTIAL_SUMS])
{
    return ((part[0] + part[4]) + (part[2] + part[6])) +
           ((part[1] + part[5]) + (part[3] + part[7]));
}

static inline double total(size_t count, const double *a)
{
    double sum = 0;
    size_t i = 0;
    if (count >= PARTIAL_SUMS) {
        double part[PARTIAL_SUMS] = {0};
        for (; i + PARTIAL_SUMS <= count; i += PARTIAL_SUMS) {
#pragma GCC unroll 8
            for (size_t k = 0; k < PARTIAL_SUMS; k++) {
                part[k] += a[i + k];
            }
        }
        sum = combine(part);
    }
    for (; i < count; i++) {
        sum += a[i];
    }
    return sum;
}

static inline double inner(size_t count, const double *a, const double *b)
{
    double sum = 0;
    size_t i = 0;
    if (count >= PARTIAL_SUMS) {
        double part[PARTIAL_SUMS] = {0};
        for (; i + PARTIAL_SUMS <= count; i += PARTIAL_SUMS) {
#pragma GCC unroll 8
            for (size_t k = 0; k < PARTIAL_SUMS; k++) {
                part[k] += a[i + k] * b[i + k];
            }
        }
        sum = combine(part);
    }
    for (; i < count; i++) {
        sum += a[i] * b[i];
    }
    return sum;
}

static inline void add_scaled(size_t count, double scale, const double *restrict from,
                              double *restrict to)
{
    for (size_t i = 0; i < count; i++) {
        to[i] += scale * from[i];
    }
}

#endif
