#include "core/solvers/auto/site.h"

#include <float.h>
#include <math.h>

#include "core/base/error.h"

bool term_is_certain(const problem_term *term)
{
    return term->deterministic || term->model->ignores_random;
}

double term_violation(const problem_term *term, double value)
{
    return fmax(0, fmax(term->min - value, value - term->max));
}

void point_along(const convex_set *set, const double *x, double length, const double *step,
                 double *point)
{
    for (size_t j = 0; j < set->n; j++) {
        const double moved = x[j] + length * step[j], rounding = 2 * DBL_EPSILON * fabs(step[j]);
        if (moved <= set->lower[j] + rounding) {
            point[j] = set->lower[j];
        } else {
            point[j] = moved >= set->upper[j] - rounding ? set->upper[j] : moved;
        }
    }
}

sample_design stage_design(const solver_run *run, const auto_state *state, size_t t)
{
    const term_state *term = &state->terms[t];
    const bool whole = state->whole && !term_is_certain(&run->problem->terms[t]);
    return (sample_design){.kind = whole ? SAMPLE_WHOLE : SAMPLE_SOBOL,
                           .seed = run->options.seed,
                           .stream = term->stream,
                           .aim = term->aimed && !whole ? &term->aim : NULL};
}

uint64_t site_price(const solver_run *run, size_t size)
{
    uint64_t price = 0;
    for (size_t t = 0; t <= run->problem->limit_count; t++) {
        const problem_term *term = &run->problem->terms[t];
        if (!term->deterministic) {
            price += (term_is_certain(term) ? 1 : size) * evaluation_price(&run->evaluator, term);
        }
    }
    return price;
}

bool site_is_affordable(const solver_run *run, size_t size)
{
    return site_price(run, size) <= evaluator_remaining(&run->evaluator);
}

tailopt_status site_fill_term(solver_run *run, const auto_state *state, const double *x, size_t t,
                              site *place)
{
    const problem_term *term = &run->problem->terms[t];
    if (!place->samples[t]) {
        /* Finite differences wait until the point is accepted. */
        const bool all = risk_level(&term->risk) == 0 && term->model->traits.has_gradients;
        const sample_design design = stage_design(run, state, t);
        TRY(evaluation_create(&run->evaluator, term, x, &design,
                              all ? GRADIENTS_ALL : GRADIENTS_SOME, &place->samples[t]));
    }
    return evaluation_extend(place->samples[t], term_is_certain(term) ? 1 : state->size);
}

tailopt_status site_fill(solver_run *run, const auto_state *state, const double *x, site *place)
{
    for (size_t t = 0; t < state->term_count; t++) {
        TRY(site_fill_term(run, state, x, t, place));
    }
    return TAILOPT_OK;
}

void site_clear_term(site *place, size_t t)
{
    evaluation_free(place->samples[t]);
    place->samples[t] = NULL;
}

void site_clear(site *place)
{
    for (size_t t = 0; t < MAX_TERMS; t++) {
        site_clear_term(place, t);
    }
}
