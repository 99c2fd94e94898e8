/* The formula compiler, and the evaluation of whatever it accepts. */
#include <math.h>

#include "core/models/expression/expression.h"
#include "core/models/model.h"
#include "tests/fuzz/fuzz.h"

enum { N = 4, D = 4, SAMPLES = 5, LAST = SAMPLES - 1 };

static const double NUMBERS[SAMPLES * D] = {2, -1, 0.5, 0,  3, 1, 0.25, -2, 4,    1,
                                            0, 7,  -3,  10, 1, 1, 0.1,  0,  -0.5, 2};
static const tailopt_symbol SYMBOLS[] = {{"x", TAILOPT_VARIABLE, 3, .offset = 0},
                                         {"y", TAILOPT_VARIABLE, 1, .offset = 3},
                                         {"d", TAILOPT_RANDOM, 1, .offset = 0},
                                         {"u", TAILOPT_RANDOM, 3, .offset = 1},
                                         {"w", TAILOPT_CONSTANT, 3, .values = NUMBERS},
                                         {"A", TAILOPT_CONSTANT, 2, 3, .values = NUMBERS},
                                         {"Q", TAILOPT_CONSTANT, 3, 3, .values = NUMBERS}};

enum { SYMBOL_COUNT = sizeof SYMBOLS / sizeof *SYMBOLS };
static const char *const ABC[] = {"a", "b", "c"}, *const CAB[] = {"c", "a", "b"};
static const symbol_labels LABELS[SYMBOL_COUNT] = {{NULL, ABC}, {NULL, ABC}, {0},       {NULL, CAB},
                                                   {0},         {CAB, NULL}, {ABC, CAB}};

static bool same(double a, double b)
{
    return a == b || (isnan(a) && isnan(b));
}

/* A sample gives the same alone as in a block, whatever the scratch held before. */
static void check_evaluation(tailopt_model *model)
{
    void *scratch = malloc(model->scratch_bytes + 1);
    REQUIRE(scratch);
    double values[SAMPLES], gradients[SAMPLES][N], value, gradient[N];
    const model_batch block = {1,      NUMBERS,      SAMPLES,           NUMBERS,
                               values, gradients[0], .scratch = scratch};
    const model_batch alone = {1,        NUMBERS,           1, &NUMBERS[LAST * D], &value,
                               gradient, .scratch = scratch};
    memset(scratch, 0xFF, model->scratch_bytes);
    REQUIRE(model->kind->evaluate(model, &block, NULL) == TAILOPT_OK);
    memset(scratch, 0x40, model->scratch_bytes);
    REQUIRE(model->kind->evaluate(model, &alone, NULL) == TAILOPT_OK);
    REQUIRE(same(value, values[LAST]) && (model->uses_random || same(value, values[0])));
    for (size_t j = 0; j < N; j++) {
        REQUIRE(same(gradient[j], gradients[LAST][j]));
    }
    free(scratch);
}

/* The kinks are convex, and never below their floor. Whether they and the smooth part make up the
 * formula is left to tests, since any formula can be made to cancel to mere rounding. */
static void check_kinks(tailopt_model *model)
{
    const signed_kinks convex = {model->kinks.tree, 1};
    const double *a = NUMBERS, *b = NUMBERS + N;
    double middle[N];
    for (size_t j = 0; j < N; j++) {
        middle[j] = (a[j] + b[j]) / 2;
    }
    check_evaluation(model->smooth);
    const double ends[] = {kinks_value(convex, a), kinks_value(convex, b)};
    double size = fabs(ends[0]) + fabs(ends[1]);
    for (size_t k = 0; k < convex.tree->branch_count; k++) {
        size += fabs(convex.tree->branches[k].constant) +
                fabs(branch_rise(convex.tree, &convex.tree->branches[k], a)) +
                fabs(branch_rise(convex.tree, &convex.tree->branches[k], b));
    }
    const double rounding = 1e-6 * size + 1e-300;
    REQUIRE(!(kinks_value(convex, middle) > (ends[0] + ends[1]) / 2 + rounding));
    REQUIRE(!(ends[0] < convex.tree->floor - rounding));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *formula = strndup((const char *)data, size);
    REQUIRE(formula);
    tailopt_model *model;
    tailopt_error error;
    const formula_scope scope = {N,
                                 D,
                                 SYMBOLS,
                                 SYMBOL_COUNT,
                                 size % 2 ? LABELS : NULL,
                                 .lenient = size % 4 > 1,
                                 .findings = &(formula_findings){0}};
    const tailopt_status status = expression_create(&scope, formula, &model, &error);
    if (status == TAILOPT_OK) {
        check_evaluation(model);
        if (model->smooth) {
            check_kinks(model);
        }
    } else {
        REQUIRE(status == TAILOPT_INVALID &&
                (fits_in_json(error.detail) || !fits_in_json(formula)));
    }
    tailopt_model_free(model);
    free(formula);
    return 0;
}
