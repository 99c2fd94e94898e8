/* The report: how often its interval covers, its exact cases, and the check of a gradient. */
#include "core/solvers/solver.h"
#include "tests/unit/solving.h"

static tailopt_options task_options(const tailopt_problem *problem, tailopt_task task,
                                    uint64_t samples)
{
    tailopt_options options = tailopt_default_options(problem, TAILOPT_AUTO);
    options.task = task;
    options.validation_samples = samples;
    return options;
}

static double normal_cvar(double level)
{
    const double z = normal_quantile(level);
    return exp(-z * z / 2) / sqrt(2 * M_PI) / (1 - level);
}

static double lognormal_cvar(double level)
{
    return exp(0.5) * normal_cdf(1 - normal_quantile(level)) / (1 - level);
}

typedef struct {
    const char *formula;
    tailopt_risk risk;
    bool maximize;
    double truth;
} known_risk;

enum { SEEDS = 300 };

/* The interval may be `widest` times as wide as the true error would justify. */
static void check_coverage(const known_risk *known, uint64_t samples, double widest)
{
    tailopt_problem *problem = normal_problem(1, 0, 1, 1, 1);
    assert_ok(tailopt_set_objective(problem, formula_model(1, 1, known->formula), &known->risk,
                                    known->maximize, NULL));
    tailopt_options options = task_options(problem, TAILOPT_EVALUATE, samples);
    double covered = 0, width = 0, square_error = 0;
    for (options.seed = 0; options.seed < SEEDS; options.seed++) {
        tailopt_solver *solver = solved(problem, &options);
        const tailopt_estimate found = tailopt_solver_result(solver)->objective;
        covered += found.interval[0] <= known->truth && known->truth <= found.interval[1];
        width += (found.interval[1] - found.interval[0]) / SEEDS;
        square_error += (found.value - known->truth) * (found.value - known->truth) / SEEDS;
        tailopt_solver_free(solver);
    }
    tailopt_problem_free(problem);
    const double excess_width = width / (2 * 1.96 * sqrt(square_error));
    if (covered < 0.9 * SEEDS || excess_width > widest) {
        fail_msg(
            "%s, measure %d at level %g, %llu points: %g of %d covered, at %.2g times the width",
            known->formula, known->risk.measure, known->risk.level, (unsigned long long)samples,
            covered, SEEDS, excess_width);
    }
}

static void the_interval_covers_in_small_samples_and_skewed_tails(void **state)
{
    (void)state;
    const tailopt_risk terms[] = {{TAILOPT_EXPECTATION, .share = 0.7},
                                  {TAILOPT_CVAR, 0.95, .share = 0.3}};
    const known_risk cases[] = {
        {"x * xi", {TAILOPT_EXPECTATION}, false, 0},
        {"x * exp(xi)", {TAILOPT_EXPECTATION}, true, exp(0.5)},
        {"x * xi", {TAILOPT_CVAR, .level = 0.9}, false, normal_cvar(0.9)},
        {"x * exp(xi)", {TAILOPT_CVAR, .level = 0.95}, false, lognormal_cvar(0.95)},
        {"-x * exp(xi)", {TAILOPT_CVAR, .level = 0.99}, true, -lognormal_cvar(0.99)},
        {"x * xi", {TAILOPT_ENTROPIC, .aversion = 1}, false, 0.5},
        {"x * xi", {TAILOPT_ENTROPIC, .aversion = 2}, false, 1},
        {"x * xi", {TAILOPT_EVAR, .level = 0.9}, false, sqrt(-2 * log(0.1))},
        {"x * xi", {TAILOPT_EVAR, .level = 0.99}, false, sqrt(-2 * log(0.01))},
        {"x * xi^2", {TAILOPT_MEAN_STD, .weight = 1}, false, 1 + M_SQRT2},
        {"x * xi", {TAILOPT_MEAN_SEMIDEVIATION, .weight = 1}, false, M_SQRT1_2},
        {"x * xi",
         {TAILOPT_MIXTURE, .terms = terms, .term_count = 2},
         false,
         0.3 * normal_cvar(0.95)}};
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        check_coverage(&cases[k], 30, 8);
        check_coverage(&cases[k], 200, 8);
        check_coverage(&cases[k], 1500, 2);
    }
}

static void the_interval_covers_when_few_points_carry_the_tilt(void **state)
{
    (void)state;
    const tailopt_risk terms[] = {{TAILOPT_CVAR, 0.9, .share = 0.7},
                                  {TAILOPT_ENTROPIC, .aversion = 8, .share = 0.3}};
    const known_risk cases[] = {
        {"x * xi", {TAILOPT_ENTROPIC, .aversion = 3}, false, 1.5},
        {"1e6 + 1e-3 * x * xi", {TAILOPT_ENTROPIC, .aversion = 5e3}, true, 1e6 - 2.5e-3},
        {"x * xi", {TAILOPT_ENTROPIC, .aversion = 10}, false, 5},
        {"x * xi", {TAILOPT_EVAR, .level = 0.995}, false, sqrt(-2 * log(0.005))},
        {"x * xi",
         {TAILOPT_MIXTURE, .terms = terms, .term_count = 2},
         false,
         0.7 * normal_cvar(0.9) + 0.3 * 4}};
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        check_coverage(&cases[k], 200, 4);
        check_coverage(&cases[k], 3000, 3);
    }
}

/* For a standard normal loss and an aversion of 1, the influence has the variance e - 1. */
static void an_ample_tilt_keeps_the_normal_interval(void **state)
{
    (void)state;
    enum { SAMPLES = 100000 };
    tailopt_problem *problem = normal_problem(1, 0, 1, 1, 1);
    set_formula(problem, "x * xi", &(tailopt_risk){TAILOPT_ENTROPIC, .aversion = 1});
    const tailopt_options options = task_options(problem, TAILOPT_EVALUATE, SAMPLES);
    tailopt_solver *solver = solved(problem, &options);
    const tailopt_estimate found = tailopt_solver_result(solver)->objective;
    assert_near((found.interval[1] - found.value) / sqrt((M_E - 1) / SAMPLES), 1.96, 0.2);
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

/* The report on the limit `formula` <= 0 at x = 1, given a method's multiplier for it. */
static tailopt_constraint_report judged(const char *objective, const char *formula,
                                        double multiplier)
{
    const tailopt_risk mean = {TAILOPT_EXPECTATION};
    tailopt_problem *problem = normal_problem(1, 0, 2, 1, 1);
    set_formula(problem, objective, NULL);
    assert_ok(tailopt_add_limit(problem, "cap", formula_model(1, 1, formula),
                                strstr(formula, "xi") ? &mean : NULL, -INFINITY, 0, NULL));
    const tailopt_options options = task_options(problem, TAILOPT_EVALUATE, 1000);
    tailopt_solver *solver = create_solver(problem, &options);
    solver->run.multipliers[0] = multiplier;
    assert_ok(tailopt_solve(solver, NULL));
    const tailopt_constraint_report verdict = tailopt_solver_result(solver)->constraints[0];
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
    return verdict;
}

static void a_multiplier_is_faint_or_not_whatever_the_units(void **state)
{
    (void)state;
    static const struct {
        const char *objective, *limit;
        double multiplier;
        bool binding;
    } cases[] = {{"xi - x", "x + xi - 1.2", 7e-11, false},
                 {"xi - x", "x + xi - 1.2", 1e-4, true},
                 {"1e12 * (xi - x)", "x + xi - 1.2", 70, false},
                 {"1e-12 * (xi - x)", "x + xi - 1.2", 1e-12, true},
                 {"1e9 + xi - x", "x + xi - 1.2", 1, true},
                 {"-x", "1e-12 * (x + xi - 1.2)", 70, false},
                 {"-x", "x - 1.2", 7e-11, false},
                 {"-x", "1e11 * (x - 1.000001)", 1e-11, true},
                 {"-x", "x - 1", 7e-11, true}};
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        const tailopt_constraint_report verdict =
            judged(cases[k].objective, cases[k].limit, cases[k].multiplier);
        assert_int_equal(verdict.binding, cases[k].binding);
        assert_near(verdict.multiplier, cases[k].binding ? cases[k].multiplier : 0, 0);
    }
}

static void a_large_sample_describes_the_loss_at_the_start_as_given(void **state)
{
    (void)state;
    enum { SAMPLES = 100000 };
    tailopt_problem *problem = normal_problem(1, 0, 1, 2, 1);
    set_formula(problem, "5 + x * xi", NULL);
    const tailopt_options options = task_options(problem, TAILOPT_EVALUATE, SAMPLES);
    tailopt_solver *solver = solved(problem, &options);
    const tailopt_result *result = tailopt_solver_result(solver);
    const double error = 2 / sqrt(SAMPLES);
    assert_int_equal(result->stop_reason, TAILOPT_COMPLETED);
    assert_int_equal(result->evaluations.values, 0);
    assert_int_equal(result->evaluations.validation, SAMPLES);
    assert_near(result->x[0], 2, 0);
    assert_near(result->objective.standard_error / error, 1, 0.01);
    assert_near((result->objective.interval[1] - result->objective.value) / error, 1.96, 0.03);
    assert_near(result->loss.mean, 5, 4 * error);
    assert_near(result->loss.std, 2, 4 * error);
    assert_near(result->loss.value_at_risk, 5 + 2 * normal_quantile(0.95), 10 * error);
    assert_near(result->loss.cvar, 5 + 2 * normal_cvar(0.95), 10 * error);
    double below = 0;
    for (size_t k = 0; k < result->loss.bins; k++) {
        below += result->loss.probabilities[k];
        assert_near(below, normal_cdf((result->loss.edges[k + 1] - 5) / 2), 0.006);
    }
    assert_near(below, 1, 1e-12);
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

/* Gains of -4, 2 and 6 with probabilities 0.1, 0.4 and 0.5: the worst fifth has the mean -1. */
static void scenarios_give_exact_figures_in_the_users_sign(void **state)
{
    (void)state;
    const tailopt_risk risk = {TAILOPT_CVAR, .level = 0.8};
    tailopt_problem *problem = normal_problem(1, 0, 5, 2, 0);
    assert_ok(tailopt_add_scenarios(problem, 4, 1, (double[]){1, -2, 3, -99},
                                    (double[]){4, 1, 5, 0}, NULL));
    assert_ok(tailopt_set_objective(problem, formula_model(1, 1, "x * xi"), &risk, true, NULL));
    assert_ok(tailopt_add_limit(problem, "floor", formula_model(1, 1, "x * xi"), &risk, -1,
                                INFINITY, NULL));
    assert_ok(tailopt_add_ball(problem, "ball", (double[]){0.5}, 3, NULL));
    assert_ok(tailopt_add_linear(problem, "row", (double[]){3}, 6, 9, NULL));
    const tailopt_options options = task_options(problem, TAILOPT_EVALUATE, 2);
    tailopt_solver *solver = solved(problem, &options);
    const tailopt_result *result = tailopt_solver_result(solver);
    assert_near(result->objective.value, -1, 1e-14);
    assert_near(result->objective.standard_error, 0, 0);
    assert_near(result->objective.interval[0], -1, 1e-14);
    assert_near(result->loss.mean, 3.4, 1e-14);
    assert_near(result->loss.std, sqrt(21.2 - 3.4 * 3.4), 1e-14);
    assert_near(result->loss.value_at_risk, 2, 0);
    assert_near(result->loss.edges[0], -4, 0);
    assert_near(result->loss.probabilities[0], 0.1, 1e-15);
    assert_int_equal(result->evaluations.validation, 3);
    for (size_t i = 0; i < 3; i++) {
        assert_near(result->constraints[i].estimate.value, ((double[]){-1, 1.5, 6})[i], 1e-14);
        assert_int_equal(result->constraints[i].binding, i != 1);
    }
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

static void without_validation_no_sample_is_drawn_and_x_is_the_same(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(1, -1, 1, 1, 1);
    mock_simulator *mock = mock_simulator_add(problem, formula_model(1, 1, "(x - xi)^2"), true);
    assert_ok(tailopt_set_objective(problem, mock->model, NULL, false, NULL));
    tailopt_options options = tailopt_default_options(problem, TAILOPT_SPGD);
    options.max_iterations = 3;
    tailopt_solver *validated = solved(problem, &options);
    options.validation_samples = 0;
    mock_simulator_reset(mock);
    tailopt_solver *solver = solved(problem, &options);
    const tailopt_result *result = tailopt_solver_result(solver);
    assert_int_equal(mock->values, result->evaluations.values);
    assert_int_equal(result->evaluations.validation, 0);
    assert_true(isnan(result->objective.value) && result->loss.bins == 0);
    assert_near(result->x[0], tailopt_solver_result(validated)->x[0], 0);
    tailopt_solver_free(solver);
    tailopt_solver_free(validated);
    tailopt_problem_free(problem);
}

typedef struct {
    size_t n;
    double slip;  /* the factor on the last entry of the gradient */
    bool rounded; /* to about six digits, as a simulator's output is */
} sloppy_model;

/* The sum of (j + 1) * exp(x[j] + xi / 4), which exists only for x >= 0. */
static tailopt_status sloppy_function(void *context, const double *x, const double *xi,
                                      size_t count, double *values, double *gradients)
{
    const sloppy_model *model = context;
    for (size_t i = 0; i < count; i++) {
        double sum = 0;
        for (size_t j = 0; j < model->n; j++) {
            const double term = x[j] < 0 ? NAN : (double)(j + 1) * exp(x[j] + xi[i] / 4);
            sum += term;
            if (gradients) {
                gradients[i * model->n + j] = j + 1 == model->n ? model->slip * term : term;
            }
        }
        values[i] = model->rounded ? round(sum * 1e5) / 1e5 : sum;
    }
    return TAILOPT_OK;
}

static void check_gradient_of(sloppy_model sloppy, double start, uint64_t budget, bool passes)
{
    tailopt_problem *problem = normal_problem(sloppy.n, 0, INFINITY, start, 1);
    tailopt_model *model;
    assert_ok(tailopt_model_function(sloppy.n, 1, sloppy_function, &sloppy, true, &model));
    mock_simulator *mock = mock_simulator_add(problem, model, true);
    assert_ok(tailopt_set_objective(problem, mock->model, NULL, true, NULL));
    tailopt_options options = task_options(problem, TAILOPT_CHECK_GRADIENT, 100);
    options.max_evaluations = budget;
    tailopt_solver *solver = reloaded(solved(problem, &options), problem, &options);
    const tailopt_result *result = tailopt_solver_result(solver);
    const tailopt_gradient_check *check = &result->gradient_check;
    const size_t last = check->count - 1;
    assert_int_equal(check->passed, passes);
    assert_int_equal(check->variables[last], sloppy.n - 1);
    assert_true(check->finite_difference[last] > 0);
    assert_near(check->gradient[last] / check->finite_difference[last], sloppy.slip, 1e-3);
    assert_int_equal(mock->values, result->evaluations.values);
    assert_in_range(mock->values, 1, budget < 250 ? budget : 250);
    assert_in_range(mock->calls, 2, 4);
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

static void a_gradient_is_checked_at_bounded_cost(void **state)
{
    (void)state;
    check_gradient_of((sloppy_model){3, 1, false}, 0.5, 2000, true);
    check_gradient_of((sloppy_model){3, 1, false}, 0, 2000, true);
    check_gradient_of((sloppy_model){3, 1, true}, 0.5, 2000, true);
    check_gradient_of((sloppy_model){3, 1.01, false}, 0.5, 2000, false);
    check_gradient_of((sloppy_model){3, -1, false}, 0.5, 7, false);
    check_gradient_of((sloppy_model){2000, 2, false}, 0.5, 2000, false);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_interval_covers_in_small_samples_and_skewed_tails),
        cmocka_unit_test(the_interval_covers_when_few_points_carry_the_tilt),
        cmocka_unit_test(an_ample_tilt_keeps_the_normal_interval),
        cmocka_unit_test(a_multiplier_is_faint_or_not_whatever_the_units),
        cmocka_unit_test(a_large_sample_describes_the_loss_at_the_start_as_given),
        cmocka_unit_test(scenarios_give_exact_figures_in_the_users_sign),
        cmocka_unit_test(without_validation_no_sample_is_drawn_and_x_is_the_same),
        cmocka_unit_test(a_gradient_is_checked_at_bounded_cost),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
