#include "core/solvers/surrogate/optimum.h"

#include <math.h>

#include "core/base/error.h"
#include "core/solvers/judge/vicinity.h"
#include "core/solvers/report/aiming.h"

#define STREAM_VIEWS (STREAM_VALIDATION / 16)

/* The values of each random term that a search may take, and its iterations. */
enum { HASTY_VALUES = 12000, CAREFUL_VALUES = 400000, HASTY_STEPS = 40, CAREFUL_STEPS = 300 };
enum { EXPLORING_SIZE = 200 };
/* A search's tolerance, as shares of the run's and of the doubt that is left; and the most of the
 * first. */
static const double TOLERANCE_SHARE = 0.15, DOUBT_SHARE = 0.1, LOOSEST = 1;

sample_design view_design(const solver_run *run, uint64_t round, const sample_proposal *proposal)
{
    const size_t outcomes = inputs_outcomes(run->problem->inputs);
    const bool whole = outcomes > 0 && outcomes <= VIEW_POINTS;
    return (sample_design){.kind = whole ? SAMPLE_WHOLE : SAMPLE_SOBOL,
                           .seed = run->options.seed,
                           .stream = STREAM_VIEWS + round,
                           .proposal =
                               whole || !proposal || proposal->count == 0 ? NULL : proposal};
}

static tailopt_options search_options(const tailopt_problem *problem, const surrogate_state *state,
                                      uint64_t seed)
{
    tailopt_options options = tailopt_default_options(problem, TAILOPT_GRADIENT);
    uint64_t sampled = 1;
    for (size_t t = 1; t <= problem->limit_count; t++) {
        sampled += !problem->terms[t].deterministic;
    }
    options.seed = seed + state->rounds;
    options.max_evaluations = sampled * (state->closing ? CAREFUL_VALUES : HASTY_VALUES);
    options.max_iterations = state->closing ? CAREFUL_STEPS : HASTY_STEPS;
    const double doubt = state->closing || !isfinite(state->rise) ? 0 : state->rise;
    options.tolerance = fmax(TOLERANCE_SHARE * state->tolerance,
                             fmin(DOUBT_SHARE * doubt, LOOSEST * state->tolerance));
    return options;
}

static tailopt_status set_up(const surrogate_fit *fit, const surrogate_state *state, bool margins,
                             inner_search *search)
{
    const size_t n = fit->problem.n;
    tailopt_problem *problem = &search->problem;
    double *lower = arena_doubles(&search->memory, n), *upper = arena_doubles(&search->memory, n);
    if (search->memory.failed) {
        return TAILOPT_NO_MEMORY;
    }
    region_edges(&state->box, fit->run.x, lower, upper);
    *problem = fit->problem;
    problem->set.lower = lower;
    problem->set.upper = upper;
    problem->start = fit->run.x;
    for (size_t t = 1; margins && t <= problem->limit_count; t++) {
        term_draw_in(&problem->terms[t], state->margins[t]);
    }
    search->options = search_options(problem, state, fit->run.options.seed);
    return TAILOPT_OK;
}

static tailopt_status aim_view(fitted_optimum *found, size_t t, uint64_t round)
{
    inner_search *search = &found->search;
    const problem_term *term = &search->problem.terms[t];
    const sample_proposal *aimed = gradient_method.tail_proposal(search->engine, t);
    exploration *exploring = arena_alloc(&search->memory, 1, sizeof *exploring);
    if (!exploring) {
        return TAILOPT_NO_MEMORY;
    }
    if (!aimed && !term_is_certain(term)) {
        TRY(aiming_explore(&term->risk, inputs_drivers(search->problem.inputs), EXPLORING_SIZE,
                           gradient_method.tail_direction(search->engine, t), &search->memory,
                           exploring));
    }
    found->designs[t] = view_design(&search->run, round, aimed ? aimed : &exploring->proposal);
    return TAILOPT_OK;
}

static tailopt_status find_with(const surrogate_fit *fit, const surrogate_state *state,
                                bool margins, fitted_optimum *found)
{
    TRY(set_up(fit, state, margins, &found->search));
    TRY(inner_run(&found->search, &fit->run.evaluator, !state->closing));
    for (size_t t = 0; t <= fit->problem.limit_count; t++) {
        found->values[t] = found->search.run.estimates[t].value;
        TRY(aim_view(found, t, state->rounds));
    }
    return TAILOPT_OK;
}

tailopt_status optimum_find(const surrogate_fit *fit, const surrogate_state *state,
                            fitted_optimum *found)
{
    TRY(find_with(fit, state, state->closing, found));
    if (!found->search.unmet || !state->closing) {
        return TAILOPT_OK;
    }
    inner_clear(&found->search);
    return find_with(fit, state, false, found);
}
