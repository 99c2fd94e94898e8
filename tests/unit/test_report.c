/* The report: its figures, its exact cases, and the check of a gradient. */
#include "core/solvers/solver.h"
#include "tests/unit/known_risks.h"
#include "tests/unit/solving.h"

static tailopt_options task_options(const tailopt_problem *problem, tailopt_task task,
                                    uint64_t samples)
{
    tailopt_options options = tailopt_default_options(problem, TAILOPT_AUTO);
    options.task = task;
    options.validation_samples = samples;
    return options;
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
    assert_between(result->objective.standard_error / error, 0.001, 0.5);
    assert_near((result->objective.interval[1] - result->objective.value) /
                    result->objective.standard_error,
                1.96, 0.03);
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
        cmocka_unit_test(a_multiplier_is_faint_or_not_whatever_the_units),
        cmocka_unit_test(a_large_sample_describes_the_loss_at_the_start_as_given),
        cmocka_unit_test(scenarios_give_exact_figures_in_the_users_sign),
        cmocka_unit_test(without_validation_no_sample_is_drawn_and_x_is_the_same),
        cmocka_unit_test(a_gradient_is_checked_at_bounded_cost),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
