/* A formula is its smooth part plus its kinks, wherever it is split. */
#include "tests/unit/solving.h"

#include <stdlib.h>
#include <string.h>

#include "core/models/model.h"

enum { N = 4, POINTS = 50 };

static double value_at(tailopt_model *model, const double *x, const double *xi)
{
    double value;
    void *scratch = malloc(model->scratch_bytes + 1);
    assert_non_null(scratch);
    assert_ok(model->kind->evaluate(model, &(model_batch){1, x, 1, xi, &value, .scratch = scratch},
                                    NULL));
    free(scratch);
    return value;
}

static void check_split(const char *formula, double sign, bool affine)
{
    tailopt_model *model = formula_model(N, N, formula);
    assert_non_null(model->smooth);
    assert_true(model->kinks.sign == sign && model->smooth->affine == affine);
    for (int i = 0; i < POINTS; i++) {
        double x[N], xi[N], step[N], moved[N];
        for (int j = 0; j < N; j++) {
            x[j] = 3 * sin(i * i + 7 * j * (i + 1));
            xi[j] = cos(5 * i + j);
            step[j] = sin(i * j + 1);
            moved[j] = x[j] + step[j];
        }
        const double whole = value_at(model, x, xi), kinked = kinks_value(model->kinks, x);
        assert_near(value_at(model->smooth, x, xi) + kinked, whole, 1e-12 * (1 + fabs(whole)));
        assert_near(kinks_change(model->kinks, x, step), kinks_value(model->kinks, moved) - kinked,
                    1e-11 * (1 + fabs(kinked)));
        assert_true(sign * whole >= model->kinks_floor);
    }
    tailopt_model_free(model);
}

static void the_parts_make_up_the_formula(void **state)
{
    (void)state;
    check_split("norm(x - 1, 1) - 2", 1, true);
    check_split("xi @ x - 0.1 * sum(abs(diff(x))) + min(x)", -1, true);
    check_split("-(xi @ x - norm(x, inf) / 3)", 1, true);
    check_split("max(0, sum(abs(x)) - 1, x[0] + relu(x[1])) + x[2]", 1, true);
    check_split("sum(max(reshape(cumsum(x), 2, 2), axis=0))", 1, true);
    check_split("sum(norm(reshape(x, 2, 2).T, 1, axis=1)) + (xi @ x)^2", 1, false);
    check_split("sum(where(concat(1, 0, 1, 0), abs(x), xi * x))", 1, true);
    check_split("sum(abs(x)[1:3]) + sum(xi * abs(x))", 1, false);
    check_split("abs(x[0]) + abs(x[1] * x[2]) + sqrt(abs(x[3]))", 1, false);
    check_split("sum(concat(abs(x), xi, x * x))", 1, false);
}

static void what_is_not_convex_and_piecewise_linear_stays_whole(void **state)
{
    (void)state;
    static const char *const formulas[] = {
        "abs(x[0]) - abs(x[1])", "sum(clip(x, 0, 1))",     "abs(abs(x[0]) - 1)",
        "abs(xi @ x)",           "x[1] * abs(x[0])",       "1 / max(x)",
        "var(abs(x))",           "sum(diff(abs(x)))",      "max(x[0], -inf)",
        "0 * abs(x[0])",         "where(x[0], max(x), 0)", "norm(x, 3)"};
    for (size_t k = 0; k < sizeof formulas / sizeof *formulas; k++) {
        tailopt_model *model = formula_model(N, N, formulas[k]);
        assert_null(model->smooth);
        tailopt_model_free(model);
    }
}

static void a_long_sum_is_split_and_a_deep_nest_is_not(void **state)
{
    (void)state;
    enum { TERMS = 5000 };
    static char sum[16 * TERMS] = "0", nest[16 * TERMS] = "max(0";
    for (size_t k = 0, in_sum = 1, in_nest = 5; k < TERMS; k++) {
        in_sum = (size_t)(stpcpy(sum + in_sum, "+abs(x[1])") - sum);
        in_nest = (size_t)(stpcpy(nest + in_nest, k + 1 < TERMS ? ",x[2]" : ")") - nest);
    }
    check_split(sum, 1, true);
    tailopt_model *model = formula_model(N, N, nest);
    assert_null(model->smooth);
    tailopt_model_free(model);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_parts_make_up_the_formula),
        cmocka_unit_test(what_is_not_convex_and_piecewise_linear_stays_whole),
        cmocka_unit_test(a_long_sum_is_split_and_a_deep_nest_is_not),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
