#include "core/solvers/secant/stencil.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/judge/standing.h"

static const double WIDEST = 2, WIDENING = 2.5;
/* A side with less room than this share of the width is given up for a second point on the other.
 */
static const double LEAST_ROOM = 0.25;
/* The best of many designs flatters itself by about so many errors. */
static const double FLATTERY = 2.5;

size_t stencil_designs(const convex_set *set)
{
    size_t count = 1;
    for (size_t j = 0; j < set->n; j++) {
        count += set->lower[j] < set->upper[j] ? 2 : 0;
    }
    return count;
}

static void place_pair(const convex_set *set, const secant_state *state, size_t j, double ends[2])
{
    const double x = state->x[j], width = state->widths[j] * secant_scale(set, state, j);
    const double below = fmin(width, x - secant_floor(set, state, j));
    const double above = fmin(width, set->upper[j] - x);
    const bool two_sided = fmin(below, above) >= LEAST_ROOM * fmax(below, above);
    const double far = above >= below ? above : -below;
    ends[0] = fmax(two_sided ? x - below : x + far / 2, set->lower[j]);
    ends[1] = fmax(fmin(two_sided ? x + above : x + far, set->upper[j]), set->lower[j]);
}

static void place_designs(const convex_set *set, const secant_state *state, double *xs)
{
    const size_t n = state->n, count = stencil_designs(set);
    for (size_t k = 0; k < count; k++) {
        memcpy(xs + k * n, state->x, n * sizeof *xs);
    }
    for (size_t j = 0; j < n; j++) {
        if (set->lower[j] < set->upper[j]) {
            double ends[2];
            place_pair(set, state, j, ends);
            xs += 2 * n;
            (xs - n)[j] = ends[0];
            xs[j] = ends[1];
        }
    }
}

/* The design's own variance where it is a share of 1s: one that has seen none may yet have some. */
static figure level_of(const common_sample *sample, const secant_state *state,
                       const reading *centre, size_t t)
{
    const problem_term *term = &sample->run->problem->terms[t];
    const double count = (double)sample->count;
    const double error = contrast_error(sample, &(contrast){{centre}, {1}}, t);
    const double limit = secant_limit_as_chance(term);
    const double share = limit > 0 ? limit : 1 / (count + 1);
    const double least = state->binary[t] && !sample->exact ? sqrt(share * (1 - share) / count) : 0;
    const bool is_guessed = common_sample_misses_tail(sample, &term->risk);
    return (figure){centre->values[t],
                    hypot(fmax(error, least), is_guessed ? 0.3 * state->spreads[t] : 0)};
}

/* The parabola through three readings. Differences that are all alike may only have missed the few
 * points that jump. */
static void add_axis(const common_sample *sample, secant_state *state, size_t j,
                     const double offsets[2], const reading *const readings[3])
{
    const double a = offsets[0], b = offsets[1], span = b - a;
    const double first[] = {b / (a * span), -a / (b * span)},
                 second[] = {-2 / (a * span), 2 / (b * span)};
    const contrast slope = {{readings[0], readings[1], readings[2]},
                            {-first[0] - first[1], first[0], first[1]}};
    const contrast bend = {{readings[0], readings[1], readings[2]},
                           {-second[0] - second[1], second[0], second[1]}};
    record *made = state->records;
    made->steps[j] = sqrt(fabs(a * b));
    bool changes = false;
    for (size_t t = 0; t < state->terms; t++) {
        const bool changed = readings[1]->values[t] != readings[0]->values[t] ||
                             readings[2]->values[t] != readings[0]->values[t];
        const double error = contrast_error(sample, &slope, t);
        const double jump = state->binary[t] ? 1 : changed ? 0 : state->spreads[t];
        const double unseen =
            sample->exact || error > 0 ? 0 : jump / (double)sample->count / fabs(span);
        made->slopes[t * state->n + j] = (figure){contrast_value(&slope, t), error + unseen};
        made->bends[t * state->n + j] =
            (figure){contrast_value(&bend, t),
                     contrast_error(sample, &bend, t) + 4 * unseen / made->steps[j]};
        changes |= changed && !term_is_smooth_formula(&sample->run->problem->terms[t]);
    }
    state->has_seen_change |= changes;
    if (!changes && !state->runs_free) {
        state->least_widths[j] = fmin(WIDENING * state->widths[j], WIDEST);
    }
}

static void offer(const common_sample *sample, const secant_state *state, const double *x,
                  const reading *side, stencil_findings *found)
{
    const tailopt_problem *problem = sample->run->problem;
    const contrast change = {{&found->centre, side}, {-1, 1}};
    bool keeps = convex_violation(&problem->set, x) <= convex_violation(&problem->set, state->x);
    for (size_t t = 1; t < state->terms; t++) {
        const problem_term *term = &problem->terms[t];
        const double value = side->values[t], former = found->centre.values[t];
        const bool is_known = sample->exact || !readings_vary(sample->run, term);
        /* A small sample's level is no licence to go towards a limit. */
        keeps &= is_known ? range_violation(term_range(term), value) == 0
                          : !state->binary[t] && (value <= former || isinf(term->max)) &&
                                (value >= former || isinf(term->min));
    }
    const double rise = contrast_value(&change, 0) + FLATTERY * contrast_error(sample, &change, 0);
    if (keeps && rise < found->best_rise) {
        found->best_rise = rise;
        memcpy(found->best, x, state->n * sizeof *x);
    }
}

static tailopt_status measure_axes(common_sample *sample, secant_state *state, const double *xs,
                                   stencil_findings *found)
{
    const convex_set *set = &sample->run->problem->set;
    reading sides[2] = {0};
    for (size_t j = 0; j < state->n; j++) {
        state->records->steps[j] = 0;
        if (set->lower[j] == set->upper[j]) {
            continue;
        }
        xs += 2 * state->n;
        const double *const pair[] = {xs - state->n, xs};
        const double offsets[] = {pair[0][j] - state->x[j], pair[1][j] - state->x[j]};
        tailopt_status status = common_sample_read(sample, pair[0], &sides[0]);
        status = status == TAILOPT_OK ? common_sample_read(sample, pair[1], &sides[1]) : status;
        if (point_is_at_fault(&sample->run->evaluator, status)) {
            evaluator_forget_error(&sample->run->evaluator);
            state->widths[j] /= 4;
            state->least_widths[j] = 0;
        } else if (status != TAILOPT_OK) {
            return status;
        } else if (offsets[0] * offsets[1] * (offsets[1] - offsets[0]) != 0) {
            add_axis(sample, state, j, offsets,
                     (const reading *const[]){&found->centre, sides, sides + 1});
            offer(sample, state, pair[0], &sides[0], found);
            offer(sample, state, pair[1], &sides[1], found);
        }
    }
    return TAILOPT_OK;
}

/* Spreads are averaged over about this many points, since a first sample has but a few. */
static tailopt_status measure_centre(common_sample *sample, secant_state *state, reading *centre)
{
    static const double MEMORY = 16;
    TRY(common_sample_read(sample, state->x, centre));
    const double count = (double)sample->count;
    const double share = sample->exact || state->record_count == 0 ? 1 : count / (count + MEMORY);
    record *made = secant_new_record(state);
    made->count = sample->count;
    made->is_exact = sample->exact;
    made->has_slopes = !state->wants_level;
    memcpy(made->x, state->x, state->n * sizeof *made->x);
    for (size_t t = 0; t < state->terms; t++) {
        state->binary[t] &= centre->binary[t];
        state->spreads[t] =
            hypot(sqrt(1 - share) * state->spreads[t], sqrt(share) * centre->spreads[t]);
        made->levels[t] = level_of(sample, state, centre, t);
    }
    return TAILOPT_OK;
}

tailopt_status stencil_measure(common_sample *sample, secant_state *state, stencil_findings *found)
{
    found->best_rise = 0;
    if (state->wants_level) {
        return measure_centre(sample, state, &found->centre);
    }
    const convex_set *set = &sample->run->problem->set;
    const size_t designs = stencil_designs(set);
    double *xs = arena_doubles(&sample->memory, designs * state->n);
    if (!xs) {
        return TAILOPT_NO_MEMORY;
    }
    place_designs(set, state, xs);
    TRY(common_sample_order(sample, designs, xs));
    TRY(measure_centre(sample, state, &found->centre));
    return measure_axes(sample, state, xs, found);
}
