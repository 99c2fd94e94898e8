#include "core/solvers/judge/bundle.h"

#include <cblas.h>
#include <math.h>

#include "core/base/error.h"
#include "core/subproblem/subproblem.h"

enum { LEAST_CUTS = 6, MOST_CUTS = 400, MOST_ENTRIES = 1 << 21 };

/* The solve gives up a limit only at this multiple of its price. */
static const double PENALTY_FACTOR = 1e3;
static const double LEAST_SLOPE = 1e-6; /* of a cut that shapes the step, beside a sum of 1 */

static size_t capacity_for(size_t n, size_t term_count)
{
    const size_t fitting = MOST_ENTRIES / (n * (1 + term_count));
    const size_t wanted = n < 20 ? 4 * n + 16 : n + n / 4 + 71;
    const size_t most = fitting < LEAST_CUTS  ? LEAST_CUTS
                        : fitting < MOST_CUTS ? fitting
                                              : MOST_CUTS;
    return wanted < most ? wanted : most;
}

void cut_copy(const hearing *court, const double *x, const double *gradients, const double *values,
              cut *copy)
{
    cblas_dcopy(court->n, x, 1, copy->x, 1);
    cblas_dcopy(court->term_count * court->n, gradients, 1, copy->gradients, 1);
    cblas_dcopy(court->term_count, values, 1, copy->values, 1);
}

size_t bundle_bytes(const tailopt_problem *problem)
{
    const size_t n = problem->n, terms = 1 + problem->limit_count, cuts = capacity_for(n, terms);
    return cuts * (sizeof(cut) + (n + 4) * (1 + 2 * terms) * sizeof(double)) +
           subproblem_memory_bound(&problem->set, 0, problem->limit_count, cuts * terms);
}

void bundle_init(const hearing *court, arena *memory, bundle *model)
{
    *model = (bundle){.court = court, .capacity = capacity_for(court->n, court->term_count)};
    model->cuts = arena_alloc(memory, model->capacity, sizeof *model->cuts);
    model->step = arena_doubles(memory, court->n);
}

cut *bundle_add(bundle *model, arena *memory)
{
    cut *place = NULL;
    if (model->count < model->capacity) {
        place = &model->cuts[model->count++];
        place->x = arena_doubles(memory, model->court->n);
        place->gradients = arena_doubles(memory, model->court->term_count * model->court->n);
    } else {
        for (cut *other = model->cuts; other < model->cuts + model->count; other++) {
            place = other != model->centre && (!place || other->used < place->used) ? other : place;
        }
    }
    if (!place || memory->failed) {
        return NULL;
    }
    place->used = model->solves + 1;
    return place;
}

/* A limit from below is not convex, so it stays a tangent at the centre. */
static bool keeps_one_tangent(const bundle *model, size_t t)
{
    return t > 0 && isfinite(model->court->made->terms[t].range.min);
}

static signed_kinks kinks_of(const bundle *model, size_t t)
{
    return term_kinks(&model->court->run->problem->terms[t]);
}

/* How far the term at the centre lies above the cut. */
static double error_of(const bundle *model, const cut *tangent, size_t t)
{
    const size_t n = model->court->n;
    double error = model->centre->values[t] - tangent->values[t];
    error -= kinks_value(kinks_of(model, t), model->centre->x) -
             kinks_value(kinks_of(model, t), tangent->x);
    for (size_t j = 0; j < n; j++) {
        error -= tangent->gradients[t * n + j] * (model->centre->x[j] - tangent->x[j]);
    }
    return error;
}

/* The cut's value at the centre, and row[n], its gradient. The objective takes the bend of limits
 * that keep one tangent, at their multipliers. A cut that passes above the centre, as it may if the
 * term is not convex, is lowered as far below. */
static double take_cut(const bundle *model, const cut *tangent, size_t t, double *row)
{
    const hearing *court = model->court;
    const size_t n = court->n;
    double error = error_of(model, tangent, t);
    cblas_dcopy(n, tangent->gradients + t * n, 1, row, 1);
    for (size_t other = 1; t == 0 && other < court->term_count; other++) {
        if (keeps_one_tangent(model, other)) {
            const double multiplier = court->made->terms[other].multiplier;
            error += multiplier * error_of(model, tangent, other);
            cblas_daxpy(n, multiplier, tangent->gradients + other * n, 1, row, 1);
            cblas_daxpy(n, -multiplier, model->centre->gradients + other * n, 1, row, 1);
        }
    }
    return model->centre->values[t] - fabs(error);
}

/* A limit needs the cuts of points that came nearer to breaking it than the centre. */
static bool is_wanted(const bundle *model, const cut *tangent, size_t t)
{
    const claimed_term *term = &model->court->made->terms[t];
    const bool bends =
        !keeps_one_tangent(model, t) && !term_is_affine(&model->court->run->problem->terms[t]);
    return t == 0 || tangent == model->centre ||
           (bends && tangent->values[t] > fmin(term->range.max, model->centre->values[t]));
}

/* One solve's subproblem. */
typedef struct {
    arena memory;
    surrogate terms[MAX_TERMS];
    tailopt_risk greatest;      /* a CVaR whose tail is less than one row */
    size_t *sources[MAX_TERMS]; /* each row's cut */
    double *slopes[MAX_TERMS];
    convex_set region;
    subproblem problem;
} cut_program;

static void list_rows(const bundle *model, size_t t, cut_program *program)
{
    const size_t n = model->court->n;
    const claimed_term *term = &model->court->made->terms[t];
    double *values = arena_doubles(&program->memory, model->count);
    double *rows = arena_doubles(&program->memory, model->count * n);
    double *none = arena_doubles(&program->memory, n);
    program->sources[t] = arena_alloc(&program->memory, model->count, sizeof(size_t));
    program->slopes[t] = arena_doubles(&program->memory, model->count);
    size_t count = 0;
    for (size_t k = 0; k < model->count && !program->memory.failed; k++) {
        if (is_wanted(model, &model->cuts[k], t)) {
            values[count] = take_cut(model, &model->cuts[k], t, rows + count * n);
            program->sources[t][count++] = k;
        }
    }
    program->terms[t] = (surrogate){.constant = count == 1 ? values[0] : 0,
                                    .linear = count == 1 ? rows : none,
                                    .risk = &program->greatest,
                                    .losses = {count == 1 ? 0 : count, values, NULL, 0},
                                    .gradients = rows,
                                    .kinks = kinks_of(model, t),
                                    .min = term->range.min,
                                    .max = term->range.max,
                                    .penalty = PENALTY_FACTOR * model->court->prices[t]};
}

static void set_region(const bundle *model, double reach, double fall, cut_program *program)
{
    const hearing *court = model->court;
    const size_t n = court->n;
    double *lower = arena_doubles(&program->memory, 4 * n);
    if (!lower) {
        return;
    }
    double *upper = lower + n, *diagonal = upper + n, *typical = diagonal + n;
    program->region = court->run->problem->set;
    for (size_t j = 0; j < n; j++) {
        const double scale = court->scale[j] > 0 ? court->scale[j] : 1;
        lower[j] = fmax(program->region.lower[j], model->centre->x[j] - scale);
        upper[j] = fmin(program->region.upper[j], model->centre->x[j] + scale);
        diagonal[j] = 1 / reach / scale / scale;
        typical[j] = scale * fmin(sqrt(reach * fall), 1);
    }
    program->region.lower = lower;
    program->region.upper = upper;
    program->problem = (subproblem){.set = &program->region,
                                    .x = model->centre->x,
                                    .scale = typical,
                                    .curvature = {.diagonal = diagonal},
                                    .limit_count = court->term_count - 1,
                                    .terms = program->terms,
                                    .accuracy = 1e-3 * fall,
                                    .host = &court->run->evaluator.host};
}

static tailopt_status solve_program(bundle *model, cut_program *program)
{
    const size_t term_count = model->court->term_count;
    const size_t first = program->region.row_count + program->region.ball_count;
    subproblem_solution solution = {.step = model->step,
                                    .values = model->values,
                                    .multipliers =
                                        arena_doubles(&program->memory, first + term_count),
                                    .slopes = program->slopes};
    if (program->memory.failed) {
        return TAILOPT_NO_MEMORY;
    }
    TRY(subproblem_solve(&program->problem, &solution));
    model->inaccuracy = solution.gap;
    model->solves++;
    const double rows = (double)model->count, n = (double)model->court->n;
    model->work += rows * n * fmin(rows, n);
    for (size_t t = 0; t < term_count; t++) {
        model->multipliers[t] = t == 0 ? 1 : solution.multipliers[first + t - 1];
        for (size_t row = 0; row < program->terms[t].losses.count; row++) {
            if (model->multipliers[t] != 0 && program->slopes[t][row] > LEAST_SLOPE) {
                model->cuts[program->sources[t][row]].used = model->solves;
            }
        }
    }
    return TAILOPT_OK;
}

tailopt_status bundle_solve(bundle *model, double reach, double fall)
{
    cut_program program = {.greatest = {TAILOPT_CVAR, .level = 1 - 0.5 / (double)model->count}};
    for (size_t t = 0; t < model->court->term_count; t++) {
        list_rows(model, t, &program);
    }
    set_region(model, reach, fall, &program);
    const tailopt_status status = solve_program(model, &program);
    arena_release(&program.memory);
    return status;
}

void bundle_predict(const bundle *model, const cut *tangent, double *row, double *values)
{
    for (size_t t = 0; t < model->court->term_count; t++) {
        values[t] = model->values[t];
        if (is_wanted(model, tangent, t)) {
            const double start = take_cut(model, tangent, t, row) +
                                 kinks_change(kinks_of(model, t), model->centre->x, model->step);
            values[t] =
                fmax(values[t], start + cblas_ddot(model->court->n, row, 1, model->step, 1));
        }
    }
}
