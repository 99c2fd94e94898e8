/* The risk measures against closed forms, their definitions, and finite differences. */
#include "core/risk/risk.h"
#include "tests/unit/solving.h"
#include "tests/unit/subproblems.h"

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

enum { POINTS = 40 };

static const tailopt_risk BLEND[] = {{.measure = TAILOPT_EXPECTATION, .share = 0.25},
                                     {.measure = TAILOPT_CVAR, .level = 0.8, .share = 0.75}};
static const tailopt_risk TWO_TAILS[] = {{.measure = TAILOPT_EVAR, .level = 0.5, .share = 0.5},
                                         {.measure = TAILOPT_CVAR, .level = 0.9, .share = 0.5}};
static const tailopt_risk RISKS[] = {
    {.measure = TAILOPT_EXPECTATION},
    {.measure = TAILOPT_CVAR, .level = 0.8},
    {.measure = TAILOPT_ENTROPIC, .aversion = 1.5},
    {.measure = TAILOPT_EVAR, .level = 0.7},
    {.measure = TAILOPT_MEAN_STD, .weight = 2},
    {.measure = TAILOPT_MEAN_SEMIDEVIATION, .weight = 0.5},
    {.measure = TAILOPT_MIXTURE, .terms = BLEND, .term_count = 2},
    {.measure = TAILOPT_MIXTURE, .terms = TWO_TAILS, .term_count = 2},
    {.measure = TAILOPT_STD}};

static double value_of(tailopt_risk risk, loss_sample losses, double smoothing)
{
    double value;
    assert_ok(risk_evaluate(&risk, &losses, smoothing, &value, NULL));
    return value;
}

static tailopt_risk at_level(tailopt_measure measure, double level)
{
    return (tailopt_risk){.measure = measure, .level = level};
}

/* Every fifth weight is zero. */
static loss_sample draw_sample(dice *random, double *values, double *weights)
{
    for (size_t i = 0; i < POINTS; i++) {
        values[i] = dice_normal(random);
        weights[i] = i % 5 == 4 ? 0 : 0.1 + dice_uniform(random);
    }
    return (loss_sample){POINTS, values, weights, 0};
}

static void small_samples_give_their_closed_forms(void **state)
{
    (void)state;
    const double values[] = {4, 1, NAN, 2, 9}, weights[] = {2, 4, 0, 3, 1};
    const loss_sample losses = {5, values, weights, 0};
    const double mean = 2.7, exponentials = 2 * exp(6) + 4 * exp(1.5) + 3 * exp(3) + exp(13.5);
    assert_near(value_of(RISKS[0], losses, 0), mean, 1e-15);
    assert_near(value_of(RISKS[1], losses, 0), (9 + 4) / 2.0, 1e-14);
    assert_near(value_of(RISKS[2], losses, 0), log(exponentials / 10) / 1.5, 1e-14);
    assert_near(value_of(RISKS[4], losses, 0), mean + 2 * sqrt(12.9 - mean * mean), 1e-14);
    assert_near(value_of(RISKS[5], losses, 0), mean + 0.5 * sqrt(0.2 * 1.69 + 0.1 * 39.69), 1e-14);
    assert_near(value_of(RISKS[8], losses, 0), sqrt(12.9 - mean * mean), 1e-14);
    assert_near(value_of(RISKS[6], losses, 0), 0.25 * mean + 0.75 * 6.5, 1e-14);
    assert_near(value_of(at_level(TAILOPT_CVAR, 0), losses, 0.1), mean, 1e-15);
    assert_near(value_of(at_level(TAILOPT_CVAR, 0.999), losses, 0), 9, 0);
    assert_near(value_of(at_level(TAILOPT_EVAR, 0.9), losses, 0), 9, 0);
    assert_between(value_of(at_level(TAILOPT_EVAR, 0.9 - 1e-9), losses, 0), 9 - 1e-7, 9 - 1e-12);
}

/* Tilting a fair coin to 3/4 takes this relative entropy, so EVaR at that level is 3/4. */
static void evar_of_a_coin_is_its_tilted_mean(void **state)
{
    (void)state;
    const double sides[] = {0, 1}, entropy = 0.75 * log(1.5) + 0.25 * log(0.5);
    const loss_sample coin = {2, sides, NULL, 0};
    assert_near(value_of(at_level(TAILOPT_EVAR, 1 - exp(-entropy)), coin, 0), 0.75, 1e-14);
    assert_near(value_of(at_level(TAILOPT_EVAR, 2e-12), coin, 0), 0.5 + 1e-6, 1e-12);
}

static void extreme_aversions_reach_the_mean_and_the_maximum(void **state)
{
    (void)state;
    const double values[] = {-1e6, 1e6};
    const loss_sample losses = {2, values, NULL, 0};
    tailopt_risk risk = {.measure = TAILOPT_ENTROPIC, .aversion = 1e-18};
    assert_near(value_of(risk, losses, 0), 1e-18 * 1e12 / 2, 1e-9);
    risk.aversion = 1e3;
    assert_near(value_of(risk, losses, 0), 1e6 - log(2) / 1e3, 1e-9);
    risk.aversion = 1e305;
    assert_near(value_of(risk, losses, 0), 1e6, 0);
}

static void offsets_and_units_carry_through(void **state)
{
    (void)state;
    static const double CHANGES[][2] = {{1e200, 0}, {1e-200, 0}, {1, 1e6}, {1e-7, -1}};
    dice random = {1};
    double values[POINTS], weights[POINTS], changed[POINTS];
    const loss_sample losses = draw_sample(&random, values, weights);
    for (size_t k = 0; k < COUNT(RISKS) * COUNT(CHANGES) * 2; k++) {
        const double *change = CHANGES[k / 2 % COUNT(CHANGES)], width = k % 2 ? 0.05 : 0;
        tailopt_risk risk = RISKS[k / 2 / COUNT(CHANGES)];
        const double expected =
            change[0] * value_of(risk, losses, width) + (risk_is_deviation(&risk) ? 0 : change[1]);
        for (size_t i = 0; i < POINTS; i++) {
            changed[i] = change[0] * values[i] + change[1];
        }
        risk.aversion /= change[0];
        assert_near(value_of(risk, (loss_sample){POINTS, changed, weights, 0}, change[0] * width),
                    expected, 1e-13 * change[0] + 2e-15 * fabs(change[1]));
    }
}

static void slopes_are_derivatives_by_the_values(void **state)
{
    (void)state;
    dice random = {2};
    double values[POINTS], weights[POINTS], slopes[POINTS], value;
    for (size_t k = 0; k < 2 * COUNT(RISKS); k++) {
        const loss_sample losses = draw_sample(&random, values, weights);
        const double width = k % 2 ? 0.2 : 0, step = 1e-6;
        assert_ok(risk_evaluate(&RISKS[k / 2], &losses, width, &value, slopes));
        double sum = 0;
        for (size_t i = 0; i < POINTS; i++) {
            values[i] += step;
            assert_near(slopes[i], (value_of(RISKS[k / 2], losses, width) - value) / step, 2e-6);
            values[i] -= step;
            sum += slopes[i];
        }
        assert_near(sum, risk_is_deviation(&RISKS[k / 2]) ? 0 : 1, 1e-12);
    }
}

static void influence_is_the_derivative_by_the_weights(void **state)
{
    (void)state;
    dice random = {3};
    double values[POINTS], weights[POINTS], influence[POINTS];
    for (size_t k = 0; k < COUNT(RISKS); k++) {
        const loss_sample losses = draw_sample(&random, values, weights);
        const double value = value_of(RISKS[k], losses, 0), step = 1e-7;
        double total = 0;
        for (size_t i = 0; i < POINTS; i++) {
            total += weights[i];
        }
        assert_ok(risk_influence(&RISKS[k], &losses, influence));
        for (size_t i = 0; i < POINTS; i++) {
            const double weight = weights[i];
            weights[i] += step * total;
            assert_near(influence[i], (value_of(RISKS[k], losses, 0) - value) / step,
                        1e-4 * (1 + fabs(influence[i])));
            weights[i] = weight;
        }
    }
}

static void tied_values_share_their_slope_by_weight(void **state)
{
    (void)state;
    const double values[] = {7, 7, 7}, weights[] = {1, 3, 0};
    for (size_t k = 0; k < 2 * COUNT(RISKS); k++) {
        double slopes[3], value;
        assert_ok(risk_evaluate(&RISKS[k / 2], &(loss_sample){3, values, weights, 0},
                                k % 2 ? 1e-20 : 0, &value, slopes));
        const double mass = risk_is_deviation(&RISKS[k / 2]) ? 0 : 1;
        assert_near(value, 7 * mass, 1e-15);
        assert_near(slopes[0], 0.25 * mass, 1e-14);
        assert_near(slopes[1], 0.75 * mass, 1e-14);
        assert_near(slopes[2], 0, 0);
    }
}

static void the_threshold_minimises_the_regret(void **state)
{
    (void)state;
    static const double WIDTHS[] = {0, 1e-9, 0.01, 30};
    dice random = {4};
    double values[POINTS], weights[POINTS], regret[POINTS], slopes[POINTS], t;
    size_t with_regret = 0;
    for (size_t k = 0; k < COUNT(RISKS) * COUNT(WIDTHS); k++) {
        const tailopt_risk *risk = &RISKS[k / COUNT(WIDTHS)];
        const double width = WIDTHS[k % COUNT(WIDTHS)];
        if (!risk_has_regret(risk)) {
            continue;
        }
        with_regret++;
        const loss_sample losses = draw_sample(&random, values, weights);
        assert_ok(risk_threshold(risk, &losses, width, &t));
        for (int side = -1; side <= 1; side++) {
            risk_regret(risk, width, t + 0.01 * side, POINTS, values, regret, slopes);
            const double above = t + 0.01 * side - value_of(*risk, losses, width) +
                                 value_of(RISKS[0], (loss_sample){POINTS, regret, weights, 0}, 0);
            assert_between(above, -1e-12, side == 0 ? 1e-12 : 0.05);
        }
    }
    assert_int_equal(with_regret, 4 * COUNT(WIDTHS));
}

static void quantiles_meet_their_definition(void **state)
{
    (void)state;
    enum { MOST = 5000 };
    static double values[MOST], weights[MOST];
    dice random = {5};
    for (size_t trial = 0; trial < 300; trial++) {
        const size_t count = 1 + dice_below(&random, trial % 2 ? MOST : 60);
        const size_t percent = dice_below(&random, 101);
        double total = 0, below = 0, up_to = 0, quantile;
        for (size_t i = 0; i < count; i++) {
            const double z = dice_normal(&random);
            const double shapes[] = {z, round(z), 1e6 + 1e-9 * z, sinh(100 * z), 1e-320 * z};
            values[i] = shapes[trial % COUNT(shapes)];
            weights[i] = i == 0 || trial % 3 == 0 ? 1 : (double)dice_below(&random, 3);
            total += weights[i];
        }
        const loss_sample losses = {count, values, trial % 3 == 0 ? NULL : weights, 0};
        assert_ok(risk_quantile(&losses, (double)percent / 100, &quantile));
        for (size_t i = 0; i < count; i++) {
            below += values[i] < quantile ? weights[i] : 0;
            up_to += values[i] <= quantile ? weights[i] : 0;
        }
        assert_true(up_to > below && 100 * up_to >= (double)percent * total);
        assert_true(below == 0 || 100 * below < (double)percent * total);
    }
}

static void unusable_samples_are_refused(void **state)
{
    (void)state;
    const double values[] = {1, INFINITY, NAN}, none[] = {0};
    double value;
    assert_int_equal(risk_quantile(&(loss_sample){0, values, NULL, 0}, 0.5, &value),
                     TAILOPT_INVALID);
    assert_int_equal(risk_quantile(&(loss_sample){1, values, none, 0}, 0.5, &value),
                     TAILOPT_INVALID);
    for (size_t count = 1; count <= 2; count++) {
        const loss_sample losses = {count, values + 3 - count, NULL, 0};
        assert_int_equal(risk_evaluate(&RISKS[3], &losses, 0, &value, NULL), TAILOPT_NOT_FINITE);
    }
}

static void faults_name_their_field_and_value(void **state)
{
    (void)state;
    const struct {
        tailopt_risk risk;
        const char *field, *words;
    } faults[] = {
        {at_level(TAILOPT_CVAR, 95), "level", "write 0.95"},
        {at_level(TAILOPT_EVAR, 1), "level", "below 1"},
        {at_level(TAILOPT_CVAR, NAN), "level", "nan"},
        {{.measure = TAILOPT_CVAR, .smoothing = -1}, "smoothing", "-1"},
        {{.measure = TAILOPT_ENTROPIC}, "aversion", "above 0"},
        {{.measure = TAILOPT_MEAN_STD, .weight = -2}, "weight", "-2"},
        {{.measure = TAILOPT_MIXTURE}, "terms", "0 terms"},
        {{.measure = TAILOPT_MIXTURE, .terms = BLEND, .term_count = 1}, "terms", "sum to 0.25"},
        {{.measure = TAILOPT_MIXTURE, .terms = &RISKS[6], .term_count = 1}, "terms", "itself"}};
    for (size_t k = 0; k < COUNT(faults); k++) {
        tailopt_error error;
        assert_int_equal(risk_check(&faults[k].risk, &error), TAILOPT_INVALID);
        assert_string_equal(error.field, faults[k].field);
        assert_non_null(strstr(error.detail, faults[k].words));
    }
    for (size_t k = 0; k < COUNT(RISKS); k++) {
        assert_ok(risk_check(&RISKS[k], NULL));
        assert_int_equal(risk_is_neutral(&RISKS[k]), k == 0);
    }
    assert_near(risk_level(&RISKS[7]), 0.9, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(small_samples_give_their_closed_forms),
        cmocka_unit_test(evar_of_a_coin_is_its_tilted_mean),
        cmocka_unit_test(extreme_aversions_reach_the_mean_and_the_maximum),
        cmocka_unit_test(offsets_and_units_carry_through),
        cmocka_unit_test(slopes_are_derivatives_by_the_values),
        cmocka_unit_test(influence_is_the_derivative_by_the_weights),
        cmocka_unit_test(tied_values_share_their_slope_by_weight),
        cmocka_unit_test(the_threshold_minimises_the_regret),
        cmocka_unit_test(quantiles_meet_their_definition),
        cmocka_unit_test(unusable_samples_are_refused),
        cmocka_unit_test(faults_name_their_field_and_value)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
