/* The exact line search of a projection: where a sum of ramps reaches a given height. */
#ifndef TAILOPT_CONSTRAINTS_RAMPS_H
#define TAILOPT_CONSTRAINTS_RAMPS_H

#include <stddef.h>

/* Zero until `start`, then rising at `rate` for `length`, which may be infinite, then level. */
typedef struct {
    double start, length, rate;
} ramp;

/*
 * Returns the first t in [0, limit] at which the sum reaches *height, and lowers *height by the sum
 * there. If it never does, returns `limit`; or, if that is infinite, the end of the last ramp.
 * `guess` is tried first. Takes expected linear time, and overwrites ramps[count].
 */
double ramps_reach(ramp *ramps, size_t count, double guess, double limit, double *height);

#endif
