#include "core/solvers/auto/restart.h"

#include <math.h>
#include <string.h>

enum {
    MOST_RESTARTS = 10,
    RESTARTS_TO_FAIL = 5,
    RESTART_PASSES = 1000 /* over the law, that the budget must still allow */
};

/* Two ends agree if they are within this share of the objective's natural unit. */
static const double AGREEMENT = 1e-6;

static void restart(auto_state *state)
{
    curvature_forget(&state->curvature);
    state->promise = state->proven = state->recent = 0;
    state->failures = state->idle = state->stuck = 0;
    for (size_t t = 1; t < state->term_count; t++) {
        state->terms[t].penalty = 0;
    }
    state->leaving = true;
    state->restarts++;
}

static bool may_restart(const solver_run *run, const auto_state *state)
{
    return !problem_is_costly(run->problem) && state->curvature.count > 0 &&
           state->restarts < MOST_RESTARTS && site_is_affordable(run, RESTART_PASSES * state->size);
}

tailopt_status restart_review(const solver_run *run, auto_state *state, const proposal *made,
                              verdict *reached, tailopt_status status, bool *again)
{
    *again = false;
    const bool ends = status == TAILOPT_OK
                          ? reached->finished || reached->stalled
                          : status == TAILOPT_INFEASIBLE || status == TAILOPT_DIVERGED;
    if (!ends || made->direct || !state->whole) {
        return status;
    }
    const double value = made->models[0].value;
    const bool sound = status == TAILOPT_OK && reached->acceptable;
    const double apart = isfinite(state->best_value) ? fabs(value - state->best_value) : 0;
    const bool confirmed =
        isfinite(state->best_value)
            ? sound && apart <= fmin(reached->tolerance, AGREEMENT * reached->unit) + reached->gap
            : !sound && state->restarts >= RESTARTS_TO_FAIL;
    *again = !confirmed && may_restart(run, state);
    if (sound && value < state->best_value && (*again || state->restarts > 0)) {
        memcpy(state->best, state->base, state->n * sizeof *state->best);
        state->best_value = value;
    }
    if (*again) {
        restart(state);
    } else if (isfinite(state->best_value)) {
        reached->gap = fmax(sound ? reached->gap : 0, apart);
        reached->acceptable = reached->gap <= reached->tolerance;
        reached->finished = true;
    } else {
        return status;
    }
    return TAILOPT_OK;
}

const double *restart_answer(const auto_state *state)
{
    return isfinite(state->best_value) ? state->best : state->base;
}
