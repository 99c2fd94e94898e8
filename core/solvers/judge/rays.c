#include "core/solvers/judge/rays.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sizes.h"

enum {
    MOST_RUNGS = 20,
    MOST_AXES = 32,
    MOST_DEAD_TERMS = 2,
    LEVEL_DIAGONALS = 12,
    LEAST_RAYS = 2,  /* without which nothing has been examined */
    WIDER_RUNGS = 3, /* above the variables' scale, for a term that is level */
    MOST_EXPLAINED = 4
};

static const double LEAST_RATIO = 4, MOST_RATIO = 64; /* of a rung to the next */
/* A departure that grows with a lower power of the length than this is not a smooth one. */
static const double SMOOTH_POWER = 1.5;
static const double ROUNDING = 1e-3;      /* of the tolerance */
static const double FARTHEST_BOUND = 2e3; /* in scales; one beyond it stands for none */
/* Jumps are sought as far as the terms bend by this many units. */
static const double STRIDE_BEND = 100;
/* Departures between these multiples of the tolerance are at its length. */
static const double FAINT = 0.05, NEAR = 30;

typedef struct {
    const tangents *lines;
    const hearing *court;
    challenger *best;
    ray_evidence *evidence;
    double *direction, *x, *longer_x; /* [n] */
    visit seen;
    size_t rays, explained;
    double top; /* the first rung */
    bool to_bounds;
    bool strides;      /* this ray tells the stride */
    bool level, moved; /* some term is level; a step has changed it */
} survey;

static bool grows_slowly(double longer, double shorter, double ratio, double least)
{
    return shorter > least && longer < shorter * pow(ratio, SMOOTH_POWER);
}

static void compare_rungs(survey *work, const departures *longer, const departures *shorter,
                          double ratio)
{
    const double tolerance = work->court->made->tolerance, least = FAINT * tolerance;
    const bool cornered = grows_slowly(longer->total, shorter->total, ratio, least);
    work->evidence->cornered |= cornered;
    work->evidence->kinked |= cornered && shorter->shared < NEAR * tolerance &&
                              grows_slowly(longer->shared, shorter->shared, ratio, least);
}

static tailopt_status question(survey *work, const double *x, witness suspect)
{
    if (work->evidence->found != FINDING_UPHELD || work->explained == MOST_EXPLAINED) {
        return TAILOPT_OK;
    }
    work->explained++;
    return departure_explain(work->lines, x, suspect, &work->evidence->found);
}

/* The slopes are in doubt where points fall below them by enough to matter beside the rise, and at
 * the edge of a plateau. */
static tailopt_status question_rung(survey *work, const departures *longer, const departures *found)
{
    work->moved |= found->moved.size > 0;
    if (found->undercut > work->court->made->tolerance / 2 + fmax(found->rise, 0) / 4) {
        return question(work, work->x, found->lowest);
    }
    const bool edge = longer->moved.size > 0 && found->moved.size == 0 && !work->seen.failed;
    return edge ? question(work, work->longer_x, longer->moved) : TAILOPT_OK;
}

/* The length of the step to work->x, in scales. */
static double length_taken(const survey *work)
{
    double length = 0;
    for (size_t j = 0; j < work->court->n; j++) {
        if (work->court->scale[j] > 0) {
            length = hypot(length, (work->x[j] - work->court->made->x[j]) / work->court->scale[j]);
        }
    }
    return length;
}

/* Visits work->x, and says by how much it differs from the answer; infinitely if it fails. */
static tailopt_status try_point(survey *work, departures *found, double *change)
{
    *change = INFINITY;
    *found = (departures){0};
    TRY(panel_visit(work->lines->jury, work->x, NULL, &work->seen));
    if (work->seen.failed) {
        return TAILOPT_OK;
    }
    challenger_offer(work->court, work->x, work->seen.values, work->best);
    *found = departures_at(work->lines, work->x, &work->seen);
    if (-found->rise > work->evidence->sinking) {
        work->evidence->sinking = -found->rise;
        memcpy(work->evidence->sunken, work->x, work->court->n * sizeof *work->x);
    }
    *change = found->total + fmax(-found->rise, 0);
    return TAILOPT_OK;
}

/* A level term that has moved may stand on a step, however small: the first rays go down to it. */
static bool seeks_edge(const survey *work, const departures *last)
{
    const tailopt_model *model = work->court->run->problem->terms[last->moved.term].model;
    return work->rays < LEAST_RAYS && model->jumps != JUMPS_NONE && last->moved.size > 0 &&
           last->moved.size > ROUNDING * work->court->made->tolerance;
}

static double first_rung(const survey *work)
{
    const convex_set *set = &work->court->run->problem->set;
    double room = INFINITY;
    for (size_t j = 0; j < set->n && work->to_bounds; j++) {
        const double heading = work->direction[j],
                     bound = heading < 0 ? set->lower[j] : set->upper[j];
        room = heading == 0 ? room : fmin(room, (bound - work->court->made->x[j]) / heading);
    }
    return room <= FARTHEST_BOUND ? fmax(room, work->top) : work->top;
}

/* The first rays, without which there is no ruling, may draw on all that the hearings have. */
static bool affords_rung(const survey *work)
{
    const hearing funded = hearing_with_all_funds(work->court);
    const bool needed = work->rays < LEAST_RAYS && !work->court->made->slopes_only;
    return hearing_affords(needed ? &funded : work->court, work->lines->jury->size, 1, false);
}

/* Shortens the step until it changes less than the tolerance, faster while it is far from that. */
static tailopt_status descend_ray(survey *work)
{
    const hearing *court = work->court;
    const double tolerance = court->made->tolerance;
    departures longer = {0}, found;
    double length = first_rung(work);
    double before = INFINITY, change = INFINITY;
    for (int rung = 0; rung < MOST_RUNGS && (change > tolerance / 2 || seeks_edge(work, &longer));
         rung++) {
        if (!affords_rung(work)) {
            return TAILOPT_OK;
        }
        TRY(hearing_move(court, court->made->x, length, work->direction, work->x));
        const double taken = length_taken(work);
        if (taken <= 1e-9 * length) {
            break;
        }
        if (taken < 0.9 * before) {
            TRY(try_point(work, &found, &change));
            TRY(question_rung(work, &longer, &found));
            if (longer.total > 0) {
                compare_rungs(work, &longer, &found, before / taken);
            }
            if (work->strides && found.total > 0) {
                const double fitting =
                    length * fmin(sqrt(STRIDE_BEND * court->made->unit / found.total), 1);
                work->evidence->stride = fitting < length || longer.total == 0
                                             ? fmin(fitting, LONGEST_STEP)
                                             : work->evidence->stride;
            }
            memcpy(work->longer_x, work->x, court->n * sizeof *work->x);
            longer = found;
            before = taken;
        }
        const double ratio = isfinite(change) ? pow(change / tolerance, 0.25) : 0;
        change = length > LONGEST_STEP ? INFINITY : change;
        length /= length > LONGEST_STEP ? LEAST_RATIO : fmin(fmax(ratio, LEAST_RATIO), MOST_RATIO);
    }
    work->rays++;
    return TAILOPT_OK;
}

/* Makes work->direction, which is in scales, one scale long in its longest entry. */
static tailopt_status follow(survey *work)
{
    const size_t n = work->court->n;
    const double longest = fabs(work->direction[cblas_idamax(n, work->direction, 1)]);
    if (!(longest > 0 && isfinite(longest))) {
        work->rays++;
        return TAILOPT_OK;
    }
    for (size_t j = 0; j < n; j++) {
        work->direction[j] = work->direction[j] / longest * work->court->scale[j];
    }
    return descend_ray(work);
}

static tailopt_status follow_gradient(survey *work)
{
    for (size_t j = 0; j < work->court->n; j++) {
        const double heading = -work->court->made->gradient[j] * work->court->scale[j];
        work->direction[j] = hearing_is_blocked(work->court, j, heading) ? 0 : heading;
    }
    return follow(work);
}

static tailopt_status follow_diagonal(survey *work, uint64_t number, double side)
{
    hearing_diagonal(work->court, number, side, work->direction);
    work->strides = number == 0;
    const tailopt_status status = descend_ray(work);
    work->strides = false;
    return status;
}

/* Moves only the variables in which the term has no slope on any point: it may round them. */
static tailopt_status follow_dead(survey *work, size_t t, double side, bool *any)
{
    const hearing *court = work->court;
    const size_t count = evaluation_losses(work->lines->jury->home.samples[t]).count;
    hearing_diagonal(court, 1, side, work->direction);
    *any = false;
    for (size_t j = 0; j < court->n; j++) {
        const bool dead = sum_of_sizes(count, work->lines->rows[t] + j, court->n) == 0;
        work->direction[j] = dead ? copysign(court->scale[j], work->direction[j]) : 0;
        *any |= work->direction[j] != 0;
    }
    const survey before = *work;
    work->to_bounds = true;
    const tailopt_status status = *any ? descend_ray(work) : TAILOPT_OK;
    work->rays = before.rays;
    work->to_bounds = before.to_bounds;
    return status;
}

static tailopt_status follow_all_dead(survey *work)
{
    for (size_t t = 0, tried = 0; t < work->court->term_count && tried < MOST_DEAD_TERMS; t++) {
        bool any = false;
        if (work->court->run->problem->terms[t].model->jumps != JUMPS_NONE &&
            !work->lines->level[t] && work->court->made->terms[t].multiplier != 0) {
            TRY(follow_dead(work, t, 1, &any));
            TRY(follow_dead(work, t, -1, &any));
        }
        tried += any;
    }
    return TAILOPT_OK;
}

/* A greatest of like pieces falls only if all of them do. */
static tailopt_status follow_together(survey *work, double side)
{
    for (size_t j = 0; j < work->court->n; j++) {
        work->direction[j] = side;
    }
    return follow(work);
}

static tailopt_status follow_axis(survey *work, size_t j, double side)
{
    if (work->court->scale[j] == 0 || hearing_is_blocked(work->court, j, side)) {
        return TAILOPT_OK;
    }
    memset(work->direction, 0, work->court->n * sizeof *work->direction);
    work->direction[j] = side;
    return follow(work);
}

static tailopt_status follow_all(survey *work)
{
    const size_t n = work->court->n, axes = n < MOST_AXES ? n : MOST_AXES;
    const size_t first = (size_t)(hearing_draw(work->court, UINT64_MAX) * (double)n);
    if (n > 1) {
        TRY(follow_all_dead(work));
        TRY(follow_diagonal(work, 0, 1));
        TRY(follow_gradient(work));
        TRY(follow_diagonal(work, 0, -1));
        for (int side = 0; side < 2 && (work->level || work->evidence->kinked); side++) {
            TRY(follow_together(work, side ? -1 : 1));
        }
    } else {
        work->rays +=
            hearing_is_blocked(work->court, 0, 1) || hearing_is_blocked(work->court, 0, -1)
                ? LEAST_RAYS - 1
                : 0;
    }
    /* A product is level along every axis, and falls in only some of the orthants. */
    for (uint64_t k = 1; k <= LEVEL_DIAGONALS && n > 1 && work->lines->blind &&
                         work->best->gain < work->court->made->tolerance;
         k++) {
        TRY(follow_diagonal(work, k, 1));
    }
    for (size_t k = 0; n > 0 && k < 2 * axes; k++) {
        TRY(follow_axis(work, (first + k / 2 * n / axes) % n, k % 2 ? -1 : 1));
    }
    return TAILOPT_OK;
}

tailopt_status rays_examine(const tangents *lines, bool to_bounds, challenger *best,
                            ray_evidence *evidence)
{
    arena memory = {0};
    survey work = {.lines = lines, .court = lines->jury->court, .best = best, .evidence = evidence};
    work.direction = arena_doubles(&memory, work.court->n);
    work.x = arena_doubles(&memory, work.court->n);
    work.longer_x = arena_doubles(&memory, work.court->n);
    work.level = lines->any_level;
    for (size_t t = 0; t < work.court->term_count; t++) {
        work.moved |= lines->level[t] && term_kinks(&work.court->run->problem->terms[t]).tree;
    }
    work.top = LONGEST_STEP;
    work.to_bounds = to_bounds || lines->blind;
    *evidence = (ray_evidence){.found = FINDING_UPHELD,
                               .level = work.level,
                               .stride = LONGEST_STEP,
                               .sunken = evidence->sunken};
    tailopt_status status = memory.failed ? TAILOPT_NO_MEMORY : follow_all(&work);
    const bool lost = (work.level && !work.moved) ||
                      (work.court->made->infeasible && best->gain < work.court->made->tolerance);
    if (status == TAILOPT_OK && lost) {
        work.top *= pow(LEAST_RATIO, WIDER_RUNGS);
        status = follow_all(&work);
    }
    if (evidence->found == FINDING_UPHELD && work.rays < LEAST_RAYS) {
        evidence->found = FINDING_UNFUNDED;
    } else if (evidence->found == FINDING_UPHELD && work.level && !work.moved) {
        evidence->found = FINDING_FLAT;
    }
    visit_clear(&work.seen);
    arena_release(&memory);
    return status;
}
