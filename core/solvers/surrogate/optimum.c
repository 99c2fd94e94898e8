#include "core/solvers/surrogate/optimum.h"

#include <math.h>
#include <string.h>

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

static void leave_margin(problem_term *term, double margin)
{
    margin = fmin(margin, (term->max - term->min) / 4);
    term->min += margin;
    term->max -= margin;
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
                             fitted_optimum *found)
{
    const size_t n = fit->problem.n;
    tailopt_problem *problem = &found->problem;
    double *lower = arena_doubles(&found->memory, n), *upper = arena_doubles(&found->memory, n);
    *problem = fit->problem;
    problem->set.lower = lower;
    problem->set.upper = upper;
    problem->start = fit->run.x;
    for (size_t t = 1; margins && t <= problem->limit_count; t++) {
        leave_margin(&problem->terms[t], state->margins[t]);
    }
    solver_run *run = &found->run;
    *run = (solver_run){.problem = problem,
                        .options = search_options(problem, state, fit->run.options.seed),
                        .evaluator = fit->run.evaluator,
                        .x = arena_copy(&found->memory, fit->run.x, n, sizeof(double)),
                        .multipliers =
                            arena_doubles(&found->memory, problem->constraint_count + MAX_LIMITS),
                        .gap = NAN,
                        .tolerance = NAN,
                        .starts_near = true,
                        .is_hasty = !state->closing};
    if (found->memory.failed) {
        return TAILOPT_NO_MEMORY;
    }
    region_edges(&state->box, fit->run.x, lower, upper);
    run->evaluator.problem = problem;
    run->evaluator.budget = run->options.max_evaluations;
    run->evaluator.validating = false;
    run->evaluator.resilient = true;
    for (size_t t = 0; t < MAX_TERMS; t++) {
        run->estimates[t] = (own_estimate){NAN, NAN};
    }
    found->engine = gradient_method.create(run);
    return found->engine ? TAILOPT_OK : TAILOPT_NO_MEMORY;
}

/* Whatever stops the search short, but for the host, leaves an x that is worth a round. */
static tailopt_status search(fitted_optimum *found)
{
    solver_run *run = &found->run;
    tailopt_status status = TAILOPT_OK;
    while (status == TAILOPT_OK && run->stop == TAILOPT_RUNNING &&
           run->evaluator.iteration++ < run->options.max_iterations) {
        run->evaluator.exhausted = false;
        status = gradient_method.step(run, found->engine, &(tailopt_iteration){0});
    }
    found->obstacle = gradient_method.obstacle(run, found->engine);
    found->unmet = status == TAILOPT_INFEASIBLE || found->obstacle == OBSTACLE_UNMET_CONSTRAINT;
    const bool harmless = status == TAILOPT_INFEASIBLE || status == TAILOPT_DIVERGED ||
                          status == TAILOPT_UNBOUNDED || run->evaluator.exhausted ||
                          (status == TAILOPT_NOT_FINITE && run->evaluator.iteration > 1);
    if (harmless) {
        evaluator_forget_error(&run->evaluator);
    }
    return harmless ? TAILOPT_OK : status;
}

static tailopt_status aim_view(fitted_optimum *found, size_t t, uint64_t round)
{
    const problem_term *term = &found->problem.terms[t];
    const sample_proposal *aimed = gradient_method.tail_proposal(found->engine, t);
    exploration *exploring = arena_alloc(&found->memory, 1, sizeof *exploring);
    if (!exploring) {
        return TAILOPT_NO_MEMORY;
    }
    if (!aimed && !term_is_certain(term)) {
        TRY(aiming_explore(&term->risk, inputs_drivers(found->problem.inputs), EXPLORING_SIZE,
                           gradient_method.tail_direction(found->engine, t), &found->memory,
                           exploring));
    }
    found->designs[t] = view_design(&found->run, round, aimed ? aimed : &exploring->proposal);
    return TAILOPT_OK;
}

static tailopt_status find_with(const surrogate_fit *fit, const surrogate_state *state,
                                bool margins, fitted_optimum *found)
{
    TRY(set_up(fit, state, margins, found));
    TRY(search(found));
    solver_run *run = &found->run;
    for (size_t i = 0; i < found->problem.constraint_count + MAX_LIMITS; i++) {
        run->multipliers[i] = isfinite(run->multipliers[i]) ? run->multipliers[i] : 0;
    }
    for (size_t t = 0; t <= found->problem.limit_count; t++) {
        found->values[t] = run->estimates[t].value;
        TRY(aim_view(found, t, state->rounds));
    }
    return TAILOPT_OK;
}

tailopt_status optimum_find(const surrogate_fit *fit, const surrogate_state *state,
                            fitted_optimum *found)
{
    TRY(find_with(fit, state, state->closing, found));
    if (!found->unmet || !state->closing) {
        return TAILOPT_OK;
    }
    optimum_clear(found);
    return find_with(fit, state, false, found);
}

void optimum_clear(fitted_optimum *found)
{
    gradient_method.destroy(found->engine);
    arena_release(&found->memory);
    memset(found, 0, sizeof *found);
}
