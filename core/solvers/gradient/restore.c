#include "core/solvers/gradient/restore.h"

#include <cblas.h>
#include <float.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sizes.h"

enum { MOST_MOVES = 8 };
static const double MET_EXCESS = 1e-8; /* in scales */

/* Limits, linearised at a point, as a subproblem with no objective. */
typedef struct {
    arena memory;
    size_t count;
    size_t indices[MAX_TERMS];
    surrogate terms[MAX_TERMS];
    double units[MAX_TERMS]; /* each limit's change over one scale, at the first point */
    double *gradients;       /* [count * n] */
    double *diagonal, *scale, *step, *moved, *multipliers;
    double excess; /* the distance from the limits, in scales */
} restoration;

double expected_violation(const term_state *known, double length)
{
    return range_violation(known->range, known->value + length * (known->predicted - known->value));
}

static tailopt_status prepare(const solver_run *run, const descent_state *state, double length,
                              bool all, restoration *work)
{
    const size_t n = state->n;
    const convex_set *set = &run->problem->set;
    for (size_t t = 1; t < state->term_count; t++) {
        const problem_term *term = &run->problem->terms[t];
        if ((all || term->deterministic) && !term->is_hidden) {
            const double slack = expected_violation(&state->terms[t], length);
            const limit_range range = state->terms[t].range;
            work->indices[work->count++] = t;
            work->terms[work->count] = (surrogate){
                .kinks = term_kinks(term), .min = range.min - slack, .max = range.max + slack};
        }
    }
    arena *memory = &work->memory;
    work->gradients = arena_doubles(memory, work->count * n);
    work->diagonal = arena_doubles(memory, n);
    work->scale = arena_doubles(memory, n);
    work->step = arena_doubles(memory, n);
    work->moved = arena_doubles(memory, n);
    work->multipliers = arena_doubles(memory, set->row_count + set->ball_count + work->count);
    return memory->failed ? TAILOPT_NO_MEMORY : TAILOPT_OK;
}

static tailopt_status linearise(const solver_run *run, const descent_state *state,
                                const site *place, restoration *work)
{
    const size_t n = state->n;
    work->excess = 0;
    for (size_t k = 0; k < work->count; k++) {
        surrogate *term = &work->terms[1 + k];
        double *gradient = work->gradients + k * n;
        TRY(site_risk(run, state, place, work->indices[k], &term->constant, gradient));
        term->linear = gradient;
        if (work->units[k] == 0) {
            const bool is_level = sum_of_sizes(n, gradient, 1) == 0;
            for (size_t j = 0; j < n; j++) {
                const double slope = is_level ? kinks_steepness(term->kinks, j) : gradient[j];
                work->step[j] = slope * state->curvature.scale[j];
            }
            work->units[k] = cblas_dnrm2(n, work->step, 1);
        }
        const double outside = fmax(term->min - term->constant, term->constant - term->max);
        if (outside > 4 * DBL_EPSILON * fabs(term->constant) && work->units[k] > 0) {
            work->excess += outside / work->units[k];
        }
    }
    return TAILOPT_OK;
}

static tailopt_status linearise_at(solver_run *run, const descent_state *state, const double *x,
                                   restoration *work)
{
    site place = {0};
    tailopt_status status = TAILOPT_OK;
    for (size_t k = 0; k < work->count && status == TAILOPT_OK; k++) {
        status = site_fill_term(run, state, x, work->indices[k], &place);
    }
    status = status == TAILOPT_OK ? linearise(run, state, &place, work) : status;
    site_clear(&place);
    return status;
}

/* The shortest step, in scales, that meets the linearised limits. */
static tailopt_status shortest_move(const solver_run *run, const descent_state *state,
                                    const double *x, restoration *work)
{
    const convex_set *set = &run->problem->set;
    for (size_t j = 0; j < state->n; j++) {
        work->scale[j] = work->excess * state->curvature.scale[j];
        work->diagonal[j] = 1 / (work->scale[j] * work->scale[j]);
    }
    for (size_t k = 0; k < work->count; k++) {
        work->terms[1 + k].penalty = 1e3 / (work->units[k] > 0 ? work->excess * work->units[k] : 1);
    }
    double values[MAX_TERMS];
    const subproblem problem = {.set = set,
                                .x = x,
                                .scale = work->scale,
                                .curvature = {.diagonal = work->diagonal},
                                .limit_count = work->count,
                                .terms = work->terms,
                                .host = &run->evaluator.host};
    subproblem_solution solution = {
        .step = work->step, .values = values, .multipliers = work->multipliers};
    TRY(subproblem_solve(&problem, &solution));
    point_along(set, x, 1, work->step, work->moved);
    return TAILOPT_OK;
}

static tailopt_status iterate(solver_run *run, const descent_state *state, double share, double *x,
                              restoration *work)
{
    TRY(linearise_at(run, state, x, work));
    const double goal = fmax(share * work->excess, 1e-14);
    for (int move = 0; move < MOST_MOVES && work->excess > goal; move++) {
        const double before = work->excess;
        TRY(shortest_move(run, state, x, work));
        TRY(linearise_at(run, state, work->moved, work));
        if (!(work->excess < 0.9 * before)) {
            break;
        }
        memcpy(x, work->moved, state->n * sizeof *x);
    }
    return TAILOPT_OK;
}

tailopt_status restore_limits(solver_run *run, const descent_state *state, double length,
                              double share, double *x, bool *met)
{
    restoration work = {0};
    tailopt_status status = prepare(run, state, length, false, &work);
    status = status == TAILOPT_OK ? iterate(run, state, share, x, &work) : status;
    *met = work.excess <= MET_EXCESS;
    arena_release(&work.memory);
    return status;
}

static tailopt_status move_once(const solver_run *run, const descent_state *state,
                                const site *place, double *x, restoration *work)
{
    TRY(linearise(run, state, place, work));
    if (work->excess > 0) {
        TRY(shortest_move(run, state, x, work));
        memcpy(x, work->moved, state->n * sizeof *x);
    }
    return TAILOPT_OK;
}

tailopt_status restore_from_site(const solver_run *run, const descent_state *state, double length,
                                 const site *place, double *x)
{
    restoration work = {0};
    tailopt_status status = prepare(run, state, length, true, &work);
    status = status == TAILOPT_OK ? move_once(run, state, place, x, &work) : status;
    arena_release(&work.memory);
    return status;
}
