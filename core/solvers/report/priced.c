#include "core/solvers/report/priced.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/risk/chance.h"
#include "core/solvers/pricing.h"

enum { REST_POINTS = 1024 };

/* What the priced terms add to the host at these values[terms]. */
static double priced_part(const tailopt_problem *problem, size_t host, const double *values)
{
    double sums[MAX_TERMS];
    memcpy(sums, values, sizeof sums);
    sums[host] = 0;
    pricing_add(problem, host, sums, NULL);
    return sums[host];
}

void priced_estimate(const tailopt_problem *problem, size_t host, const double *first,
                     tailopt_estimate *estimates)
{
    double values[MAX_TERMS] = {0}, seen[MAX_TERMS] = {0}, reach[2] = {0}, error = 0;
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

double priced_spread(const tailopt_problem *problem, size_t host, const tailopt_estimate *estimates)
{
    double values[MAX_TERMS] = {0}, spread = 0;
    for (size_t t = 1; t <= problem->limit_count; t++) {
        values[t] = estimates[t].value;
        if (pricing_serves(problem, t, host) && problem->terms[t].pricing.price != 0) {
            const double density = density_of_index(index_of_chance(values[t]));
            spread += fabs(pricing_rate(problem, t, values)) * density;
        }
    }
    return spread;
}

/* On the host's own points, so that it costs no run. */
tailopt_status priced_rest_spread(solver_run *run, size_t host, const term_sample *sample,
                                  double *spread)
{
    problem_term rest = run->problem->terms[host];
    rest.model = rest.model->rest;
    *spread = 0;
    if (!rest.model || rest.model->ignores_random || sample->last.count < 2) {
        return TAILOPT_OK;
    }
    evaluation *points;
    TRY(evaluation_create(&run->evaluator, &rest, run->x, sample->design, GRADIENTS_NONE, &points));
    const bool all = sample->design->kind == SAMPLE_WHOLE || sample->last.count < REST_POINTS;
    const tailopt_status status = evaluation_extend(points, all ? sample->last.count : REST_POINTS);
    const loss_sample losses = evaluation_losses(points);
    *spread = status == TAILOPT_OK ? shape_of(&losses).spread : 0;
    evaluation_free(points);
    return run->evaluator.exhausted ? TAILOPT_OK : status;
}
