/* Samples of xi have the law that was asked for. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <math.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "core/problem.h"
#include "core/sampling/unmixed.h"

enum { MANY = 1 << 14 };

typedef struct {
    tailopt_problem *problem;
    tailopt_error error;
    sample_block block;
    size_t count, size;
    arena memory;
} fixture;

static int set_up(void **state)
{
    fixture *f = *state = calloc(1, sizeof *f);
    return f ? (int)tailopt_problem_create(1, NULL, NULL, NULL, &f->problem, NULL) : -1;
}

static int tear_down(void **state)
{
    fixture *f = *state;
    tailopt_problem_free(f->problem);
    arena_release(&f->memory);
    free(f);
    return 0;
}

static void add(fixture *f, tailopt_family family, double a, double b)
{
    const tailopt_distribution law = {.family = family, .parameters = {a, b, 1}};
    assert_int_equal(tailopt_add_distribution(f->problem, &law, NULL), TAILOPT_OK);
}

static void add_table(fixture *f, size_t rows, size_t columns, const double *values,
                      const double *weights)
{
    assert_int_equal(tailopt_add_scenarios(f->problem, rows, columns, values, weights, NULL),
                     TAILOPT_OK);
}

static void draw(fixture *f, sample_kind kind, const sample_aim *aim, size_t count)
{
    const random_inputs *inputs = f->problem->inputs;
    f->count = count;
    f->size = inputs_size(inputs);
    f->block =
        (sample_block){arena_doubles(&f->memory, count * f->size), arena_doubles(&f->memory, count),
                       arena_doubles(&f->memory, count * inputs_drivers(inputs))};
    void *scratch = arena_alloc(&f->memory, sample_scratch_bytes(inputs, count), 1);
    sample_draw(inputs, &(sample_design){.kind = kind, .seed = 11, .stream = 3, .aim = aim}, 0,
                count, &f->block, scratch);
}

static double at(const fixture *f, size_t i, size_t j)
{
    return f->block.xi[i * f->size + j];
}

static double mean(const fixture *f, size_t j)
{
    double sum = 0;
    for (size_t i = 0; i < f->count; i++) {
        sum += f->block.weights[i] * at(f, i, j);
    }
    return sum / f->count;
}

static double covariance(const fixture *f, size_t j, size_t k)
{
    const double mean_j = mean(f, j), mean_k = mean(f, k);
    double sum = 0;
    for (size_t i = 0; i < f->count; i++) {
        sum += f->block.weights[i] * (at(f, i, j) - mean_j) * (at(f, i, k) - mean_k);
    }
    return sum / f->count;
}

static void expect_refusal(const fixture *f, tailopt_status status, const char *field,
                           const char *words)
{
    assert_int_equal(status, TAILOPT_INVALID);
    assert_string_equal(f->error.field, field);
    if (!strstr(f->error.detail, words)) {
        fail_msg("\"%s\" lacks \"%s\"", f->error.detail, words);
    }
}

static void add_mixed_inputs(fixture *f)
{
    add(f, TAILOPT_NORMAL, 3, 2);
    add(f, TAILOPT_UNIFORM, -1, 5);
    add(f, TAILOPT_LOGNORMAL, 0, 0.5);
    add(f, TAILOPT_GAMMA, 2, 1.5);
    add(f, TAILOPT_BETA, 2, 6);
    add_table(f, 3, 1, (double[]){10, 0, 2}, (double[]){1, 4, 5});
}

static void expect_mixed_moments(const fixture *f, double accuracy)
{
    const double means[] = {3, 2, exp(0.125), 3, 0.25, 2};
    const double variances[] = {4, 3, exp(0.5) - exp(0.25), 4.5, 12.0 / 576, 8};
    for (size_t j = 0; j < 6; j++) {
        assert_float_equal(mean(f, j), means[j], (accuracy * sqrt(variances[j])));
        assert_float_equal(covariance(f, j, j), variances[j], (3 * accuracy * variances[j]));
        const size_t k = (j + 1) % 6;
        assert_float_equal(covariance(f, j, k), 0,
                           (2 * accuracy * sqrt(variances[j] * variances[k])));
    }
}

static void moments_are_right(void **state)
{
    fixture *f = *state;
    add_mixed_inputs(f);
    assert_int_equal(inputs_outcomes(f->problem->inputs), 0);
    draw(f, SAMPLE_PLAIN, NULL, MANY);
    expect_mixed_moments(f, 0.03);
    draw(f, SAMPLE_SOBOL, NULL, MANY);
    expect_mixed_moments(f, 0.003);
}

/* Half of the strata cover the last 1% along the direction. */
static sample_aim aim_at(const double *direction)
{
    sample_aim aim = {.direction = direction};
    for (int k = 0; k <= AIM_STRATA; k++) {
        const double half = 2.0 * k / AIM_STRATA;
        aim.edges[k] = half <= 1 ? 0.99 * half : 1 - 0.01 * (2 - half);
    }
    return aim;
}

static void aiming_adds_no_bias(void **state)
{
    fixture *f = *state;
    add_mixed_inputs(f);
    const double directions[][6] = {{0.5, -0.5, 0, 0.5, 0, 0.5}, {1}, {-1}, {1, 1e-9}};
    for (size_t c = 0; c < 4; c++) {
        const sample_aim aim = aim_at(directions[c]);
        draw(f, SAMPLE_SOBOL, &aim, MANY);
        expect_mixed_moments(f, 0.01);
        size_t in_tail = 0;
        for (size_t i = 0; i < MANY; i++) {
            double along = 0;
            for (size_t j = 0; j < 6; j++) {
                along += directions[c][j] * f->block.drivers[i * 6 + j];
            }
            in_tail += normal_cdf(along) > 0.99;
            assert_true(fabs(at(f, i, 0) - 3 - 2 * f->block.drivers[i * 6]) < 1e-12);
        }
        assert_int_equal(in_tail, MANY / 2);
    }
}

static void a_singular_covariance_in_mixed_units(void **state)
{
    fixture *f = *state;
    /* The third is 1e-11 times the first, and the fourth is constant. */
    const double matrix[] = {1e22, 5e7, 1e11, 0, 5e7, 1e-6, 5e-4, 0, 1e11, 5e-4, 1, 0, 0, 0, 0, 0};
    assert_int_equal(
        tailopt_add_multivariate_normal(f->problem, 4, (double[]){0, 1, 0, 7}, matrix, 0, NULL),
        TAILOPT_OK);
    assert_int_equal(inputs_drivers(f->problem->inputs), 2);
    draw(f, SAMPLE_SOBOL, NULL, MANY);
    for (size_t i = 0; i < 16; i++) {
        assert_true(fabs(covariance(f, i / 4, i % 4) - matrix[i]) <= 5e-3 * matrix[i]);
    }
    assert_true(fabs(at(f, 5, 0) * 1e-11 - at(f, 5, 2)) < 1e-12 && at(f, 5, 3) == 7);
}

/* Whatever rotation the factor is given, the covariance along any vector must be unchanged. */
static void check_factor(fixture *f, size_t size, size_t factors)
{
    unsigned short seed[3] = {1, 2, 3};
    double *factor = arena_doubles(&f->memory, size * factors),
           *zeros = arena_doubles(&f->memory, size);
    for (size_t i = 0; i < size * factors; i++) {
        factor[i] = erand48(seed) - 0.4;
    }
    const size_t offset = inputs_size(f->problem->inputs);
    assert_int_equal(
        tailopt_add_multivariate_normal(f->problem, size, zeros, factor, factors, NULL),
        TAILOPT_OK);
    draw(f, SAMPLE_SOBOL, NULL, 4096);
    for (size_t j = 0; j < size; j += 7) {
        const size_t k = size - 1 - j;
        double cross = 0, own = 0;
        for (size_t c = 0; c < factors; c++) {
            cross += factor[j * factors + c] * factor[k * factors + c];
            own += factor[j * factors + c] * factor[j * factors + c];
        }
        assert_float_equal(covariance(f, offset + j, offset + j), own, (0.06 * own));
        assert_float_equal(covariance(f, offset + j, offset + k), cross, (0.005 * factors));
    }
}

static void factors_of_every_shape(void **state)
{
    check_factor(*state, 9, 2);
    check_factor(*state, 101, 60);
    check_factor(*state, 50, 90);
    check_factor(*state, 270, 250);
}

static void bad_covariances_are_refused(void **state)
{
    fixture *f = *state;
    const struct {
        double matrix[4];
        const char *words;
    } cases[] = {{{4, 6, 6, 4}, "eigenvalue is -2,"},
                 {{1, 0, 0, -3}, "eigenvalue is -3,"},
                 {{0, 1, 1, 0}, "eigenvalue is -1,"},
                 {{1, 0.5, 0.4, 1}, "symmetric"},
                 {{1, 0, 0, NAN}, "[1][1]"}};
    for (size_t i = 0; i < 5; i++) {
        expect_refusal(f,
                       tailopt_add_multivariate_normal(f->problem, 2, (double[]){0, 0},
                                                       cases[i].matrix, 0, &f->error),
                       "covariance", cases[i].words);
    }
    assert_int_equal(inputs_size(f->problem->inputs), 0);
}

static void finite_sets_are_listed_whole(void **state)
{
    fixture *f = *state;
    assert_int_equal(inputs_outcomes(f->problem->inputs), 1);
    add_table(f, 3, 2, (double[]){5, 6, 100, 100, 1, 2}, (double[]){3, 0, 1});
    add(f, TAILOPT_NORMAL, 9, 0);
    add_table(f, 3, 1, (double[]){0, 3, 6}, NULL);
    assert_int_equal(inputs_outcomes(f->problem->inputs), 6);
    for (int sampled = 0; sampled < 2; sampled++) {
        draw(f, sampled ? SAMPLE_SOBOL : SAMPLE_WHOLE, NULL, sampled ? MANY : 6);
        const float accuracy = sampled ? 3e-3F : 1e-6F;
        assert_float_equal(mean(f, 0), 4, accuracy);
        assert_float_equal(mean(f, 2), 9, accuracy);
        assert_float_equal(covariance(f, 0, 1), 3, accuracy);
        assert_float_equal(covariance(f, 3, 3), 6, accuracy);
        assert_float_equal(covariance(f, 0, 3), 0, accuracy);
    }
    for (int i = 0; i < 70; i++) {
        add_table(f, 2, 1, (double[]){0, 1}, NULL);
    }
    assert_int_equal(inputs_outcomes(f->problem->inputs), 0);
}

static void bad_tables_are_refused(void **state)
{
    fixture *f = *state;
    const double values[] = {1, 2, 3, INFINITY};
    tailopt_problem *p = f->problem;
    expect_refusal(f, tailopt_add_scenarios(p, 0, 1, values, NULL, &f->error), "rows", "0");
    expect_refusal(f, tailopt_add_scenarios(p, 2, 2, values, NULL, &f->error), "rows", "[1][1]");
    expect_refusal(f, tailopt_add_scenarios(p, 2, 1, values, (double[]){1, -1}, &f->error),
                   "weights", "weights[1] is -1");
    expect_refusal(f, tailopt_add_scenarios(p, 2, 1, values, (double[]){0, 0}, &f->error),
                   "weights", "every");
}

/* The correlation of two uniforms is their rank correlation. */
static void the_copula_gives_rank_correlations(void **state)
{
    fixture *f = *state;
    enum { ROWS = 1000 };
    double shuffled[ROWS];
    for (size_t i = 0; i < ROWS; i++) {
        shuffled[i] = ((i * 387 % ROWS) + 0.5) / ROWS;
    }
    add(f, TAILOPT_UNIFORM, 0, 1);
    add(f, TAILOPT_UNIFORM, 0, 1);
    add_table(f, ROWS, 1, shuffled, NULL);
    add(f, TAILOPT_EXPONENTIAL, 1, 0);
    const double ranks[] = {1, 0.6, -0.5, 0.6, 1, 0, -0.5, 0, 1};
    const size_t between[] = {3, 0, 2};
    assert_int_equal(tailopt_set_correlation(f->problem, 3, between, ranks, NULL), TAILOPT_OK);
    draw(f, SAMPLE_SOBOL, NULL, MANY);
    for (size_t i = 0; i < MANY; i++) {
        f->block.xi[i * 4 + 3] = -expm1(-at(f, i, 3));
    }
    for (size_t i = 0; i < 9; i++) {
        assert_float_equal((12 * covariance(f, between[i / 3], between[i % 3])), ranks[i], 2e-3);
    }
    assert_float_equal((12 * covariance(f, 0, 1)), 0, 2e-3);

    assert_int_equal(
        tailopt_set_correlation(f->problem, 2, (size_t[]){0, 1}, (double[]){1, -1, -1, 1}, NULL),
        TAILOPT_OK);
    draw(f, SAMPLE_PLAIN, NULL, 1);
    assert_true(fabs(at(f, 0, 0) + at(f, 0, 1) - 1) < 1e-12);
}

static void bad_correlations_are_refused(void **state)
{
    fixture *f = *state;
    tailopt_problem *p = f->problem;
    add_mixed_inputs(f);
    add_table(f, 1, 2, (double[]){1, 2}, NULL);
    const double fine[] = {1, 0.5, 0.5, 1},
                 opposed[] = {1, -0.9, -0.9, -0.9, 1, -0.9, -0.9, -0.9, 1};
    const size_t first[] = {0, 1, 2};
    expect_refusal(f, tailopt_set_correlation(p, 3, first, opposed, &f->error), "matrix", "-0.8");
    expect_refusal(f, tailopt_set_correlation(p, 2, first, (double[]){1, 50, 50, 1}, &f->error),
                   "matrix", "is 50");
    expect_refusal(f, tailopt_set_correlation(p, 2, first, (double[]){0.5, 0, 0, 1}, &f->error),
                   "matrix", "must be 1");
    expect_refusal(f, tailopt_set_correlation(p, 2, (size_t[]){1, 1}, fine, &f->error), "between",
                   "twice");
    expect_refusal(f, tailopt_set_correlation(p, 2, (size_t[]){1, 7}, fine, &f->error), "between",
                   "table");
    expect_refusal(f, tailopt_set_correlation(p, 2, (size_t[]){1, 8}, fine, &f->error), "between",
                   "no coordinate 8");
}

static void expect_other_draws_to_agree(fixture *f, sample_design design, size_t count)
{
    const random_inputs *inputs = f->problem->inputs;
    draw(f, design.kind, design.aim, count);
    const sample_block other = {.xi = arena_doubles(&f->memory, count * f->size),
                                .weights = arena_doubles(&f->memory, count)};
    void *scratch = arena_alloc(&f->memory, sample_scratch_bytes(inputs, count), 1);
    const double *coefficients = f->block.xi;
    double *dots = arena_doubles(&f->memory, count);
    double *form = arena_doubles(&f->memory, unmixed_size(inputs));
    size_t *all = arena_alloc(&f->memory, count, sizeof *all);
    for (size_t i = 0; i < count; i++) {
        all[i] = i;
    }
    const unmixed_points points = sample_draw_unmixed(inputs, &design, all, count, &other, scratch);
    unmixed_form(inputs, coefficients, form);
    unmixed_apply(inputs, &points, form, dots);
    assert_memory_equal(other.weights, f->block.weights, count * sizeof(double));
    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; j < f->size; j++) {
            dots[i] -= coefficients[j] * at(f, i, j);
        }
        assert_true(fabs(dots[i]) < 1e-11);
    }
    const size_t indices[] = {count - 1, 1};
    sample_draw_at(inputs, &design, indices, 2, &other, scratch);
    for (size_t k = 0; k < 2 * f->size; k++) {
        assert_true(fabs(other.xi[k] - at(f, indices[k / f->size], k % f->size)) < 1e-12);
    }
}

static void products_and_scattered_points_match_whole_draws(void **state)
{
    fixture *f = *state;
    add_table(f, 3, 2, (double[]){5, 6, 3, 4, 1, 2}, (double[]){3, 2, 1});
    expect_other_draws_to_agree(f, (sample_design){.kind = SAMPLE_WHOLE, .seed = 11, .stream = 3},
                                3);
    assert_int_equal(tailopt_add_multivariate_normal(f->problem, 3, (double[]){1, 2, 3},
                                                     (double[]){1, 2, 3, 4, 5, 6}, 2, NULL),
                     TAILOPT_OK);
    add(f, TAILOPT_GAMMA, 2, 1);
    const sample_aim aim = aim_at((double[]){0.5, 0.5, 0.5, 0.5});
    expect_other_draws_to_agree(f, (sample_design){.kind = SAMPLE_PLAIN, .seed = 11, .stream = 3},
                                37);
    expect_other_draws_to_agree(
        f, (sample_design){.kind = SAMPLE_SOBOL, .seed = 11, .stream = 3, .aim = &aim}, 37);
}

static void *draw_in_thread(void *copy)
{
    draw(copy, SAMPLE_SOBOL, NULL, 500);
    return NULL;
}

static void threads_draw_the_same_bits(void **state)
{
    fixture *f = *state;
    add_mixed_inputs(f);
    add(f, TAILOPT_STUDENT_T, 3.5, 0);
    add(f, TAILOPT_STUDENT_T, 0.5, 0);
    add(f, TAILOPT_GAMMA, 0.2, 1);
    fixture copies[2] = {{.problem = f->problem}, {.problem = f->problem}};
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, draw_in_thread, &copies[0]), 0);
    draw_in_thread(&copies[1]);
    pthread_join(thread, NULL);
    assert_memory_equal(copies[0].block.xi, copies[1].block.xi,
                        500 * copies[0].size * sizeof(double));
    arena_release(&copies[0].memory);
    arena_release(&copies[1].memory);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(moments_are_right),
        TEST(aiming_adds_no_bias),
        TEST(a_singular_covariance_in_mixed_units),
        TEST(factors_of_every_shape),
        TEST(bad_covariances_are_refused),
        TEST(finite_sets_are_listed_whole),
        TEST(bad_tables_are_refused),
        TEST(the_copula_gives_rank_correlations),
        TEST(bad_correlations_are_refused),
        TEST(products_and_scattered_points_match_whole_draws),
        TEST(threads_draw_the_same_bits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
