/* Vectors in space, passed by value. */
#ifndef TAILOPT_SHELL_VECTOR_H
#define TAILOPT_SHELL_VECTOR_H

typedef struct {
    double x, y, z;
} Vector;

static inline Vector vector_add(Vector a, Vector b)
{
    return (Vector){a.x + b.x, a.y + b.y, a.z + b.z};
}

static inline Vector vector_subtract(Vector a, Vector b)
{
    return (Vector){a.x - b.x, a.y - b.y, a.z - b.z};
}

static inline Vector vector_scale(double factor, Vector a)
{
    return (Vector){factor * a.x, factor * a.y, factor * a.z};
}

static inline void vector_accumulate(Vector *sum, double factor, Vector a)
{
    *sum = vector_add(*sum, vector_scale(factor, a));
}

static inline double vector_dot(Vector a, Vector b)
{
    return a.x * b.x + a.y * b.y + a.z * b.z;
}

static inline Vector vector_cross(Vector a, Vector b)
{
    return (Vector){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

#endif
