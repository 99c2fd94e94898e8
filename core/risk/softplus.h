/* The rounded hinge log(1 + exp(z)) and its derivative, over arrays. */
#ifndef TAILOPT_RISK_SOFTPLUS_H
#define TAILOPT_RISK_SOFTPLUS_H

#include <stddef.h>

/* Fills sigmoid[count] and, unless it is NULL, softplus[count] for z[count]. Beyond |z| = 64,
 * where they differ from it by under 1e-27, both are those of the plain hinge. */
void softplus_array(size_t count, const double *z, double *sigmoid, double *softplus);

#endif
