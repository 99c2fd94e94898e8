#include "core/solvers/report/priced.h"

#include <math.h>
#include <string.h>

#include "core/solvers/pricing.h"

/* What the priced terms add to the host at these values[terms]. */
static double priced_part(const tailopt_problem *problem, size_t host, const double *values)
{
    double sums[1 + MAX_LIMITS];
    memcpy(sums, values, sizeof sums);
    sums[host] = 0;
    pricing_add(problem, host, sums, NULL);
    return sums[host];
}

void priced_estimate(const tailopt_problem *problem, size_t host, const double *first,
                     tailopt_estimate *estimates)
{
    double values[1 + MAX_LIMITS] = {0}, seen[1 + MAX_LIMITS] = {0}, reach[2] = {0}, error = 0;
    for (size_t t = 1; t <= problem->limit_count; t++) {
        if (!pricing_serves(problem, t, host)) {
            continue;
        }
        const problem_term *term = &problem->terms[t];
        values[t] = estimates[t].value;
        seen[t] = term->pricing.price > 0 ? first[t] > term->risk.threshold : values[t];
        const double rate = pricing_rate(problem, t, values);
        error += fabs(rate) * estimates[t].standard_error;
        for (size_t end = 0; end < 2; end++) {
            reach[end] += rate * (estimates[t].interval[rate < 0 ? 1 - end : end] - values[t]);
        }
    }
    const tailopt_model *rest = problem->terms[host].model->rest;
    const double value =
        (first[host] - priced_part(problem, host, seen)) + priced_part(problem, host, values);
    tailopt_estimate *estimate = &estimates[host];
    if ((!rest || rest->ignores_random) && isfinite(value + reach[0] + reach[1])) {
        *estimate = (tailopt_estimate){value, error, {value + reach[0], value + reach[1]}};
    } else if (isfinite(estimate->interval[1] - estimate->interval[0])) {
        estimate->interval[0] = fmin(estimate->interval[0], estimate->value + reach[0]);
        estimate->interval[1] = fmax(estimate->interval[1], estimate->value + reach[1]);
    }
}
