/* spgd: the paper's results, its formulas on a recorded sample, every measure, and how it ends. */
#include "tests/unit/solving.h"

static tailopt_options spgd_options(const tailopt_problem *problem, double step, double theta)
{
    tailopt_options options = tailopt_default_options(problem, TAILOPT_SPGD);
    options.step = step;
    options.theta = theta;
    options.validation_samples = 0;
    return options;
}

static void basic_converges_as_the_sample_grows_by_the_rule(void **state)
{
    (void)state;
    example basic = example_basic("basic");
    tailopt_options options = spgd_options(basic.problem, 0.025, 1.5);
    options.max_evaluations = 200000;
    tailopt_solver *solver = create_solver(basic.problem, &options);
    uint64_t expected = 10, total = 0;
    for (tailopt_iteration row; next_iteration(solver, &row);) {
        assert_int_equal(row.sample_size, expected);
        assert_int_equal(row.evaluations, total += expected);
        expected = (uint64_t)ceil(fmin(fmax(row.test_ratio, 1), 10) * (double)expected);
    }
    const tailopt_result *result = tailopt_solver_result(solver);
    assert_int_equal(result->stop_reason, TAILOPT_MAX_EVALUATIONS);
    assert_true(total <= options.max_evaluations && total + expected > options.max_evaluations);
    assert_between(basic_gap(&basic, result->x), 0, 2e-5);
    tailopt_solver_free(solver);
    example_free(&basic);
}

/* A free coordinate settles to a mean gap of step * variance / (N * (4 - 4 * step * a)). */
static void fixed_samples_stall_at_their_noise(void **state)
{
    (void)state;
    example basic = example_basic("basic");
    tailopt_options options = spgd_options(basic.problem, 0.025, 1);
    options.adaptive = false;
    for (options.initial_samples = 10; options.initial_samples <= 1000;
         options.initial_samples *= 100) {
        options.max_iterations = 300;
        double expected = 0, found = 0;
        for (size_t j = 0; j < basic.n; j++) {
            const double a = basic.first[j], b = basic.second[j];
            expected += (b > 0) * options.step * a * a * b * b / 3 / (4 - 4 * options.step * a);
        }
        tailopt_solver *solver = create_solver(basic.problem, &options);
        for (tailopt_iteration row; next_iteration(solver, &row);) {
            assert_int_equal(row.sample_size, options.initial_samples);
            found +=
                (row.iteration > 200) * basic_gap(&basic, tailopt_solver_result(solver)->x) / 100;
        }
        assert_int_equal(tailopt_solver_result(solver)->stop_reason, TAILOPT_MAX_ITERATIONS);
        assert_between(found * (double)options.initial_samples / expected, 0.4, 2.5);
        tailopt_solver_free(solver);
    }
    example_free(&basic);
}

static void check_portfolio(tailopt_risk risk, const char *answer, double step, double theta,
                            bool joint)
{
    example portfolio = example_portfolio(risk, answer);
    tailopt_options options = spgd_options(portfolio.problem, step, theta);
    options.joint_quantile = joint;
    options.max_samples = 8000;
    options.max_evaluations = 200000;
    tailopt_solver *solver = solved(portfolio.problem, &options);
    assert_between(portfolio_gap(&portfolio, tailopt_solver_result(solver)->x), 0, 1e-3);
    tailopt_solver_free(solver);
    example_free(&portfolio);
}

static void the_portfolio_is_solved_in_both_forms(void **state)
{
    (void)state;
    check_portfolio((tailopt_risk){TAILOPT_CVAR, 0.9, .smoothing = 0.01}, "cvar 0.9", 0.5, 1.5,
                    true);
    check_portfolio((tailopt_risk){TAILOPT_CVAR, 0.5, .smoothing = 0.01}, "cvar 0.5", 1, 4, false);
    check_portfolio((tailopt_risk){TAILOPT_ENTROPIC, .aversion = 5}, "entropic 5", 0.5, 4, false);
}

enum { RECORDED = 40 };

/* f = xi . x in two variables, with a record of the first points. */
static tailopt_status recorded_function(void *context, const double *x, const double *xi,
                                        size_t count, double *values, double *gradients)
{
    if (count == RECORDED) {
        memcpy(context, xi, 2 * count * sizeof *xi);
    }
    for (size_t i = 0; i < count; i++) {
        values[i] = xi[2 * i] * x[0] + xi[2 * i + 1] * x[1];
    }
    if (gradients) {
        memcpy(gradients, xi, 2 * count * sizeof *xi);
    }
    return TAILOPT_OK;
}

static double sigmoid_at(const double *xi, size_t i, double t)
{
    return 1 / (1 + exp(-(xi[2 * i] + xi[2 * i + 1] - t) / 0.3));
}

static double bisect_threshold(const double *xi)
{
    double low = -10, high = 10;
    for (int k = 0; k < 60; k++) {
        double mass = 0;
        for (size_t i = 0; i < RECORDED; i++) {
            mass += sigmoid_at(xi, i, (low + high) / 2) / RECORDED;
        }
        *(mass > 0.25 ? &low : &high) = (low + high) / 2;
    }
    return low;
}

/* Level 0.75 and smoothing 0.3, from x = (1, 1) and without constraints, so that R = g. */
static void one_step_follows_the_formulas(void **state)
{
    (void)state;
    for (int joint = 0; joint < 2; joint++) {
        double xi[2 * RECORDED];
        tailopt_problem *problem = normal_problem(2, -INFINITY, INFINITY, 1, 2);
        tailopt_model *model;
        assert_ok(tailopt_model_function(2, 2, recorded_function, xi, true, &model));
        assert_ok(tailopt_set_objective(
            problem, model, &(tailopt_risk){TAILOPT_CVAR, 0.75, .smoothing = 0.3}, false, NULL));
        tailopt_options options = spgd_options(problem, 0.2, 0.7);
        options.initial_samples = RECORDED;
        options.joint_quantile = joint;
        options.t0 = 0.1;
        tailopt_solver *solver = create_solver(problem, &options);
        tailopt_iteration row;
        assert_true(next_iteration(solver, &row));

        const double t = joint ? options.t0 : bisect_threshold(xi);
        double g[3] = {0}, squares = 0;
        for (size_t i = 0; i < RECORDED; i++) {
            const double slope = sigmoid_at(xi, i, t) / (joint ? 0.25 : 1);
            const double entries[3] = {slope * xi[2 * i], slope * xi[2 * i + 1],
                                       joint * (1 - slope)};
            for (size_t j = 0; j < 3; j++) {
                g[j] += entries[j] / RECORDED;
                squares += entries[j] * entries[j];
            }
        }
        const double norm2 = g[0] * g[0] + g[1] * g[1] + g[2] * g[2];
        assert_near(tailopt_solver_result(solver)->x[1], 1 - 0.2 * g[1], 1e-9);
        assert_near(row.reduced_gradient_norm, sqrt(norm2), 1e-8);
        assert_near(row.test_ratio,
                    (squares - RECORDED * norm2) / (0.49 * (RECORDED - 1) * RECORDED * norm2),
                    1e-8);
        tailopt_solver_free(solver);
        tailopt_problem_free(problem);
    }
}

/* For a normal loss each measure is the mean plus a multiple k of the deviation, or of the variance
 * if entropic. So the gain 3x - x^2 + x * xi is best at (3 - k) / 2, or at 3 / (2 + aversion). */
static void every_measure_finds_its_best_gain(void **state)
{
    (void)state;
    const double cvar = exp(-0.5 * 0.8416212336 * 0.8416212336) / sqrt(2 * M_PI) / 0.2;
    const tailopt_risk terms[] = {{TAILOPT_EXPECTATION, .share = 0.5},
                                  {TAILOPT_CVAR, 0.8, .share = 0.5}};
    const tailopt_risk mixture = {TAILOPT_MIXTURE, .terms = terms, .term_count = 2};
    const struct {
        tailopt_risk risk;
        bool joint;
        double best;
    } cases[] = {{{TAILOPT_EXPECTATION}, true, 1.5},
                 {terms[1], false, (3 - cvar) / 2},
                 {terms[1], true, (3 - cvar) / 2},
                 {{TAILOPT_ENTROPIC, .aversion = 0.5}, false, 1.2},
                 {{TAILOPT_ENTROPIC, .aversion = 0.5}, true, 1.2},
                 {mixture, false, (3 - cvar / 2) / 2},
                 {mixture, true, (3 - cvar / 2) / 2},
                 {{TAILOPT_EVAR, .level = 0.4}, false, (3 - sqrt(-2 * log(0.6))) / 2},
                 {{TAILOPT_MEAN_STD, .weight = 1}, false, 1},
                 {{TAILOPT_MEAN_SEMIDEVIATION, .weight = 1}, false, (3 - sqrt(0.5)) / 2}};
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        tailopt_problem *problem = normal_problem(1, 0.1, 5, 2, 1);
        assert_ok(tailopt_set_objective(problem, formula_model(1, 1, "3 * x - x^2 + x * xi"),
                                        &cases[k].risk, true, NULL));
        tailopt_options options = spgd_options(problem, 0.15, 0.5);
        options.joint_quantile = cases[k].joint;
        options.max_samples = 2000;
        options.max_iterations = 80;
        tailopt_solver *solver = solved(problem, &options);
        assert_near(tailopt_solver_result(solver)->x[0], cases[k].best, 0.03);
        tailopt_solver_free(solver);
        tailopt_problem_free(problem);
    }
}

static void a_vertex_ends_as_converged(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(3, 0, INFINITY, 0, 3);
    assert_ok(tailopt_add_linear(problem, "budget", (double[]){1, 1, 1}, 1, 1, NULL));
    set_formula(problem, "dot(xi, x) - x[0] - 1.5 * x[1]", NULL);
    const tailopt_options options = spgd_options(problem, 0.5, 2);
    tailopt_solver *solver = create_solver(problem, &options);
    double ratio = 0;
    for (tailopt_iteration row; next_iteration(solver, &row);) {
        ratio = row.test_ratio;
    }
    const tailopt_result *result = tailopt_solver_result(solver);
    assert_true(ratio > 1e20);
    assert_int_equal(result->stop_reason, TAILOPT_CONVERGED);
    assert_near(result->x[1], 1, 1e-14);
    assert_in_range(result->evaluations.values, 100, 100000);
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

/* Whether the run converged, in which case (x - 1)^2 / 2 must be within the tolerance. */
static bool converges_truly(const char *formula, double step, uint64_t seed)
{
    tailopt_problem *problem = normal_problem(1, 0, INFINITY, 0, 1);
    set_formula(problem, formula, NULL);
    tailopt_options options = spgd_options(problem, step, 1);
    options.seed = seed;
    options.tolerance = 0.01;
    options.max_samples = 2000;
    options.max_iterations = 40;
    tailopt_solver *solver = solved(problem, &options);
    const tailopt_result *result = tailopt_solver_result(solver);
    const bool converged = result->stop_reason == TAILOPT_CONVERGED;
    if (converged) {
        assert_near(result->x[0], 1, sqrt(2 * options.tolerance));
    }
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
    return converged;
}

static void neither_luck_nor_a_short_step_passes_for_convergence(void **state)
{
    (void)state;
    size_t converged = 0;
    for (uint64_t seed = 0; seed < 20; seed++) {
        converged += converges_truly("(x - 1 - 0.3 * xi)^2 / 2", 0.15, seed);
        /* Most small samples push x against its bound. */
        converges_truly("(x - 1 - 10 * xi)^2 / 2", 0.15, seed);
        assert_false(converges_truly("(x - 1 - xi)^2 / 2", 1e-7, seed));
    }
    assert_in_range(converged, 15, 20);
}

static void few_outcomes_are_taken_whole(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(1, -INFINITY, INFINITY, 0, 0);
    assert_ok(tailopt_add_scenarios(problem, 3, 1, (double[]){1, 2, 7}, (double[]){5, 3, 2}, NULL));
    assert_ok(tailopt_add_linear(problem, "cap", (double[]){2}, -INFINITY, 4, NULL));
    set_formula(problem, "(x - xi)^2", NULL);
    const tailopt_options options = spgd_options(problem, 0.1, 1);
    tailopt_solver *solver = solved(problem, &options);
    const tailopt_result *result = tailopt_solver_result(solver);
    assert_int_equal(result->stop_reason, TAILOPT_CONVERGED);
    assert_int_equal(result->evaluations.values, 3 * result->iterations);
    assert_near(result->x[0], 2, 1e-12);
    /* The mean is 2.5, so the slope is -1 in x and -0.5 in the cap. */
    assert_true(result->constraints[0].binding);
    assert_near(result->constraints[0].multiplier, 0.5, 1e-9);
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

static void a_normalised_step_has_the_given_length(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(2, -INFINITY, INFINITY, 0, 0);
    set_formula(problem, "4e6 * x[0] - 1e6 * x[1]", NULL);
    tailopt_options options = spgd_options(problem, 0.2, 1);
    options.normalize_step = true;
    options.max_iterations = 1;
    tailopt_solver *solver = solved(problem, &options);
    assert_near(tailopt_solver_result(solver)->x[0], -0.2, 1e-15);
    assert_near(tailopt_solver_result(solver)->x[1], 0.05, 1e-15);
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

static void too_long_a_step_is_reported_as_divergence(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(2, -INFINITY, INFINITY, 1, 2);
    set_formula(problem, "sum((x - xi)^2)", NULL);
    const tailopt_options options = spgd_options(problem, 5, 1);
    tailopt_solver *solver = create_solver(problem, &options);
    tailopt_error error;
    assert_int_equal(tailopt_solve(solver, &error), TAILOPT_DIVERGED);
    assert_non_null(strstr(error.detail, "at iteration 1"));
    assert_non_null(strstr(error.detail, "step below 5"));
    assert_true(isfinite(tailopt_solver_result(solver)->x[0]));
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

static void a_threshold_that_starts_far_above_the_losses_comes_down(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(1, -INFINITY, INFINITY, 1, 1);
    set_formula(problem, "x^2 + 0.1 * xi", &(tailopt_risk){TAILOPT_CVAR, 0.5, .smoothing = 0.1});
    tailopt_options options = spgd_options(problem, 0.1, 1);
    options.joint_quantile = true;
    options.t0 = 6;
    options.max_samples = 100;
    options.max_iterations = 150;
    tailopt_solver *solver = solved(problem, &options);
    assert_near(tailopt_solver_result(solver)->x[0], 0, 1e-3);
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(basic_converges_as_the_sample_grows_by_the_rule),
        cmocka_unit_test(fixed_samples_stall_at_their_noise),
        cmocka_unit_test(the_portfolio_is_solved_in_both_forms),
        cmocka_unit_test(one_step_follows_the_formulas),
        cmocka_unit_test(every_measure_finds_its_best_gain),
        cmocka_unit_test(a_vertex_ends_as_converged),
        cmocka_unit_test(neither_luck_nor_a_short_step_passes_for_convergence),
        cmocka_unit_test(few_outcomes_are_taken_whole),
        cmocka_unit_test(a_normalised_step_has_the_given_length),
        cmocka_unit_test(too_long_a_step_is_reported_as_divergence),
        cmocka_unit_test(a_threshold_that_starts_far_above_the_losses_comes_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
