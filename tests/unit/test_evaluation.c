/* Evaluations: sums against direct calculation, counts, the budget, differences and failures. */
#include "tests/unit/solving.h"

#include <stdio.h>

#include "core/evaluation/linear.h"
#include "core/evaluation/pass.h"

enum { N = 5, COUNT = 1500 };

static const double X[N] = {0.5, -1, 2, 0.25, 1};
static const sample_design DESIGN = {.kind = SAMPLE_PLAIN, .seed = 7, .stream = 3};
/* Its gradient is 2 (x - xi). */
static const char QUADRATIC[] = "sum((x - xi)^2)";

typedef struct {
    tailopt_problem *problem;
    evaluator shared;
    tailopt_error error;
    evaluation *sample;
} bench;

static void set_up(bench *b, tailopt_problem *problem, tailopt_model *model, bool maximize)
{
    assert_ok(tailopt_set_objective(problem, model, NULL, maximize, NULL));
    *b = (bench){.problem = problem};
    b->shared =
        (evaluator){.problem = problem, .budget = UINT64_MAX, .iteration = 4, .error = &b->error};
}

static void set_up_plain(bench *b, tailopt_model *model)
{
    set_up(b, normal_problem(N, -INFINITY, INFINITY, 0, N), model, false);
}

static mock_simulator *set_up_simulator(bench *b, bool has_gradients)
{
    tailopt_problem *problem = normal_problem(N, -INFINITY, INFINITY, 0, N);
    mock_simulator *mock =
        mock_simulator_add(problem, formula_model(N, N, QUADRATIC), has_gradients);
    set_up(b, problem, mock->model, false);
    return mock;
}

static void open_at(bench *b, const double *x, gradient_need need)
{
    evaluation_free(b->sample);
    assert_ok(evaluation_create(&b->shared, b->problem->terms, x, &DESIGN, need, &b->sample));
}

static void tear_down(bench *b)
{
    evaluation_free(b->sample);
    tailopt_problem_free(b->problem);
}

static const double *draw_directly(const tailopt_problem *problem)
{
    static double xi[COUNT * N];
    void *scratch = malloc(sample_scratch_bytes(problem->inputs, COUNT));
    sample_draw(problem->inputs, &DESIGN, 0, COUNT, &(sample_block){.xi = xi}, scratch);
    free(scratch);
    return xi;
}

static void check_sums_and_moments(bench *b, const double *coefficients, double *sum)
{
    const double *xi = draw_directly(b->problem), sign = b->problem->terms[0].sign;
    double mean[N + 1], scatter[N + 1];
    gradient_moments moments = {.mean = mean, .scatter = scatter};
    assert_ok(evaluation_sums(b->sample, 1, &coefficients, sum));
    assert_ok(evaluation_moments(b->sample, coefficients, NULL, &moments));
    assert_near(moments.weight, COUNT, 0);
    for (size_t j = 0; j <= N; j++) {
        double first = 0, second = 0;
        for (size_t i = 0; i < COUNT; i++) {
            const double term = coefficients[i] * (j < N ? sign * 2 * (X[j] - xi[i * N + j]) : 1);
            first += term;
            second += term * term;
        }
        assert_near(mean[j], first / COUNT, 1e-12);
        assert_near(scatter[j], second - first * first / COUNT, 1e-7);
        assert_near(j < N ? sum[j] : first, first, 1e-9);
    }
    double rows[2 * N];
    assert_ok(evaluation_rows(b->sample, 2, (size_t[]){1, COUNT - 2}, rows));
    assert_near(rows[N + 1], sign * 2 * (X[1] - xi[(COUNT - 2) * N + 1]), 1e-13);
}

static void sums_are_right_whatever_is_kept_and_whatever_the_lanes(void **state)
{
    (void)state;
    double coefficients[COUNT], sums[3][N];
    for (size_t i = 0; i < COUNT; i++) {
        coefficients[i] = i % 3 == 1 ? sin((double)i) : 0;
    }
    for (size_t kept = 0; kept <= COUNT; kept += COUNT / 2) {
        for (size_t k = 0; k < 3; k++) {
            bench b;
            set_up(&b, normal_problem(N, -INFINITY, INFINITY, 0, N), formula_model(N, N, QUADRATIC),
                   kept > 0);
            b.shared.host = threaded_host((size_t[]){1, 2, 5}[k]);
            const size_t held = LOCAL_GRADIENT_BYTES - kept * N * sizeof(double);
            b.shared.kept_bytes = held;
            open_at(&b, X, GRADIENTS_SOME);
            assert_ok(evaluation_extend(b.sample, 300));
            assert_ok(evaluation_extend(b.sample, COUNT));
            check_sums_and_moments(&b, coefficients, sums[k]);
            assert_memory_equal(sums[k], sums[0], sizeof sums[0]);
            assert_int_equal(b.shared.spent.values, COUNT);
            assert_int_equal(b.shared.spent.gradients, kept + (COUNT - kept) / 3);
            tear_down(&b);
            assert_int_equal(b.shared.kept_bytes, held);
        }
    }
}

static void moments_survive_a_large_common_part(void **state)
{
    (void)state;
    bench b;
    set_up_plain(&b, formula_model(N, N, "dot(1e9 + xi, x)"));
    open_at(&b, X, GRADIENTS_ALL);
    double mean[N + 1], scatter[N + 1];
    assert_ok(evaluation_stream(b.sample, COUNT, NULL, &(gradient_moments){0, mean, scatter}));
    assert_near(scatter[0] / COUNT, 1, 0.15);
    tear_down(&b);
}

static void a_simulator_gets_the_same_xi_however_the_sample_grows(void **state)
{
    (void)state;
    enum { WIDE = 37 };
    static double factor[WIDE * WIDE], mean[WIDE], x[WIDE], rows[2][COUNT * WIDE];
    static size_t indices[COUNT];
    for (size_t k = 0; k < (size_t)WIDE * WIDE; k++) {
        factor[k] = cos((double)(k * k));
    }
    for (size_t i = 0; i < COUNT; i++) {
        indices[i] = i;
    }
    tailopt_problem *problem = normal_problem(WIDE, -1, 1, 0, 0);
    assert_ok(tailopt_add_multivariate_normal(problem, WIDE, mean, factor, WIDE, NULL));
    mock_simulator *mock =
        mock_simulator_add(problem, formula_model(WIDE, WIDE, "dot(xi, x)"), true);
    bench b;
    set_up(&b, problem, mock->model, false);
    open_at(&b, x, GRADIENTS_ALL);
    assert_ok(evaluation_extend(b.sample, COUNT));
    assert_ok(evaluation_rows(b.sample, COUNT, indices, rows[0]));
    assert_int_equal(mock->calls, 1);
    open_at(&b, x, GRADIENTS_ALL);
    for (size_t count = 1; count < COUNT; count += 1 + count / 3) {
        assert_ok(evaluation_extend(b.sample, count));
    }
    assert_ok(evaluation_extend(b.sample, COUNT));
    assert_ok(evaluation_rows(b.sample, COUNT, indices, rows[1]));
    assert_memory_equal(rows[0], rows[1], sizeof rows[0]);
    assert_int_equal(mock->values, COUNT);
    tear_down(&b);
}

static void costly_gradients_wait_until_they_are_needed(void **state)
{
    (void)state;
    bench b;
    mock_simulator *mock = set_up_simulator(&b, true);
    mock->model->traits.gradient_cost = 5;
    open_at(&b, X, GRADIENTS_SOME);
    assert_ok(evaluation_extend(b.sample, 100));
    double rows[2 * N];
    assert_ok(evaluation_rows(b.sample, 2, (size_t[]){3, 50}, rows));
    assert_ok(evaluation_rows(b.sample, 2, (size_t[]){50, 60}, rows));
    assert_int_equal(mock->gradients, 3);
    assert_int_equal(b.shared.spent.gradients, 3);
    assert_int_equal(b.shared.spent.values, 100);
    tear_down(&b);
}

static void differences_take_one_call_and_are_counted_within_the_budget(void **state)
{
    (void)state;
    bench b;
    mock_simulator *mock = set_up_simulator(&b, false);
    b.shared.budget = 10 + 3 * N;
    open_at(&b, X, GRADIENTS_SOME);
    assert_ok(evaluation_extend(b.sample, 10));
    double rows[4 * N];
    const size_t indices[] = {0, 2, 5, 9};
    assert_int_equal(evaluation_rows(b.sample, 4, indices, rows), TAILOPT_INTERRUPTED);
    assert_true(b.shared.exhausted);
    assert_ok(evaluation_rows(b.sample, 3, indices, rows));
    assert_ok(evaluation_rows(b.sample, 3, indices, rows));
    assert_int_equal(evaluation_extend(b.sample, 11), TAILOPT_INTERRUPTED);
    assert_int_equal(mock->calls, 2);
    assert_int_equal(mock->values, b.shared.budget);
    assert_int_equal(b.shared.spent.values, b.shared.budget);
    assert_near(rows[N + 2], 2 * (X[2] - draw_directly(b.problem)[2 * N + 2]), 1e-3);
    tear_down(&b);
}

typedef struct {
    double unit, origin, lower, upper;
} scaled_variable;

/* exp(y) + 1000 with y = (x - origin) / unit, which exists only within the bounds. */
static tailopt_status scaled_function(void *context, const double *x, const double *xi,
                                      size_t count, double *values, double *gradients)
{
    (void)xi;
    (void)gradients;
    const scaled_variable *variable = context;
    const bool inside = x[0] >= variable->lower && x[0] <= variable->upper && x[1] == 3;
    for (size_t i = 0; i < count; i++) {
        values[i] = inside ? exp((x[0] - variable->origin) / variable->unit) + 1000 : NAN;
    }
    return TAILOPT_OK;
}

static void differences_suit_the_units_and_keep_to_the_bounds(void **state)
{
    (void)state;
    static const struct {
        scaled_variable variable;
        double start, x;
    } cases[] = {{{1, 0, -INFINITY, INFINITY}, 0, 1e-14}, {{1e-9, 0, 0, 1e-9}, 0, 1e-9},
                 {{1e-9, 0, 0, INFINITY}, 2e-9, 0},       {{1e9, 0, 0, 2e9}, 1e9, 0},
                 {{1, 1e6, 1e6, 1e6 + 1}, 1e6, 1e6 + 1},  {{1, 0, -1e9, 1e9}, 0.5, 0.25}};
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        scaled_variable variable = cases[k].variable;
        tailopt_problem *problem;
        tailopt_model *model;
        assert_ok(tailopt_problem_create(2, (double[]){variable.lower, 3},
                                         (double[]){variable.upper, 3},
                                         (double[]){cases[k].start, 3}, &problem, NULL));
        assert_ok(tailopt_model_function(2, 0, scaled_function, &variable, false, &model));
        bench b;
        set_up(&b, problem, model, false);
        open_at(&b, (double[]){cases[k].x, 3}, GRADIENTS_ALL);
        assert_ok(evaluation_extend(b.sample, 1));
        double row[2];
        assert_ok(evaluation_rows(b.sample, 1, &(size_t){0}, row));
        assert_near(row[0] * variable.unit / exp((cases[k].x - variable.origin) / variable.unit), 1,
                    1e-3);
        assert_near(row[1], 0, 0);
        assert_int_equal(b.shared.spent.values, 2);
        tear_down(&b);
    }
}

static void dropped_samples_have_no_weight_and_are_counted(void **state)
{
    (void)state;
    for (int has_gradients = 0; has_gradients < 2; has_gradients++) {
        bench b;
        mock_simulator *mock = set_up_simulator(&b, has_gradients);
        mock->failing_above = 1;
        mock->model->drops_failures = true;
        open_at(&b, X, GRADIENTS_ALL);
        assert_ok(evaluation_extend(b.sample, 200));
        double mean[N + 1], scatter[N + 1], sum = 0;
        assert_ok(evaluation_moments(b.sample, NULL, NULL, &(gradient_moments){0, mean, scatter}));
        const double *xi = draw_directly(b.problem);
        const loss_sample losses = evaluation_losses(b.sample);
        size_t dropped = 0;
        for (size_t i = 0; i < losses.count; i++) {
            dropped += xi[i * N] > 1;
            sum += xi[i * N] > 1 ? 0 : 2 * (X[0] - xi[i * N]);
            assert_near(losses.weights[i], xi[i * N] <= 1, 0);
            assert_true(isfinite(losses.values[i]));
        }
        assert_int_equal(b.shared.spent.dropped, dropped);
        assert_int_equal(b.shared.spent.values, mock->values);
        assert_near(mean[0], sum / (double)(200 - dropped), 1e-3);

        mock->failing_above = -INFINITY;
        open_at(&b, X, GRADIENTS_NONE);
        assert_int_equal(evaluation_extend(b.sample, 5), TAILOPT_MODEL_FAILED);
        tear_down(&b);
    }
}

static void the_first_bad_sample_is_the_one_named(void **state)
{
    (void)state;
    for (size_t lanes = 1; lanes <= 5; lanes += 4) {
        bench b;
        set_up_plain(&b, formula_model(N, N, "sum(x) * log(2.6 - xi[0])"));
        b.shared.host = threaded_host(lanes);
        const double *xi = draw_directly(b.problem);
        size_t first = 0;
        while (xi[first * N] < 2.6) {
            first++;
        }
        char expected[96];
        snprintf(expected, sizeof expected, "NaN at iteration 4, sample %zu, where xi = [%.9g,",
                 first, xi[first * N]);
        open_at(&b, X, GRADIENTS_ALL);
        assert_int_equal(evaluation_extend(b.sample, COUNT), TAILOPT_NOT_FINITE);
        assert_non_null(strstr(b.error.detail, expected));
        tear_down(&b);
    }
}

static void an_infinite_gradient_is_an_error(void **state)
{
    (void)state;
    bench b;
    set_up_plain(&b, formula_model(N, N, "1e300 * sin(1e20 * x[0]) + xi[0]"));
    open_at(&b, X, GRADIENTS_ALL);
    assert_int_equal(evaluation_extend(b.sample, 3), TAILOPT_NOT_FINITE);
    assert_non_null(strstr(b.error.detail, "the gradient of \"objective\""));
    tear_down(&b);
}

static bool after_ten_polls(void *context)
{
    return ++*(size_t *)context > 10;
}

static void an_interruption_is_seen_between_blocks(void **state)
{
    (void)state;
    bench b;
    size_t polls = 0;
    set_up_plain(&b, formula_model(N, N, QUADRATIC));
    b.shared.host = (solver_host){.context = &polls, .interrupted = after_ten_polls};
    open_at(&b, X, GRADIENTS_NONE);
    assert_int_equal(evaluation_extend(b.sample, 1000000), TAILOPT_INTERRUPTED);
    assert_in_range(b.shared.spent.values, 1, 10 * MODEL_BLOCK);
    tear_down(&b);
}

static void the_widest_problem_needs_little_memory(void **state)
{
    (void)state;
    tailopt_model *model;
    assert_ok(tailopt_model_portfolio(MAX_VARIABLES, &model));
    bench b;
    set_up(&b, normal_problem(MAX_VARIABLES, 0, 1, 1, MAX_RANDOM), model, false);
    assert_in_range(evaluation_memory_bound(b.problem, 2, MAX_SAMPLES), 1, 200 << 20);
    open_at(&b, b.problem->start, GRADIENTS_NONE);
    assert_ok(evaluation_extend(b.sample, 6));
    static double row[MAX_VARIABLES];
    assert_ok(evaluation_rows(b.sample, 1, &(size_t){5}, row));
    double sum = 0;
    for (size_t j = 0; j < MAX_VARIABLES; j++) {
        sum += row[j];
    }
    assert_near(sum, evaluation_losses(b.sample).values[5], 1e-8);
    tear_down(&b);
}

static void a_portfolio_has_the_same_values_with_and_without_gradients(void **state)
{
    (void)state;
    example portfolio = example_portfolio((tailopt_risk){0}, "expectation");
    evaluator shared = {.problem = portfolio.problem, .budget = UINT64_MAX};
    evaluation *samples[2];
    for (size_t k = 0; k < 2; k++) {
        assert_ok(evaluation_create(&shared, portfolio.problem->terms, portfolio.first, &DESIGN,
                                    k ? GRADIENTS_ALL : GRADIENTS_NONE, &samples[k]));
        assert_ok(evaluation_extend(samples[k], 77));
        assert_ok(evaluation_extend(samples[k], 300));
    }
    for (size_t i = 0; i < 300; i++) {
        assert_near(evaluation_losses(samples[0]).values[i],
                    evaluation_losses(samples[1]).values[i], 1e-11);
    }
    evaluation_free(samples[0]);
    evaluation_free(samples[1]);
    example_free(&portfolio);
}

enum { WIDE = 160, WIDE_COUNT = 200 };

/* Of xi: one uniform coordinate, then WIDE joint normals, and then one normal. */
static tailopt_problem *widely_mixed_problem(void)
{
    static double mean[WIDE], factor[WIDE * WIDE];
    for (size_t k = 0; k < WIDE * WIDE; k++) {
        mean[k % WIDE] = cos((double)k);
        factor[k] = sin((double)(k * k)) / 10;
    }
    tailopt_problem *problem = normal_problem(N, -INFINITY, INFINITY, 0, 0);
    const tailopt_distribution uniform = {TAILOPT_UNIFORM, .parameters = {1e3, 2e3}};
    const tailopt_distribution normal = {TAILOPT_NORMAL, .parameters = {3, 0.5}};
    assert_ok(tailopt_add_distribution(problem, &uniform, NULL));
    assert_ok(tailopt_add_multivariate_normal(problem, WIDE, mean, factor, WIDE, NULL));
    assert_ok(tailopt_add_distribution(problem, &normal, NULL));
    return problem;
}

static void a_model_affine_in_xi_is_summed_without_mixing_its_points(void **state)
{
    (void)state;
    static const char FORMULA[] = "50 + x @ x + xi[0] * x[0] / 1e3 + exp(x) @ xi[1:6] - "
                                  "sum(xi[6:]) * sin(x[1])";
    static double xi[WIDE_COUNT * (WIDE + 2)];
    double values[WIDE_COUNT], gradients[WIDE_COUNT * N], weights[2][WIDE_COUNT], sums[2 * N];
    bench b;
    tailopt_model *model = formula_model(N, WIDE + 2, FORMULA);
    set_up(&b, widely_mixed_problem(), model, true);
    void *scratch =
        malloc(sample_scratch_bytes(b.problem->inputs, WIDE_COUNT) + model->scratch_bytes);
    sample_draw(b.problem->inputs, &DESIGN, 0, WIDE_COUNT, &(sample_block){.xi = xi}, scratch);
    const model_batch all = {1, X, WIDE_COUNT, xi, values, gradients, .scratch = scratch};
    assert_ok(model->kind->evaluate(model, &all, NULL));
    free(scratch);

    open_at(&b, X, GRADIENTS_SOME);
    assert_ok(evaluation_extend(b.sample, WIDE_COUNT));
    assert_true(linear_spares_gradients(b.sample));
    for (size_t i = 0; i < WIDE_COUNT; i++) {
        assert_near(evaluation_losses(b.sample).values[i], -values[i], 1e-11);
        weights[0][i] = i % 4 < 2 ? 0 : 1 + sin((double)i);
        weights[1][i] = i % 4 < 2 ? 0 : i % 2 ? 1e-12 : -1e-12;
    }
    assert_ok(evaluation_sums(b.sample, 2, (const double *[]){weights[0], weights[1]}, sums));
    for (size_t k = 0; k < 2 * N; k++) {
        double expected = 0;
        for (size_t i = 0; i < WIDE_COUNT; i++) {
            expected -= weights[k / N][i] * gradients[i * N + k % N];
        }
        assert_near(sums[k], expected, 1e-10 * fabs(expected));
    }
    assert_int_equal(b.shared.spent.gradients, WIDE_COUNT / 2);
    tear_down(&b);
}

static void only_a_formula_that_is_affine_in_xi_is_taken_for_one(void **state)
{
    (void)state;
    static const char *const formulas[] = {"xi @ x / x[0] + log(x[1])",
                                           "where(x[0] > 0, xi[0], 2)",
                                           "xi @ xi",
                                           "x[0] / xi[0]",
                                           "max(xi @ x, 0)",
                                           "where(xi[0] > 0, xi[1], 2)",
                                           "x @ x"};
    for (size_t k = 0; k < sizeof formulas / sizeof *formulas; k++) {
        tailopt_model *model = formula_model(N, N, formulas[k]);
        assert_int_equal(model->affine_in_random, k < 2);
        tailopt_model_free(model);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sums_are_right_whatever_is_kept_and_whatever_the_lanes),
        cmocka_unit_test(moments_survive_a_large_common_part),
        cmocka_unit_test(a_simulator_gets_the_same_xi_however_the_sample_grows),
        cmocka_unit_test(costly_gradients_wait_until_they_are_needed),
        cmocka_unit_test(differences_take_one_call_and_are_counted_within_the_budget),
        cmocka_unit_test(differences_suit_the_units_and_keep_to_the_bounds),
        cmocka_unit_test(dropped_samples_have_no_weight_and_are_counted),
        cmocka_unit_test(the_first_bad_sample_is_the_one_named),
        cmocka_unit_test(an_infinite_gradient_is_an_error),
        cmocka_unit_test(an_interruption_is_seen_between_blocks),
        cmocka_unit_test(the_widest_problem_needs_little_memory),
        cmocka_unit_test(a_portfolio_has_the_same_values_with_and_without_gradients),
        cmocka_unit_test(a_model_affine_in_xi_is_summed_without_mixing_its_points),
        cmocka_unit_test(only_a_formula_that_is_affine_in_xi_is_taken_for_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
