#include "tests/unit/subproblems.h"

#include <cblas.h>
#include <math.h>
#include <stdlib.h>

double dice_uniform(dice *random)
{
    for (int round = 0; round < 2; round++) {
        random->state = (random->state ^ random->state >> 29) * UINT64_C(0x9e3779b97f4a7c15) + 1;
    }
    return ((double)(random->state >> 12) + 0.5) * 0x1p-52;
}

double dice_normal(dice *random)
{
    const double radius = sqrt(-2 * log(dice_uniform(random)));
    return radius * cos(2 * M_PI * dice_uniform(random));
}

size_t dice_below(dice *random, size_t count)
{
    return (size_t)(dice_uniform(random) * (double)count);
}

static double one_of(drawn_subproblem *drawn, double a, double b, double c)
{
    return (const double[]){a, b, c}[dice_below(&drawn->random, 3)];
}

static bool sometimes(drawn_subproblem *drawn)
{
    return dice_below(&drawn->random, 5) == 0;
}

static void *room(drawn_subproblem *drawn, size_t count, size_t size)
{
    void *items = arena_alloc(&drawn->memory, count, size);
    if (!items) {
        abort();
    }
    return items;
}

static double *doubles(drawn_subproblem *drawn, size_t count)
{
    return room(drawn, count, sizeof(double));
}

/* Rows of normal numbers, in units of `factor` per unit of x. */
static double *draw_rows(drawn_subproblem *drawn, size_t count, double factor)
{
    const size_t n = drawn->shape.n;
    double *rows = doubles(drawn, count * n);
    for (size_t i = 0; i < count * n; i++) {
        rows[i] = factor * dice_normal(&drawn->random) / drawn->problem.scale[i % n];
    }
    return rows;
}

/* Some variables are fixed, some start on a bound, and some are free if B can hold them. */
static void draw_variables(drawn_subproblem *drawn)
{
    const size_t n = drawn->shape.n;
    const double far = drawn->shape.curvature < 1e-6 ? 5 : INFINITY;
    double *x = doubles(drawn, n), *scale = doubles(drawn, n);
    double *lower = doubles(drawn, n), *upper = doubles(drawn, n);
    for (size_t j = 0; j < n; j++) {
        scale[j] = pow(drawn->units.variable, (double)(j % 3) - 1);
        x[j] = scale[j] * dice_uniform(&drawn->random);
        lower[j] = drawn->shape.bounded ? x[j] - scale[j] * one_of(drawn, 0, 0.3, far) : -INFINITY;
        upper[j] = drawn->shape.bounded ? x[j] + scale[j] * one_of(drawn, 0, 1, far) : INFINITY;
    }
    drawn->set = (convex_set){.n = n, .lower = lower, .upper = upper};
    drawn->problem = (subproblem){.set = &drawn->set, .x = x, .scale = scale};
}

/* Among the rows are equalities, repeats, and pairs that leave the set no interior. */
static void draw_constraints(drawn_subproblem *drawn)
{
    const size_t n = drawn->shape.n;
    linear_row *rows = room(drawn, drawn->shape.rows, sizeof *rows);
    ball *balls = room(drawn, drawn->shape.balls, sizeof *balls);
    for (size_t k = 0; k < drawn->shape.rows; k++) {
        const double *row =
            k > 0 && sometimes(drawn) ? rows[k - 1].coefficients : draw_rows(drawn, 1, 1);
        const double value = cblas_ddot(n, row, 1, drawn->problem.x, 1), least = k < 5 ? 0 : 0.05;
        rows[k] =
            (linear_row){.coefficients = row, .min = value - one_of(drawn, least, 1, INFINITY)};
        rows[k].max = value + one_of(drawn, least, least, 0.2);
    }
    for (size_t k = 0; k < drawn->shape.balls; k++) {
        double *center = draw_rows(drawn, 1, one_of(drawn, 0, 0.1, 1));
        balls[k] = (ball){.center = center, .radius = cblas_dnrm2(n, center, 1) + 0.1};
        cblas_daxpy(n, 1, drawn->problem.x, 1, center, 1);
    }
    drawn->set.row_count = drawn->shape.rows;
    drawn->set.rows = rows;
    drawn->set.ball_count = drawn->shape.balls;
    drawn->set.balls = balls;
}

/* Together the falling vectors take at most half of the diagonal, so B stays definite. */
static void draw_curvature(drawn_subproblem *drawn)
{
    const size_t n = drawn->shape.n, rank = 2 * drawn->shape.updates;
    const double size = drawn->shape.curvature * drawn->units.value, *scale = drawn->problem.scale;
    double *diagonal = doubles(drawn, n), *signs = doubles(drawn, rank);
    double *vectors = draw_rows(drawn, rank, 1);
    for (size_t j = 0; j < n; j++) {
        diagonal[j] = size / (scale[j] * scale[j]);
    }
    for (size_t k = 0; k < rank; k++) {
        double squares = 0;
        for (size_t j = 0; j < n; j++) {
            squares += vectors[k * n + j] * vectors[k * n + j] / diagonal[j];
        }
        signs[k] = k % 2 ? 1 : -1;
        cblas_dscal(n, sqrt((k % 2 ? 50 : 1 / (double)rank) / squares), vectors + k * n, 1);
    }
    drawn->problem.curvature = (curvature_matrix){diagonal, rank, vectors, signs};
}

static const tailopt_risk *draw_risk(drawn_subproblem *drawn)
{
    tailopt_risk *risks = room(drawn, 3, sizeof *risks);
    for (size_t k = 0; k < 3; k++) {
        risks[k].measure = (tailopt_measure)dice_below(&drawn->random, TAILOPT_MIXTURE + (k == 0));
        risks[k].level = one_of(drawn, 0.5, 0.9, 0.999);
        risks[k].aversion = one_of(drawn, 0.1, 2, 100) / drawn->units.value;
        risks[k].weight = one_of(drawn, 0.2, 1, 3);
        risks[k].share = k == 1 ? 0.3 : 0.7;
    }
    if (risks->measure == TAILOPT_MEAN_STD && risks->level == 0.5) {
        risks->measure = TAILOPT_STD;
    }
    risks->terms = risks + 1;
    risks->term_count = 2;
    return risks;
}

static void draw_losses(drawn_subproblem *drawn, surrogate *term)
{
    const size_t n = drawn->shape.n, count = drawn->shape.losses;
    const double unit = drawn->units.value, *x = drawn->problem.x;
    double *gradients = draw_rows(drawn, count, unit), *values = doubles(drawn, count);
    double *weights = sometimes(drawn) ? doubles(drawn, count) : NULL;
    const bool has_ties = sometimes(drawn);
    for (size_t i = 0; i < count; i++) {
        if (has_ties && i % 2) {
            cblas_dcopy(n, gradients + (i - 1) * n, 1, gradients + i * n, 1);
        }
        values[i] = drawn->units.offset + cblas_ddot(n, gradients + i * n, 1, x, 1);
        if (weights) {
            weights[i] = i > 0 && sometimes(drawn) ? 0 : exp(dice_normal(&drawn->random));
        }
    }
    term->losses = (loss_sample){count, values, weights, 0};
    term->gradients = gradients;
    term->risk = drawn->shape.risk ? drawn->shape.risk : draw_risk(drawn);
    term->smoothing = drawn->shape.risk ? 0 : unit * one_of(drawn, 0, 1e-5, 0.1);
}

/* Limits may be slack, binding or out of reach. */
static void draw_term(drawn_subproblem *drawn, surrogate *term, bool is_limit)
{
    const double unit = drawn->units.value;
    *term = (surrogate){.constant = unit, .linear = draw_rows(drawn, 1, 0.3 * unit)};
    double value = 0;
    if (drawn->shape.losses > 0 && (drawn->shape.risk || !sometimes(drawn))) {
        draw_losses(drawn, term);
        if (risk_evaluate(term->risk, &term->losses, term->smoothing, &value, NULL) != TAILOPT_OK) {
            abort();
        }
    }
    if (is_limit) {
        term->max = term->constant + value + unit * one_of(drawn, -2, -0.1, 1);
        term->min = term->max - (term->risk ? INFINITY : unit * one_of(drawn, 0, 0.1, INFINITY));
        term->penalty = one_of(drawn, 0.1, 100, 1e6);
    }
}

void draw_subproblem(uint64_t seed, subproblem_shape shape, subproblem_units units,
                     drawn_subproblem *drawn)
{
    *drawn = (drawn_subproblem){.random = {seed}, .shape = shape, .units = units};
    draw_variables(drawn);
    draw_constraints(drawn);
    draw_curvature(drawn);
    for (size_t k = 0; k <= shape.limits; k++) {
        draw_term(drawn, &drawn->terms[k], k > 0);
        drawn->slopes[k] = doubles(drawn, shape.losses);
    }
    drawn->problem.limit_count = shape.limits;
    drawn->problem.terms = drawn->terms;
    drawn->solution = (subproblem_solution){
        .step = doubles(drawn, shape.n),
        .values = doubles(drawn, 1 + shape.limits),
        .multipliers = doubles(drawn, shape.rows + shape.balls + shape.limits),
        .slopes = drawn->slopes};
}
