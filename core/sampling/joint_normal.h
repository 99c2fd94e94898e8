/* A multivariate normal: xi = mean + factor u. */
#ifndef TAILOPT_SAMPLING_JOINT_NORMAL_H
#define TAILOPT_SAMPLING_JOINT_NORMAL_H

#include "core/base/arena.h"
#include "core/sampling/kernels.h"
#include "core/tailopt.h"

/* Takes the arguments of tailopt_add_multivariate_normal. The map has no inputs if the covariance
 * is zero. */
tailopt_status joint_normal_init(affine_map *map, arena *memory, size_t size, const double *mean,
                                 const double *matrix, size_t factors, tailopt_error *error);

#endif
