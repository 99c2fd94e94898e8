/* The driver: the same bits under any host or interruption, limits, extension and refusals. */
#include "tests/unit/solving.h"

#include <unistd.h>

enum { N = 3, VARIANTS = 4 };

typedef struct {
    tailopt_problem *problem;
    tailopt_options options;
    mock_simulator *simulator; /* or NULL */
} setup;

typedef enum { LOCAL, SIMULATOR, SIMULATOR_WITHOUT_GRADIENTS } model_place;

/* The variants are spgd on the mean, spgd nested, spgd joint, and sqp nested. */
static setup make_setup(int variant, model_place place)
{
    setup made = {.problem = normal_problem(N, -1, 2, 1, N)};
    tailopt_model *model = formula_model(N, N, "sum((x - xi)^2) - x[0]");
    if (place != LOCAL) {
        made.simulator = mock_simulator_add(made.problem, model, place == SIMULATOR);
        model = made.simulator->model;
    }
    const tailopt_risk risk = {TAILOPT_CVAR, .level = variant > 0 ? 0.7 : 0};
    assert_ok(tailopt_set_objective(made.problem, model, &risk, false, NULL));
    assert_ok(tailopt_add_linear(made.problem, "sum", (double[]){1, 1, 1}, 0.5, 4, NULL));
    if (variant == 3) {
        assert_ok(tailopt_add_limit(made.problem, "sphere", formula_model(N, 0, "sum(x^2)"), NULL,
                                    1, 1, NULL));
    }
    made.options = tailopt_default_options(made.problem, variant == 3 ? TAILOPT_SQP : TAILOPT_SPGD);
    made.options.joint_quantile = variant == 2;
    made.options.theta = 0.3;
    made.options.max_samples = 1500;
    made.options.max_iterations = 20;
    made.options.validation_samples = 700;
    return made;
}

static void lanes_and_reloading_at_every_step_change_no_bit(void **state)
{
    (void)state;
    for (int variant = 0; variant < VARIANTS; variant++) {
        const setup run = make_setup(variant, LOCAL);
        tailopt_solver *plain = solved(run.problem, &run.options);
        for (size_t k = 0; k < 3; k++) {
            const solver_host host = threaded_host((size_t[]){1, 2, 5}[k]);
            tailopt_solver *solver = create_solver(run.problem, &run.options);
            while (!tailopt_solver_done(solver)) {
                solver_set_host(solver, &host);
                assert_ok(tailopt_solver_step(solver, NULL, NULL));
                solver = reloaded(solver, run.problem, &run.options);
            }
            assert_same_result(solver, plain, N);
            tailopt_solver_free(solver);
        }
        tailopt_solver_free(plain);
        tailopt_problem_free(run.problem);
    }
}

static bool at_the_countdown(void *context)
{
    return --*(long *)context <= 0;
}

static void an_interrupted_step_is_taken_again_from_the_saved_state(void **state)
{
    (void)state;
    for (int variant = 0; variant < VARIANTS; variant++) {
        const setup run = make_setup(variant, LOCAL);
        tailopt_solver *plain = solved(run.problem, &run.options);
        tailopt_solver *solver = create_solver(run.problem, &run.options);
        long countdown = 1, interruptions = 0;
        solver_set_host(solver,
                        &(solver_host){.context = &countdown, .interrupted = at_the_countdown});
        while (!tailopt_solver_done(solver)) {
            void *bytes;
            size_t size;
            assert_ok(tailopt_solver_save(solver, &bytes, &size));
            if (tailopt_solver_step(solver, NULL, NULL) == TAILOPT_INTERRUPTED) {
                assert_ok(tailopt_solver_load(solver, bytes, size, NULL));
                countdown = 2 * ++interruptions;
            }
            free(bytes);
        }
        assert_true(interruptions > 5);
        assert_same_result(solver, plain, N);
        tailopt_solver_free(solver);
        tailopt_solver_free(plain);
        tailopt_problem_free(run.problem);
    }
}

static void the_budget_is_never_passed_and_the_counts_are_the_simulators(void **state)
{
    (void)state;
    for (int variant = 0; variant < VARIANTS; variant++) {
        for (model_place place = SIMULATOR; place <= SIMULATOR_WITHOUT_GRADIENTS; place++) {
            for (uint64_t budget = 1; budget < 1500; budget = 3 * budget + 1) {
                setup run = make_setup(variant, place);
                run.options.max_evaluations = budget;
                run.options.validation_samples = 7;
                tailopt_solver *solver = solved(run.problem, &run.options);
                const tailopt_result *result = tailopt_solver_result(solver);
                assert_int_equal(result->stop_reason, TAILOPT_MAX_EVALUATIONS);
                assert_in_range(result->evaluations.values, 0, budget);
                assert_int_equal(result->evaluations.validation, 7);
                assert_int_equal(run.simulator->values, result->evaluations.values + 7);
                assert_int_equal(run.simulator->opened, 1);
                tailopt_solver_free(solver);
                tailopt_problem_free(run.problem);
            }
        }
    }
}

static void an_extended_run_equals_a_longer_one(void **state)
{
    (void)state;
    for (int variant = 0; variant < VARIANTS; variant++) {
        const setup run = make_setup(variant, LOCAL);
        tailopt_options shorter = run.options;
        shorter.max_iterations = 6;
        tailopt_solver *solver = reloaded(solved(run.problem, &shorter), run.problem, &shorter);
        assert_true(tailopt_solver_done(solver));
        solver = reloaded(solver, run.problem, &run.options);
        assert_false(tailopt_solver_done(solver));
        assert_ok(tailopt_solve(solver, NULL));
        tailopt_solver *plain = solved(run.problem, &run.options);
        assert_same_result(solver, plain, N);
        tailopt_solver_free(solver);
        tailopt_solver_free(plain);
        tailopt_problem_free(run.problem);
    }
}

static void only_lifting_what_stopped_a_run_extends_it(void **state)
{
    (void)state;
    setup run = make_setup(0, LOCAL);
    run.options.max_evaluations = 100;
    run.options.max_iterations = 100;
    run.options.tolerance = 10;
    tailopt_solver *solver = solved(run.problem, &run.options);
    run.options.max_iterations = 200;
    solver = reloaded(solver, run.problem, &run.options);
    assert_true(tailopt_solver_done(solver));

    run.options.max_evaluations = 1000000;
    solver = reloaded(solver, run.problem, &run.options);
    assert_ok(tailopt_solve(solver, NULL));
    assert_int_equal(tailopt_solver_result(solver)->stop_reason, TAILOPT_CONVERGED);
    run.options.tolerance = 20;
    solver = reloaded(solver, run.problem, &run.options);
    assert_true(tailopt_solver_done(solver));
    run.options.tolerance = 1e-6;
    solver = reloaded(solver, run.problem, &run.options);
    assert_false(tailopt_solver_done(solver));
    tailopt_solver_free(solver);
    tailopt_problem_free(run.problem);
}

static void dawdle(void *context)
{
    (void)context;
    usleep(20000);
}

static void the_time_limit_cuts_a_step_short_and_the_report_follows(void **state)
{
    (void)state;
    setup run = make_setup(1, LOCAL);
    run.options.initial_samples = run.options.max_samples = 2000000;
    run.options.max_seconds = 0.05;
    tailopt_solver *solver = create_solver(run.problem, &run.options);
    solver_set_host(solver, &(solver_host){.yield = dawdle});
    assert_ok(tailopt_solve(solver, NULL));
    const tailopt_result *result = tailopt_solver_result(solver);
    assert_int_equal(result->stop_reason, TAILOPT_MAX_SECONDS);
    assert_int_equal(result->iterations, 0);
    assert_in_range(result->evaluations.values, 0, 100000);
    assert_near(result->x[0], 1, 0);
    assert_true(isfinite(result->objective.value));
    tailopt_solver_free(solver);
    tailopt_problem_free(run.problem);
}

static void note_progress(void *context, uint64_t done, uint64_t total, bool validating)
{
    assert_true(done <= total);
    ((uint64_t *)context)[validating] = done;
}

static void progress_reaches_the_end_of_each_sample(void **state)
{
    (void)state;
    setup run = make_setup(1, LOCAL);
    run.options.max_iterations = 1;
    uint64_t reached[2] = {0};
    tailopt_solver *solver = create_solver(run.problem, &run.options);
    solver_set_host(solver, &(solver_host){.context = reached, .progress = note_progress});
    assert_ok(tailopt_solve(solver, NULL));
    assert_int_equal(reached[0], run.options.initial_samples);
    assert_int_equal(reached[1], run.options.validation_samples);
    tailopt_solver_free(solver);
    tailopt_problem_free(run.problem);
}

static void a_damaged_or_foreign_state_is_refused(void **state)
{
    (void)state;
    setup run = make_setup(3, LOCAL);
    run.options.max_iterations = 2;
    tailopt_solver *solver = solved(run.problem, &run.options);
    void *saved;
    size_t size;
    assert_ok(tailopt_solver_save(solver, &saved, &size));
    unsigned char *bytes = saved;
    for (size_t length = 0; length < size; length++) {
        assert_int_equal(tailopt_solver_load(solver, bytes, length, NULL), TAILOPT_INVALID);
        bytes[length] ^= 0x40;
        assert_int_equal(tailopt_solver_load(solver, bytes, size, NULL), TAILOPT_INVALID);
        bytes[length] ^= 0x40;
    }
    tailopt_solver_free(solver);

    tailopt_error error;
    run.options.seed++;
    solver = create_solver(run.problem, &run.options);
    assert_int_equal(tailopt_solver_load(solver, bytes, size, &error), TAILOPT_INVALID);
    assert_non_null(strstr(error.detail, "seed"));
    bytes[8]++;
    assert_int_equal(tailopt_solver_load(solver, bytes, size, &error), TAILOPT_INVALID);
    assert_non_null(strstr(error.detail, "version"));
    free(saved);
    tailopt_solver_free(solver);
    tailopt_problem_free(run.problem);
}

static void expect_refusal(const tailopt_problem *problem, const tailopt_options *options,
                           tailopt_status status, const char *field)
{
    tailopt_solver *solver;
    tailopt_error error;
    assert_int_equal(tailopt_solver_create(problem, options, &solver, &error), status);
    assert_string_equal(error.field, field);
    assert_null(solver);
}

#define EXPECT_REFUSED(run, member, value, field)                                                  \
    do {                                                                                           \
        tailopt_options changed = (run).options;                                                   \
        changed.member = (value);                                                                  \
        expect_refusal((run).problem, &changed, TAILOPT_INVALID, field);                           \
    } while (0)

static void bad_options_are_refused_by_name(void **state)
{
    (void)state;
    const setup run = make_setup(3, LOCAL);
    EXPECT_REFUSED(run, step, 0, "step");
    EXPECT_REFUSED(run, theta, NAN, "theta");
    EXPECT_REFUSED(run, max_growth, 0.5, "max_growth");
    EXPECT_REFUSED(run, psi, 2, "psi");
    EXPECT_REFUSED(run, initial_samples, 1, "initial_samples");
    EXPECT_REFUSED(run, max_samples, 9, "max_samples");
    EXPECT_REFUSED(run, joint_quantile, true, "quantile");
    EXPECT_REFUSED(run, method, TAILOPT_SPGD, "method");
    EXPECT_REFUSED(run, tolerance, -1, "tolerance");
    EXPECT_REFUSED(run, max_seconds, 0, "max_seconds");
    EXPECT_REFUSED(run, validation_samples, UINT64_MAX, "samples");
    tailopt_problem_free(run.problem);
}

static void bad_problems_are_refused_before_any_model_is_called(void **state)
{
    (void)state;
    const setup run = make_setup(0, SIMULATOR);
    assert_in_range(run.options.max_evaluations, 1, 10000);
    assert_ok(tailopt_add_linear(run.problem, "low", (double[]){1, 1, 1}, -1, 0, NULL));
    expect_refusal(run.problem, &run.options, TAILOPT_INFEASIBLE, "constraints");
    assert_int_equal(run.simulator->opened + run.simulator->calls, 0);
    assert_ok(
        tailopt_set_objective(run.problem, formula_model(N, 1, "sum(x) * xi"), NULL, false, NULL));
    expect_refusal(run.problem, &run.options, TAILOPT_INVALID, "model");
    tailopt_problem_free(run.problem);

    tailopt_problem *empty = normal_problem(1, 0, 1, 0, 0);
    expect_refusal(empty, &run.options, TAILOPT_INVALID, "objective");
    tailopt_problem_free(empty);
}

static void an_infeasible_start_is_projected(void **state)
{
    (void)state;
    const setup run = make_setup(0, LOCAL);
    assert_ok(tailopt_add_linear(run.problem, "pair", (double[]){1, 1, 0}, 1, 1, NULL));
    tailopt_solver *solver = create_solver(run.problem, &run.options);
    assert_near(tailopt_solver_result(solver)->x[0], 0.5, 1e-14);
    assert_near(tailopt_solver_result(solver)->x[2], 1, 1e-14);
    tailopt_solver_free(solver);
    tailopt_problem_free(run.problem);
}

static void the_memory_bound_follows_the_largest_sample(void **state)
{
    (void)state;
    setup run = make_setup(1, SIMULATOR);
    assert_in_range(solver_memory_bound(run.problem, &run.options, 2), 1, 8 << 20);
    run.options.max_samples = run.options.max_evaluations = 10000000;
    /* A value, a coefficient and a gradient for each point. */
    assert_in_range(solver_memory_bound(run.problem, &run.options, 2),
                    run.options.max_samples * (2 + N) * sizeof(double), 1 << 30);
    tailopt_problem_free(run.problem);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lanes_and_reloading_at_every_step_change_no_bit),
        cmocka_unit_test(an_interrupted_step_is_taken_again_from_the_saved_state),
        cmocka_unit_test(the_budget_is_never_passed_and_the_counts_are_the_simulators),
        cmocka_unit_test(an_extended_run_equals_a_longer_one),
        cmocka_unit_test(only_lifting_what_stopped_a_run_extends_it),
        cmocka_unit_test(the_time_limit_cuts_a_step_short_and_the_report_follows),
        cmocka_unit_test(progress_reaches_the_end_of_each_sample),
        cmocka_unit_test(a_damaged_or_foreign_state_is_refused),
        cmocka_unit_test(bad_options_are_refused_by_name),
        cmocka_unit_test(bad_problems_are_refused_before_any_model_is_called),
        cmocka_unit_test(an_infeasible_start_is_projected),
        cmocka_unit_test(the_memory_bound_follows_the_largest_sample),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
