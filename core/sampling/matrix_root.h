/* Square roots of covariance and correlation matrices. */
#ifndef TAILOPT_SAMPLING_MATRIX_ROOT_H
#define TAILOPT_SAMPLING_MATRIX_ROOT_H

#include "core/tailopt.h"

/* Fills root[size * rank], within room for size * size, so that root root' = covariance. Its
 * columns are principal components, the largest first, where Sobol points are at their best. */
tailopt_status covariance_root(size_t size, const double *covariance, double *root, size_t *rank,
                               tailopt_error *error);

/* The same for the normal correlations whose copula has the rank correlations ranks[size * size].
 */
tailopt_status copula_root(size_t size, const double *ranks, double *root, size_t *rank,
                           tailopt_error *error);

/* Rotates factor[size * width] so that, after a few principal components, it is lower triangular.
 * Its product with its transpose stays the same, and nearly half the work of applying it goes. */
tailopt_status rotate_to_triangle(size_t size, size_t width, double *factor, tailopt_error *error);

#endif
