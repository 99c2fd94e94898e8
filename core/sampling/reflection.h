#ifndef TAILOPT_SAMPLING_REFLECTION_H
#define TAILOPT_SAMPLING_REFLECTION_H

#include <float.h>
#include <stddef.h>

/* Householder's reflection along v = e1 - direction exchanges those two vectors. Fills v[size], and
 * returns the factor of v v'. */
static inline double reflection_find(const double *direction, size_t size, double *v)
{
    double rest = 0;
    for (size_t j = 1; j < size; j++) {
        v[j] = -direction[j];
        rest += v[j] * v[j];
    }
    v[0] = direction[0] > 0 ? rest / (1 + direction[0]) : 1 - direction[0];
    const double square = v[0] * v[0] + rest;
    return square > DBL_EPSILON * DBL_EPSILON ? -2 / square : 0;
}

#endif
