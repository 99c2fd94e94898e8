#include "core/base/sizes.h"

#include <math.h>

double sum_of_sizes(size_t count, const double *values, size_t stride)
{
    double a = 0, b = 0, c = 0, d = 0;
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        a += fabs(values[i * stride]);
        b += fabs(values[(i + 1) * stride]);
        c += fabs(values[(i + 2) * stride]);
        d += fabs(values[(i + 3) * stride]);
    }
    for (; i < count; i++) {
        a += fabs(values[i * stride]);
    }
    return (a + b) + (c + d);
}
