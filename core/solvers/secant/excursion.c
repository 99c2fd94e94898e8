#include "core/solvers/secant/excursion.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/judge/standing.h"
#include "core/solvers/readings.h"

enum { DUEL_SHARE = 16 }; /* of what the first descent cost, for each of the two designs */
/* A challenger must win by so many errors. */
static const double WINNING_ERRORS = 1.5;
/* A start lies within so many scales of the best design, or of the first start. */
static const double REACH = 1.5;

static size_t duel_size(const solver_run *run, const secant_state *state)
{
    size_t size = 2;
    while (2 * size <= readings_largest(run->problem) &&
           readings_price(run, DUEL_SHARE, 2 * size) <=
               fmax(state->descent_cost, 16 * DUEL_SHARE)) {
        size *= 2;
    }
    return size;
}

uint64_t excursion_reserve(const solver_run *run, const secant_state *state)
{
    return state->excursions > 0 ? readings_price(run, 2, duel_size(run, state)) : 0;
}

/* It may be no further outside any limit, and must be further inside one or have a lower objective.
 */
static bool beats(const common_sample *sample, const secant_state *state, const reading *best,
                  const reading *challenger)
{
    const contrast change = {{best, challenger}, {-1, 1}};
    bool better = contrast_value(&change, 0) < -WINNING_ERRORS * contrast_error(sample, &change, 0);
    for (size_t t = 1; t < state->terms; t++) {
        const limit_range range = term_range(&sample->run->problem->terms[t]);
        const double error = contrast_error(sample, &change, t);
        const double allowance = limit_allowance(range, best->values[t], 0);
        const double worse =
            range_violation(range, challenger->values[t]) - range_violation(range, best->values[t]);
        if (worse > allowance) {
            return false;
        }
        better |= worse < -3 * error - allowance;
    }
    return better;
}

static tailopt_status duel(solver_run *run, const secant_state *state, uint64_t stream,
                           common_sample *sample, bool *won)
{
    reading best = {0}, challenger = {0};
    TRY(common_sample_draw(run, stream, duel_size(run, state), sample));
    TRY(common_sample_read(sample, state->best, &best));
    TRY(common_sample_read(sample, state->x, &challenger));
    *won = beats(sample, state, &best, &challenger);
    return TAILOPT_OK;
}

tailopt_status excursion_end(solver_run *run, secant_state *state, uint64_t stream, bool *adopted)
{
    common_sample sample = {0};
    *adopted = state->excursions == 0;
    const bool duels =
        !*adopted && excursion_reserve(run, state) <= evaluator_remaining(&run->evaluator);
    const tailopt_status status = duels ? duel(run, state, stream, &sample, adopted) : TAILOPT_OK;
    arena_release(&sample.memory);
    if (point_is_at_fault(&run->evaluator, status)) {
        evaluator_forget_error(&run->evaluator);
        return TAILOPT_OK;
    }
    if (*adopted) {
        memcpy(state->best, state->x, state->n * sizeof *state->x);
    }
    return status;
}

/* Starts alternate between the best design's surroundings and the first start's. */
tailopt_status excursion_begin(const solver_run *run, secant_state *state, uint64_t stream)
{
    const convex_set *set = &run->problem->set;
    double *shares = state->widths;
    memcpy(state->x, state->excursions++ % 2 ? state->origin : state->best,
           state->n * sizeof *state->x);
    if (!sample_cube(&(sample_design){.seed = run->options.seed, .stream = stream}, state->n, 1,
                     shares)) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t j = 0; j < state->n; j++) {
        const double reach = REACH * secant_scale(set, state, j);
        const double low = fmax(state->x[j] - reach, secant_floor(set, state, j));
        state->x[j] = low + shares[j] * (fmin(state->x[j] + reach, set->upper[j]) - low);
    }
    secant_state_restart(state);
    return convex_project(set, state->x, state->x, NULL, run->evaluator.error);
}
