/* The exact line search of a projection: where a sum of ramps reaches a given height. */
#ifndef TAILOPT_CONSTRAINTS_RAMPS_H
#define TAILOPT_CONSTRAINTS_RAMPS_H

#include <stddef.h>

/* Zero until `start`, then rising at `rate` for `length`, which may be infinite, then level. */
typedef struct {
    double start, length, rate;
} ramp;

typedef struct {
    double height;
    double slack; /* a corner where the sum is within this of the height is not passed */
    double guess; /* tried first */
    double limit; /* on t; may be infinite */
} ramp_target;

/*
 * Returns the first t >= 0 at which the sum reaches the height. If it never does, returns the limit
 * or, without one, the end of the last ramp; *missing is then what the sum lacks, and otherwise 0.
 * Takes expected linear time, and overwrites ramps[count].
 */
double ramps_reach(ramp *ramps, size_t count, const ramp_target *target, double *missing);

#endif
