/* Orders arrays of numbers, in place. None may be NaN. */
#ifndef TAILOPT_BASE_SORTING_H
#define TAILOPT_BASE_SORTING_H

#include <stddef.h>

void sort_doubles(double *values, size_t count);
/* Sorts them, and gives the middle one, or the upper of two. There must be one at least. */
double sorted_median(double *values, size_t count);

#endif
