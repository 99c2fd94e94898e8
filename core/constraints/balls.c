/*
 * With a weight w >= 0 on each ball's (|x - centre|^2 - radius^2) / 2, the Lagrangian is least at
 * the projection onto the polyhedron of (point + sum of w * centre) / (1 + sum of w). Newton's step
 * for the weights is one more such projection, with each ball replaced by its linearisation. That
 * half-space contains the ball, so a conflict among half-spaces is one among the balls.
 */
#include "core/constraints/balls.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "core/base/arena.h"
#include "core/base/error.h"
#include "core/constraints/polyhedron.h"

enum { MAX_STEPS = 200, MAX_TRIALS = 60, MAX_EXPANSIONS = 6 };
static const double PRECISION = 64 * DBL_EPSILON;
/* A line search ends when the dual's slope is down to this share. */
static const double FLAT_ENOUGH = 0.25;
/* From here on a whole step that halves the error is kept: where balls merely touch, the dual has
 * no summit, and longer steps would climb it without bringing x nearer. */
static const double NEARLY_OPTIMAL = 1e-3;

typedef struct {
    double weight, start, change; /* weight = start + length * change */
    double distance, center_norm;
} ball_state;

typedef struct {
    const convex_set *set;
    const double *point;
    double *x, *multipliers;
    double *target; /* [n]: what is projected onto the polyhedron */
    double total;   /* 1 + the sum of the weights */
    ball_state *balls;
    linear_row *rows; /* the set's, then one for each ball */
    double *normals;  /* [balls * n] */
} ball_search;

/* Without overflow or underflow of the squares. A NULL `b` is the origin. */
double distance_between(const double *a, const double *b, size_t n)
{
    long double sum = 0;
    for (size_t j = 0; j < n; j++) {
        const long double difference = b ? a[j] - b[j] : a[j];
        sum += difference * difference;
    }
    return (double)sqrtl(sum);
}

/* The dual's derivative in ball k's weight. */
static double excess(const ball_search *search, size_t k)
{
    const double distance = search->balls[k].distance, radius = search->set->balls[k].radius;
    return (distance - radius) * (distance + radius) / 2;
}

/* Moves the weights to `length` along the step, and x with them. */
static tailopt_status move_to(ball_search *search, double length)
{
    const convex_set *set = search->set;
    search->total = 1;
    for (size_t k = 0; k < set->ball_count; k++) {
        ball_state *state = &search->balls[k];
        const double weight = state->start + length * state->change;
        state->weight = weight > 4 * DBL_EPSILON * state->start ? weight : 0;
        search->total += state->weight;
    }
    for (size_t j = 0; j < set->n; j++) {
        search->target[j] = search->point[j] / search->total;
    }
    for (size_t k = 0; k < set->ball_count; k++) {
        const double share = search->balls[k].weight / search->total;
        for (size_t j = 0; share > 0 && j < set->n; j++) {
            search->target[j] += share * set->balls[k].center[j];
        }
    }
    memset(search->multipliers + set->row_count, 0, set->ball_count * sizeof(double));
    TRY(polyhedron_project(set, search->target, search->x, search->multipliers));
    for (size_t k = 0; k < set->ball_count; k++) {
        search->balls[k].distance = distance_between(search->x, set->balls[k].center, set->n);
    }
    return TAILOPT_OK;
}

/* How far x is from optimal, relative to the sizes that set its rounding. */
static double optimality_error(const ball_search *search)
{
    double worst = 0;
    for (size_t k = 0; k < search->set->ball_count; k++) {
        const ball_state *state = &search->balls[k];
        const double radius = search->set->balls[k].radius;
        if (state->weight > 0 || state->distance > radius) {
            worst = fmax(worst, fabs(state->distance - radius) / (radius + state->center_norm));
        }
    }
    return worst;
}

static tailopt_status find_step(ball_search *search)
{
    const convex_set *set = search->set;
    const size_t n = set->n;
    for (size_t k = 0; k < set->ball_count; k++) {
        double *normal = search->normals + k * n;
        long double at_x = 0;
        for (size_t j = 0; j < n; j++) {
            normal[j] = search->x[j] - set->balls[k].center[j];
            at_x += normal[j] * search->x[j];
        }
        search->rows[set->row_count + k] =
            (linear_row){NULL, normal, -INFINITY, (double)at_x - excess(search, k)};
    }
    for (size_t j = 0; j < n; j++) {
        search->target[j] = search->x[j] + (search->point[j] - search->x[j]) / search->total;
    }
    convex_set outer = *set;
    outer.rows = search->rows;
    outer.row_count += set->ball_count;
    TRY(polyhedron_project(&outer, search->target, search->target, search->multipliers));
    for (size_t k = 0; k < set->ball_count; k++) {
        ball_state *state = &search->balls[k];
        state->start = state->weight;
        state->change = search->total * search->multipliers[set->row_count + k] - state->weight;
    }
    return TAILOPT_OK;
}

static double dual_slope(const ball_search *search)
{
    double slope = 0;
    for (size_t k = 0; k < search->set->ball_count; k++) {
        slope += search->balls[k].change != 0 ? search->balls[k].change * excess(search, k) : 0;
    }
    return slope;
}

static double longest_step(const ball_search *search)
{
    double limit = ldexp(1, 2 * MAX_EXPANSIONS);
    for (size_t k = 0; k < search->set->ball_count; k++) {
        const ball_state *state = &search->balls[k];
        limit = state->change < 0 ? fmin(limit, -state->start / state->change) : limit;
    }
    return limit;
}

/* Expands until the slope turns, and then narrows by a guarded secant. */
static tailopt_status search_line(ball_search *search)
{
    const double first_slope = dual_slope(search), limit = longest_step(search);
    const double first_error = optimality_error(search);
    double low = 0, low_slope = first_slope, high = INFINITY, high_slope = 0, length = 1;
    for (int trial = 0; trial < MAX_TRIALS; trial++) {
        TRY(move_to(search, length));
        const double slope = dual_slope(search);
        const bool flat = fabs(slope) <= FLAT_ENOUGH * first_slope && (slope >= 0 || trial == 0);
        const double wanted =
            trial == 0 && first_error < NEARLY_OPTIMAL ? first_error / 2 : PRECISION;
        if (flat || first_slope <= 0 || (slope > 0 && length >= limit) ||
            optimality_error(search) <= wanted) {
            break;
        }
        *(slope > 0 ? &low : &high) = length;
        *(slope > 0 ? &low_slope : &high_slope) = slope;
        const double secant = low_slope / (low_slope - high_slope);
        const double share = trial % 2 ? 0.5 : fmax(0.1, 0.9 * secant);
        length = isinf(high) ? fmin(4 * length, limit) : low + share * (high - low);
    }
    return TAILOPT_OK;
}

/* Starts from the weight that would be exact if the most broken ball stood alone. */
static tailopt_status start_search(ball_search *search)
{
    TRY(move_to(search, 0));
    ball_state *worst = NULL;
    double most = 0;
    for (size_t k = 0; k < search->set->ball_count; k++) {
        const double weight = search->balls[k].distance / search->set->balls[k].radius - 1;
        if (weight > most) {
            most = weight;
            worst = &search->balls[k];
        }
    }
    if (!worst) {
        return TAILOPT_OK;
    }
    worst->start = most;
    return move_to(search, 0);
}

static tailopt_status solve(ball_search *search)
{
    const convex_set *set = search->set;
    TRY(start_search(search));
    /* The demand eases whenever a step gains nothing, as happens at the level of rounding. */
    double precision = PRECISION, error = optimality_error(search);
    for (int step = 0; error > precision; step++) {
        if (step == MAX_STEPS) {
            return TAILOPT_DIVERGED;
        }
        TRY(find_step(search));
        TRY(search_line(search));
        const double previous = error;
        error = optimality_error(search);
        if (error < NEGLIGIBLE_CONFLICT && error > 0.9 * previous) {
            precision *= 4;
        }
    }
    for (size_t i = 0; i < set->row_count; i++) {
        search->multipliers[i] *= search->total;
    }
    for (size_t k = 0; k < set->ball_count; k++) {
        const ball_state *state = &search->balls[k];
        search->multipliers[set->row_count + k] = state->weight * state->distance;
    }
    return TAILOPT_OK;
}

tailopt_status balls_project(const convex_set *set, const double *point, double *nearest,
                             double *multipliers)
{
    if (set->ball_count == 0) {
        return polyhedron_project(set, point, nearest, multipliers);
    }
    arena memory = {0};
    ball_search search = {.set = set, .x = nearest, .multipliers = multipliers};
    search.point = arena_copy(&memory, point, set->n, sizeof *point);
    search.target = arena_doubles(&memory, set->n);
    search.normals = arena_doubles(&memory, set->ball_count * set->n);
    search.balls = arena_alloc(&memory, set->ball_count, sizeof *search.balls);
    search.rows = arena_alloc(&memory, set->row_count + set->ball_count, sizeof *search.rows);
    tailopt_status status = TAILOPT_NO_MEMORY;
    if (!memory.failed) {
        for (size_t i = 0; i < set->row_count; i++) {
            search.rows[i] = set->rows[i];
        }
        for (size_t k = 0; k < set->ball_count; k++) {
            search.balls[k].center_norm = distance_between(set->balls[k].center, NULL, set->n);
        }
        status = solve(&search);
    }
    arena_release(&memory);
    return status;
}
