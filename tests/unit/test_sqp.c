/* sqp: the sphere, the recurrence by hand, and constraints of several kinds together. */
#include "tests/unit/solving.h"

static tailopt_options sqp_options(const tailopt_problem *problem, uint64_t iterations)
{
    tailopt_options options = tailopt_default_options(problem, TAILOPT_SQP);
    options.theta = 0.8;
    options.max_iterations = iterations;
    options.max_samples = 4000;
    options.validation_samples = 0;
    return options;
}

static void add_equality(tailopt_problem *problem, const char *formula, double value)
{
    assert_ok(tailopt_add_limit(problem, formula, formula_model(problem->n, 0, formula), NULL,
                                value, value, NULL));
}

static void check_answer(tailopt_problem *problem, const tailopt_options *options, size_t n,
                         const double *expected, double tolerance)
{
    tailopt_solver *solver = solved(problem, options);
    for (size_t j = 0; j < n; j++) {
        assert_near(tailopt_solver_result(solver)->x[j], expected[j], tolerance);
    }
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

static void the_sphere_is_solved_on_samples_that_pass_the_test(void **state)
{
    (void)state;
    tailopt_problem *problem = sphere_problem();
    tailopt_options options = sqp_options(problem, 60);
    for (options.seed = 0; options.seed < 3; options.seed++) {
        tailopt_solver *solver = create_solver(problem, &options);
        uint64_t total = 0, size = 0;
        for (tailopt_iteration row; next_iteration(solver, &row); size = row.sample_size) {
            assert_true(row.test_ratio <= 1 || row.sample_size == options.max_samples);
            assert_true(row.sample_size >= size);
            /* An extension keeps what was evaluated. */
            assert_int_equal(row.evaluations, total += row.sample_size);
        }
        const tailopt_result *result = tailopt_solver_result(solver);
        const double *x = result->x;
        assert_between(hypot(hypot(x[0] - 1.0 / 3, x[1] - 2.0 / 3), x[2] + 2.0 / 3), 0, 0.02);
        assert_near(x[0] * x[0] + x[1] * x[1] + x[2] * x[2], 1, 0.01);
        assert_near(result->constraints[0].estimate.value, 1, 0.01);
        /* The objective is (3 - sqrt(c))^2 + 3 on the sphere |x|^2 = c. */
        assert_near(result->constraints[0].multiplier, 2, 0.1);
        tailopt_solver_free(solver);
    }
    tailopt_problem_free(problem);
}

/* Least -x[1] on the unit circle, from (1, 0). */
static void the_steps_follow_the_recurrence(void **state)
{
    (void)state;
    tailopt_problem *problem;
    assert_ok(tailopt_problem_create(2, NULL, NULL, (double[]){1, 0}, &problem, NULL));
    set_formula(problem, "-x[1]", NULL);
    add_equality(problem, "sum(x^2)", 1);
    for (int normalized = 0; normalized < 2; normalized++) {
        tailopt_options options = sqp_options(problem, 12);
        options.step = 0.2;
        options.normalize_step = normalized;
        tailopt_solver *solver = create_solver(problem, &options);
        double x[2] = {1, 0}, psi = options.psi, former = 0;
        for (tailopt_iteration row; next_iteration(solver, &row);) {
            const double square = x[0] * x[0] + x[1] * x[1], excess = square - 1;
            const double along = (x[1] + excess / 2) / square;
            const double d[2] = {-along * x[0], 1 - along * x[1]};
            const double length = 0.2 / (normalized ? fmax(fabs(d[0]), fabs(d[1])) : 1);
            const bool drifts = excess * former > 0 && fabs(excess) > fabs(former);
            psi = excess * former < 0 ? psi / 2 : drifts ? fmin(2 * psi, 1) : psi;
            former = excess;
            const double pull =
                row.iteration > 1 ? copysign(psi, excess) * hypot(d[0], d[1]) / sqrt(square) : 0;
            assert_near(row.constraint_violation, fabs(excess), 1e-10);
            for (size_t j = 0; j < 2; j++) {
                x[j] += length * (d[j] - pull * x[j]);
                assert_near(tailopt_solver_result(solver)->x[j], x[j], 1e-10);
            }
        }
        assert_int_equal(tailopt_solver_result(solver)->evaluations.values, 12);
        tailopt_solver_free(solver);
    }
    tailopt_problem_free(problem);
}

static void noise_across_the_constraints_costs_no_samples(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(3, 0, 5, 0, 2);
    set_formula(problem, "(x[0] - 2)^2 + 100 * xi[0] * (x[0] + x[1]) + (1000 + 10 * xi[1]) * x[2]",
                NULL);
    assert_ok(tailopt_add_linear(problem, "sum", (double[]){1, 1, 0}, 3, 3, NULL));
    assert_ok(tailopt_add_linear(problem, "twice", (double[]){2, 2, 0}, 6, 6, NULL));
    tailopt_options options = sqp_options(problem, 50);
    options.max_evaluations = 500;
    options.tolerance = 1e-9;
    check_answer(problem, &options, 3, (double[]){2, 1, 0}, 0.004);
}

static void equalities_rows_and_bounds_hold_together(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(5, -1, 2, 0.5, 0);
    set_formula(problem, "-x[0] - x[1] + x[2] + (x[3] - 9)^2 / 9 + x[4]^2", NULL);
    add_equality(problem, "x[0]^2 + x[1]^2", 2);
    add_equality(problem, "x[4] - x[0] * x[1]", -1);
    assert_ok(tailopt_add_linear(problem, "floor", (double[]){0, 0, 1, 0, 0}, 0.25, 1, NULL));
    const tailopt_options options = sqp_options(problem, 1000);
    tailopt_solver *solver = solved(problem, &options);
    const tailopt_result *result = tailopt_solver_result(solver);
    assert_int_equal(result->stop_reason, TAILOPT_CONVERGED);
    assert_near(result->constraints[0].multiplier, 0.5, 1e-4);
    assert_near(result->constraints[1].multiplier, 0, 1e-4);
    assert_near(result->constraints[2].multiplier, 1, 1e-4);
    tailopt_solver_free(solver);
    check_answer(problem, &options, 5, (double[]){1, 1, 0.25, 2, 0}, 1e-5);
}

/* The CVaR of a normal loss is a multiple of its deviation, here the norm of (x[0], 2 x[1]). */
static void nested_cvar_is_solved_on_a_curve(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(2, 0.1, 10, 1, 2);
    set_formula(problem, "x[0] * xi[0] + 2 * x[1] * xi[1]",
                &(tailopt_risk){TAILOPT_CVAR, .level = 0.8});
    add_equality(problem, "x[0] * x[1]", 1);
    tailopt_options options = sqp_options(problem, 60);
    options.step = 0.4;
    check_answer(problem, &options, 2, (double[]){M_SQRT2, M_SQRT1_2}, 0.03);
}

static void an_inequality_binds_only_where_it_must(void **state)
{
    (void)state;
    for (int far = 0; far < 2; far++) {
        tailopt_problem *problem = normal_problem(2, -INFINITY, INFINITY, 0, 0);
        set_formula(problem, far ? "sum((x - 3)^2)" : "sum((x - 0.5)^2)", NULL);
        assert_ok(tailopt_add_limit(problem, "disc", formula_model(2, 0, "sum(x^2)"), NULL,
                                    -INFINITY, 2, NULL));
        const tailopt_options options = sqp_options(problem, 300);
        check_answer(problem, &options, 2, far ? (double[]){1, 1} : (double[]){0.5, 0.5}, 1e-4);
    }
}

static void a_start_where_the_constraint_is_flat_is_left(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(2, -2, 2, 0, 0);
    set_formula(problem, "-3 * x[0] - 4 * x[1]", NULL);
    add_equality(problem, "sum(x^2)", 1);
    const tailopt_options options = sqp_options(problem, 300);
    check_answer(problem, &options, 2, (double[]){0.6, 0.8}, 1e-4);
}

static void an_equality_out_of_reach_is_never_converged(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(2, 0, 1, 0.5, 0);
    set_formula(problem, "sum(x)", NULL);
    add_equality(problem, "sum(x^2)", 3);
    const tailopt_options options = sqp_options(problem, 300);
    tailopt_solver *solver = create_solver(problem, &options);
    tailopt_error error;
    assert_int_equal(tailopt_solve(solver, &error), TAILOPT_INFEASIBLE);
    assert_non_null(strstr(error.detail, "sum(x^2)"));
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_sphere_is_solved_on_samples_that_pass_the_test),
        cmocka_unit_test(the_steps_follow_the_recurrence),
        cmocka_unit_test(noise_across_the_constraints_costs_no_samples),
        cmocka_unit_test(equalities_rows_and_bounds_hold_together),
        cmocka_unit_test(nested_cvar_is_solved_on_a_curve),
        cmocka_unit_test(an_inequality_binds_only_where_it_must),
        cmocka_unit_test(a_start_where_the_constraint_is_flat_is_left),
        cmocka_unit_test(an_equality_out_of_reach_is_never_converged),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
