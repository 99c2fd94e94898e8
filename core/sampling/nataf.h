/* The Nataf model: the Gaussian copula under which coordinates have given Pearson correlations. */
#ifndef TAILOPT_SAMPLING_NATAF_H
#define TAILOPT_SAMPLING_NATAF_H

#include "core/sampling/inputs.h"

/* Fills normal[count * count] with the correlations of the drivers that give blocks[count], each of
 * one coordinate, the correlations pearson[count * count]. Only its lower triangle is read. */
tailopt_status nataf_correlations(size_t count, const input_block *const *blocks,
                                  const double *pearson, double *normal, tailopt_error *error);

#endif
