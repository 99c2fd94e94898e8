#include "core/solvers/pricing.h"

#include <cblas.h>

double pricing_rate(const tailopt_problem *problem, size_t t, const double *values)
{
    const term_pricing *pricing = &problem->terms[t].pricing;
    return pricing->price * (pricing->factor ? values[pricing->factor] : 1);
}

void pricing_add(const tailopt_problem *problem, size_t host, double *values,
                 double *const *gradients)
{
    for (size_t t = 1; problem->terms[host].hosts && t <= problem->limit_count; t++) {
        const term_pricing *pricing = &problem->terms[t].pricing;
        if (pricing->price == 0 || pricing->host != host) {
            continue;
        }
        const double cost = pricing->offset + pricing->price * values[t];
        values[host] += cost * (pricing->factor ? values[pricing->factor] : 1);
        if (gradients) {
            cblas_daxpy(problem->n, pricing_rate(problem, t, values), gradients[t], 1,
                        gradients[host], 1);
        }
        if (gradients && pricing->factor) {
            cblas_daxpy(problem->n, cost, gradients[pricing->factor], 1, gradients[host], 1);
        }
    }
}

/* A factor comes just before its term. */
bool pricing_serves(const tailopt_problem *problem, size_t t, size_t host)
{
    const problem_term *term = &problem->terms[t];
    return term->is_hidden && term[term->pricing.price == 0].pricing.host == host;
}
