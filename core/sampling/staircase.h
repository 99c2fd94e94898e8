/* One coordinate of xi as a rising step function of its normal driver z. That is exact for a table
 * of few values, and gives the correlations of any other law to about 1e-4. */
#ifndef TAILOPT_SAMPLING_STAIRCASE_H
#define TAILOPT_SAMPLING_STAIRCASE_H

#include "core/sampling/inputs.h"

enum {
    STAIRCASE_REACH = 12,   /* in z, to either side */
    STAIRCASE_DENSITY = 32, /* steps for each unit of z */
    MAX_STEPS = 2 * STAIRCASE_REACH * STAIRCASE_DENSITY
};

typedef struct {
    double z, rise;
    double below, above; /* the chances of either side of z */
} stair;

/* Scaled to a variance of 1. A constant has no steps. */
typedef struct {
    size_t count;
    stair steps[MAX_STEPS]; /* by rising z */
} staircase;

/* For a block of one coordinate. False if its variance is infinite, or lies beyond the reach. */
bool staircase_init(staircase *stairs, const input_block *block);

/* The correlation of a(z) and b(z), which is the greatest that the two laws can have. With
 * `opposed`, that of a(z) and -b(-z), which is minus the least. */
double staircase_extreme_correlation(const staircase *a, const staircase *b, bool opposed);

/* terms[k - 1] = E[stairs(z) He_k(z)] / sqrt(k!), for the Hermite polynomials k = 1 to `count`. */
void staircase_expand(const staircase *stairs, size_t count, double *terms);

#endif
