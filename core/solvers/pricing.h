/* Priced probabilities, added to the terms that host them. See restatement.h. */
#ifndef TAILOPT_SOLVERS_PRICING_H
#define TAILOPT_SOLVERS_PRICING_H

#include "core/problem.h"

/* What a unit of term t's risk adds to its host's, at these values[terms]; 0 unless it is priced.
 */
double pricing_rate(const tailopt_problem *problem, size_t t, const double *values);

/* Adds to values[host], and to gradients[host][n] unless `gradients` is NULL. Only the entries of
 * the host's own terms are read. */
void pricing_add(const tailopt_problem *problem, size_t host, double *values,
                 double *const *gradients);

/* Whether term t is priced for the host, or is the factor of one that is. */
bool pricing_serves(const tailopt_problem *problem, size_t t, size_t host);

#endif
