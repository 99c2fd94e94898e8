/* A formula's events and modes add up to the formula, whether it is local or over a simulator. */
#include <stdio.h>

#include "core/models/expression/expression.h"
#include "core/simulation/simulated.h"
#include "tests/unit/solving.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))

enum { N = 3, D = 4, SAMPLES = 64, TRIALS = 12 };

static const double NUMBERS[] = {2, 0, -0.5, 1, 3, 4};
/* The last is the output of a simulator, or else an entry of xi. */
static const tailopt_symbol SYMBOLS[] = {{"x", TAILOPT_VARIABLE, 3, .offset = 0},
                                         {"t", TAILOPT_VARIABLE, 1, .offset = 2},
                                         {"u", TAILOPT_RANDOM, 3, .offset = 0},
                                         {"a", TAILOPT_RANDOM, 1, .offset = 0},
                                         {"b", TAILOPT_RANDOM, 1, .offset = 1},
                                         {"w", TAILOPT_CONSTANT, 3, .values = NUMBERS},
                                         {"A", TAILOPT_CONSTANT, 2, 3, .values = NUMBERS},
                                         {"y", TAILOPT_RANDOM, 1, .offset = D - 1}};

typedef struct {
    const char *formula;
    size_t count; /* of events or of modes */
    size_t entry;
} shown_form;

static const shown_form PURE_EVENTS[] = {
    {"y > t", .count = 0}, /* here the count is of the margin's modes */
    {"y >= t", .count = 0},
    {"y < t", .count = 0},
    {"y <= t", .count = 0},
    {"1 - (y > t)", .count = 0},
    {"(y >= t) == 0", .count = 0},
    {"where(y > t, 1, 0)", .count = 0},
    {"where(y <= t, 0, 1)", .count = 0},
    {"0 + 1 * (y > t)", .count = 0},
    {"(u > x) | (y > 0)", 2, 1},
    {"x[0] < y <= t", .count = 2},
    {"(a > t) * (y >= 0) * (t > 0)", .count = 3},
    {"1 - ((a > t) | (y >= 0) & (b < t))", .count = 3},
    {"1 - (1 - (a > t)) * (1 - (y > t))", .count = 2},
    {"max(a > t, y > t, b <= 0)", .count = 3},
    {"max(u + y > x)", .count = 3},
    {"min(u >= x)", .count = 3},
    {"prod(u >= y)", .count = 3},
    {"min([a > t, max(u > y)])", .count = 4},
    {"max(a, y) >= t", .count = 2}};

static const shown_form PRICED_EVENTS[] = {
    {"t + 100 * (y > t)", .count = 1},
    {"-(y > t)", .count = 1},
    {"(50 + 2 * t) * (y > t)", .count = 1},
    {"100 * (a > t) * (y > t) + max(y - t, 0)", .count = 1},
    {"(a > t) * (5 + t * (y > 0))", .count = 2},
    {"(t^2 - (a > t) / 4 + y - 3 * (y <= x[0])) / (2 + t^2)", .count = 2},
    {"where(y > t, 100, 0)", .count = 1},
    {"y * t + where(a > t | b > t, t^2, 3)", .count = 1},
    {"(t > 0) + (y > t)", .count = 1},
    {"sum(u + y > x)", .count = 3},
    {"mean(u > t)", .count = 3},
    {"w @ (u > x) + (y > 0)", .count = 3},
    {"sum(x * (u > y) + u)", .count = 3},
    {"A @ (u > x)", 3, 1},
    {"(u > x) @ A.T", 2, 0},
    {"sum(A * u > t, axis=0)", 2, 2},
    {"sum(concat(u, u, u, u, u, y) > t)", .count = 16},
    {"sum(concat(u, u, u, u, u, y, a) > t)", .count = 0},
    {"[y, y > t]", 0, 0},
    {"a * (y > t)", .count = 0},
    {"(y > t) / a", .count = 0},
    {"where(y > t, a, 0)", .count = 0},
    {"(y > t) + floor(a - t)", .count = 0},
    {"exp(y > t)", .count = 0},
    {"(y == t) + (a > t)", .count = 0},
    {"(y > t) & a", .count = 0},
    {"y + (t > 1)", .count = 0}};

static const shown_form NESTS[] = {
    {"max(y - t, 1000 * (a - x[0]))", .count = 2},
    {"max(y * t, 0)", .count = 2},
    {"max(a, y, b * t) - t", .count = 3},
    {"t - 2 * min(a, max(y, b * x[0])) / 3", .count = 3},
    {"-minimum(a * t, y) * -0.1 + b", .count = 2},
    {"max(u * x - y)", .count = 3},
    {"min([a - t, max(u * x), y])", .count = 5},
    {"max(A @ (u * x)) + y", .count = 2},
    {"max(u * x, y)", 2, 2},
    {"min(A * u - t, axis=1)", 3, 1},
    {"max(t, 0) + clip(y * t, -1, 1)", .count = 3},
    {"max(outer(concat(u, y, u, y), concat(u, x, a, t)))", .count = 64},
    {"max(a, max(outer(concat(u, y, u, y), concat(u, x, a, t))))", .count = 0},
    {"t * max(a, y)", .count = 0},
    {"max(a, y)^2", .count = 0},
    {"y - t", .count = 0}};

/* ---- Models and their values ---- */

typedef struct {
    tailopt_problem *problem;
    mock_simulator *mock; /* NULL if y is an entry of xi */
    unsigned short seed[3];
    double x[N], xi[SAMPLES * D];
} bench;

typedef struct {
    double values[SAMPLES], gradients[SAMPLES][N];
} outcome;

static tailopt_status try_compile(const bench *at, const char *formula, formula_scope scope,
                                  tailopt_model **model)
{
    tailopt_symbol symbols[COUNT(SYMBOLS)];
    memcpy(symbols, SYMBOLS, sizeof symbols);
    scope.output_size = at->mock && strchr(formula, 'y');
    symbols[COUNT(SYMBOLS) - 1].offset += scope.output_size;
    scope.n = N;
    scope.d = D;
    scope.symbols = symbols;
    scope.symbol_count = COUNT(SYMBOLS);
    scope.form = FORMULA_ENTRY;
    return expression_create(&scope, formula, model, NULL);
}

static tailopt_model *compile(const bench *at, const char *formula, size_t entry)
{
    tailopt_model *model = NULL;
    assert_ok(try_compile(at, formula, (formula_scope){.entry = entry}, &model));
    if (model->n > N) {
        assert_ok(simulated_formula(N, D, model, at->problem->simulators, 1, &model));
    }
    assert_non_null(model);
    return model;
}

/* Whole numbers make many ties. */
static void draw(bench *at, bool whole)
{
    for (size_t k = 0; k < N + SAMPLES * D; k++) {
        const double value = 4 * erand48(at->seed) - 2;
        *(k < N ? &at->x[k] : &at->xi[k - N]) = whole ? round(value) : value;
    }
}

static outcome run(const bench *at, tailopt_model *model)
{
    outcome found = {0};
    assert_true(model->n == N && model->d == D);
    assert_true(model->external == (model->simulator_count > 0));
    assert_ok(model->kind->open ? model->kind->open(model, NULL, NULL) : TAILOPT_OK);
    void *scratch = malloc(model->scratch_bytes + 1);
    assert_non_null(scratch);
    memset(scratch, 0xFF, model->scratch_bytes);
    run_account account = {.allowance = SAMPLES};
    const model_batch batch = {
        1, at->x, SAMPLES, at->xi, found.values, found.gradients[0], scratch, .account = &account};
    assert_ok(model->kind->evaluate(model, &batch, NULL));
    free(scratch);
    return found;
}

static void expect_count(const shown_form *form, size_t found)
{
    if (found != form->count) {
        fail_msg("%s: %zu, not %zu", form->formula, found, form->count);
    }
}

/* ---- Events ---- */

static void add_event(const bench *at, const priced_event *event, outcome *sum)
{
    assert_true(event->price != 0 && event->margin->uses_random);
    assert_int_equal(event->margin->jumps, event->margin->external ? JUMPS_UNKNOWN : JUMPS_NONE);
    assert_true(!event->factor || (event->factor->ignores_random && !event->factor->external));
    const outcome margin = run(at, event->margin);
    const outcome factor = event->factor ? run(at, event->factor) : (outcome){0};
    for (size_t s = 0; s < SAMPLES; s++) {
        const double price = margin.values[s] > 0 ? event->price : 0;
        sum->values[s] += price * (event->factor ? factor.values[s] : 1);
        for (size_t j = 0; j < N; j++) {
            sum->gradients[s][j] += price * factor.gradients[s][j];
        }
    }
}

static void check_events(bench *at, tailopt_model *model)
{
    for (size_t trial = 0; model->event_count > 0 && trial < TRIALS; trial++) {
        draw(at, trial % 2);
        const outcome whole = run(at, model);
        outcome sum = model->rest ? run(at, model->rest) : (outcome){0};
        for (size_t k = 0; k < model->event_count; k++) {
            add_event(at, &model->events[k], &sum);
        }
        for (size_t s = 0; s < SAMPLES; s++) {
            assert_near(sum.values[s], whole.values[s], 1e-10);
            assert_near(sum.gradients[s][N - 1], whole.gradients[s][N - 1], 1e-10);
        }
    }
}

static void priced_events_add_up_to_the_formula(void **state)
{
    for (const shown_form *form = PRICED_EVENTS; form < PRICED_EVENTS + COUNT(PRICED_EVENTS);
         form++) {
        tailopt_model *model = compile(*state, form->formula, form->entry);
        expect_count(form, model->event_count);
        check_events(*state, model);
        tailopt_model_free(model);
    }
}

/* ---- Modes ---- */

static double nest_value(const tailopt_model *model, const outcome *modes, size_t sample)
{
    double stack[MAX_MODES] = {0};
    size_t height = 0;
    for (size_t k = 0; k < 2 * model->mode_count - 1; k++) {
        if (model->nest[k] == NEST_MODE) {
            stack[height++] = (modes++)->values[sample];
        } else if (height-- > 1) {
            stack[height - 1] =
                (model->nest[k] == NEST_MAX ? fmax : fmin)(stack[height - 1], stack[height]);
        }
    }
    assert_int_equal(height, 1);
    return stack[0];
}

static void check_slopes(bench *at, tailopt_model *model)
{
    const double step = 1e-7;
    draw(at, false);
    const outcome here = run(at, model);
    for (size_t j = 0; j < N; j++) {
        at->x[j] += step;
        const outcome there = run(at, model);
        at->x[j] -= step;
        for (size_t s = 0; s < SAMPLES; s++) {
            const double slope = here.gradients[s][j];
            assert_near((there.values[s] - here.values[s]) / step, slope, 1e-3 * (1 + fabs(slope)));
        }
    }
}

static void check_modes(bench *at, tailopt_model *model, double threshold)
{
    double scales[MAX_MODES] = {0};
    outcome modes[MAX_MODES] = {0};
    tailopt_model *balanced = NULL;
    assert_int_equal(model_balanced(model, threshold, scales, &balanced),
                     model->mode_count > 0 ? TAILOPT_OK : TAILOPT_INVALID);
    for (size_t trial = 0; balanced && trial < TRIALS; trial++) {
        draw(at, trial % 2);
        for (size_t k = 0; k < model->mode_count; k++) {
            scales[k] = exp(8 * erand48(at->seed) - 4);
            modes[k] = run(at, model->modes[k]);
        }
        const outcome whole = run(at, model), rescaled = run(at, balanced);
        for (size_t s = 0; s < SAMPLES; s++) {
            assert_true(nest_value(model, modes, s) == whole.values[s]);
            assert_true((rescaled.values[s] > threshold) == (whole.values[s] > threshold));
            for (size_t k = 0; k < model->mode_count; k++) {
                modes[k].values[s] = threshold + scales[k] * (modes[k].values[s] - threshold);
            }
            assert_near(rescaled.values[s], nest_value(model, modes, s), 1e-9);
        }
    }
    if (balanced) {
        assert_true(balanced->external == model->external && balanced->uses_random);
        check_slopes(at, balanced);
    }
    tailopt_model_free(balanced);
}

static void a_nest_of_modes_is_the_formula(void **state)
{
    for (const shown_form *form = NESTS; form < NESTS + COUNT(NESTS); form++) {
        tailopt_model *model = compile(*state, form->formula, form->entry);
        expect_count(form, model->mode_count);
        check_modes(*state, model, 1);
        tailopt_model_free(model);
    }
}

static void a_pure_event_is_one_margin(void **state)
{
    for (const shown_form *form = PURE_EVENTS; form < PURE_EVENTS + COUNT(PURE_EVENTS); form++) {
        tailopt_model *model = compile(*state, form->formula, form->entry);
        if (model->event_count != 1 || model->rest || model->events->factor ||
            model->events->price != 1) {
            fail_msg("%s is no pure event", form->formula);
        }
        expect_count(form, model->events->margin->mode_count);
        check_events(*state, model);
        check_modes(*state, model->events->margin, 0);
        tailopt_model_free(model);
    }
}

/* ---- Flags and costs ---- */

static void only_parts_that_use_an_output_are_external(void **state)
{
    tailopt_model *model = compile(*state, "t + (max([y, a, x[0]] - t) > 0) + (b > t^2)", 0);
    const tailopt_model *first = model->events[0].margin, *second = model->events[1].margin;
    assert_true(!model->rest->external && model->rest->ignores_random && model->rest->affine);
    assert_true(first->external && !second->external && !second->affine);
    assert_true(model_uses(first->modes[0], model->simulators[0]));
    assert_true(!first->modes[1]->external && first->modes[1]->affine);
    assert_true(first->modes[1]->uses_random && first->modes[2]->ignores_random);
    tailopt_model_free(model);
}

static void a_balanced_model_shares_runs_and_their_failures(void **state)
{
    bench *at = *state;
    at->mock->failing_above = 1;
    at->mock->base.drops_failures = true;
    tailopt_model *model = compile(at, "max(b - t, y, 2 * y - t)", 0), *balanced = NULL;
    const double scales[] = {1, 2, 3};
    assert_ok(model_balanced(model, 0, scales, &balanced));
    draw(at, false);
    const outcome found = run(at, balanced);
    assert_true(at->mock->calls == 1 && balanced->drops_failures);
    run(at, model);
    assert_true(at->mock->values == SAMPLES && at->mock->gradients == SAMPLES);
    for (size_t s = 0; s < SAMPLES; s++) {
        assert_true(!isnan(found.values[s]) == (at->xi[s * D] <= 1));
    }
    tailopt_model_free(balanced);
    tailopt_model_free(model);
}

static void a_long_formula_keeps_its_events_but_not_its_modes(void **state)
{
    static const char TERM[] = "+a*t";
    static char formula[90000];
    size_t length = (size_t)snprintf(formula, sizeof formula, "max(a, b) + (y > t)");
    for (; length + sizeof TERM < sizeof formula; length += strlen(TERM)) {
        memcpy(formula + length, TERM, sizeof TERM);
    }
    tailopt_model *model = compile(*state, formula, 0);
    assert_true(model->event_count == 1 && model->mode_count == 0);
    tailopt_model_free(model);
}

static bool allows_all_but_one(void *countdown, size_t bytes)
{
    (void)bytes;
    return (*(long *)countdown)-- != 0;
}

static void any_allocation_may_be_refused(void **state)
{
    long countdown = -1;
    const arena_meter meter = {allows_all_but_one, &countdown};
    for (long refused = 0; countdown < 0; refused++) {
        countdown = refused;
        tailopt_model *model = NULL;
        const tailopt_status status =
            try_compile(*state, "max(a, y) + t * min(u >= x) + where(b > t, 2, t) / 2",
                        (formula_scope){.meter = &meter}, &model);
        assert_int_equal(status, countdown < 0 ? TAILOPT_NO_MEMORY : TAILOPT_OK);
        tailopt_model_free(model);
    }
}

static int set_up_local(void **state)
{
    static bench at;
    at = (bench){.problem = normal_problem(N, -9, 9, 0, D), .seed = {1, 2, 3}};
    *state = &at;
    return 0;
}

static int set_up_simulated(void **state)
{
    set_up_local(state);
    bench *at = *state;
    at->mock = mock_simulator_add(at->problem, formula_model(N, D, "xi[3] + x[1] * x[2]"), true);
    tailopt_model_free(at->mock->model);
    return 0;
}

static int tear_down(void **state)
{
    tailopt_problem_free(((bench *)*state)->problem);
    return 0;
}

#define LOCAL(test) cmocka_unit_test_setup_teardown(test, set_up_local, tear_down)
#define SIMULATED(test) cmocka_unit_test_setup_teardown(test, set_up_simulated, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        LOCAL(a_pure_event_is_one_margin),
        SIMULATED(a_pure_event_is_one_margin),
        LOCAL(priced_events_add_up_to_the_formula),
        SIMULATED(priced_events_add_up_to_the_formula),
        LOCAL(a_nest_of_modes_is_the_formula),
        SIMULATED(a_nest_of_modes_is_the_formula),
        SIMULATED(only_parts_that_use_an_output_are_external),
        SIMULATED(a_balanced_model_shares_runs_and_their_failures),
        LOCAL(a_long_formula_keeps_its_events_but_not_its_modes),
        SIMULATED(any_allocation_may_be_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
