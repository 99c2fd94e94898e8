/* The stored form of a table, and the scenarios that are taken from one. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "server/datasets/selection.h"

#include <cmocka.h>

static const dataset PRICES = {.rows = 4,
                               .columns = 3,
                               .labels = (const char *const[]){"AAPL", "MSFT", "p"},
                               .values =
                                   (const double[]){10, 20, 1, 15, NAN, 2, 30, 10, 3, 15, 15, 4},
                               .file_rows = (const uint32_t[]){5, 4, 3, 2}};

static void the_stored_form_is_fixed(void **state)
{
    (void)state;
    static const char stored[] = "TDS1\1\0\0\0\2\0\0\0\5\0\0\0"
                                 "\0\0\0\0\0\0\xF0\x3F\0\0\0\0\0\0\x04\xC0"
                                 "\7\0\0\0"
                                 "a\0bc";
    dataset table;
    assert_int_equal(dataset_unpack(stored, sizeof stored, &table, NULL), TAILOPT_OK);
    assert_true(table.values[0] == 1 && table.values[1] == -2.5 && table.file_rows[0] == 7);
    assert_string_equal(table.labels[1], "bc");
    assert_int_equal(table.dated, DATES_NONE);
    table.dates = &(double){86400};
    table.dated = DATES_CALENDAR;
    buffer blob = {0};
    assert_int_equal(dataset_pack(&table, &blob), TAILOPT_OK);
    dataset_release(&table);
    assert_int_equal(dataset_unpack(blob.bytes, blob.size, &table, NULL), TAILOPT_OK);
    assert_true(table.values[0] == 1 && table.values[1] == -2.5 && table.file_rows[0] == 7);
    assert_string_equal(dataset_date(&table, 0).text, "1970-01-02");
    dataset_release(&table);
    for (size_t cut = 0; cut < blob.size; cut++) {
        assert_int_equal(dataset_unpack(blob.bytes, cut, &table, NULL), TAILOPT_INVALID);
    }
    blob.bytes[blob.size - 1] = 'd';
    assert_int_equal(dataset_unpack(blob.bytes, blob.size, &table, NULL), TAILOPT_INVALID);
    buffer_release(&blob);
}

static void every_bit_comes_back_from_the_store(void **state)
{
    (void)state;
    enum { ROWS = 6, COLUMNS = 2 };
    unsigned short seed[3] = {1, 2, 3};
    for (int trial = 0; trial < 5000; trial++) {
        double values[ROWS * COLUMNS] = {NAN, -0.0, trial % 2 ? -127 : 32767};
        for (size_t k = 3; k < ROWS * COLUMNS; k++) {
            char text[64];
            const double value = (erand48(seed) - 0.5) * pow(10, trial % 19 - 2);
            snprintf(text, sizeof text, "%.*f", (int)(nrand48(seed) % (1 + trial % 17)), value);
            values[k] = strtod(text, NULL);
        }
        buffer blob = {0};
        dataset copy;
        assert_int_equal(
            dataset_pack(&(dataset){ROWS, COLUMNS, (const char *[]){"a", "b"}, .values = values},
                         &blob),
            TAILOPT_OK);
        assert_int_equal(dataset_unpack(blob.bytes, blob.size, &copy, NULL), TAILOPT_OK);
        assert_memory_equal(copy.values, values, sizeof values);
        dataset_release(&copy);
        buffer_release(&blob);
    }
}

static scenario_set select_from(const dataset *table, scenario_request request, arena *memory)
{
    scenario_set set;
    tailopt_error error;
    if (scenarios_select(table, &request, memory, &set, &error) != TAILOPT_OK) {
        fail_msg("%s", error.detail);
    }
    return set;
}

static void gaps_go_before_returns_and_last_after(void **state)
{
    (void)state;
    arena memory = {0};
    scenario_request request = {.weights_column = &(column_choice){.label = "p"},
                                .drop_rows = true,
                                .transform = TRANSFORM_RETURNS};
    scenario_set set = select_from(&PRICES, request, &memory);
    assert_true(set.rows == 2 && set.columns == 2 && set.dropped_rows == 1);
    assert_memory_equal(set.values, ((double[]){2, -0.5, -0.5, 0.5}), 4 * sizeof(double));
    assert_true(set.weights[0] == 3 && set.weights[1] == 4);

    request = (scenario_request){(column_choice[]){{.label = "msft"}, {.position = 0}}, 2,
                                 .transform = TRANSFORM_LOG_RETURNS, .last = 1};
    set = select_from(&PRICES, request, &memory);
    assert_true(set.rows == 1 && set.dropped_rows == 0 && !set.weights);
    assert_true(set.values[0] == log(1.5) && set.values[1] == log(0.5));
    assert_string_equal(set.labels[0], "MSFT");
    arena_release(&memory);
}

static void weights_go_by_row_or_by_scenario(void **state)
{
    (void)state;
    arena memory = {0};
    scenario_request request = {
        .weights = (double[]){5, 6, 7, 8}, .weight_count = 4, .drop_rows = true};
    assert_true(select_from(&PRICES, request, &memory).weights[1] == 7);
    request.weight_count = 3;
    assert_true(select_from(&PRICES, request, &memory).weights[1] == 6);
    arena_release(&memory);
}

static void expect_error(const dataset *table, scenario_request request, const char *field,
                         const char *words)
{
    arena memory = {0};
    scenario_set set;
    tailopt_error error;
    assert_int_equal(scenarios_select(table, &request, &memory, &set, &error), TAILOPT_INVALID);
    assert_string_equal(error.field, field);
    if (!strstr(error.detail, words)) {
        fail_msg("%s", error.detail);
    }
    arena_release(&memory);
}

static void faults_name_their_field(void **state)
{
    (void)state;
    expect_error(&PRICES, (scenario_request){0}, "missing", "row 4, column 'MSFT' has no value");
    expect_error(&PRICES, (scenario_request){.drop_rows = true, .last = 4}, "last",
                 "the 3 scenarios");
    scenario_request request = {.columns = (column_choice[]){{.label = "APPL"}}, .column_count = 1};
    expect_error(&PRICES, request, "columns", "did you mean 'AAPL'?");
    request = (scenario_request){.columns = (column_choice[]){{.label = "p"}, {.position = 2}},
                                 .column_count = 2};
    expect_error(&PRICES, request, "columns", "second time");
    request = (scenario_request){.weights = (double[]){0, 0}, .weight_count = 2, .last = 1};
    expect_error(&PRICES, request, "weights", "2 weights for 1 scenarios");
    request.last = 2;
    expect_error(&PRICES, request, "weights", "all zero");

    const dataset returns = {.rows = 2, .columns = 2, .values = (double[]){0.1, 1, -0.2, 1}};
    expect_error(&returns, (scenario_request){.transform = TRANSFORM_RETURNS}, "transform",
                 "row 1, column 0 holds -0.2");
    expect_error(&returns, (scenario_request){.weights_column = &(column_choice){0}}, "weights",
                 "negative");
    const dataset empty = {.rows = 1, .columns = 2, .values = (double[]){1, NAN}};
    expect_error(&empty, (scenario_request){.drop_rows = true}, "columns", "leaves no scenario");
}

static void prices_are_told_from_independent_draws(void **state)
{
    (void)state;
    enum { DAYS = 100 };
    unsigned short seed[3] = {1, 2, 3};
    double gross[DAYS], prices[DAYS], price = 0.5;
    for (size_t k = 0; k < DAYS; k++) {
        gross[k] = 0.98 + 0.04 * erand48(seed);
        prices[k] = price *= gross[k];
    }
    arena memory = {0};
    dataset table = {.rows = DAYS, .columns = 1, .values = prices};
    assert_true(select_from(&table, (scenario_request){0}, &memory).look_like_prices);
    table.values = gross;
    assert_false(select_from(&table, (scenario_request){0}, &memory).look_like_prices);
    arena_release(&memory);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_stored_form_is_fixed),
                                       cmocka_unit_test(every_bit_comes_back_from_the_store),
                                       cmocka_unit_test(gaps_go_before_returns_and_last_after),
                                       cmocka_unit_test(weights_go_by_row_or_by_scenario),
                                       cmocka_unit_test(faults_name_their_field),
                                       cmocka_unit_test(prices_are_told_from_independent_draws)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
