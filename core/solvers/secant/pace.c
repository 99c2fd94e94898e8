/* How large the next sample, stencil and region are, within the budget. */
#include <math.h>

#include "core/solvers/secant/excursion.h"
#include "core/solvers/secant/step.h"

enum {
    FIRST_SIZE = 4,
    FIRST_LOCAL_SIZE = 64,
    MOST_FIRST_SIZE = 100,
    FIRST_STEPS = 16, /* that the budget must allow at the first size, if it is above 2 */
    LAST_STEPS = 3    /* that must be left at any later size */
};
static const double GROWTH = 1.5, MOST_RADIUS = 2, MOST_WIDTH = 0.35;
static const double TURNING = 0.2; /* the cosine between one step and the opposite of the last */

uint64_t pace_funds(const solver_run *run, const secant_state *state)
{
    uint64_t left = evaluator_remaining(&run->evaluator);
    if (!problem_counts_runs(run->problem)) {
        const uint64_t own = state->spent < LOCAL_BUDGET ? LOCAL_BUDGET - state->spent : 0;
        left = own < left ? own : left;
    }
    const uint64_t reserve = excursion_reserve(run, state);
    return left > reserve ? left - reserve : 0;
}

static uint64_t step_price(const solver_run *run, const secant_state *state, size_t size)
{
    return readings_price(run, state->wants_level ? 1 : stencil_designs(&run->problem->set) + 1,
                          size);
}

static size_t largest_size(const solver_run *run, const secant_state *state, size_t wanted,
                           uint64_t most)
{
    size_t size = wanted < readings_largest(run->problem) ? wanted : readings_largest(run->problem);
    while (size > 0 && step_price(run, state, size) > most) {
        size -= 1 + size / 64;
    }
    return size;
}

/* A limit on a chance wants a sample that can show it broken. */
static size_t first_size(const solver_run *run, const secant_state *state)
{
    const double usual = problem_pays_for_points(run->problem) ? FIRST_SIZE : FIRST_LOCAL_SIZE;
    double tail = 1, chance = 1;
    for (size_t t = 0; t < state->terms; t++) {
        const problem_term *term = &run->problem->terms[t];
        const double limit = secant_limit_as_chance(term);
        tail = fmin(tail, 1 - risk_level(&term->risk));
        if (state->binary[t] && readings_vary(run, term) && limit > 0) {
            chance = fmin(chance, fmin(limit, 1 - limit));
        }
    }
    const double size = fmax(tail < 1 ? 2 * usual : usual, fmin(1 / chance, MOST_FIRST_SIZE));
    const size_t funded =
        largest_size(run, state, (size_t)size, pace_funds(run, state) / FIRST_STEPS);
    return funded > 2 ? funded : 2;
}

size_t pace_next_size(const solver_run *run, secant_state *state)
{
    const uint64_t left = pace_funds(run, state);
    state->size = state->size > 0 ? state->size : first_size(run, state);
    const size_t wanted = state->wants_level ? 8 + state->level_runs / 2 : state->size;
    const bool is_last = 2 * step_price(run, state, wanted) > left;
    const size_t size = largest_size(run, state, is_last ? 2 * wanted : wanted, left);
    return size >= 2 || (size > 0 && inputs_size(run->problem->inputs) == 0 && !run->is_erratic)
               ? size
               : 0;
}

static bool is_lost_in_noise(const suggestion *made)
{
    return made->promise < 2 * made->noise;
}

/* A level follows its slopes, so those of a limit that binds must hold at the design itself. */
static double straight_width(const workings *work, size_t j)
{
    double width = MOST_WIDTH;
    for (size_t t = 1; t < work->state->terms; t++) {
        const figure slope = work->made.fits[t].slopes[j], bend = work->made.fits[t].bends[j];
        if (work->state->multipliers[t] != 0 && fabs(slope.value) > 2 * slope.error &&
            fabs(bend.value) > bend.error) {
            width = fmin(width, fmax(fabs(slope.value / bend.value), MOST_WIDTH / 8));
        }
    }
    return width;
}

/* A slope's bias grows as the square of the width, and is best kept near its noise. */
static void adapt_widths(const workings *work)
{
    secant_state *state = work->state;
    for (size_t j = 0; j < state->n; j++) {
        const figure bend = suggestion_bend(&work->made, state, j);
        double noise = 0;
        for (size_t t = 0; state->records->steps[j] > 0 && t < state->terms; t++) {
            noise = hypot(noise, state->multipliers[t] *
                                     state->records->slopes[t * state->n + j].error *
                                     work->made.scales[j]);
        }
        const double against_noise =
            noise > 0 ? sqrt(noise / 2 / fmax(fabs(bend.value) - bend.error, 0)) : 0;
        const double wanted = fmin(fmax(state->radius / 2, against_noise), straight_width(work, j));
        const double width = state->widths[j];
        state->widths[j] = fmax(fmin(fmax(wanted, width / 2), 2 * width), state->least_widths[j]);
        state->least_widths[j] *= work->sample.exact ? 1 : 0.7;
    }
}

/* Whether the terms that should lead the way show neither a slope nor a bend in variable j. */
static bool is_blank(const workings *work, size_t j)
{
    const problem_term *terms = work->run->problem->terms;
    const bool unmet = work->is_astray;
    bool blank = unmet || !term_is_smooth_formula(terms);
    for (size_t t = unmet; t < (unmet ? work->state->terms : 1); t++) {
        const figure slope = work->made.fits[t].slopes[j], bend = work->made.fits[t].bends[j];
        blank &= fabs(slope.value) <= 2 * slope.error && fabs(bend.value) <= 2 * bend.error;
    }
    return blank;
}

/* A start near 0 says nothing of a variable's size. A plateau shows that it is too small; and so,
 * within bounds, does a descent in which no variable has yet shown anything. */
static void outgrow_scales(workings *work)
{
    secant_state *state = work->state;
    const convex_set *set = &work->run->problem->set;
    for (size_t j = 0; j < state->n; j++) {
        state->has_lead |= !is_blank(work, j);
    }
    for (size_t j = 0; j < state->n; j++) {
        const bool is_adrift = !state->has_lead && isfinite(set->upper[j] - set->lower[j]) &&
                               state->widths[j] >= MOST_WIDTH;
        if ((is_adrift || state->least_widths[j] >= 1) && is_blank(work, j)) {
            work->has_grown |= secant_outgrow(set, state, j);
        }
    }
}

/* Steps that undo each other follow noise, whatever their own samples say of them. */
static bool turns_back(const workings *work)
{
    secant_state *state = work->state;
    const double *from = work->made.fits->centre, *scales = work->made.scales;
    double agreement = 0, before = 0, now = 0;
    for (size_t j = 0; j < state->n && work->share != 0; j++) {
        const double move = scales[j] > 0 ? (state->x[j] - from[j]) / scales[j] : 0;
        agreement += move * state->move[j];
        before = hypot(before, state->move[j]);
        now = hypot(now, move);
        state->move[j] = move;
    }
    return agreement < -TURNING * before * now && !work->sample.exact;
}

void pace_adapt(workings *work)
{
    secant_state *state = work->state;
    const suggestion *made = &work->made;
    const double radius = state->radius;
    const bool gains_ground = made->search.unmet && work->share > 0;
    const bool turns = turns_back(work);
    const bool lost = !work->sample.exact && !gains_ground && is_lost_in_noise(made);
    if (work->share == 1) {
        state->radius =
            made->length > 0.9 * radius && !lost ? 2 * radius : fmax(2 * made->length, radius / 2);
    } else if (!isnan(work->share)) {
        state->radius = fmax(fmin(made->length, radius) * fmax(work->share, 0.25), radius / 4);
    }
    state->radius = fmin(state->radius, turns ? radius / GROWTH : lost ? radius : MOST_RADIUS);
    state->radius =
        fmax(state->radius, work->is_astray && !work->sample.exact ? 2 * MOST_WIDTH : 0);
    state->runs_free = term_is_smooth_formula(work->run->problem->terms) && work->share == 1 &&
                       !made->search.unmet;
    adapt_widths(work);
    outgrow_scales(work);
    for (size_t j = 0; !work->sample.exact && j < state->n; j++) {
        state->radius = fmax(state->radius, lost ? fmin(state->widths[j], MOST_WIDTH) / 2 : 0);
    }
    if (!work->has_grown && (lost || (!work->sample.exact && work->share == 0))) {
        const size_t grown = (size_t)ceil(GROWTH * (double)state->size);
        const size_t size =
            largest_size(work->run, state, grown, pace_funds(work->run, state) / LAST_STEPS);
        state->size = size > state->size ? size : state->size;
    }
}

/* Each kind of run goes where it lowers the expected gap most. The margins' cost falls as the root
 * of the runs, and that of noise in proportion. */
void pace_choose_kind(const workings *work)
{
    secant_state *state = work->state;
    const suggestion *made = &work->made;
    const bool settled = made->promise < 2 * (made->noise + made->caution);
    const bool pays =
        made->caution / 2 * (double)state->slope_runs > made->noise * (double)state->level_runs;
    state->wants_level = false; /* so that the price is that of a step with slopes */
    const bool is_last =
        step_price(work->run, state, state->size) > pace_funds(work->run, state) / 2;
    state->wants_level = made->caution > 0 && !made->search.unmet && ((settled && pays) || is_last);
}
