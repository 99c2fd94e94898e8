#include "core/solvers/auto/restore.h"

#include <cblas.h>
#include <float.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"

enum { MOST_MOVES = 8 };

/* The deterministic limits, linearised at a point, as a subproblem with no objective. */
typedef struct {
    size_t count;
    size_t indices[MAX_TERMS];
    surrogate terms[MAX_TERMS];
    double units[MAX_TERMS]; /* each limit's change over one scale, at the first point */
    double *gradients;       /* [count * n] */
    double *diagonal, *scale, *step, *moved, *multipliers;
    double excess; /* the distance from the limits, in scales */
} restoration;

static bool prepare(const solver_run *run, const auto_state *state, double length, arena *memory,
                    restoration *work)
{
    const size_t n = state->n;
    const convex_set *set = &run->problem->set;
    work->gradients = arena_doubles(memory, work->count * n);
    work->diagonal = arena_doubles(memory, n);
    work->scale = arena_doubles(memory, n);
    work->step = arena_doubles(memory, n);
    work->moved = arena_doubles(memory, n);
    work->multipliers = arena_doubles(memory, set->row_count + set->ball_count + work->count);
    work->terms[0].linear = arena_doubles(memory, n);
    for (size_t k = 0; k < work->count; k++) {
        const problem_term *term = &run->problem->terms[work->indices[k]];
        const term_state *known = &state->terms[work->indices[k]];
        const double slack =
            term_violation(term, known->value + length * (known->predicted - known->value));
        work->terms[1 + k] = (surrogate){.min = term->min - slack, .max = term->max + slack};
    }
    return !memory->failed;
}

static tailopt_status linearise(solver_run *run, const auto_state *state, const double *x,
                                site *place, restoration *work)
{
    const size_t n = state->n, first = 0;
    work->excess = 0;
    for (size_t k = 0; k < work->count; k++) {
        const size_t t = work->indices[k];
        surrogate *term = &work->terms[1 + k];
        double *gradient = work->gradients + k * n;
        site_clear_term(place, t);
        TRY(site_fill_term(run, state, x, t, place));
        TRY(evaluation_rows(place->samples[t], 1, &first, gradient));
        term->constant = evaluation_losses(place->samples[t]).values[0];
        term->linear = gradient;
        for (size_t j = 0; j < n && work->units[k] <= 0; j++) {
            work->step[j] = gradient[j] * state->curvature.scale[j];
        }
        work->units[k] = work->units[k] > 0 ? work->units[k] : cblas_dnrm2(n, work->step, 1);
        const double outside = fmax(term->min - term->constant, term->constant - term->max);
        if (outside > 4 * DBL_EPSILON * fabs(term->constant) && work->units[k] > 0) {
            work->excess += outside / work->units[k];
        }
    }
    return TAILOPT_OK;
}

/* The shortest step, in scales, that meets the linearised limits. */
static tailopt_status shortest_move(const solver_run *run, const auto_state *state, const double *x,
                                    restoration *work)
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

static tailopt_status iterate(solver_run *run, const auto_state *state, double share, double *x,
                              site *place, restoration *work)
{
    TRY(linearise(run, state, x, place, work));
    const double goal = fmax(share * work->excess, 1e-14);
    for (int move = 0; move < MOST_MOVES && work->excess > goal; move++) {
        const double before = work->excess;
        TRY(shortest_move(run, state, x, work));
        TRY(linearise(run, state, work->moved, place, work));
        if (!(work->excess < 0.9 * before)) {
            break;
        }
        memcpy(x, work->moved, state->n * sizeof *x);
    }
    return TAILOPT_OK;
}

tailopt_status restore_limits(solver_run *run, const auto_state *state, double length, double share,
                              double *x)
{
    restoration work = {0};
    for (size_t t = 1; t < state->term_count; t++) {
        if (run->problem->terms[t].deterministic) {
            work.indices[work.count++] = t;
        }
    }
    if (work.count == 0) {
        return TAILOPT_OK;
    }
    arena memory = {0};
    site place = {0};
    const tailopt_status status = prepare(run, state, length, &memory, &work)
                                      ? iterate(run, state, share, x, &place, &work)
                                      : TAILOPT_NO_MEMORY;
    site_clear(&place);
    arena_release(&memory);
    return status;
}
