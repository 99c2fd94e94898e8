/* Square roots of covariance and correlation matrices. */
#ifndef TAILOPT_SAMPLING_MATRIX_ROOT_H
#define TAILOPT_SAMPLING_MATRIX_ROOT_H

#include "core/tailopt.h"

/* Fills root[size * rank], within room for size * size, so that root root' = covariance. Its
 * columns are principal components, the largest first, where Sobol points are at their best. */
tailopt_status covariance_root(size_t size, const double *covariance, double *root, size_t *rank,
                               tailopt_error *error);

/* Whether matrix[size * size] holds correlations of any kind: it must be semidefinite too. */
tailopt_status correlations_check(size_t size, const double *matrix, tailopt_error *error);

/* Replaces the normal correlations matrix[size * size] by their root, as above. Negative
 * eigenvalues are dropped; *repair is about the most that this changes an entry. */
tailopt_status copula_root(size_t size, double *matrix, size_t *rank, double *repair,
                           tailopt_error *error);

/* Rotates factor[size * width] so that, after a few principal components, it is lower triangular.
 * Its product with its transpose stays the same, and nearly half the work of applying it goes. */
tailopt_status rotate_to_triangle(size_t size, size_t width, double *factor, tailopt_error *error);

#endif
