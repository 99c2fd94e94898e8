#include "core/solvers/judge/ridges.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/judge/bundle.h"

/* Shares of the promised fall: that which moves the centre, and that which lengthens the steps. */
static const double SERIOUS = 0.1, AMPLE = 0.5;
/* A trial that rises by this many promises was too long. */
static const double OVERSHOOT = 10;
/* After a trial that its own tangent cannot explain, the promise must shrink to this share. */
static const double UNEXPLAINED_DEPTH = 1.0 / 64, LEAST_DEPTH = 1e-6;
/* Ruling out takes more cuts than there are kinks. This allows for a few hundred, in seconds. */
static const double MOST_WORK = 3e9;
enum { MOST_RETREATS = 3, LONG_REFUSAL = 20 };
static const double POLISH_FACTOR = 1e-2;

typedef struct {
    arena memory;
    hearing *court;
    const panel *jury;
    bundle model;
    visit seen;
    double *work; /* [n] */
    double depth, promise;
    size_t refused;         /* trials, since the centre last moved */
    double reach, farthest; /* the proximal term's divisor, and the most that it may be */
} ridge_search;

static double merit_of(const hearing *court, const double *values)
{
    double merit = values[0] - court->made->terms[0].value;
    for (size_t t = 1; t < court->term_count; t++) {
        merit += court->prices[t] * range_violation(court->made->terms[t].range, values[t]);
    }
    return merit;
}

static double fall_to(const ridge_search *search, const double *values)
{
    return merit_of(search->court, search->model.centre->values) - merit_of(search->court, values);
}

/* Reaches further until the model promises the depth; *cleared if it does not within the scale. */
static tailopt_status propose(ridge_search *search, bool *cleared)
{
    hearing *court = search->court;
    double farthest = fmin(search->farthest, 1 / search->depth);
    for (int retreats = 0;;) {
        search->reach = fmin(search->reach, farthest);
        TRY(bundle_solve(&search->model, search->reach, fmax(search->promise, search->depth)));
        for (size_t t = 1; t < court->term_count && !court->made->infeasible; t++) {
            const double needed = 1.5 * fabs(search->model.multipliers[t]);
            court->prices[t] =
                fmax(fmax(needed, court->prices[t] / 2), court->made->terms[t].price);
        }
        search->promise = fall_to(search, search->model.values);
        /* The scale may be far too large, and the solve then too coarse. */
        const bool coarse =
            search->model.inaccuracy >= search->depth && search->promise < search->depth;
        if (coarse && retreats++ < MOST_RETREATS) {
            farthest = search->reach / 100;
        } else if (search->promise >= search->depth || search->reach >= farthest) {
            *cleared = search->promise < search->depth && !coarse;
            return TAILOPT_OK;
        }
        search->reach *= fmin(fmax(4 * search->depth / fmax(search->promise, 0), 8), 1e3);
    }
}

/* The term is not convex at this length, or it jumps or fails there. Shorter steps tell which: a
 * jump stops them however little they promise. */
static void draw_in(ridge_search *search)
{
    search->farthest = search->reach / 4;
    search->depth = fmin(search->depth, UNEXPLAINED_DEPTH * search->promise);
}

static void learn(ridge_search *search, const cut *tangent)
{
    const double fall = fall_to(search, tangent->values);
    if (fall >= SERIOUS * search->promise) {
        search->model.centre = tangent;
        search->refused = 0;
        search->reach *= fall >= AMPLE * search->promise ? 3 : 1;
        return;
    }
    double values[MAX_TERMS];
    bundle_predict(&search->model, tangent, search->work, values);
    if (fall_to(search, values) > 0.9 * search->promise) {
        draw_in(search);
    } else if (-fall > OVERSHOOT * search->promise || ++search->refused % LONG_REFUSAL == 0) {
        search->reach /= 2;
    }
}

static tailopt_status try_step(ridge_search *search)
{
    const hearing *court = search->court;
    cut *tangent = bundle_add(&search->model, &search->memory);
    if (!tangent) {
        return TAILOPT_NO_MEMORY;
    }
    const cut *centre = search->model.centre;
    point_along(&court->run->problem->set, centre->x, 1, search->model.step, tangent->x);
    TRY(panel_visit(search->jury, tangent->x, tangent->gradients, &search->seen));
    if (search->seen.failed) {
        cut_copy(court, centre->x, centre->gradients, centre->values, tangent);
        draw_in(search);
        return TAILOPT_OK;
    }
    memcpy(tangent->values, search->seen.values, sizeof tangent->values);
    learn(search, tangent);
    return TAILOPT_OK;
}

static tailopt_status descend(ridge_search *search, size_t trials, ridge_end *end)
{
    const double least = LEAST_DEPTH * search->depth, enough = 4 * search->depth;
    *end = RIDGES_SEARCHED;
    for (size_t made = 0, idle = 0; idle < trials && made < 4 * trials; made++, idle++) {
        bool cleared;
        TRY(propose(search, &cleared));
        if (search->promise < search->depth || search->depth < least) {
            *end = cleared && search->depth >= least ? RIDGES_CLEARED : RIDGES_BLOCKED;
            return TAILOPT_OK;
        }
        if (search->model.work > MOST_WORK) {
            *end = RIDGES_TOO_MANY;
            return TAILOPT_OK;
        }
        if (!hearing_affords(search->court, search->jury->size, 1, true)) {
            *end = RIDGES_UNFUNDED;
            return TAILOPT_OK;
        }
        const double before = merit_of(search->court, search->model.centre->values);
        TRY(try_step(search));
        idle = merit_of(search->court, search->model.centre->values) < before - enough ? 0 : idle;
    }
    return TAILOPT_OK;
}

/* The first step is to gain a little more than the depth, or half of what the start has lost. */
static tailopt_status begin(ridge_search *search, const double *start)
{
    const hearing *court = search->court;
    cut *first = search->memory.failed ? NULL : bundle_add(&search->model, &search->memory);
    if (!first) {
        return TAILOPT_NO_MEMORY;
    }
    if (start) {
        TRY(panel_visit(search->jury, start, first->gradients, &search->seen));
        memcpy(first->x, start, court->n * sizeof *start);
        memcpy(first->values, search->seen.values, sizeof first->values);
    }
    if (!start || search->seen.failed) {
        cut_copy(court, court->made->x, search->jury->gradients, search->jury->home.values, first);
    }
    search->model.centre = first;
    for (size_t j = 0; j < court->n; j++) {
        search->work[j] = first->gradients[j] * court->scale[j];
    }
    const double fall =
        fmax(4 * search->depth, fabs(first->values[0] - court->made->terms[0].value) / 2);
    search->reach = fall / cblas_ddot(court->n, search->work, 1, search->work, 1);
    return TAILOPT_OK;
}

static tailopt_status run_search(ridge_search *search, ridge_plan plan, challenger *best,
                                 ridge_end *end)
{
    const hearing *court = search->court;
    TRY(begin(search, plan.start));
    TRY(descend(search, plan.trials, end));
    for (ridge_end finer = *end; finer == RIDGES_CLEARED && search->depth > plan.polish;) {
        search->depth = fmax(POLISH_FACTOR * search->depth, plan.polish);
        TRY(descend(search, plan.trials, &finer));
    }
    challenger_offer(court, search->model.centre->x, search->model.centre->values, best);
    return TAILOPT_OK;
}

tailopt_status ridges_search(hearing *court, const panel *jury, ridge_plan plan, challenger *best,
                             ridge_end *end)
{
    ridge_search search = {.court = court, .jury = jury, .depth = plan.depth, .farthest = INFINITY};
    bundle_init(court, &search.memory, &search.model);
    search.work = arena_doubles(&search.memory, court->n);
    const tailopt_status status = run_search(&search, plan, best, end);
    visit_clear(&search.seen);
    arena_release(&search.memory);
    return status;
}
