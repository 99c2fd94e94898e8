/* Formulas: values against hand calculation, gradients against finite differences, and errors. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/models/model.h"

#include <cmocka.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

enum { N = 4, D = 4 };

static const double WEIGHTS[] = {2, -1, 0.5};
static const double WIDE[] = {1, 2, 3, 4, 5, 6};
static const double SQUARE[] = {2, 1, 0, -1, 3, 1, 0.5, 0, 1};
static const tailopt_symbol SYMBOLS[] = {
    {"x", TAILOPT_VARIABLE, 3, .offset = 0},        {"order", TAILOPT_VARIABLE, 1, .offset = 3},
    {"demand", TAILOPT_RANDOM, 1, .offset = 0},     {"ξ", TAILOPT_RANDOM, 3, .offset = 1},
    {"w", TAILOPT_CONSTANT, 3, .values = WEIGHTS},  {"A", TAILOPT_CONSTANT, 2, 3, .values = WIDE},
    {"Q", TAILOPT_CONSTANT, 3, 3, .values = SQUARE}};
static const double X[N] = {1, 2, 3, 4}, XI[D] = {10, 0.5, -1, 2};

static tailopt_model *compile(const char *formula)
{
    tailopt_model *model;
    tailopt_error error;
    if (tailopt_model_expression(N, D, formula, SYMBOLS, COUNT(SYMBOLS), &model, &error)) {
        fail_msg("%s: %s", formula, error.detail);
    }
    return model;
}

/* The scratch starts as NaN, so that a read of anything unwritten shows. */
static void run(tailopt_model *model, const double *x, const double *xi, size_t count,
                double *values, double *gradients)
{
    void *scratch = malloc(model->scratch_bytes + 1);
    assert_non_null(scratch);
    memset(scratch, 0xFF, model->scratch_bytes);
    const model_batch batch = {1, x, count, xi, values, gradients, .scratch = scratch};
    assert_int_equal(model->kind->evaluate(model, &batch, NULL), TAILOPT_OK);
    free(scratch);
}

static void expect_near(const char *formula, double found, double expected, double tolerance)
{
    if (!(fabs(found - expected) <= tolerance * (1 + fabs(expected)))) {
        fail_msg("%s: %.17g, not %.17g", formula, found, expected);
    }
}

static const struct {
    const char *formula;
    double value; /* at X and XI */
} KNOWN[] = {
    {"-order^2", -16},
    {"2^3^2", 512},
    {"2**-1 * order", 2},
    {"order - 1 - 2 + --1", 2},
    {"24 / order / 2", 3},
    {"1.5e1 + .5 + 2.", 17.5},
    {"order × 2 − 1", 7},
    {"order^3 + order^4 + order^0.5 + order^1 + order^0 + order^-1", 327.25},
    {"max(order - demand, 0) + 3 * max(demand - order, 0)", 18},
    {"x[0] + 10 * x[-1] + order[0]", 35},
    {"sum(x[1:] * x[:-1])", 8},
    {"x[::-1] @ w + sum(x[::2]) + sum(x[-2:99])", 13.5},
    {"sum(x[[0, 2, 2]]) + x[len(x) - 1]", 10},
    {"A[1, 2] + A[0][1] + A[-1] @ x + sum(A[:, 1])", 47},
    {"sum(A[:, 1:] @ x[:2])", 25},
    {"dot([1, 2, order], x) + [[1, 2], [3, order]][1, 1]", 21},
    {"x' @ Q @ x + x.T @ transpose(Q) @ x", 61},
    {"sum(matmul(A, Q) @ ξ)", 9.75},
    {"sum(A.T @ [1, demand])", 156},
    {"sum(A * x) + sum(A * reshape([order, 0], 2, 1))", 70},
    {"sum(A * x, axis=1)[1] + sum(A * x, axis=0)[2]", 59},
    {"max(A * ξ, axis=1)[0] + min(A * ξ, axis=0)[1]", 1},
    {"mean(x) + prod(x * ξ) + cumsum(x)[1] + cumsum(A * x, axis=0)[1, 1]", 13},
    {"max(x) + min(ξ) + max(1, order, 2) + sum(min(x, 2, demand))", 11},
    {"norm(x)^2 + norm(ξ, 1) + norm(ξ - x, inf) + norm(x, 3)^3", 56.5},
    {"var(x) * 3 + std(2 * x)^2 * 3", 10},
    {"logsumexp([1000 + order, 1004]) - log(2)", 1004},
    {"sum(diff(x^2)) + sum(concat(x, order, ξ)) + outer(x, ξ)[2, 1]", 16.5},
    {"sum(clip(x, 1.5, 2.5)) + sum(relu(ξ)) + abs(-order)", 12.5},
    {"sum(where(ξ > 0, x, -x)) + if(order == 4 and demand != 10, 100, 1)", 3},
    {"sum(1 < x <= 2) + sum(x < 2 | x >= 3) * 10", 21},
    {"softplus(1000 * order) + softplus(-1000 * order) + sigmoid(order - 4)", 4000.5},
    {"cos(pi * order) + ln(e^order) + normcdf(order - 4) + hypot(3, order)", 10.5},
    {"floor(order / 3) + ceil(order / 3) + round(order / 3) + sign(-order)", 3},
    {"xlogy(order - 4, order) + pow(order, 1.5) + log2(order) + log10(demand)", 11},
};

static void values_match_hand_calculation(void **state)
{
    (void)state;
    for (size_t k = 0; k < COUNT(KNOWN); k++) {
        tailopt_model *model = compile(KNOWN[k].formula);
        double value;
        run(model, X, XI, 1, &value, NULL);
        expect_near(KNOWN[k].formula, value, KNOWN[k].value, 1e-14);
        tailopt_model_free(model);
    }
}

/* ---- Gradients ---- */

static void fill(double *values, size_t count, unsigned short seed[3])
{
    for (size_t i = 0; i < count; i++) {
        values[i] = 0.2 + 0.6 * erand48(seed);
    }
}

static double central_difference(tailopt_model *model, const double *x, const double *xi, size_t j,
                                 double step)
{
    double moved[N], above, below;
    memcpy(moved, x, sizeof moved);
    moved[j] = x[j] + step;
    run(model, moved, xi, 1, &above, NULL);
    moved[j] = x[j] - step;
    run(model, moved, xi, 1, &below, NULL);
    return (above - below) / (2 * step);
}

/* Also checks that a sample has the same bits alone as in a block, with or without gradients. */
static void check_gradients(const char *formula, size_t count, unsigned short seed[3])
{
    static double xi[MODEL_BLOCK * D], gradients[MODEL_BLOCK * N], values[MODEL_BLOCK];
    double x[N];
    fill(x, N, seed);
    fill(xi, count * D, seed);
    tailopt_model *model = compile(formula);
    run(model, x, xi, count, values, gradients);
    for (size_t s = 0; s < count; s += 1 + s / 2) {
        double value, gradient[N];
        run(model, x, xi + s * D, 1, &value, NULL);
        assert_memory_equal(&value, &values[s], sizeof value);
        run(model, x, xi + s * D, 1, &value, gradient);
        assert_memory_equal(gradient, gradients + s * N, sizeof gradient);
        for (size_t j = 0; j < N; j++) {
            expect_near(formula, gradient[j], central_difference(model, x, xi + s * D, j, 1e-6),
                        1e-6 + 1e-9 * fabs(value));
        }
    }
    tailopt_model_free(model);
}

static void every_operation_has_its_gradient(void **state)
{
    (void)state;
    static const char *const unary[] = {
        "abs",  "square", "sqrt",  "cbrt", "exp",  "expm1",   "log",     "log2",    "log10",
        "sin",  "cos",    "tan",   "asin", "acos", "atan",    "sinh",    "cosh",    "log1p",
        "tanh", "asinh",  "atanh", "erf",  "erfc", "normcdf", "normpdf", "sigmoid", "softplus"};
    static const char *const binary[] = {"pow", "max", "min", "hypot", "atan2", "xlogy"};
    unsigned short seed[3] = {1, 2, 3};
    char formula[128];
    for (size_t k = 0; k < COUNT(unary); k++) {
        snprintf(formula, sizeof formula, "%s(x * ξ) @ w * %s(order)", unary[k], unary[k]);
        check_gradients(formula, 9, seed);
    }
    for (size_t k = 0; k < COUNT(binary); k++) {
        snprintf(formula, sizeof formula, "%s(x, order * ξ) @ w", binary[k]);
        check_gradients(formula, 9, seed);
    }
    check_gradients(
        "norm(tanh(concat(x, ξ, x * ξ, order) @ outer(sin(concat(A, w, 1)), concat(Q, A))))",
        MODEL_BLOCK, seed);
    check_gradients("acosh(1 + order * demand) / sum(x)", 9, seed);
    for (size_t k = 0; k < COUNT(KNOWN); k++) {
        check_gradients(KNOWN[k].formula, MODEL_BLOCK, seed);
    }
}

/* In a rule S, V and M stand for a scalar, a vector of 3 and a 3 x 3 matrix. Leaves come first. */
static const char *const SCALAR_RULES[] = {
    "order",     "demand",      "x[1]",        "0.7",          "(S + S)", "(S * S)",
    "sin(S)",    "sum(V)",      "dot(V, V)",   "prod(V)",      "max(V)",  "norm(V)",
    "mean(M)",   "(V)[-1]",     "(M)[2, 1]",   "logsumexp(V)", "var(V)",  "(S / (2 + cos(S)))",
    "min(S, S)", "(V @ M @ V)", "sum(diff(V))"};
static const char *const VECTOR_RULES[] = {
    "x",         "ξ",         "w",         "x",       "(V - V)",        "(V * V)",
    "(S * V)",   "(V + S)",   "tanh(V)",   "(M @ V)", "(V @ M)",        "[S, S, S]",
    "cumsum(V)", "(V)[::-1]", "(M)[:, 1]", "(V)^2",   "sum(M, axis=0)", "where(ξ > 0.5, V, V)"};
static const char *const MATRIX_RULES[] = {"Q",       "Q",       "outer(x, ξ)", "outer(x, x)",
                                           "(M @ M)", "(M * V)", "(M).T",       "[V, V, V]",
                                           "(M + S)", "sin(M)",  "outer(V, V)"};
enum { LEAF_RULES = 4 };

static char *expand(char symbol, int depth, unsigned short seed[3], char *out)
{
    const char *const *rules = MATRIX_RULES;
    size_t count = COUNT(MATRIX_RULES);
    if (symbol != 'M') {
        rules = symbol == 'S' ? SCALAR_RULES : VECTOR_RULES;
        count = symbol == 'S' ? COUNT(SCALAR_RULES) : COUNT(VECTOR_RULES);
    }
    const char *rule = rules[(size_t)nrand48(seed) % (depth > 0 ? count : LEAF_RULES)];
    for (; *rule; rule++) {
        if (strchr("SVM", *rule)) {
            out = expand(*rule, depth - 1, seed, out);
        } else {
            *out++ = *rule;
        }
    }
    *out = '\0';
    return out;
}

static void random_formulas_match_finite_differences(void **state)
{
    (void)state;
    unsigned short seed[3] = {4, 5, 6};
    static char formula[16384];
    for (int trial = 0; trial < 1000; trial++) {
        expand('S', 4, seed, formula);
        check_gradients(formula, 1 + (size_t)nrand48(seed) % MODEL_BLOCK, seed);
    }
}

static void kinks_and_unselected_branches_have_sane_slopes(void **state)
{
    (void)state;
    static const struct {
        const char *formula;
        double slope; /* in x[0], at x = 0 */
    } cases[] = {{"abs(x[0])", 0},
                 {"max(x[0], 0)", 0.5},
                 {"max(x)", 1.0 / 3},
                 {"min(x[0], x[0])", 1},
                 {"norm(x) + norm(x, 3) + norm(x * ξ) + std(x) + hypot(x[0], x[1])", 0},
                 {"sqrt(sum(x^2)) + sqrt(max(x[0] - 1, 0))", 0},
                 {"x[0]^2 + x[0]^2.5 + x[0]^0 + 0^(1 + x[0]) + x[0]^(2 + order)", 0},
                 {"sqrt(x[0])", 5e5},
                 {"prod(x + [0, 2, 3])", 6},
                 {"prod(x) + xlogy(order, order)", 0},
                 {"where(x[0] > 0, log(x[0]) + 1 / x[0], 2 * x[0])", 2},
                 {"where(demand < 0, sqrt(-demand) * norm(x + 1), x[0])", 1},
                 {"where(demand < 0, sqrt(ξ) @ x + prod(log(x - 1)), x[0])", 1},
                 {"min(1 / x[0], 3) + x[0]", 1}};
    const double zero[N] = {0};
    for (size_t k = 0; k < COUNT(cases); k++) {
        tailopt_model *model = compile(cases[k].formula);
        double value, gradient[N];
        run(model, zero, XI, 1, &value, gradient);
        expect_near(cases[k].formula, gradient[0], cases[k].slope, 1e-14);
        assert_true(isfinite(value + gradient[1] + gradient[2] + gradient[3]));
        tailopt_model_free(model);
    }
}

static void nothing_hides_a_nan(void **state)
{
    (void)state;
    static const char *const formulas[] = {"max(log(-order), 0)", "max(0, log(-order))",
                                           "min(log(-order), 0)", "min(0, log(-order))",
                                           "max(log(ξ))",         "min(log(ξ))",
                                           "sign(sqrt(-order))",  "where(log(-order) > 0, 1, 2)"};
    for (size_t k = 0; k < COUNT(formulas); k++) {
        tailopt_model *model = compile(formulas[k]);
        double value;
        run(model, X, XI, 1, &value, NULL);
        assert_true(isnan(value));
        tailopt_model_free(model);
    }
}

/* ---- Structure, errors and limits ---- */

static void structure_is_recognised(void **state)
{
    (void)state;
    static const struct {
        const char *formula;
        bool uses_random, affine;
    } cases[] = {{"3", false, true},
                 {"-dot(exp(ξ), x) / demand + order^1", true, true},
                 {"mean(A @ x) - cumsum(x)[1] + len(ξ)", false, true},
                 {"where(demand > 1, order, 2 * x[0]) + max(ξ)", true, true},
                 {"x @ x", false, false},
                 {"order * x[0] * demand", true, false},
                 {"1 / order", false, false},
                 {"max(x)", false, false},
                 {"abs(order) + order", false, false},
                 {"where(order > demand, 1, 2)", true, false}};
    for (size_t k = 0; k < COUNT(cases); k++) {
        tailopt_model *model = compile(cases[k].formula);
        assert_int_equal(model->uses_random, cases[k].uses_random);
        assert_int_equal(model->ignores_random, !cases[k].uses_random);
        assert_int_equal(model->affine, cases[k].affine);
        tailopt_model_free(model);
    }
}

static void expect_error(const char *formula, const char *words)
{
    tailopt_model *model;
    tailopt_error error;
    assert_int_equal(
        tailopt_model_expression(N, D, formula, SYMBOLS, COUNT(SYMBOLS), &model, &error),
        TAILOPT_INVALID);
    assert_null(model);
    assert_string_equal(error.field, "formula");
    if (!strstr(error.detail, words)) {
        fail_msg("%.80s: %s", formula, error.detail);
    }
}

static void errors_say_where_and_why(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"", "column 1: expected a number"},
        {"order +", "column 8: expected a number, a name or '(', but the formula ends"},
        {"sum(ξ) * demnad", "column 10: unknown name 'demnad'; did you mean 'demand'?"},
        {"order +\n  price", "line 2, column 3: unknown name 'price'; the names are: A, Q, demand"},
        {"SQRT(order)", "did you mean 'sqrt'?"},
        {"np.exp(order)", "no prefix"},
        {"x.sum()", "column 2: only .T"},
        {"x(1)", "'x' is not a function"},
        {"sum + 1", "'sum' is a function"},
        {"2 order", "column 3: expected an operator, not 'order'; a product needs *"},
        {"0x10", "column 2"},
        {"(order", "column 7: expected an operator or ')'"},
        {"order)", "column 6"},
        {"order $ 2", "not '$'"},
        {"order = 2", "compare with =="},
        {"1e999", "too large"},
        {"x * ξ", "must give a scalar, but gives a vector of 3 entries"},
        {"A * order", "a 2 x 3 matrix"},
        {"sum(x + [1, 2])", "column 7: '+' works entry by entry, and cannot pair a vector of 3"},
        {"sum(x @ A)", "the inner sizes are 3 and 2"},
        {"x[3]", "column 3: index 3 is out of range: indices start at 0"},
        {"x[-4]", "out of range"},
        {"x[0.5]", "whole number"},
        {"x[order]", "must be constant"},
        {"x[0, 1]", "takes one index"},
        {"sum(x[2:2])", "takes none"},
        {"sum(x[::0])", "step cannot be 0"},
        {"max([x, 0])", "concat()"},
        {"exp()", "exp takes 1 argument, not 0"},
        {"sum(A, 0)", "axis=0"},
        {"sum(x, axis=1)", "must be 0"},
        {"norm(x, 0)", "from 1 to inf"},
        {"sum(reshape(x, 2, 2))", "does not fill"}};
    for (size_t k = 0; k < COUNT(cases); k++) {
        expect_error(cases[k][0], cases[k][1]);
    }
}

static const char *repeated(const char *before, const char *piece, size_t times, const char *after)
{
    static char text[1 << 18];
    char *end = stpcpy(text, before);
    for (size_t k = 0; k < times; k++) {
        end = stpcpy(end, piece);
    }
    stpcpy(end, after);
    return text;
}

static void limits_are_stated(void **state)
{
    (void)state;
    expect_error(repeated("", "(", 5000, "1"), "nested over 100 deep");
    expect_error(repeated("", "2^", 5000, "1"), "nested over 100 deep");
    expect_error(repeated("", "1+", 50000, "1"), "over 100000 bytes");
    char formula[8192];
    const char *wide = repeated("concat(", "x,", 999, "x)");
    snprintf(formula, sizeof formula, "sum(outer(%.2010s, %.2010s))", wide, wide);
    expect_error(formula, "over 8000000 entries");
    wide = repeated("reshape(concat(", "x,", 99, "x), 300, 1)");
    snprintf(formula, sizeof formula, "(%.300s * %.300s') @ (%.300s * %.300s')", wide, wide, wide,
             wide);
    expect_error(formula, "operations a sample");

    tailopt_model *model = compile(repeated("", "order+", 16000, "demand"));
    double value, gradient[N];
    run(model, X, XI, 1, &value, gradient);
    assert_true(value == 64010 && gradient[3] == 16000);
    tailopt_model_free(model);
}

static void a_wide_formula_keeps_a_small_scratch(void **state)
{
    (void)state;
    enum { WIDTH = 100000, SAMPLES = 3, ENTRIES = SAMPLES * WIDTH };
    const tailopt_symbol symbols[] = {{"x", TAILOPT_VARIABLE, .size = WIDTH},
                                      {"u", TAILOPT_RANDOM, .size = WIDTH}};
    tailopt_model *model;
    assert_int_equal(tailopt_model_expression(WIDTH, WIDTH, "sum((x - 2 * u)^2) + x @ x", symbols,
                                              2, &model, NULL),
                     TAILOPT_OK);
    assert_true(model->scratch_bytes < 10 * sizeof(double) * WIDTH);
    static double x[WIDTH], xi[ENTRIES], gradients[ENTRIES];
    for (size_t s = 0; s < SAMPLES; s++) {
        for (size_t j = 0; j < WIDTH; j++) {
            x[j] = 1;
            xi[s * WIDTH + j] = (double)s;
        }
    }
    double values[SAMPLES];
    run(model, x, xi, SAMPLES, values, gradients);
    assert_true(values[0] == 2 * WIDTH && values[2] == 10 * WIDTH);
    assert_true(gradients[0] == 4 && gradients[WIDTH] == 0 && gradients[ENTRIES - 1] == -4);
    tailopt_model_free(model);
}

/* Sizes from 1 to 13 meet every remainder of the blocks. Whole numbers make the sums exact. */
static void products_with_a_constant_match_plain_loops(void **state)
{
    (void)state;
    enum { MOST = 13, SAMPLES = 7, ENTRIES = MOST * MOST };
    static const char *const formulas[] = {"u @ (M @ x)", "(u @ M) @ x", "sum(outer(u, x) * M)",
                                           "(outer([2, 1], x) @ M')[1] @ u"};
    double numbers[ENTRIES], values[SAMPLES], gradients[SAMPLES * MOST];
    for (size_t k = 0; k < ENTRIES; k++) {
        numbers[k] = (double)(k * k % 17) - 8;
    }
    for (size_t trial = 0; trial < ENTRIES * COUNT(formulas); trial++) {
        const size_t n = 1 + trial % MOST, d = 1 + trial / MOST % MOST;
        const tailopt_symbol symbols[] = {{"x", TAILOPT_VARIABLE, .size = n},
                                          {"u", TAILOPT_RANDOM, .size = d},
                                          {"M", TAILOPT_CONSTANT, d, n, .values = numbers}};
        const double *x = numbers + 3, *xi = numbers + 5;
        tailopt_model *model;
        assert_int_equal(
            tailopt_model_expression(n, d, formulas[trial / ENTRIES], symbols, 3, &model, NULL),
            TAILOPT_OK);
        run(model, x, xi, SAMPLES, values, gradients);
        for (size_t s = 0; s < SAMPLES; s++) {
            double value = 0;
            for (size_t j = 0; j < n; j++) {
                double slope = 0;
                for (size_t i = 0; i < d; i++) {
                    slope += xi[s * d + i] * numbers[i * n + j];
                }
                assert_true(gradients[s * n + j] == slope);
                value += slope * x[j];
            }
            assert_true(values[s] == value);
        }
        tailopt_model_free(model);
    }
}

static void bad_symbols_are_refused(void **state)
{
    (void)state;
    const tailopt_symbol outside[] = {{"x", TAILOPT_VARIABLE, 2, .offset = 3}};
    const tailopt_symbol twice[] = {{"x", TAILOPT_VARIABLE, .size = 1},
                                    {"x", TAILOPT_RANDOM, .size = 1}};
    tailopt_model *model;
    assert_int_equal(tailopt_model_expression(N, D, "1", outside, 1, &model, NULL),
                     TAILOPT_INVALID);
    assert_int_equal(tailopt_model_expression(N, D, "1", twice, 2, &model, NULL), TAILOPT_INVALID);
}

/* ---- The other local models ---- */

static void the_portfolio_is_the_negated_return(void **state)
{
    (void)state;
    tailopt_model *model;
    assert_int_equal(tailopt_model_portfolio(2, &model), TAILOPT_OK);
    double values[2], gradients[4];
    run(model, X, XI, 2, values, gradients);
    assert_true(values[0] == -11 && values[1] == -3);
    assert_memory_equal(gradients, ((double[]){-10, -0.5, 1, -2}), sizeof gradients);
    tailopt_model_free(model);
}

static tailopt_status scaled_demand(void *context, const double *x, const double *xi, size_t count,
                                    double *values, double *gradients)
{
    (void)count, (void)gradients;
    values[0] = *(const double *)context * x[0] * xi[0];
    return values[0] > 0 ? TAILOPT_OK : TAILOPT_MODEL_FAILED;
}

static void a_function_gets_its_context_and_can_fail(void **state)
{
    (void)state;
    double scale = 3, value;
    tailopt_model *model;
    assert_int_equal(tailopt_model_function(1, 1, scaled_demand, &scale, false, &model),
                     TAILOPT_OK);
    assert_false(model->traits.has_gradients);
    run(model, X, XI, 1, &value, NULL);
    assert_true(value == 30);
    scale = -1;
    const model_batch batch = {1, X, 1, XI, .values = &value};
    assert_int_equal(model->kind->evaluate(model, &batch, NULL), TAILOPT_MODEL_FAILED);
    tailopt_model_free(model);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_match_hand_calculation),
        cmocka_unit_test(every_operation_has_its_gradient),
        cmocka_unit_test(random_formulas_match_finite_differences),
        cmocka_unit_test(kinks_and_unselected_branches_have_sane_slopes),
        cmocka_unit_test(nothing_hides_a_nan),
        cmocka_unit_test(structure_is_recognised),
        cmocka_unit_test(errors_say_where_and_why),
        cmocka_unit_test(limits_are_stated),
        cmocka_unit_test(a_wide_formula_keeps_a_small_scratch),
        cmocka_unit_test(products_with_a_constant_match_plain_loops),
        cmocka_unit_test(bad_symbols_are_refused),
        cmocka_unit_test(the_portfolio_is_the_negated_return),
        cmocka_unit_test(a_function_gets_its_context_and_can_fail)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
