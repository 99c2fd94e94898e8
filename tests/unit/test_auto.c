/* auto: the same bits under any host or interruption, its budget, and its curvature matrix. */
#include "tests/unit/solving.h"

#include "core/subproblem/curvature.h"

enum { N = 3 };

typedef enum {
    AFFINE,
    CURVED,
    LIMITED,
    KINKED,
    STEPWISE,
    COSTLY_GRADIENTS,
    NO_GRADIENTS,
    VARIANT_COUNT
} variant;

static const tailopt_risk TAIL = {TAILOPT_CVAR, .level = 0.8};

static tailopt_problem *make_problem(variant kind, mock_simulator **mock)
{
    tailopt_problem *problem = normal_problem(N, -1, 2, 1, N);
    static const char *const formulas[VARIANT_COUNT] = {
        [AFFINE] = "dot(x, xi) + x[0]",
        [KINKED] = "sum((x - xi)^2) + 9 * abs(x[0] - x[1]) + 0.01 / (x[2] + 1.001)",
        [STEPWISE] = "sum((x - xi)^2) + 4 * (xi[0] > x[0])"};
    tailopt_model *model =
        formula_model(N, N, formulas[kind] ? formulas[kind] : "sum((x - xi)^2) + 4 * xi[0]");
    if (kind >= COSTLY_GRADIENTS) {
        *mock = mock_simulator_add(problem, model, kind == COSTLY_GRADIENTS);
        model = (*mock)->model;
        (*mock)->base.traits.gradient_cost = 20;
    }
    assert_ok(tailopt_set_objective(problem, model, &TAIL, false, NULL));
    assert_ok(tailopt_add_linear(problem, "sum", (double[]){1, 1, 1}, 0.5, 4, NULL));
    if (kind == LIMITED) {
        assert_ok(tailopt_add_limit(problem, "sphere", formula_model(N, 0, "sum(x^2)"), NULL, 1, 1,
                                    NULL));
        assert_ok(tailopt_add_limit(problem, "tail", formula_model(N, N, "x[0]^2 * exp(xi[1])"),
                                    &TAIL, -INFINITY, 0.5, NULL));
    }
    return problem;
}

static tailopt_options with_budget(const tailopt_problem *problem, uint64_t budget)
{
    tailopt_options options = tailopt_default_options(problem, TAILOPT_AUTO);
    options.max_evaluations = budget;
    options.validation_samples = 0;
    return options;
}

static void lanes_and_reloading_at_every_step_change_no_bit(void **state)
{
    (void)state;
    for (variant kind = AFFINE; kind < VARIANT_COUNT; kind++) {
        mock_simulator *mock = NULL;
        tailopt_problem *problem = make_problem(kind, &mock);
        const tailopt_options options = with_budget(problem, kind == KINKED ? 40000 : 2500);
        const solver_host host = threaded_host(kind % 2 ? 2 : 5);
        tailopt_solver *plain = solved(problem, &options);
        mock_simulator_reset(mock);
        tailopt_solver *solver = create_solver(problem, &options);
        while (!tailopt_solver_done(solver)) {
            solver_set_host(solver, &host);
            assert_ok(tailopt_solver_step(solver, NULL, NULL));
            solver = reloaded(solver, problem, &options);
        }
        assert_true(tailopt_solver_result(plain)->iterations > 2);
        assert_same_result(solver, plain, N);
        tailopt_solver_free(solver);
        tailopt_solver_free(plain);
        tailopt_problem_free(problem);
    }
}

static void no_budget_is_passed_and_a_wider_one_extends_the_run(void **state)
{
    (void)state;
    for (variant kind = AFFINE; kind < VARIANT_COUNT; kind++) {
        mock_simulator *mock = NULL;
        tailopt_problem *problem = make_problem(kind, &mock);
        tailopt_options options = with_budget(problem, 1);
        tailopt_solver *solver = create_solver(problem, &options);
        for (uint64_t budget = 1; budget < 1000; budget = 3 * budget + 1) {
            options = with_budget(problem, budget);
            solver = reloaded(solver, problem, &options);
            assert_ok(tailopt_solve(solver, NULL));
            const tailopt_result *result = tailopt_solver_result(solver);
            assert_in_range(result->evaluations.values, budget / 8, budget);
            if (kind == NO_GRADIENTS && result->stop_reason == TAILOPT_CONVERGED) {
                break;
            }
            if (kind != STEPWISE || result->stop_reason != TAILOPT_STALLED) {
                assert_int_equal(result->stop_reason, TAILOPT_MAX_EVALUATIONS);
            }
        }
        tailopt_solver_free(solver);
        tailopt_problem_free(problem);
    }
}

static void costly_gradients_are_asked_only_near_the_tail(void **state)
{
    (void)state;
    mock_simulator *mock = NULL;
    tailopt_problem *problem = make_problem(COSTLY_GRADIENTS, &mock);
    const tailopt_options options = with_budget(problem, 2000);
    tailopt_solver *solver = solved(problem, &options);
    const tailopt_evaluations spent = tailopt_solver_result(solver)->evaluations;
    assert_int_equal(mock->gradients, spent.gradients);
    assert_true(4 * spent.gradients < 3 * spent.values);
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

static tailopt_status misleading(void *context, const double *x, const double *xi, size_t count,
                                 double *values, double *gradients)
{
    (void)context;
    for (size_t i = 0; i < count; i++) {
        values[i] = pow(x[0] - xi[i], 2);
        if (gradients) {
            gradients[i] = -2 * (x[0] - xi[i]);
        }
    }
    return TAILOPT_OK;
}

static void a_wrong_gradient_is_left_and_never_called_converged(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(1, -INFINITY, INFINITY, 5, 1);
    tailopt_model *model;
    assert_ok(tailopt_model_function(1, 1, misleading, NULL, true, &model));
    assert_ok(tailopt_set_objective(problem, model, NULL, false, NULL));
    tailopt_options options = with_budget(problem, 20000);
    tailopt_solver *solver = solved(problem, &options);
    assert_int_equal(tailopt_solver_result(solver)->method, TAILOPT_SECANT);
    assert_int_not_equal(tailopt_solver_result(solver)->stop_reason, TAILOPT_CONVERGED);
    assert_near(tailopt_solver_result(solver)->x[0], 0, 0.05);
    tailopt_solver_free(solver);

    options.method = TAILOPT_GRADIENT;
    solver = create_solver(problem, &options);
    tailopt_error error;
    assert_int_equal(tailopt_solve(solver, &error), TAILOPT_DIVERGED);
    assert_non_null(strstr(error.detail, "check_gradient"));
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

/* Whatever pairs it is given, the matrix stays positive; a convex pair it reproduces. */
static void the_curvature_matrix_is_positive_and_meets_its_last_secant(void **state)
{
    (void)state;
    unsigned short seed[3] = {1, 2, 3};
    arena memory = {0};
    curvature model;
    curvature_init(&model, N, &memory);
    model.level = model.scale[0] = model.scale[1] = model.scale[2] = 1;
    for (int pair = 0; pair < 200; pair++) {
        double step[N], change[N], product[N], probe[N];
        const bool convex = pair < 100;
        for (size_t j = 0; j < N; j++) {
            step[j] = erand48(seed) - 0.5;
            probe[j] = erand48(seed) - 0.5;
        }
        for (size_t j = 0; j < N; j++) {
            const double coupled = (double)(2 + j) * step[j] + step[0] + step[1] + step[2];
            change[j] = convex ? coupled : erand48(seed) - 0.5;
        }
        curvature_learn(&model, step, change, 0, false);
        const curvature_matrix matrix = curvature_matrix_of(&model);
        assert_true(curvature_apply(&matrix, N, probe, NULL) > 0);
        curvature_apply(&matrix, N, step, product);
        for (size_t j = 0; convex && j < N; j++) {
            assert_near(product[j], change[j], 1e-9);
        }
    }
    arena_release(&memory);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lanes_and_reloading_at_every_step_change_no_bit),
        cmocka_unit_test(no_budget_is_passed_and_a_wider_one_extends_the_run),
        cmocka_unit_test(costly_gradients_are_asked_only_near_the_tail),
        cmocka_unit_test(a_wrong_gradient_is_left_and_never_called_converged),
        cmocka_unit_test(the_curvature_matrix_is_positive_and_meets_its_last_secant),
    };
#ifdef __SANITIZE_THREAD__
    cmocka_set_test_filter("lanes_*"); /* the others start no thread */
#endif
    return cmocka_run_group_tests(tests, NULL, NULL);
}
