#include "core/solvers/adaptive/tangent.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"

/* A row that keeps less than this share of its length is a combination of the others. */
#define DEPENDENT_SHARE 1e-10

void tangent_allocate(tangent_model *model, const tailopt_problem *problem, arena *memory)
{
    const size_t n = problem->n, limits = problem->limit_count;
    const size_t rows = problem->set.row_count + limits;
    *model = (tangent_model){.problem = problem,
                             .set = problem->set,
                             .rows = arena_alloc(memory, rows, sizeof *model->rows),
                             .values = arena_doubles(memory, limits),
                             .gradients = arena_doubles(memory, limits * n),
                             .multipliers = arena_doubles(memory, problem->constraint_count),
                             .held = arena_alloc(memory, n, sizeof *model->held),
                             .basis = arena_doubles(memory, rows * n)};
    model->set.rows = model->rows;
    model->set.row_count = rows;
    for (size_t i = 0; model->rows && i < problem->set.row_count; i++) {
        model->rows[i] = problem->set.rows[i];
    }
}

static tailopt_status read_constraint(evaluation *sample, double *value, double *gradient)
{
    TRY(evaluation_extend(sample, 1));
    *value = evaluation_losses(sample).values[0];
    return evaluation_rows(sample, 1, &(size_t){0}, gradient);
}

tailopt_status tangent_linearize(tangent_model *model, solver_run *run)
{
    const tailopt_problem *problem = model->problem;
    for (size_t i = 0; i < problem->limit_count; i++) {
        evaluation *sample;
        TRY(evaluation_create(&run->evaluator, &problem->terms[1 + i], run->x, &(sample_design){0},
                              GRADIENTS_ALL, &sample));
        const tailopt_status status =
            read_constraint(sample, &model->values[i], model->gradients + i * problem->n);
        evaluation_free(sample);
        TRY(status);
    }
    return TAILOPT_OK;
}

double tangent_excess(const tangent_model *model, size_t i)
{
    const problem_term *term = &model->problem->terms[1 + i];
    return model->values[i] - fmin(fmax(model->values[i], term->min), term->max);
}

/* The rows ask the step to remove `length` of each excess, of which only `share` is counted. */
static void place_rows(tangent_model *model, const double *x, double length, double share)
{
    const tailopt_problem *problem = model->problem;
    for (size_t i = 0; i < problem->limit_count; i++) {
        const problem_term *term = &problem->terms[1 + i];
        const double *gradient = model->gradients + i * problem->n;
        const double here = cblas_ddot((int)problem->n, gradient, 1, x, 1);
        const double excess = tangent_excess(model, i);
        const double within = fmin(fmax(model->values[i], term->min), term->max);
        model->rows[problem->set.row_count + i] = (linear_row){
            term->name, gradient, here + length * (term->min - within - share * excess),
            here + length * (term->max - within - share * excess)};
    }
}

tailopt_status tangent_project(tangent_model *model, const solver_run *run, const double *g,
                               double length, double *next)
{
    /* Far from the constraints their linearisations may miss the convex set; x itself meets the
     * rows of the last share. */
    static const double shares[] = {1, 0.25, 0.0625, 0.01, 0};
    tailopt_status status = TAILOPT_INFEASIBLE;
    tailopt_error error;
    for (size_t k = 0; status == TAILOPT_INFEASIBLE && k < sizeof shares / sizeof *shares; k++) {
        place_rows(model, run->x, length, shares[k]);
        for (size_t j = 0; j < model->set.n; j++) {
            next[j] = run->x[j] - length * g[j];
        }
        model->relaxed = k > 0;
        status = convex_project(&model->set, next, next, model->multipliers, &error);
    }
    if (status != TAILOPT_OK) {
        *run->evaluator.error = error;
    }
    return status;
}

void tangent_multipliers(const tangent_model *model, double scale, double *multipliers)
{
    const tailopt_problem *problem = model->problem;
    const size_t rows = problem->set.row_count, balls = problem->set.ball_count;
    for (size_t i = 0; i < problem->constraint_count; i++) {
        const size_t source = i < rows           ? i
                              : i < rows + balls ? i + problem->limit_count
                                                 : i - balls;
        multipliers[i] = scale * model->multipliers[source];
    }
}

static void keep_free_part(const void *context, double *row)
{
    const tangent_model *model = context;
    const int n = (int)model->set.n;
    for (int j = 0; j < n; j++) {
        row[j] = model->held[j] ? 0 : row[j];
    }
    for (size_t k = 0; k < model->rank; k++) {
        const double *normal = model->basis + k * n;
        cblas_daxpy(n, -cblas_ddot(n, normal, 1, row, 1), normal, 1, row, 1);
    }
}

gradient_map tangent_free_directions(tangent_model *model, const double *x, const double *next)
{
    const convex_set *set = &model->set;
    const int n = (int)set->n;
    for (int j = 0; j < n; j++) {
        model->held[j] = x[j] == next[j] && (x[j] == set->lower[j] || x[j] == set->upper[j]);
    }
    model->rank = 0;
    for (size_t i = 0; i < set->row_count; i++) {
        if (set->rows[i].min != set->rows[i].max) {
            continue;
        }
        /* Gram-Schmidt, twice for the sake of rounding. */
        double *normal = model->basis + model->rank * n;
        memcpy(normal, set->rows[i].coefficients, n * sizeof *normal);
        const double whole = cblas_dnrm2(n, normal, 1);
        keep_free_part(model, normal);
        keep_free_part(model, normal);
        const double left = cblas_dnrm2(n, normal, 1);
        if (left > DEPENDENT_SHARE * whole) {
            cblas_dscal(n, 1 / left, normal, 1);
            model->rank++;
        }
    }
    return (gradient_map){keep_free_part, model};
}
