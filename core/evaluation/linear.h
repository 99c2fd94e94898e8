/*
 * A model that is affine in xi needs no point to be mixed (core/sampling/unmixed.h). Its values are
 * a linear form, and a weighted sum of its gradients is the gradient at that sum of the points.
 */
#ifndef TAILOPT_EVALUATION_LINEAR_H
#define TAILOPT_EVALUATION_LINEAR_H

#include "core/evaluation/sample.h"

/* Gives the sample its form, if it has none and at `count` points gains by one. */
tailopt_status linear_prepare(evaluation *sample, size_t count);
/* Whether mixing costs so much that gradients are best not taken point by point. */
bool linear_spares_gradients(const evaluation *sample);

/* As evaluation_sums, for such a sample. *finite is false if the result is not. */
tailopt_status linear_sums(evaluation *sample, size_t sum_count, const double *const *coefficients,
                           double *sums, bool *finite);

#endif
