#include "core/solvers/gradient/obstacle.h"

#include <math.h>

#include "core/solvers/gradient/stages.h"

/* Whether any budget would pay for a larger sample under this tolerance. */
static bool could_grow(const solver_run *run, const descent_state *state, double tolerance)
{
    solver_run funded = *run;
    funded.evaluator.budget = funded.options.max_evaluations = UINT64_MAX;
    funded.options.tolerance = tolerance;
    return stage_next(&funded, state, 2 * state->size, false).size > 0;
}

run_obstacle descent_obstacle(const solver_run *run, const void *saved)
{
    const descent_state *state = saved;
    if (state->obstacle != OBSTACLE_LIMIT || run->stop != TAILOPT_MAX_EVALUATIONS || state->whole) {
        return state->obstacle;
    }
    const bool could_step = site_is_affordable(run, state->size);
    const bool needs_step = !sample_is_solved_directly(run->problem, state->size, false);
    if ((needs_step && !could_step) || could_grow(run, state, run->options.tolerance)) {
        return OBSTACLE_LIMIT;
    }
    return could_grow(run, state, 1) ? OBSTACLE_DEFAULT_SAMPLE : OBSTACLE_LARGEST_SAMPLE;
}
