#include "core/solvers/gradient/stages.h"

#include <math.h>

#include "core/base/error.h"
#include "core/solvers/gradient/aim.h"

enum {
    FIRST_COSTLY = 8,
    FIRST_LOCAL = 16,
    FIRST_RARE_COSTLY = 16,
    FIRST_RARE_LOCAL = 256,
    FIRST_SHARE = 8,        /* the first sample takes at most this part of the budget */
    LEAST_AIMED = 64,       /* points, so that every stratum has one */
    WHOLE_PASSES = 12,      /* over a finite law that the budget must allow, unless one will do */
    UNASKED_LIMIT = 1 << 20 /* points, unless the user sets a tolerance */
};

static size_t power_at_least(double size)
{
    size_t power = 1;
    while ((double)power < size && power < MAX_STAGE_SIZE) {
        power *= 2;
    }
    return power;
}

static size_t sampled_size_limit(const tailopt_options *options)
{
    return options->tolerance > 0 ? MAX_STAGE_SIZE : UNASKED_LIMIT;
}

/* The number of outcomes that matter, or 0 if they cannot be listed. */
static size_t outcome_count(const tailopt_problem *problem)
{
    for (size_t t = 0; t <= problem->limit_count; t++) {
        if (!term_is_certain(&problem->terms[t])) {
            const size_t outcomes = inputs_outcomes(problem->inputs);
            return outcomes <= MAX_STAGE_SIZE ? outcomes : 0;
        }
    }
    return 1;
}

size_t stage_size_limit(const tailopt_problem *problem, const tailopt_options *options)
{
    const size_t outcomes = outcome_count(problem);
    const size_t limit = outcomes > 0 ? outcomes : sampled_size_limit(options);
    const bool afforded = limit < options->max_evaluations || problem_samples_freely(problem);
    return afforded ? limit : options->max_evaluations;
}

/* Of the convex measures. The others' tails are reached by aiming. */
static double highest_level(const tailopt_problem *problem)
{
    double level = 0;
    for (size_t t = 0; t <= problem->limit_count; t++) {
        const tailopt_risk *risk = &problem->terms[t].risk;
        level = fmax(level, risk_is_convex(risk) ? risk_level(risk) : 0);
    }
    return level;
}

size_t stage_size_to_conclude(const solver_run *run)
{
    const double for_tail = 4 / (1 - highest_level(run->problem));
    return power_at_least(fmax(problem_is_costly(run->problem) ? 64 : 256, for_tail));
}

size_t stage_size_to_converge(const solver_run *run)
{
    const double for_rarest = 2 / inputs_rarest_event(run->problem->inputs);
    return power_at_least(fmax((double)stage_size_to_conclude(run), for_rarest));
}

static bool whole_is_affordable(const solver_run *run)
{
    const size_t outcomes = outcome_count(run->problem);
    const bool direct = sample_is_solved_directly(run->problem, outcomes, true);
    return outcomes > 0 &&
           site_price(run, outcomes) <= site_funds(run) / (direct ? 1 : WHOLE_PASSES);
}

bool stage_awaits_whole(const solver_run *run, const descent_state *state)
{
    const bool content = problem_is_costly(run->problem) && run->options.tolerance > 0;
    return !state->whole && !content && whole_is_affordable(run);
}

/* The plan for `size` points: the whole law if they would be half of it. */
static stage_plan plan_for(const solver_run *run, size_t size)
{
    const size_t outcomes = outcome_count(run->problem);
    if (outcomes > 0 && 2 * size >= outcomes && (size >= outcomes || whole_is_affordable(run))) {
        return (stage_plan){outcomes, true};
    }
    return (stage_plan){size, false};
}

/* The largest power of two up to `size` that costs at most `funds`; 0 if there is none. */
static size_t affordable_size(const solver_run *run, size_t size, uint64_t funds)
{
    while (size > 0 && site_price(run, size) > funds) {
        size /= 2;
    }
    return size;
}

stage_plan stage_first(const solver_run *run, descent_state *state)
{
    const tailopt_problem *problem = run->problem;
    const size_t outcomes = outcome_count(problem);
    if (sample_is_solved_directly(problem, outcomes, true) && whole_is_affordable(run)) {
        return (stage_plan){outcomes, true};
    }
    double wanted = fmax(problem_is_costly(problem) ? FIRST_COSTLY : FIRST_LOCAL,
                         1.5 / (1 - highest_level(problem)));
    if (sample_is_solved_directly(problem, 0, false)) {
        wanted = fmax(fmax(wanted, LEAST_AIMED), fmin(2.0 * (double)state->drivers, 2048));
    }
    if (descent_state_is_local(state) || run->starts_near) {
        const double local = fmax(FIRST_RARE_LOCAL, fmin(2.0 * (double)state->drivers, 2048));
        wanted = fmax(wanted, problem_is_costly(problem) ? FIRST_RARE_COSTLY : local);
    }
    size_t size = affordable_size(run, power_at_least(wanted),
                                  evaluator_remaining(&run->evaluator) / FIRST_SHARE);
    size = size >= 4 ? size : affordable_size(run, 4, site_funds(run));
    return size > 0 ? plan_for(run, size) : (stage_plan){0};
}

stage_plan stage_next(const solver_run *run, const descent_state *state, size_t size, bool extended)
{
    const stage_plan whole = plan_for(run, size);
    if (whole.whole && site_is_affordable(run, whole.size)) {
        return whole;
    }
    const uint64_t paid = extended ? site_price(run, state->size) - site_price(run, 0) : 0;
    const size_t outcomes = outcome_count(run->problem);
    const size_t most = outcomes > 0 ? power_at_least((double)outcomes) / 2 : MAX_STAGE_SIZE;
    const size_t limit = sampled_size_limit(&run->options);
    const size_t largest =
        affordable_size(run, most < limit ? most : limit, site_funds(run) + paid);
    size = power_at_least((double)size);
    /* A fresh sample that would leave too little for the largest one gives way to it. */
    if (size >= largest ||
        (!extended && site_price(run, size) + site_price(run, largest) > site_funds(run))) {
        size = largest;
    }
    return (stage_plan){size > state->size ? size : 0, false};
}

/* A sudden fall in the measured noise may be luck, which a stopping rule would seize on.
 */
static void enter(descent_state *state, stage_plan plan)
{
    const double shrink = (double)state->size / (double)plan.size;
    const bool known = !plan.whole && state->last_noise > 0;
    state->noise_floor = known ? state->last_noise * pow(shrink, 1.5) : 0;
    state->grain = plan.whole ? 0 : state->grain * pow(shrink, 1.5);
    state->grain_is_fresh = false;
    state->noisy_steps = 0;
    if (plan.size != state->size) {
        descent_state_forget_records(state);
    }
    state->size = plan.size;
    state->whole = plan.whole;
    state->stage_noise = NAN;
    state->stage++;
}

void stage_begin(descent_state *state, stage_plan plan)
{
    enter(state, plan);
    for (size_t t = 0; t < state->term_count; t++) {
        state->terms[t].stream = state->stage;
    }
}

tailopt_status stage_grow(solver_run *run, descent_state *state, stage_plan plan,
                          const proposal *made, site *place)
{
    const bool affordable = site_is_affordable(run, plan.size);
    bool fresh[MAX_TERMS] = {false};
    for (size_t t = 0; t < state->term_count; t++) {
        const size_t leader = state->terms[t].leader;
        fresh[t] = plan.whole && !term_is_certain(&run->problem->terms[t]);
        const bool may_aim = affordable && (plan.size >= LEAST_AIMED || state->terms[t].is_rare);
        if (may_aim && !plan.whole && leader == t) {
            TRY(aim_update(run, state, t, made->models, NULL, &fresh[t]));
        }
        if (fresh[t] || fresh[leader]) {
            site_clear_term(place, t);
            state->terms[t].stream = state->stage + 1;
        }
    }
    enter(state, plan);
    return site_fill(run, state, state->base, place);
}
