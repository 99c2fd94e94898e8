/* Solutions of random subproblems against the optimality conditions, recomputed from the data. */
#include "tests/unit/solving.h"
#include "tests/unit/subproblems.h"

#include <cblas.h>
#include <malloc.h>

static const tailopt_risk CVAR = {.measure = TAILOPT_CVAR, .level = 0.95};

/* An interior point meets the conditions to about the root of its gap. */
static const double STATIONARY = 2e-5;

typedef struct {
    drawn_subproblem *drawn;
    double *gradient; /* [n], of the Lagrangian */
    double *losses;   /* [losses] */
    double merit;     /* the minimised value */
    double force;     /* the largest multiplier of a limit, and at least 1 */
} audit;

static double risk_of(const surrogate *term, const double *values)
{
    const loss_sample sample = {term->losses.count, values, term->losses.weights, 0};
    double value;
    assert_ok(risk_evaluate(term->risk, &sample, term->smoothing, &value, NULL));
    return value;
}

/* No move of the losses, long or short, may fall below the plane of the slopes. */
static void check_subgradient(audit *a, const surrogate *term, const double *slopes, double weight)
{
    const size_t count = term->losses.count;
    const double value = risk_of(term, a->losses);
    double *moved = arena_doubles(&a->drawn->memory, count);
    assert_non_null(moved);
    for (int trial = 0; trial < 8; trial++) {
        const double length = pow(10, -(trial & 3)) * (trial < 4 ? 1 : -1);
        double plane = value;
        for (size_t i = 0; i < count; i++) {
            const double move =
                length * (trial % 2 ? dice_normal(&a->drawn->random) : a->losses[i]);
            moved[i] = a->losses[i] + move;
            plane += slopes[i] * move;
        }
        assert_true(weight * (plane - risk_of(term, moved)) <= 1e-7 * a->force * (1 + fabs(value)));
    }
}

/* A multiplier may push only at a side that is reached. */
static void check_sides(const audit *a, double value, double min, double max, double multiplier)
{
    if (multiplier != 0) {
        const double slack = multiplier > 0 ? max - value : value - min;
        assert_true(fabs(multiplier) * slack <= 1e-7 * (a->force + fabs(multiplier)));
    }
}

static void check_term(audit *a, size_t k, double multiplier)
{
    const surrogate *term = &a->drawn->terms[k];
    const subproblem_solution *solution = &a->drawn->solution;
    const size_t n = a->drawn->set.n, count = term->losses.count;
    double value = term->constant + cblas_ddot(n, term->linear, 1, solution->step, 1);
    cblas_daxpy(n, multiplier, term->linear, 1, a->gradient, 1);
    for (size_t i = 0; i < count; i++) {
        const double *row = term->gradients + i * n;
        a->losses[i] = term->losses.values[i] + cblas_ddot(n, row, 1, solution->step, 1);
        cblas_daxpy(n, multiplier * solution->slopes[k][i], row, 1, a->gradient, 1);
    }
    if (count > 0) {
        value += risk_of(term, a->losses);
        check_subgradient(a, term, solution->slopes[k], fabs(multiplier));
    }
    assert_near(solution->values[k], value, 1e-10 * (1 + fabs(value)));
    if (k == 0) {
        a->merit += value;
        return;
    }
    const double excess = fmax(fmax(value - term->max, term->min - value), 0);
    a->merit += term->penalty * excess;
    check_sides(a, value, term->min, term->max, multiplier);
    assert_true(fabs(multiplier) <= term->penalty * (1 + 1e-9));
    assert_true(excess < 1e-6 || fabs(multiplier) >= term->penalty * (1 - STATIONARY));
}

static void check_set(audit *a)
{
    const convex_set *set = &a->drawn->set;
    const double *multipliers = a->drawn->solution.multipliers;
    double *point = arena_copy(&a->drawn->memory, a->drawn->problem.x, set->n, sizeof(double));
    assert_non_null(point);
    cblas_daxpy(set->n, 1, a->drawn->solution.step, 1, point, 1);
    assert_true(convex_violation(set, point) <= 1e-11 * (1 + cblas_dasum(set->n, point, 1)));
    for (size_t k = 0; k < set->row_count; k++) {
        const linear_row *row = &set->rows[k];
        check_sides(a, cblas_ddot(set->n, row->coefficients, 1, point, 1), row->min, row->max,
                    multipliers[k]);
        cblas_daxpy(set->n, multipliers[k], row->coefficients, 1, a->gradient, 1);
    }
    for (size_t k = 0; k < set->ball_count; k++) {
        const ball *b = &set->balls[k];
        double squares = 0;
        for (size_t j = 0; j < set->n; j++) {
            squares += (point[j] - b->center[j]) * (point[j] - b->center[j]);
            a->gradient[j] +=
                multipliers[set->row_count + k] * (point[j] - b->center[j]) / b->radius;
        }
        check_sides(a, sqrt(squares), -INFINITY, b->radius, multipliers[set->row_count + k]);
    }
}

static void add_curvature(audit *a)
{
    const curvature_matrix *b = &a->drawn->problem.curvature;
    const size_t n = a->drawn->set.n;
    const double *step = a->drawn->solution.step;
    for (size_t j = 0; j < n; j++) {
        a->gradient[j] = b->diagonal[j] * step[j];
    }
    for (size_t k = 0; k < b->rank; k++) {
        const double *vector = b->vectors + k * n;
        cblas_daxpy(n, b->signs[k] * cblas_ddot(n, vector, 1, step, 1), vector, 1, a->gradient, 1);
    }
    a->merit = cblas_ddot(n, a->gradient, 1, step, 1) / 2;
}

/* Solves, checks every condition, and returns the minimised value. */
static double solve_and_check(drawn_subproblem *drawn)
{
    assert_ok(subproblem_solve(&drawn->problem, &drawn->solution));
    const convex_set *set = &drawn->set;
    const double *limits = drawn->solution.multipliers + set->row_count + set->ball_count;
    audit a = {.drawn = drawn,
               .gradient = arena_doubles(&drawn->memory, set->n),
               .losses = arena_doubles(&drawn->memory, drawn->shape.losses),
               .force = 1 + cblas_dasum(drawn->shape.limits, limits, 1)};
    assert_false(drawn->memory.failed);
    add_curvature(&a);
    check_set(&a);
    for (size_t k = 0; k <= drawn->shape.limits; k++) {
        check_term(&a, k, k == 0 ? 1 : limits[k - 1]);
    }
    for (size_t j = 0; j < set->n; j++) {
        const double step = drawn->solution.step[j], x = drawn->problem.x[j];
        assert_true(a.gradient[j] <= STATIONARY * a.force || step == set->lower[j] - x);
        assert_true(a.gradient[j] >= -STATIONARY * a.force || step == set->upper[j] - x);
    }
    assert_true(drawn->solution.gap <= 1e-7 * (a.force + fabs(a.merit)));
    return a.merit;
}

static subproblem_shape small_shape(uint64_t seed)
{
    dice random = {~seed};
    subproblem_shape shape = {.n = 1 + dice_below(&random, 12)};
    shape.losses = dice_below(&random, seed % 4 ? 80 : 6);
    shape.rows = dice_below(&random, 4);
    shape.limits = dice_below(&random, MOST_TERMS);
    shape.balls = dice_below(&random, 6) / 4;
    shape.updates = dice_below(&random, 3);
    shape.bounded = dice_below(&random, 4) > 0;
    shape.curvature = shape.bounded && seed % 2 ? 1e-9 : pow(10, 4 * dice_uniform(&random) - 2);
    return shape;
}

static void check_shape(uint64_t seeds, subproblem_shape (*shape_of)(uint64_t seed))
{
    for (uint64_t seed = 0; seed < seeds; seed++) {
        drawn_subproblem drawn;
        draw_subproblem(seed, shape_of(seed), PLAIN_UNITS, &drawn);
        solve_and_check(&drawn);
        arena_release(&drawn.memory);
    }
}

static void small_problems_of_every_kind_are_solved(void **state)
{
    (void)state;
    check_shape(600, small_shape);
}

static subproblem_shape tall_shape(uint64_t seed)
{
    return (subproblem_shape){.n = 6,
                              .losses = 4000,
                              .rows = 1,
                              .limits = seed % 2,
                              .curvature = 1e-9,
                              .bounded = true,
                              .risk = &CVAR};
}

static void screened_rows_do_not_change_the_answer(void **state)
{
    (void)state;
    check_shape(8, tall_shape);
}

static subproblem_shape wide_shape(uint64_t seed)
{
    return (subproblem_shape){.n = 400,
                              .losses = 7 * (seed % 4),
                              .rows = 3,
                              .limits = seed % 3,
                              .balls = seed % 7 == 0,
                              .updates = 4,
                              .bounded = seed % 2,
                              .curvature = seed % 6 == 1 ? 1e-9 : 10};
}

static void wide_problems_are_solved_with_and_without_bounds(void **state)
{
    (void)state;
    check_shape(36, wide_shape);
}

static subproblem_shape fenced_shape(uint64_t seed)
{
    return (subproblem_shape){
        .n = 12, .losses = 30, .rows = 300, .limits = seed % 2, .curvature = 1e-9, .bounded = true};
}

static void hundreds_of_rows_are_met(void **state)
{
    (void)state;
    check_shape(10, fenced_shape);
}

static void units_and_offsets_do_not_matter(void **state)
{
    (void)state;
    static const subproblem_units UNITS[] = {{1e7, 0, 1}, {1e-7, 0, 1e5}, {1, 1e6, 1e-8}};
    for (uint64_t seed = 0; seed < 90; seed++) {
        const subproblem_units units = UNITS[seed % 3];
        const subproblem_shape shape = {.n = 7,
                                        .losses = 50,
                                        .rows = 2,
                                        .limits = seed % 2,
                                        .updates = 1,
                                        .curvature = 0.1,
                                        .bounded = true};
        drawn_subproblem plain, other;
        draw_subproblem(seed, shape, PLAIN_UNITS, &plain);
        draw_subproblem(seed, shape, units, &other);
        assert_ok(subproblem_solve(&plain.problem, &plain.solution));
        assert_ok(subproblem_solve(&other.problem, &other.solution));
        for (size_t j = 0; j < shape.n; j++) {
            assert_near(other.solution.step[j] / other.problem.scale[j], plain.solution.step[j],
                        1e-4);
        }
        const tailopt_risk *risk = other.terms[0].risk;
        const double offset = risk && !risk_is_deviation(risk) ? units.offset : 0;
        assert_near((other.solution.values[0] - offset) / units.value, plain.solution.values[0],
                    1e-5);
        arena_release(&plain.memory);
        arena_release(&other.memory);
    }
}

/* The value at a step, from the terms' reported values. */
static double reported_merit(drawn_subproblem *drawn)
{
    audit a = {.drawn = drawn, .gradient = arena_doubles(&drawn->memory, drawn->set.n)};
    assert_non_null(a.gradient);
    add_curvature(&a);
    for (size_t k = 1; k <= drawn->shape.limits; k++) {
        const surrogate *term = &drawn->terms[k];
        const double value = drawn->solution.values[k];
        a.merit += term->penalty * fmax(fmax(value - term->max, term->min - value), 0);
    }
    return a.merit + drawn->solution.values[0];
}

static void a_loose_solve_is_within_its_gap(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 200; seed++) {
        drawn_subproblem drawn;
        draw_subproblem(seed, small_shape(seed), PLAIN_UNITS, &drawn);
        assert_ok(subproblem_solve(&drawn.problem, &drawn.solution));
        const double least = reported_merit(&drawn);
        drawn.problem.accuracy = 1e-3;
        assert_ok(subproblem_solve(&drawn.problem, &drawn.solution));
        assert_true(drawn.solution.gap <= drawn.problem.accuracy);
        assert_true(reported_merit(&drawn) - least <=
                    drawn.solution.gap + 1e-8 * (1 + fabs(least)));
        arena_release(&drawn.memory);
    }
}

static void an_unbounded_direction_is_followed_to_the_curvature(void **state)
{
    (void)state;
    drawn_subproblem drawn;
    draw_subproblem(1, (subproblem_shape){.n = 5, .curvature = 1e-9}, PLAIN_UNITS, &drawn);
    drawn.set.lower = drawn.problem.x;
    assert_ok(subproblem_solve(&drawn.problem, &drawn.solution));
    for (size_t j = 0; j < drawn.set.n; j++) {
        assert_near(1e-9 * drawn.solution.step[j], fmax(-drawn.terms[0].linear[j], 0), 1e-9);
    }
    arena_release(&drawn.memory);
}

static void measures_that_are_almost_the_mean_give_its_step(void **state)
{
    (void)state;
    static const tailopt_risk RISKS[] = {{.measure = TAILOPT_EXPECTATION},
                                         {.measure = TAILOPT_ENTROPIC, .aversion = 1e-200},
                                         {.measure = TAILOPT_CVAR, .level = 2e-16},
                                         {.measure = TAILOPT_EVAR, .level = 1e-13},
                                         {.measure = TAILOPT_MEAN_STD, .weight = 1e-200}};
    double mean = 0;
    for (size_t k = 0; k < sizeof RISKS / sizeof *RISKS; k++) {
        const subproblem_shape shape = {
            .n = 9, .losses = 60, .curvature = 1e-9, .bounded = true, .risk = &RISKS[k]};
        drawn_subproblem drawn;
        draw_subproblem(1, shape, PLAIN_UNITS, &drawn);
        assert_ok(subproblem_solve(&drawn.problem, &drawn.solution));
        mean = k == 0 ? drawn.solution.values[0] : mean;
        assert_near(drawn.solution.values[0], mean, 1e-5);
        arena_release(&drawn.memory);
    }
}

static void data_that_is_not_finite_gives_no_step_and_no_bound(void **state)
{
    (void)state;
    drawn_subproblem drawn;
    draw_subproblem(1, tall_shape(1), PLAIN_UNITS, &drawn);
    ((double *)drawn.terms[0].gradients)[0] = NAN;
    assert_ok(subproblem_solve(&drawn.problem, &drawn.solution));
    assert_true(isinf(drawn.solution.gap));
    assert_near(cblas_dasum(drawn.set.n, drawn.solution.step, 1), 0, 0);
    arena_release(&drawn.memory);
}

typedef struct {
    size_t turns, patience, most_bytes;
} watcher;

static size_t bytes_in_use(void)
{
    const struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

static void watch(void *context)
{
    watcher *w = context;
    w->turns++;
    w->most_bytes = bytes_in_use() > w->most_bytes ? bytes_in_use() : w->most_bytes;
}

static bool has_had_enough(void *context)
{
    const watcher *w = context;
    return w->turns >= w->patience;
}

static void the_host_gets_turns_and_its_memory_bound_holds(void **state)
{
    (void)state;
    const subproblem_shape shapes[] = {small_shape(1), tall_shape(1), wide_shape(2), wide_shape(7),
                                       fenced_shape(1)};
    for (size_t k = 0; k < sizeof shapes / sizeof *shapes; k++) {
        drawn_subproblem drawn;
        draw_subproblem(k, shapes[k], PLAIN_UNITS, &drawn);
        watcher w = {.patience = SIZE_MAX};
        const solver_host host = {.context = &w, .yield = watch, .interrupted = has_had_enough};
        drawn.problem.host = &host;
        const size_t before = bytes_in_use(),
                     losses = 2 * (1 + shapes[k].limits) * shapes[k].losses;
        assert_ok(subproblem_solve(&drawn.problem, &drawn.solution));
        assert_true(w.most_bytes <= before + subproblem_memory_bound(&drawn.set,
                                                                     2 * shapes[k].updates,
                                                                     shapes[k].limits, losses));
        w = (watcher){.patience = (w.turns + 1) / 2};
        assert_int_equal(subproblem_solve(&drawn.problem, &drawn.solution), TAILOPT_INTERRUPTED);
        assert_int_equal(w.turns, w.patience);
        arena_release(&drawn.memory);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(small_problems_of_every_kind_are_solved),
        cmocka_unit_test(screened_rows_do_not_change_the_answer),
        cmocka_unit_test(wide_problems_are_solved_with_and_without_bounds),
        cmocka_unit_test(hundreds_of_rows_are_met),
        cmocka_unit_test(units_and_offsets_do_not_matter),
        cmocka_unit_test(a_loose_solve_is_within_its_gap),
        cmocka_unit_test(an_unbounded_direction_is_followed_to_the_curvature),
        cmocka_unit_test(measures_that_are_almost_the_mean_give_its_step),
        cmocka_unit_test(data_that_is_not_finite_gives_no_step_and_no_bound),
        cmocka_unit_test(the_host_gets_turns_and_its_memory_bound_holds)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
