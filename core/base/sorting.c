#include "core/base/sorting.h"

#include <stdlib.h>

static int compare_doubles(const void *left, const void *right)
{
    const double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

void sort_doubles(double *values, size_t count)
{
    qsort(values, count, sizeof *values, compare_doubles);
}

double sorted_median(double *values, size_t count)
{
    sort_doubles(values, count);
    return values[count / 2];
}
