/* The rounded hinge log(1 + exp(z)) and its derivative, over arrays. */
#ifndef TAILOPT_RISK_SOFTPLUS_H
#define TAILOPT_RISK_SOFTPLUS_H

#include <stddef.h>

/* Replaces each z in sigmoid[count] by its sigmoid, and fills softplus[count] unless it is NULL.
 * Beyond |z| = 64, where they differ from it by under 1e-27, both are those of the plain hinge. */
void softplus_array(size_t count, double *sigmoid, double *softplus);

#endif
