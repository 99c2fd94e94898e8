/* In place of dasum, whose bits on Intel processors depend on where the array lies in memory. */
#ifndef TAILOPT_BASE_SIZES_H
#define TAILOPT_BASE_SIZES_H

#include <stddef.h>

/* Of the absolute values of `count` entries, `stride` apart. */
double sum_of_sizes(size_t count, const double *values, size_t stride);

#endif
