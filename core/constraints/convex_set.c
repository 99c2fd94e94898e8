/* The projection's checks, and the explanation of an empty set. */
#include "core/constraints/convex_set.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "core/base/arena.h"
#include "core/base/error.h"
#include "core/constraints/balls.h"

/* Larger conflicts are reported as found, since each constraint tried costs a projection. */
enum { MAX_TRIED = 40, MAX_NAMED = 10, MAX_NAME_BYTES = 80 };

/* A copy of an empty set, whose constraints are lifted one by one while it stays empty. */
typedef struct {
    const convex_set *whole;
    convex_set part;
    linear_row *rows;
    ball *balls;
    bool *involved;              /* [rows + balls] */
    double *point, *multipliers; /* for trials */
} conflict;

static size_t constraint_count(const convex_set *set)
{
    return set->row_count + set->ball_count;
}

static void involve(conflict *found, size_t i, bool involved)
{
    const convex_set *whole = found->whole;
    found->involved[i] = involved;
    if (i < whole->row_count) {
        const linear_row lifted = {NULL, whole->rows[i].coefficients, -INFINITY, INFINITY};
        found->rows[i] = involved ? whole->rows[i] : lifted;
    } else {
        const size_t k = i - whole->row_count;
        found->balls[k] =
            involved ? whole->balls[k] : (ball){NULL, whole->balls[k].center, INFINITY};
    }
}

/* Keeps the constraints that a proof of emptiness uses, and returns their number. */
static size_t keep_proof(conflict *found, const double *proof)
{
    size_t count = 0;
    for (size_t i = 0; i < constraint_count(found->whole); i++) {
        involve(found, i, proof[i] != 0);
        count += found->involved[i];
    }
    return count;
}

static bool still_empty(conflict *found)
{
    memset(found->point, 0, found->part.n * sizeof *found->point);
    return balls_project(&found->part, found->point, found->point, found->multipliers) ==
           TAILOPT_INFEASIBLE;
}

static size_t shrink(conflict *found, const double *proof)
{
    size_t count = keep_proof(found, proof);
    for (size_t i = 0; i < constraint_count(found->whole) && count <= MAX_TRIED; i++) {
        if (found->involved[i]) {
            involve(found, i, false);
            if (still_empty(found)) {
                count = keep_proof(found, found->multipliers);
            } else {
                involve(found, i, true);
            }
        }
    }
    return count;
}

/* The length of a name, cut between UTF-8 characters if it is long. */
static int shown_length(const char *name)
{
    size_t length = strnlen(name, MAX_NAME_BYTES);
    while (length > 0 && (name[length] & 0xc0) == 0x80) {
        length--;
    }
    return (int)length;
}

static void describe(const conflict *found, size_t count, bool with_bounds, tailopt_error *error)
{
    const convex_set *set = found->whole;
    char names[MAX_NAMED * (MAX_NAME_BYTES + 8) + 32] = "";
    size_t length = 0, named = 0;
    for (size_t i = 0; i < constraint_count(set) && named < MAX_NAMED; i++) {
        if (found->involved[i]) {
            const char *name =
                i < set->row_count ? set->rows[i].name : set->balls[i - set->row_count].name;
            name = name ? name : "unnamed";
            const char *joint = named == 0 ? "" : named + 1 < count ? ", " : " and ";
            length += snprintf(names + length, sizeof names - length, "%s\"%.*s\"", joint,
                               shown_length(name), name);
            named++;
        }
    }
    if (named < count) {
        snprintf(names + length, sizeof names - length, " and %zu more", count - named);
    }
    error_describe(error, "constraints", "the constraint%s %s cannot hold%s%s",
                   count > 1 ? "s" : "", names, count > 1 ? " together" : "",
                   with_bounds ? " within the variables' bounds" : "");
}

static tailopt_status explain(const convex_set *set, const double *proof, arena *memory,
                              tailopt_error *error)
{
    conflict found = {.whole = set, .part = *set};
    found.part.rows = found.rows = arena_alloc(memory, set->row_count, sizeof *found.rows);
    found.part.balls = found.balls = arena_alloc(memory, set->ball_count, sizeof *found.balls);
    found.involved = arena_alloc(memory, constraint_count(set), sizeof *found.involved);
    found.multipliers = arena_doubles(memory, constraint_count(set));
    found.point = arena_doubles(memory, set->n);
    double *lower = arena_doubles(memory, set->n), *upper = arena_doubles(memory, set->n);
    if (memory->failed) {
        return FAIL_NO_MEMORY(error);
    }
    size_t count = shrink(&found, proof);
    for (size_t j = 0; j < set->n; j++) {
        lower[j] = -INFINITY;
        upper[j] = INFINITY;
    }
    found.part.lower = lower;
    found.part.upper = upper;
    const bool with_bounds = !still_empty(&found);
    describe(&found, count, with_bounds, error);
    return TAILOPT_INFEASIBLE;
}

tailopt_status convex_project(const convex_set *set, const double *point, double *nearest,
                              double *multipliers, tailopt_error *error)
{
    for (size_t j = 0; j < set->n; j++) {
        if (!isfinite(point[j])) {
            return FAIL(error, TAILOPT_DIVERGED, "", "x[%zu] has become %g", j, point[j]);
        }
    }
    arena memory = {0};
    double *found = multipliers ? multipliers : arena_doubles(&memory, constraint_count(set));
    tailopt_status status = found ? balls_project(set, point, nearest, found) : TAILOPT_NO_MEMORY;
    if (status == TAILOPT_INFEASIBLE && error) {
        status = explain(set, found, &memory, error);
    } else if (status == TAILOPT_NO_MEMORY) {
        status = FAIL_NO_MEMORY(error);
    } else if (status == TAILOPT_DIVERGED) {
        error_describe(error, "constraints",
                       "rounding defeats the projection onto the constraints: the step is huge, or "
                       "they are nearly in conflict or differ vastly in scale");
    }
    arena_release(&memory);
    return status;
}

double convex_violation(const convex_set *set, const double *x)
{
    double most = 0;
    for (size_t j = 0; j < set->n; j++) {
        most = fmax(most, fmax(set->lower[j] - x[j], x[j] - set->upper[j]));
    }
    for (size_t i = 0; i < set->row_count; i++) {
        const linear_row *row = &set->rows[i];
        long double value = 0;
        for (size_t j = 0; j < set->n; j++) {
            value += row->coefficients[j] * x[j];
        }
        most = fmax(most, fmax(row->min - (double)value, (double)value - row->max));
    }
    for (size_t k = 0; k < set->ball_count; k++) {
        most = fmax(most, distance_between(x, set->balls[k].center, set->n) - set->balls[k].radius);
    }
    return most;
}

void point_along(const convex_set *set, const double *x, double length, const double *step,
                 double *point)
{
    for (size_t j = 0; j < set->n; j++) {
        const double moved = x[j] + length * step[j], rounding = 2 * DBL_EPSILON * fabs(step[j]);
        if (moved <= set->lower[j] + rounding) {
            point[j] = set->lower[j];
        } else {
            point[j] = moved >= set->upper[j] - rounding ? set->upper[j] : moved;
        }
    }
}
