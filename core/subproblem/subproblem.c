/* Solves programs, with more rows or from another start, until a step is proved good enough. */
#include "core/subproblem/subproblem.h"

#include "core/base/error.h"
#include "core/subproblem/duals.h"
#include "core/subproblem/interior.h"
#include "core/subproblem/kinked.h"
#include "core/subproblem/rounding.h"
#include "core/subproblem/span.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

/* A gap of this many times the resolution ends the search, whatever accuracy was asked. */
static const double SATISFYING = 100;
/* Beyond this many times the resolution, the method has failed rather than met rounding. */
static const double FAILING = 1e5;
/* By how much, in its own unit, a limit may be passed through rounding. */
static const double LIMIT_ROUNDING = 1e-12;
/* How much further the method goes when rounding its point has cost too much. */
static const double TIGHTENING = 0.01;

typedef struct {
    const subproblem *problem;
    subproblem_solution *solution;
    term_losses *losses; /* [1 + limit_count] */
    double *trial;       /* [n] */
    double *values;      /* [1 + limit_count], at the trial */
    /* The minimised value, less the objective's constant and centre: at the step in `solution`,
     * and a bound below its least. */
    double merit, floor;
    double resolution;
    /* How far rounding alone, magnified by the penalties, may move the merit. */
    double noise;
} search;

static double merit_of(search *s, const double *step)
{
    const subproblem *problem = s->problem;
    const curvature_matrix *curvature = &problem->curvature;
    const size_t n = problem->set->n;
    double merit = 0;
    for (size_t j = 0; j < n; j++) {
        merit += curvature->diagonal[j] * step[j] * step[j] / 2;
    }
    for (size_t k = 0; k < curvature->rank; k++) {
        const double along = cblas_ddot(n, curvature->vectors + k * n, 1, step, 1);
        merit += curvature->signs[k] * along * along / 2;
    }
    for (size_t k = 0; k <= problem->limit_count; k++) {
        const surrogate *term = &problem->terms[k];
        const double center = s->losses[k].mean_share * s->losses[k].center;
        const double change = losses_evaluate(&s->losses[k], step, NULL) +
                              kinks_change(term->kinks, problem->x, step);
        s->values[k] = term->constant + center + change;
        if (k == 0 || isnan(change)) {
            merit += change;
        } else {
            merit += term->penalty * fmax(fmax(change - (term->max - term->constant - center),
                                               term->min - term->constant - center - change),
                                          0);
        }
    }
    return merit;
}

static void accept_trial(search *s, double merit)
{
    s->merit = merit;
    memcpy(s->solution->step, s->trial, s->problem->set->n * sizeof(double));
    memcpy(s->solution->values, s->values, (1 + s->problem->limit_count) * sizeof(double));
}

static bool is_settled(const search *s, double merit, double allowance)
{
    return fabs(merit - s->floor) <= fmax(s->problem->accuracy, allowance);
}

static bool has_succeeded(const search *s)
{
    return is_settled(s, s->merit, FAILING * s->resolution + s->noise);
}

/* Ways to make a step of the program's point, in the order they are tried. */
typedef enum { SNAPPED, EXTRAPOLATED, INTERIOR } ending;

/* Takes the step if it is good enough or the best so far. The first one is preferred, within
 * rounding, to the step of 0, since the multipliers belong to it. */
static tailopt_status offer(search *s, program *p, ending way, bool *settled)
{
    bool inside;
    memcpy(s->trial, p->point.x, p->n * sizeof(double));
    if (way == EXTRAPOLATED) {
        TRY(interior_extrapolate(p, s->trial));
    }
    TRY(round_step(p, way != INTERIOR, s->trial, &inside));
    const double merit = merit_of(s, s->trial), enough = SATISFYING * s->resolution;
    *settled = inside && is_settled(s, merit, enough);
    if (*settled || (inside && merit < s->merit + (way == SNAPPED ? enough + s->noise : 0))) {
        accept_trial(s, merit);
    }
    return TAILOPT_OK;
}

static bool readmit_rows(search *s)
{
    bool changed = false;
    for (size_t k = 0; k <= s->problem->limit_count; k++) {
        changed |= losses_readmit(&s->losses[k]);
    }
    return changed;
}

typedef enum { SETTLED, ROWS_CHANGED, FELL_SHORT } outcome;

static tailopt_status descend(search *s, program *p, double extent, double *least_error,
                              outcome *result)
{
    const double unit = p->functions[0].unit;
    interior_progress progress = interior_start(p, extent);
    double tolerance = s->problem->accuracy / unit / 2;
    bool settled = false;
    do {
        TRY(interior_run(p, tolerance, &progress));
        tolerance = TIGHTENING * progress.error;
        if (progress.error <= *least_error) {
            s->resolution = unit * interior_resolution(p, progress.objective);
            s->floor = unit * (progress.objective - progress.error);
        }
        TRY(offer(s, p, SNAPPED, &settled));
        if (!settled && readmit_rows(s)) {
            *result = ROWS_CHANGED;
            return TAILOPT_OK;
        }
    } while (!settled && !progress.exhausted);
    if (!settled && !progress.outgrown) {
        TRY(offer(s, p, EXTRAPOLATED, &settled));
    }
    if (!has_succeeded(s)) {
        TRY(offer(s, p, INTERIOR, &settled));
    }
    if (progress.error <= *least_error) {
        *least_error = progress.error;
        duals_report(p, s->losses, s->solution);
    }
    *result = has_succeeded(s) ? SETTLED : FELL_SHORT;
    return TAILOPT_OK;
}

/* Makes each multiplier what relaxing its constraint gains, even where the set has no interior. */
static tailopt_status shrink_multipliers(search *s, program *p, double extent)
{
    bool ambiguous;
    TRY(duals_are_ambiguous(p, &ambiguous));
    if (ambiguous) {
        duals_relax(p);
        interior_progress progress = interior_start(p, extent);
        TRY(interior_run(p, 0, &progress));
        if (progress.error <= FAILING * interior_resolution(p, progress.objective)) {
            duals_report(p, s->losses, s->solution);
        }
    }
    return TAILOPT_OK;
}

/* The method is quickest from a start as large as the multipliers, and surest from a larger one. */
static tailopt_status solve_program(search *s, program *p, outcome *result)
{
    static const double EXTENTS[] = {1, 1e2, 1e4, 1e7, 1e11, 1e16};
    double least_error = INFINITY;
    s->noise = 0;
    for (size_t k = 1; k < p->function_count; k++) {
        const double penalty = p->functions[k].penalty;
        s->noise += isfinite(penalty) ? LIMIT_ROUNDING * penalty * p->functions[0].unit : 0;
    }
    *result = FELL_SHORT;
    for (size_t k = 0; k < sizeof EXTENTS / sizeof *EXTENTS && *result == FELL_SHORT; k++) {
        TRY(descend(s, p, EXTENTS[k], &least_error, result));
        if (*result == SETTLED && s->problem->accuracy == 0) {
            TRY(shrink_multipliers(s, p, EXTENTS[k]));
        }
    }
    return TAILOPT_OK;
}

static tailopt_status search_directly(search *s)
{
    memset(s->trial, 0, s->problem->set->n * sizeof(double));
    accept_trial(s, merit_of(s, s->trial));
    for (size_t k = 0; k <= s->problem->limit_count; k++) {
        losses_screen(&s->losses[k]);
    }
    tailopt_status status = TAILOPT_OK;
    for (outcome result = ROWS_CHANGED; status == TAILOPT_OK && result == ROWS_CHANGED;) {
        arena memory = {0};
        program p;
        status = program_build(s->problem, s->losses, &memory, &p);
        if (status == TAILOPT_OK) {
            status = solve_program(s, &p, &result);
        }
        arena_release(&memory);
    }
    return status;
}

static tailopt_status start_search(const subproblem *problem, subproblem_solution *solution,
                                   arena *memory, search *s)
{
    const size_t n = problem->set->n, terms = 1 + problem->limit_count;
    *s = (search){.problem = problem,
                  .solution = solution,
                  .losses = arena_alloc(memory, terms, sizeof(term_losses)),
                  .trial = arena_doubles(memory, n),
                  .values = arena_doubles(memory, terms),
                  .floor = -INFINITY};
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t k = 0; k < terms; k++) {
        TRY(losses_prepare(&problem->terms[k], n, memory, &s->losses[k]));
    }
    return TAILOPT_OK;
}

/* The step found in the span is judged on the whole problem, since the basis is not exact. */
static tailopt_status search_in_span(search *s, arena *memory, bool *settled)
{
    row_span span;
    TRY(span_reduce(s->problem, memory, &span));
    if (span.rank == 0) {
        return TAILOPT_OK;
    }
    subproblem_solution solution = *s->solution; /* its step is long enough for the reduced one */
    search inner;
    TRY(start_search(&span.reduced, &solution, memory, &inner));
    TRY(search_directly(&inner));
    s->floor = inner.floor;
    s->resolution = inner.resolution;
    s->noise = inner.noise;
    if (span_expand(&span, solution.step, s->trial)) {
        accept_trial(s, merit_of(s, s->trial));
        *settled = has_succeeded(s);
    }
    return TAILOPT_OK;
}

static tailopt_status run_search(const subproblem *problem, subproblem_solution *solution,
                                 arena *memory)
{
    search s;
    bool settled = false;
    TRY(start_search(problem, solution, memory, &s));
    if (span_is_promising(problem)) {
        arena scratch = {0};
        const tailopt_status status = search_in_span(&s, &scratch, &settled);
        arena_release(&scratch);
        TRY(status);
    }
    if (!settled) {
        TRY(search_directly(&s));
    }
    const double gap = s.merit - s.floor;
    solution->gap = isnan(gap) ? INFINITY : fabs(gap);
    return TAILOPT_OK;
}

tailopt_status subproblem_solve(const subproblem *problem, subproblem_solution *solution)
{
    arena memory = {0};
    const tailopt_status status = run_search(problem, solution, &memory);
    arena_release(&memory);
    return status;
}

size_t subproblem_memory_bound(const convex_set *set, size_t rank, size_t limit_count,
                               size_t loss_rows)
{
    enum { PER_ROW = 40, PER_VARIABLE = 48, PER_BALL = 20, PER_TERM = 2048 };
    const size_t n = set->n, terms = 1 + limit_count, held = 2 * set->row_count + set->ball_count;
    const size_t plain = rank + 2 * (set->row_count + limit_count) + loss_rows;
    const size_t linked = held + limit_count + terms * (1 + KKT_TIES * MAX_MIXTURE_TERMS);
    const double doubles =
        kkt_doubles(n, plain, linked) + PER_ROW * (double)(plain + linked) +
        (double)n * (double)(PER_VARIABLE + PER_BALL * set->ball_count + 3 * terms) +
        (double)held * (double)(n + held + PER_ROW) + PER_TERM * (double)terms;
    return (size_t)fmin(doubles * sizeof(double), (double)(SIZE_MAX / 2));
}

size_t subproblem_kink_bytes(const kink_tree *tree, size_t n)
{
    return (size_t)kinked_doubles(tree, n) * sizeof(double);
}
