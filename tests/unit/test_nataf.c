/* The normal correlations behind Pearson's, against closed forms. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <math.h>
#include <string.h>

#include "core/problem.h"
#include "core/sampling/inputs.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))

/* A distribution, or a table if it has rows. */
typedef struct {
    tailopt_distribution law;
    size_t rows;
    const double *values, *weights;
} input;

static const double BITS[] = {1, 0}, RARELY[] = {0.1, 0.9};
static const input NORMAL = {.law = {.family = TAILOPT_NORMAL, .parameters = {1e6, 3}}};
static const input UNIFORM = {.law = {.family = TAILOPT_UNIFORM, .parameters = {-2, 7}}};
static const input EXPONENTIAL = {.law = {.family = TAILOPT_EXPONENTIAL, .parameters = {4}}};
static const input COIN = {.rows = 2, .values = BITS};
static const input RARE = {.rows = 2, .values = BITS, .weights = RARELY};

static tailopt_error error;

/* The normal correlation of the first two inputs, with `target` between all; NaN if refused. */
static double correlate(const input *inputs, size_t count, double target)
{
    tailopt_problem *problem;
    assert_int_equal(tailopt_problem_create(1, NULL, NULL, NULL, &problem, NULL), TAILOPT_OK);
    double matrix[9];
    for (size_t i = 0; i < count; i++) {
        const input *next = &inputs[i];
        assert_int_equal(next->rows ? tailopt_add_scenarios(problem, next->rows, 1, next->values,
                                                            next->weights, NULL)
                                    : tailopt_add_distribution(problem, &next->law, NULL),
                         TAILOPT_OK);
        for (size_t j = 0; j < count; j++) {
            matrix[i * count + j] = i == j ? 1 : target;
        }
    }
    const tailopt_status status =
        tailopt_set_pearson_correlation(problem, count, (size_t[]){0, 1, 2}, matrix, &error);
    const gaussian_copula *copula = &problem->inputs->copula;
    double r = status == TAILOPT_OK ? 0 : NAN;
    for (size_t k = 0; k < copula->rank; k++) {
        r += copula->root[k] * copula->root[copula->rank + k];
    }
    tailopt_problem_free(problem);
    return r;
}

/* `pearson` gives the pair's correlation from the normal one. */
static void expect_inverse(input a, input b, double (*pearson)(double), double tolerance)
{
    const double normals[] = {-1, -0.9999, -0.99, -0.8, -0.3, 0, 1e-3, 0.5, 0.95, 0.97, 0.999, 1};
    for (size_t i = 0; i < COUNT(normals); i++) {
        const double target = pearson(normals[i]);
        const double r = correlate((input[]){a, b}, 2, target);
        const double reached = pearson(fmax(-1, fmin(1, r)));
        if (isnan(r) || !(fabs(reached - target) <= tolerance)) {
            fail_msg("%.9g gives %.9g, not %.9g", r, reached, target);
        }
    }
}

static input lognormal(double sigma, bool truncated)
{
    return (input){.law = {TAILOPT_LOGNORMAL, {3, sigma}, truncated, 0, INFINITY}};
}

static double of_normals(double r)
{
    return r;
}

static double of_lognormals(double r)
{
    return expm1(r * 0.5 * 1.5) / sqrt(expm1(0.5 * 0.5) * expm1(1.5 * 1.5));
}

static double of_normal_and_lognormal(double r)
{
    return r / sqrt(M_E - 1);
}

static double of_uniforms(double r)
{
    return 6 / M_PI * asin(r / 2);
}

static double of_normal_and_uniform(double r)
{
    return r * sqrt(3 / M_PI);
}

static double of_coins(double r)
{
    return 2 / M_PI * asin(r);
}

static double of_normal_and_coin(double r)
{
    return r * sqrt(2 / M_PI);
}

static double of_uniform_and_coin(double r)
{
    return 2 * sqrt(3) / M_PI * asin(r * M_SQRT1_2);
}

static void normals_and_lognormals_are_exact(void **state)
{
    (void)state;
    expect_inverse(NORMAL, NORMAL, of_normals, 1e-12);
    expect_inverse(lognormal(0.5, false), lognormal(1.5, false), of_lognormals, 1e-7);
    expect_inverse(NORMAL, lognormal(1, false), of_normal_and_lognormal, 1e-7);
}

static void other_continuous_laws_match_closed_forms(void **state)
{
    (void)state;
    const input flat_beta = {.law = {TAILOPT_STRETCHED_BETA, {1, 1}, false, 5, 9}};
    const input cut_uniform = {.law = {TAILOPT_UNIFORM, {0, 1}, true, 0.25, 0.5}};
    expect_inverse(lognormal(0.5, true), lognormal(1.5, true), of_lognormals, 2e-4);
    expect_inverse(UNIFORM, UNIFORM, of_uniforms, 2e-4);
    expect_inverse(flat_beta, cut_uniform, of_uniforms, 2e-4);
    expect_inverse(NORMAL, UNIFORM, of_normal_and_uniform, 2e-4);
}

static void tables_match_closed_forms(void **state)
{
    (void)state;
    static double even[5000];
    for (size_t i = 0; i < COUNT(even); i++) {
        even[i] = (double)(i * 7 % COUNT(even));
    }
    const input long_table = {.rows = COUNT(even), .values = even};
    expect_inverse(COIN, COIN, of_coins, 2e-4);
    expect_inverse(NORMAL, COIN, of_normal_and_coin, 2e-4);
    expect_inverse(COIN, UNIFORM, of_uniform_and_coin, 1e-3);
    expect_inverse(long_table, UNIFORM, of_uniforms, 2e-4);
}

static void expect_refusal(const input *inputs, size_t count, double target, const char *words)
{
    assert_true(isnan(correlate(inputs, count, target)));
    if (!strstr(error.detail, words)) {
        fail_msg("%s", error.detail);
    }
}

static void what_cannot_be_had_is_refused(void **state)
{
    (void)state;
    /* These ends are 1 - pi^2 / 6; 1 / e; and sqrt(0.1 / 0.9). */
    expect_refusal((input[]){EXPONENTIAL, EXPONENTIAL}, 2, -0.7, "between -0.645 and 1.000");
    expect_refusal((input[]){lognormal(1, false), lognormal(1, false)}, 2, -0.9, "-0.368 and 1.0");
    expect_refusal((input[]){COIN, RARE}, 2, 0.34, "between -0.333 and 0.333");
    /* Each pair needs a normal correlation of log(1 - 0.3 (e - 1)) = -0.72, and -0.5 is the least
     * that three can share. */
    expect_refusal((input[]){lognormal(1, false), lognormal(1, false), lognormal(1, false)}, 3,
                   -0.3, "all of them at once");
    expect_refusal((input[]){NORMAL, NORMAL, NORMAL}, 3, -0.6, "semidefinite");
    for (int halves = 1; halves <= 4; halves++) {
        const input heavy = {
            .law = {.family = TAILOPT_STUDENT_T, .parameters = {halves / 2.0, 0, 1}}};
        expect_refusal((input[]){NORMAL, heavy}, 2, 0.1, "row 1 of the matrix has no variance");
    }
}

static void constants_and_cut_tails_take_part(void **state)
{
    (void)state;
    const input cut_cauchy = {.law = {TAILOPT_STUDENT_T, {1, 0, 1}, true, -10, 10}};
    const input student = {.law = {.family = TAILOPT_STUDENT_T, .parameters = {2.5, 0, 1}}};
    assert_true(correlate((input[]){cut_cauchy, student}, 2, 0.5) > 0.5);
    assert_true(correlate((input[]){NORMAL, lognormal(0, false)}, 2, 0.5) == 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(normals_and_lognormals_are_exact),
        cmocka_unit_test(other_continuous_laws_match_closed_forms),
        cmocka_unit_test(tables_match_closed_forms),
        cmocka_unit_test(what_cannot_be_had_is_refused),
        cmocka_unit_test(constants_and_cut_tails_take_part),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
