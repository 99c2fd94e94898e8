/* How far the fit's doubt leaves the answer from what a hearing needs. */
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/judge/audit.h"
#include "core/solvers/judge/ellipsoid.h"
#include "core/solvers/surrogate/round.h"

/* The share of the tolerance that the limits' errors may cost. */
static const double LIMITS_SHARE = 0.3;
/* A limit is drawn in by so many errors and by a clearance for the report's sake, as far as it is
 * cheap, but by no more than this many units. */
static const double MARGIN_ERRORS = 1.5, EXACT_MARGIN_ERRORS = 3, MOST_MARGIN = 0.3;
static const double CLEARANCE = 0.01, CLEARANCE_COST = 0.2;
/* A fit whose errors are below this many units can guide the report. */
static const double GUIDING_ERROR = 0.3;
static const double NEGLIGIBLE = 1e-3; /* of the tolerance */
/* One round's alarm widens the search for the answer by no more than this factor in the rise. */
static const double MOST_WIDENING = 3;
enum { MOST_REPEATS = 16 };

tailopt_status appraisal_survey(workings *work)
{
    surrogate_state *state = work->state;
    const double *x = work->found.search.run.x;
    double *reach = arena_doubles(&work->found.search.memory, work->run->problem->n);
    if (!reach) {
        return TAILOPT_NO_MEMORY;
    }
    region_reach(&state->box, x, reach);
    work->near = (vicinity){&work->fit->run.evaluator, x, reach,
                            .multipliers = work->found.search.run.multipliers,
                            .negligible = NEGLIGIBLE * state->tolerance};
    TRY(vicinity_survey(&work->near, work->found.designs, work->found.values));
    TRY(doubt_measure(work->fit, &work->near, work->run->problem, work->doubts));
    state->tolerance = work->run->options.tolerance;
    TRY(state->tolerance > 0 ? TAILOPT_OK
                             : doubt_tolerance(&work->near, work->doubts, &state->tolerance));
    doubt_weigh(&work->near, state->tolerance, work->doubts);
    return TAILOPT_OK;
}

static double margin_against(const term_view *view, double error)
{
    return fmax(MARGIN_ERRORS * error, EXACT_MARGIN_ERRORS * error - view->allowance);
}

/* What the errors of the limits that bind cost; and how many times too large the others' are, to
 * tell that they are met. */
static double weigh_limits(const workings *work, double *excess)
{
    double cost = 0;
    *excess = 0;
    for (size_t t = 1; t < work->near.term_count; t++) {
        const term_view *view = &work->near.views[t];
        const double error = doubt_total(&work->near, work->doubts, t);
        cost += fabs(view->bearing) * (margin_against(view, error) + error);
        if (error > 0 && view->bearing == 0) {
            *excess = fmax(*excess, 2 * error / (fmax(view->slack, 0) + view->allowance));
        }
    }
    return cost;
}

static size_t repeats_against(double noise, double bearable, uint64_t hearings)
{
    size_t repeats = hearings > 2 ? 4 : hearings > 1 ? 2 : 1;
    while (repeats < MOST_REPEATS && noise > bearable * sqrt((double)repeats)) {
        repeats *= 2;
    }
    return repeats;
}

/* The runs spread as far as the doubt leaves the answer free to lie. */
static tailopt_status weigh_at(workings *work, double rise, size_t runs)
{
    surrogate_state *state = work->state;
    const double least = RISE_SHARE * state->tolerance;
    TRY(ellipsoid_shape(&work->near, rise, 2));
    const double spread = audit_spread(&work->near);
    arena_release(&work->targets.memory);
    memset(&work->targets, 0, sizeof work->targets);
    TRY(targets_draw(work->run, state, work->fit, &work->near, work->doubts, runs, &work->targets));
    double change = work->targets.change, excess;
    for (size_t t = 0; t < work->near.term_count; t++) {
        const term_view *view = &work->near.views[t];
        change = hypot(change,
                       view->bearing *
                           audit_scatter_share(work->run->problem, &work->near, t, state->repeats) *
                           hypot(work->doubts[t].error, work->doubts[t].noise));
    }
    const double limits = weigh_limits(work, &excess);
    work->doubt = spread * change + limits;
    state->repeats = repeats_against(spread * work->targets.noise, least / 2, state->hearings);
    change = spread * hypot(change, work->targets.noise / sqrt((double)state->repeats));
    state->shortfall =
        fmax(fmax(change / least, limits / (LIMITS_SHARE * state->tolerance)), excess);
    state->rise = fmax(least, fmin(work->doubt / 2, MOST_WIDENING * state->rise));
    return TAILOPT_OK;
}

static void set_margins(const workings *work)
{
    surrogate_state *state = work->state;
    double price = 0;
    for (size_t t = 1; t < work->near.term_count; t++) {
        price += fabs(work->near.views[t].bearing) * work->near.views[t].unit;
    }
    const double clearance = fmin(CLEARANCE, CLEARANCE_COST * state->tolerance / price);
    state->is_guide = true;
    for (size_t t = 0; t < work->near.term_count; t++) {
        const term_view *view = &work->near.views[t];
        const double error = doubt_total(&work->near, work->doubts, t);
        const double most =
            fmax(MOST_MARGIN * view->unit,
                 LIMITS_SHARE * state->tolerance / fmax(fabs(view->bearing), view->exchange));
        state->margins[t] = fmin(fmax(margin_against(view, error), clearance * view->unit), most);
        const double bearable = fmax(view->unit, t > 0 ? view->slack / 3 : state->tolerance);
        state->is_guide &= view->unit == 0 || error < GUIDING_ERROR * bearable ||
                           (t > 0 && error < state->margins[t] / 2);
    }
}

tailopt_status appraisal_weigh(workings *work, size_t runs)
{
    surrogate_state *state = work->state;
    const double least = RISE_SHARE * state->tolerance;
    const double rise = isfinite(state->rise) ? fmax(state->rise, least) : 100 * least;
    TRY(weigh_at(work, rise, runs));
    const bool changed = state->rise < rise / 4 || state->rise > 2 * MOST_WIDENING * rise;
    TRY(changed ? weigh_at(work, state->rise, runs) : TAILOPT_OK);
    set_margins(work);
    return TAILOPT_OK;
}
