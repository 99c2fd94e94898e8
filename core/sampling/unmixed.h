/*
 * Mixing a joint normal block's drivers into xi = mean + factor u costs a matrix product for each
 * point. What is linear in xi needs only one for the whole sample.
 *
 * An unmixed vector has an entry for each coordinate of xi, and then one for each driver. A joint
 * normal block uses its drivers' entries, and its first coordinate's for the multiple of its mean.
 */
#ifndef TAILOPT_SAMPLING_UNMIXED_H
#define TAILOPT_SAMPLING_UNMIXED_H

#include "core/sampling/sampling.h"

size_t unmixed_size(const random_inputs *inputs);
/* The products that mixing takes for one point. */
size_t mixing_work(const random_inputs *inputs);

/* form[unmixed_size]: the linear function of xi with these coefficients[size]. */
void unmixed_form(const random_inputs *inputs, const double *coefficients, double *form);
/* values[count]: the form at each point. */
void unmixed_apply(const random_inputs *inputs, const unmixed_points *points, const double *form,
                   double *values);

/* Adds the points, times weights[count], to sum[unmixed_size]. */
void unmixed_add(const random_inputs *inputs, const unmixed_points *points, const double *weights,
                 double *sum);
/* xi[size]: what such a sum stands for. */
void unmixed_mix(const random_inputs *inputs, const double *sum, double *xi);

#endif
