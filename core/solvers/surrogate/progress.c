#include "core/solvers/surrogate/progress.h"

#include <math.h>

enum { MOST_UNMET = 6, MOST_HEARINGS = 6, MOST_RUNS = 640, MOST_RETRIALS = 3 };
/* Progress is weighed whenever the runs have doubled, from the first of these counts; from the
 * second on it must be quick enough. */
enum { FIRST_CHECK = 10, CHECK_PER_INPUT = 2, PATIENT_RUNS = 40, PATIENCE_PER_INPUT = 5 };
/* A fit is poor if cross-validation leaves this share of an output's variance, and the shortfall
 * has not fallen by the second factor. */
static const double POOR_FIT = 0.5, PROMISING_FALL = 3;
static const double NEARLY_THERE = 3; /* a shortfall */

bool progress_is_misfit(const term_doubt *doubt)
{
    return doubt->misfit > POOR_FIT;
}

/* Of the term whose error costs most. */
static bool is_misfit(const round_outcome *outcome)
{
    double cost = 0;
    bool misfit = false;
    for (size_t t = 0; t < outcome->near->term_count; t++) {
        const term_doubt *doubt = &outcome->doubts[t];
        if (doubt->worth * hypot(doubt->error, doubt->noise) > cost) {
            cost = doubt->worth * hypot(doubt->error, doubt->noise);
            misfit = progress_is_misfit(doubt);
        }
    }
    return misfit;
}

static surrogate_end check(const solver_run *run, const round_outcome *outcome,
                           surrogate_state *state)
{
    const size_t width = surrogate_width(run->problem);
    const uint64_t runs = (state->runs - state->taken_in) / state->subject_count;
    state->least_shortfall = fmin(state->least_shortfall, state->shortfall);
    if (runs < FIRST_CHECK + CHECK_PER_INPUT * width || runs < 2 * state->checked_runs) {
        return END_NONE;
    }
    const double shortfall = state->least_shortfall, fall = state->checked_shortfall / shortfall;
    state->checked_runs = runs;
    state->checked_shortfall = shortfall;
    state->least_shortfall = INFINITY;
    if (shortfall <= NEARLY_THERE || outcome->unsettled) {
        return END_NONE;
    }
    if (fall < PROMISING_FALL && is_misfit(outcome)) {
        return END_MISFIT;
    }
    const double doublings = fmax(log2(MOST_RUNS / (double)runs), 0) + 0.5;
    const bool is_due = runs >= PATIENT_RUNS + PATIENCE_PER_INPUT * width;
    return is_due && shortfall > NEARLY_THERE * pow(fmax(fall, 1), doublings) ? END_SLOW : END_NONE;
}

void progress_weigh(const solver_run *run, const round_outcome *outcome, surrogate_state *state)
{
    state->unmet = outcome->unmet && !outcome->unsettled ? state->unmet + 1 : 0;
    const surrogate_end found = check(run, outcome, state);
    const bool long_enough = state->runs - state->taken_in >= MOST_RUNS * state->subject_count ||
                             state->hearings >= MOST_HEARINGS;
    bool is_binary = false;
    for (size_t k = 0; k < state->subject_count; k++) {
        is_binary |= run_log_is_binary(&state->subjects[k].log);
    }
    state->end = is_binary                                    ? END_BINARY
                 : region_is_left_behind(&state->box, run->x) ? END_UNBOUNDED
                 : state->unmet >= MOST_UNMET                 ? END_UNMET
                 : found == END_NONE && long_enough           ? END_SLOW
                                                              : found;
}

void progress_count_setbacks(surrogate_state *state)
{
    state->end = state->setbacks >= MOST_SETBACKS   ? END_FAILURES
                 : state->retrials >= MOST_RETRIALS ? END_OVERTURNED
                                                    : state->end;
}
