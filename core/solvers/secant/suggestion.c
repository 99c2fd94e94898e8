#include "core/solvers/secant/suggestion.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/evaluation/losses.h"
#include "core/solvers/judge/standing.h"

enum { SEARCH_STEPS = 100 };
/* A limit is drawn in by so many errors of its level. */
static const double MARGIN_ERRORS = 1.5, BELYING_ERRORS = 3.5;
static const double UNMET_SHARE = 1e-3; /* of a step's change in a limit, by which it may miss it */

static tailopt_status evaluate_quadric(void *context, const double *x, const double *xi,
                                       size_t count, double *values, double *gradients)
{
    (void)xi;
    const quadric *fit = context;
    for (size_t i = 0; i < count; i++) {
        values[i] = quadric_value(fit, x, gradients ? gradients + i * fit->n : NULL);
    }
    return TAILOPT_OK;
}

static figure combine(const suggestion *made, const secant_state *state, size_t j, bool bends)
{
    figure sum = {0, 0};
    for (size_t t = 0; t < state->terms; t++) {
        const figure part = (bends ? made->fits[t].bends : made->fits[t].slopes)[j];
        sum.value += state->multipliers[t] * part.value;
        sum.error = hypot(sum.error, state->multipliers[t] * part.error);
    }
    return sum;
}

figure suggestion_slope(const suggestion *made, const secant_state *state, size_t j)
{
    return combine(made, state, j, false);
}

figure suggestion_bend(const suggestion *made, const secant_state *state, size_t j)
{
    return combine(made, state, j, true);
}

static void negate_bends(quadric *fit)
{
    for (size_t j = 0; j < fit->n; j++) {
        fit->bends[j].value = -fit->bends[j].value;
    }
    for (size_t i = 0; fit->crosses && i < fit->n * fit->n; i++) {
        fit->crosses[i] = -fit->crosses[i];
    }
}

/* A limit with one side gets no credit for bending away from it, or a far design would seem safe.
 */
static tailopt_status steady_limit(const problem_term *term, quadric *fit)
{
    if (isfinite(term->min) && isfinite(term->max)) {
        return TAILOPT_OK;
    }
    if (isfinite(term->min)) {
        negate_bends(fit);
    }
    for (size_t j = 0; j < fit->n; j++) {
        fit->bends[j].value = fmax(fit->bends[j].value, 0);
    }
    TRY(quadric_make_convex(fit));
    if (isfinite(term->min)) {
        negate_bends(fit);
    }
    return TAILOPT_OK;
}

/* A bend that is lost in its noise would let noise carry the step to the region's edge. */
static tailopt_status steady_bends(const secant_state *state, suggestion *made)
{
    quadric *objective = &made->fits[0];
    for (size_t j = 0; j < state->n; j++) {
        const figure bend = suggestion_bend(made, state, j);
        objective->bends[j].value += hypot(fmax(bend.value, 0), bend.error) - bend.value;
    }
    return quadric_make_convex(objective);
}

/* A smooth formula without chance in it serves as it is, unless it is the objective. */
static tailopt_status restate_term(const solver_run *run, size_t t, suggestion *made)
{
    problem_term *term = &made->search.problem.terms[t];
    if (t > 0 && term_is_smooth_formula(term)) {
        return TAILOPT_OK;
    }
    if (!made->models[t]) {
        TRY(tailopt_model_function(run->problem->n, inputs_size(run->problem->inputs),
                                   evaluate_quadric, &made->fits[t], true, &made->models[t]));
        made->models[t]->ignores_random = true;
        made->models[t]->jumps = JUMPS_NONE;
    }
    *term = (problem_term){.name = term->name,
                           .model = made->models[t],
                           .sign = 1,
                           .deterministic = t > 0,
                           .min = term->min,
                           .max = term->max};
    term_draw_in(term, made->margins[t]);
    return TAILOPT_OK;
}

/* The region's edge may stop a search on its way to the limits, which it then cannot tell. */
static tailopt_status check_limits(inner_search *search)
{
    const tailopt_problem *problem = &search->problem;
    const double *xi = arena_doubles(&search->memory, inputs_size(problem->inputs));
    for (size_t t = 1; t <= problem->limit_count && !search->memory.failed; t++) {
        const limit_range range = term_range(&problem->terms[t]);
        double value, first;
        TRY(losses_at(&search->run.evaluator, &problem->terms[t], search->run.x, 1, xi, &value));
        TRY(losses_at(&search->run.evaluator, &problem->terms[t], problem->start, 1, xi, &first));
        search->unmet |= range_violation(range, value) >
                         fmax(limit_allowance(range, value, 0), UNMET_SHARE * fabs(value - first));
    }
    return search->memory.failed ? TAILOPT_NO_MEMORY : TAILOPT_OK;
}

static tailopt_status solve(const solver_run *run, const secant_state *state, suggestion *made)
{
    inner_search *search = &made->search;
    tailopt_problem *problem = &search->problem;
    const convex_set *set = &run->problem->set;
    double *lower = arena_doubles(&search->memory, state->n),
           *upper = arena_doubles(&search->memory, state->n);
    for (size_t j = 0; j < state->n && !search->memory.failed; j++) {
        const double reach =
            made->scales[j] * (state->wants_level ? fmin(state->radius, state->widths[j] / 2)
                                                  : fmax(state->radius, state->least_widths[j]));
        lower[j] = fmax(state->x[j] - reach, secant_floor(set, state, j));
        upper[j] = fmin(state->x[j] + reach, set->upper[j]);
    }
    *problem = *run->problem;
    problem->set.lower = lower;
    problem->set.upper = upper;
    problem->start = made->fits->centre;
    problem->simulator_count = 0;
    problem->limit_count = state->terms - 1;
    for (size_t t = 0; t < state->terms; t++) {
        TRY(restate_term(run, t, made));
    }
    search->options = tailopt_default_options(problem, TAILOPT_GRADIENT);
    search->options.max_iterations = SEARCH_STEPS;
    TRY(search->memory.failed ? TAILOPT_NO_MEMORY : inner_run(search, &run->evaluator, true));
    return check_limits(search);
}

/* A slope's error costs its square over twice the bend, or as far as the region lets it; but
 * nothing where a bound holds the variable. */
static void weigh(const solver_run *run, const secant_state *state, suggestion *made)
{
    const convex_set *set = &run->problem->set;
    const double *x = made->search.run.x;
    for (size_t j = 0; j < state->n; j++) {
        const figure slope = suggestion_slope(made, state, j),
                     bend = suggestion_bend(made, state, j);
        const bool held = fabs(slope.value) > 2 * slope.error &&
                          x[j] == (slope.value > 0 ? set->lower : set->upper)[j];
        const double cost =
            fmin(slope.error * slope.error / fabs(2 * bend.value), slope.error * state->radius);
        made->noise += held || !isfinite(cost) ? 0 : cost;
        made->length = fmax(made->length,
                            made->scales[j] > 0 ? fabs(x[j] - state->x[j]) / made->scales[j] : 0);
    }
    for (size_t t = 0; t < state->terms; t++) {
        const quadric *fit = &made->fits[t];
        const double change = quadric_value(fit, x, NULL) - fit->level.value;
        made->promise -= state->multipliers[t] * change;
        made->promise +=
            t > 0 ? fmax(fabs(state->multipliers[t]) * (fabs(change) - 2 * fit->level.error), 0)
                  : 0;
        made->caution += t > 0 ? fabs(state->multipliers[t]) * MARGIN_ERRORS * fit->level.error : 0;
    }
}

static tailopt_status fit_terms(const secant_state *state, suggestion *made)
{
    for (size_t t = 0; t < state->terms; t++) {
        TRY(quadric_fit(state, t, made->scales, &made->search.memory, &made->fits[t]));
    }
    return TAILOPT_OK;
}

/* Earlier records, carried across a cliff or a plateau, may outvote what a limit plainly is here.
 */
static bool belies_limits(const secant_state *state, const suggestion *made)
{
    const record *latest = state->records;
    bool belies = false;
    for (size_t t = 1; t < state->terms && latest->has_slopes && !latest->is_exact; t++) {
        const double error =
            fmax(latest->levels[t].error, state->spreads[t] / sqrt((double)latest->count));
        belies |= error > 0 && fabs(made->fits[t].level.value - latest->levels[t].value) >
                                   BELYING_ERRORS * error;
    }
    return belies;
}

tailopt_status suggestion_make(const solver_run *run, secant_state *state, uint64_t runs_left,
                               suggestion *made)
{
    arena *memory = &made->search.memory;
    const convex_set *set = &run->problem->set;
    made->scales = arena_doubles(memory, state->n);
    for (size_t j = 0; made->scales && j < state->n; j++) {
        made->scales[j] = secant_scale(set, state, j);
    }
    TRY(made->scales ? fit_terms(state, made) : TAILOPT_NO_MEMORY);
    if (belies_limits(state, made)) {
        state->record_count = 1;
        state->level_runs = state->records->count;
        TRY(fit_terms(state, made));
    }
    const double known = (double)state->level_runs + 1;
    for (size_t t = 0; t < state->terms; t++) {
        made->margins[t] = MARGIN_ERRORS * made->fits[t].level.error *
                           sqrt(known / (known + (double)runs_left / 2));
    }
    for (size_t t = 1; t < state->terms; t++) {
        const problem_term *term = &run->problem->terms[t];
        TRY(term_is_smooth_formula(term) ? TAILOPT_OK : steady_limit(term, &made->fits[t]));
    }
    TRY(steady_bends(state, made));
    TRY(solve(run, state, made));
    for (size_t t = 1; t < state->terms && !made->search.unmet; t++) {
        state->multipliers[t] =
            made->search.run.multipliers[set->row_count + set->ball_count + t - 1];
    }
    weigh(run, state, made);
    return TAILOPT_OK;
}

void suggestion_clear(suggestion *made)
{
    inner_clear(&made->search);
    for (size_t t = 0; t < MAX_TERMS; t++) {
        tailopt_model_free(made->models[t]);
    }
    memset(made, 0, sizeof *made);
}
