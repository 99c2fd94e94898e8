/*
 * An active-set Newton method on the dual. For multipliers m, the nearest point within the bounds
 * is x = clip(y), where y = point - A'm, and the dual's gradient is the rows' residual at x. The
 * dual is concave and piecewise quadratic, so an exact line search crosses any number of bounds in
 * one step. Where its Hessian is singular the step follows a ray on which it is linear, as the dual
 * simplex method does; a ray without end proves that the set is empty.
 *
 * y is updated rather than recomputed. Later steps thereby refine earlier ones, and the rows hold
 * to the rounding of x, however far away the point was.
 */
#include "core/constraints/polyhedron.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/constraints/ramps.h"
#include "core/constraints/row_basis.h"

/* A sum below this share of its terms has cancelled. */
static const double CANCELLED = 1e-13;
/* How far a dependent row's weights on the basis may be off. */
static const double WEIGHT_ERROR = 1e-9;
/* Rows are first held to this share of their terms, which grows whenever no step can be made. */
static const double FIRST_PRECISION = 16 * DBL_EPSILON, LOOSENING = 8;

typedef struct {
    double value, magnitude; /* of the row at x, and of its terms */
    double tolerance;
    double norm;     /* the sum of the coefficients' sizes; 0 until needed */
    double residual; /* from the side that is held */
    double change;   /* of the multiplier, along the step */
    int side;        /* 1 if held at its max, -1 at its min, 0 if not working */
} row_state;

typedef struct {
    const convex_set *set;
    double *x, *y, *multipliers;
    double *fall, *fall_terms; /* [n]: A' change, at which y falls, and the size of its terms */
    ramp *ramps;               /* [n] */
    size_t *free, free_count;  /* the variables that no bound holds */
    row_state *rows;
    size_t *working, working_count;
    const double **coefficients; /* of the working rows */
    double *solution;            /* by place in the basis' order */
    row_basis basis;
    double precision;
    double size, largest_size; /* of the entries of x: now, and so far */
    bool dropped;              /* the last step took a multiplier to 0 */
} projection;

typedef enum { STEP_NONE, STEP_NEWTON, STEP_RAY } step_kind;

/* Sums in short runs, so that rounding hardly grows with n. */
static void measure_row(const double *a, const double *x, size_t n, row_state *row)
{
    enum { LANES = 4, RUN = 128 };
    long double value = 0;
    double magnitude = 0;
    size_t j = 0;
    while (j + LANES <= n) {
        double sums[LANES] = {0}, sizes[LANES] = {0};
        for (const size_t end = j + RUN < n ? j + RUN : n; j + LANES <= end; j += LANES) {
#pragma GCC unroll 4
            for (size_t k = 0; k < LANES; k++) {
                sums[k] += a[j + k] * x[j + k];
                sizes[k] += fabs(a[j + k] * x[j + k]);
            }
        }
        value += (sums[0] + sums[1]) + (sums[2] + sums[3]);
        magnitude += (sizes[0] + sizes[1]) + (sizes[2] + sizes[3]);
    }
    for (; j < n; j++) {
        value += a[j] * x[j];
        magnitude += fabs(a[j] * x[j]);
    }
    row->value = (double)value;
    row->magnitude = magnitude;
}

/* A row whose own terms vanish still inherits the rounding of other rows through x. That is allowed
 * for only once it has blocked a step, as the variables may be in very different units. */
static void set_tolerance(const projection *p, const double *a, row_state *row)
{
    if (row->norm == 0) {
        row->norm = sum_of_sizes(p->set->n, a, 1);
    }
    const double inherited = p->precision > FIRST_PRECISION ? LOOSENING * p->size : 0;
    row->tolerance = p->precision * row->magnitude +
                     FIRST_PRECISION * row->norm * (inherited + DBL_EPSILON * p->largest_size);
}

/* Moves y by `length` along the step, and x with it. Returns whether y changed. */
static bool advance(projection *p, double length)
{
    const double *lower = p->set->lower, *upper = p->set->upper;
    bool moved = false;
    size_t free_count = 0;
    double size = 0;
    for (size_t j = 0; j < p->set->n; j++) {
        const double y = p->y[j] - length * p->fall[j];
        const double raised = y > lower[j] ? y : lower[j];
        const double x = raised < upper[j] ? raised : upper[j];
        moved |= y != p->y[j];
        p->y[j] = y;
        p->x[j] = x;
        size = fabs(x) > size ? fabs(x) : size;
        p->free[free_count] = j;
        free_count += (x == y) & (lower[j] < upper[j]);
    }
    p->free_count = free_count;
    p->size = size;
    p->largest_size = fmax(p->largest_size, size);
    return moved;
}

static bool is_equality(const projection *p, size_t i)
{
    return p->set->rows[i].min == p->set->rows[i].max;
}

/* Chooses the working rows: those with a multiplier and, if `admit`, the broken ones and the
 * equalities. Returns whether all of them hold. */
static bool choose_rows(projection *p, bool admit)
{
    bool satisfied = true;
    p->working_count = 0;
    for (size_t i = 0; i < p->set->row_count; i++) {
        const linear_row *limits = &p->set->rows[i];
        row_state *row = &p->rows[i];
        row->side = (p->multipliers[i] > 0) - (p->multipliers[i] < 0);
        row->change = 0;
        if (row->side == 0 && !admit && !is_equality(p, i)) {
            continue;
        }
        measure_row(limits->coefficients, p->x, p->set->n, row);
        set_tolerance(p, limits->coefficients, row);
        if (row->side == 0) {
            const double slack = row->tolerance;
            row->side = is_equality(p, i) || row->value - limits->max > slack
                            ? 1
                            : -(limits->min - row->value > slack);
        }
        if (row->side != 0) {
            row->residual = row->value - (row->side > 0 ? limits->max : limits->min);
            satisfied &= fabs(row->residual) <= row->tolerance;
            p->working[p->working_count++] = i;
        }
    }
    return satisfied;
}

/* The row at a place in the basis' order, and its scale. */
static row_state *row_at(const projection *p, size_t place, double *scale)
{
    *scale = p->basis.scales[p->basis.order[place]];
    return &p->rows[p->working[p->basis.order[place]]];
}

/* A dependent row whose residual the basis does not explain can be mended only by freeing a
 * variable or dropping a row. Its ray leaves the free variables where they are. */
static bool find_ray(projection *p)
{
    const row_basis *basis = &p->basis;
    double *ray = p->solution, largest = 0, scale;
    memset(ray, 0, basis->count * sizeof *ray);
    for (size_t k = basis->rank; k < basis->count; k++) {
        const double *weights = basis->factor + k * basis->count;
        const row_state *row = row_at(p, k, &scale);
        double excess = scale * row->residual, noise = scale * row->tolerance;
        for (size_t b = 0; b < basis->rank; b++) {
            row = row_at(p, b, &scale);
            excess -= weights[b] * scale * row->residual;
            noise +=
                scale * (fabs(weights[b]) * row->tolerance + WEIGHT_ERROR * fabs(row->residual));
        }
        if (fabs(excess) > noise) {
            ray[k] = excess;
            for (size_t b = 0; b < basis->rank; b++) {
                ray[b] -= weights[b] * excess;
            }
            largest = fmax(largest, fabs(excess));
        }
    }
    for (size_t b = 0; b < basis->rank; b++) {
        ray[b] = fabs(ray[b]) > CANCELLED * largest ? ray[b] : 0;
    }
    return largest > 0;
}

static bool find_newton_step(projection *p)
{
    bool needed = false;
    for (size_t b = 0; b < p->basis.rank; b++) {
        double scale;
        const row_state *row = row_at(p, b, &scale);
        p->solution[b] = scale * row->residual;
        needed |= fabs(row->residual) > row->tolerance;
    }
    basis_solve(&p->basis, p->solution);
    return needed;
}

/* Sends away newly admitted rows whose multipliers would take the wrong sign. */
static bool prune_rows(projection *p)
{
    size_t kept = 0;
    for (size_t k = 0; k < p->working_count; k++) {
        const size_t i = p->working[k];
        row_state *row = &p->rows[i];
        if (p->multipliers[i] == 0 && row->side * row->change < 0 && !is_equality(p, i)) {
            row->change = 0;
        } else {
            p->working[kept++] = i;
        }
    }
    const bool pruned = kept < p->working_count;
    p->working_count = kept;
    return pruned;
}

/* Sets each working row's `change`. *whole says whether no row was sent away. */
static tailopt_status find_step(projection *p, step_kind *kind, bool *whole)
{
    for (*whole = true; p->working_count > 0; *whole = false) {
        for (size_t k = 0; k < p->working_count; k++) {
            p->coefficients[k] = p->set->rows[p->working[k]].coefficients;
        }
        if (!basis_factor(&p->basis, p->coefficients, p->working_count, p->set->n, p->free,
                          p->free_count)) {
            return TAILOPT_NO_MEMORY;
        }
        *kind = find_ray(p) ? STEP_RAY : find_newton_step(p) ? STEP_NEWTON : STEP_NONE;
        for (size_t k = 0; k < p->working_count; k++) {
            double scale;
            row_state *row = row_at(p, k, &scale);
            row->change = scale * p->solution[k];
        }
        if (*kind == STEP_NONE || !prune_rows(p)) {
            return TAILOPT_OK;
        }
    }
    *kind = STEP_NONE;
    return TAILOPT_OK;
}

static void find_fall(projection *p, step_kind kind)
{
    const size_t n = p->set->n;
    double *restrict fall = p->fall, *restrict terms = p->fall_terms;
    memset(fall, 0, n * sizeof *fall);
    memset(terms, 0, n * sizeof *terms);
    for (size_t k = 0; k < p->working_count; k++) {
        const double *a = p->set->rows[p->working[k]].coefficients;
        const double change = p->rows[p->working[k]].change;
        for (size_t j = 0; change != 0 && j < n; j++) {
            fall[j] += change * a[j];
            terms[j] += fabs(change * a[j]);
        }
    }
    for (size_t j = 0; j < n; j++) {
        fall[j] = fabs(fall[j]) > CANCELLED * terms[j] ? fall[j] : 0;
    }
    for (size_t k = 0; kind == STEP_RAY && k < p->free_count; k++) {
        fall[p->free[k]] = 0;
    }
}

/* While y[j] is between its bounds, the dual's slope along the step drops at fall[j] squared. */
static size_t list_ramps(projection *p)
{
    const double *lower = p->set->lower, *upper = p->set->upper;
    size_t count = 0;
    for (size_t j = 0; j < p->set->n; j++) {
        const double fall = p->fall[j], speed = fabs(fall);
        const double room = fall > 0 ? p->x[j] - lower[j] : upper[j] - p->x[j];
        if (fall * fall > 0 && room > 0) {
            p->ramps[count++] = (ramp){fabs(p->y[j] - p->x[j]) / speed, room / speed, fall * fall};
        }
    }
    return count;
}

/* How far the step can go before an inequality's multiplier reaches 0. */
static double row_reach(const projection *p, size_t i)
{
    const row_state *row = &p->rows[i];
    return row->side * row->change < 0 && !is_equality(p, i) ? -p->multipliers[i] / row->change
                                                             : INFINITY;
}

/* Returns TAILOPT_INFEASIBLE for an endless ray, and TAILOPT_DIVERGED if nothing moved. */
static tailopt_status take_step(projection *p, step_kind kind)
{
    double slope = 0, magnitude = 0, limit = INFINITY;
    for (size_t k = 0; k < p->working_count; k++) {
        const row_state *row = &p->rows[p->working[k]];
        slope += row->change * row->residual;
        magnitude += fabs(row->change) * row->magnitude;
        limit = fmin(limit, row_reach(p, p->working[k]));
    }
    if (!(slope > 0 && isfinite(slope))) {
        return TAILOPT_DIVERGED;
    }
    find_fall(p, kind);
    /* The step ends once its slope is within rounding of 0, lest it run along a level ridge. */
    const ramp_target target = {.height = slope,
                                .slack = fmin(slope, p->precision * magnitude) / 2,
                                .guess = kind == STEP_NEWTON ? 1 : 0,
                                .limit = limit};
    double left;
    const double length = ramps_reach(p->ramps, list_ramps(p), &target, &left);
    const bool endless = left > 0 && isinf(limit);
    if (endless && left > NEGLIGIBLE_CONFLICT * (magnitude + slope)) {
        return TAILOPT_INFEASIBLE;
    }
    p->dropped = length >= limit;
    for (size_t k = 0; k < p->working_count; k++) {
        const size_t i = p->working[k];
        const bool spent = row_reach(p, i) <= length * (1 + 4 * DBL_EPSILON);
        p->multipliers[i] = spent ? 0 : p->multipliers[i] + length * p->rows[i].change;
    }
    if (advance(p, length) || p->dropped) {
        return TAILOPT_OK;
    }
    return endless ? TAILOPT_INFEASIBLE : TAILOPT_DIVERGED;
}

/* Takes one step, or sets *done. Rows are admitted only while none is being dropped, so that the
 * two cannot alternate in ever shorter steps. */
static tailopt_status iterate(projection *p, bool *done)
{
    const bool admit = !p->dropped;
    p->dropped = false;
    step_kind kind = STEP_NONE;
    bool whole = true;
    if (!choose_rows(p, admit)) {
        TRY(find_step(p, &kind, &whole));
    }
    if (kind != STEP_NONE) {
        return take_step(p, kind);
    }
    *done = admit && whole;
    return whole ? TAILOPT_OK : TAILOPT_DIVERGED;
}

static tailopt_status solve(projection *p)
{
    const size_t patience = 200 + 50 * p->set->row_count;
    tailopt_status status = TAILOPT_OK;
    for (p->precision = FIRST_PRECISION; p->precision < NEGLIGIBLE_CONFLICT;
         p->precision *= LOOSENING) {
        bool done = false;
        status = TAILOPT_OK;
        for (size_t step = 0; step < patience && status == TAILOPT_OK && !done; step++) {
            status = iterate(p, &done);
        }
        if (done || status == TAILOPT_NO_MEMORY) {
            return status;
        }
    }
    for (size_t i = 0; i < p->set->row_count; i++) {
        p->multipliers[i] = p->rows[i].change;
    }
    return status == TAILOPT_INFEASIBLE ? status : TAILOPT_DIVERGED;
}

tailopt_status polyhedron_project(const convex_set *set, const double *point, double *nearest,
                                  double *multipliers)
{
    const size_t n = set->n, m = set->row_count;
    arena memory = {0};
    projection p = {.set = set, .x = nearest, .multipliers = multipliers};
    p.y = arena_copy(&memory, point, n, sizeof *point);
    p.fall = arena_doubles(&memory, n);
    p.fall_terms = arena_doubles(&memory, n);
    p.ramps = arena_alloc(&memory, n, sizeof *p.ramps);
    p.free = arena_alloc(&memory, n, sizeof *p.free);
    p.rows = arena_alloc(&memory, m, sizeof *p.rows);
    p.working = arena_alloc(&memory, m, sizeof *p.working);
    p.coefficients = arena_alloc(&memory, m, sizeof *p.coefficients);
    p.solution = arena_doubles(&memory, m);
    tailopt_status status = TAILOPT_NO_MEMORY;
    if (!memory.failed) {
        memset(multipliers, 0, m * sizeof *multipliers);
        advance(&p, 0);
        status = solve(&p);
    }
    arena_release(&p.basis.memory);
    arena_release(&memory);
    return status;
}
