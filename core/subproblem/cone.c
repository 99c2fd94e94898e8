#include "core/subproblem/cone.h"

#include <cblas.h>
#include <float.h>
#include <math.h>

static double tail_dot(size_t size, const double *a, const double *b)
{
    return cblas_ddot(size - 1, a + 1, 1, b + 1, 1);
}

/* v' J v, which rounding must not take to zero. */
static double determinant(size_t size, const double *v)
{
    const double length = sqrt(tail_dot(size, v, v));
    return fmax(v[0] - length, DBL_EPSILON * v[0]) * (v[0] + length);
}

void cone_scale(cone *self, const double *slack, const double *dual)
{
    const size_t size = self->size;
    const double s = sqrt(determinant(size, slack)), z = sqrt(determinant(size, dual));
    const double cosine = fmax(cblas_ddot(size, slack, 1, dual, 1) / (s * z), 1);
    const double unit = 1 / sqrt(2 * (1 + cosine));
    for (size_t i = 1; i < size; i++) {
        self->axis[i] = unit * (slack[i] / s - dual[i] / z);
    }
    self->axis[0] = sqrt(1 + tail_dot(size, self->axis, self->axis));
    self->stretch = s / z;
}

void cone_invert(size_t size, const double *v, double mu, double *out)
{
    const double unit = mu / determinant(size, v);
    out[0] = unit * v[0];
    for (size_t i = 1; i < size; i++) {
        out[i] = -unit * v[i];
    }
}

/* A hyperbolic rotation takes v to the cone's axis, where the answer is plain. */
double cone_reach(size_t size, const double *v, const double *direction)
{
    const double norm = sqrt(determinant(size, v));
    const double along = (v[0] * direction[0] - tail_dot(size, v, direction)) / norm;
    const double pull = (along + direction[0]) / (v[0] + norm);
    double across = 0;
    for (size_t i = 1; i < size; i++) {
        const double entry = direction[i] - pull * v[i];
        across += entry * entry;
    }
    const double approach = sqrt(across) - along;
    return approach > 0 ? norm / approach : INFINITY;
}

/* out = W v for a power of 1, and W^-1 v for -1. */
static void apply_scaling(const cone *self, double power, const double *v, double *out)
{
    const double *axis = self->axis;
    const double factor = power > 0 ? sqrt(self->stretch) : 1 / sqrt(self->stretch);
    const double inner = tail_dot(self->size, axis, v);
    const double pull = power * v[0] + inner / (1 + axis[0]);
    out[0] = factor * (axis[0] * v[0] + power * inner);
    for (size_t i = 1; i < self->size; i++) {
        out[i] = factor * (v[i] + pull * axis[i]);
    }
}

void cone_aim(const cone *self, const double *slack, const double *dual, const double *slack_step,
              const double *dual_step, double mu, double weight, double *shift)
{
    const size_t size = self->size;
    double *a = self->work, *b = a + size, *point = b + size;
    apply_scaling(self, -1, slack_step, a);
    apply_scaling(self, 1, dual_step, b);
    apply_scaling(self, 1, dual, point);

    /* The Jordan product of a and b, divided by the scaled point, overwrites a. */
    const double head = cblas_ddot(size, a, 1, b, 1);
    for (size_t i = 1; i < size; i++) {
        a[i] = a[0] * b[i] + b[0] * a[i];
    }
    a[0] = (point[0] * head - tail_dot(size, point, a)) / determinant(size, point);
    for (size_t i = 1; i < size; i++) {
        a[i] = (a[i] - a[0] * point[i]) / point[0];
    }
    apply_scaling(self, 1, a, b);
    cone_invert(size, dual, self->emphasis * mu, shift);
    for (size_t i = 0; i < size; i++) {
        shift[i] -= slack[i] + weight * b[i];
    }
}
