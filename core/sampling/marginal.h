/* One continuous coordinate of xi: a member of a family, perhaps truncated. */
#ifndef TAILOPT_SAMPLING_MARGINAL_H
#define TAILOPT_SAMPLING_MARGINAL_H

#include "core/sampling/families.h"

typedef struct {
    tailopt_distribution law; /* lower and upper are infinite unless it is truncated or stretched */
    const family *family;
    double log_tails[2][2]; /* [upper tail?][at the upper bound?], before truncation */
} marginal;

/* Checks the distribution. If it has no spread, lower and upper both become its one value. */
tailopt_status marginal_init(marginal *coordinate, const tailopt_distribution *distribution,
                             tailopt_error *error);

/* The value with probability `tail`, in (0, 1/2], above it if `upper` and else below it. */
double marginal_quantile(const marginal *coordinate, double tail, bool upper);

#endif
