/* Decoding and encoding JSON, and packed tables against the C library's conversions. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "formats/document.h"
#include "formats/packed.h"
#include "formats/phrase.h"

static uint64_t next_random(uint64_t *state)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return *state ^ (*state >> 29);
}

static document_error refusal(const char *text, document_status expected)
{
    json_t *document = NULL;
    document_error error;
    assert_int_equal(document_decode(text, strlen(text), &document, &error), expected);
    assert_null(document);
    json_t *detail = json_string(error.detail);
    assert_non_null(detail);
    json_decref(detail);
    return error;
}

static json_t *decode(const char *text, size_t size)
{
    json_t *document = NULL;
    document_error error;
    assert_int_equal(document_decode(text, size, &document, &error), DOCUMENT_OK);
    return document;
}

static char *repeated(const char *start, const char *piece, size_t count, const char *end)
{
    char *text = malloc(strlen(start) + count * strlen(piece) + strlen(end) + 1);
    assert_non_null(text);
    char *at = stpcpy(text, start);
    for (size_t i = 0; i < count; i++) {
        at = stpcpy(at, piece);
    }
    memcpy(at, end, strlen(end) + 1);
    return text;
}

static void slips_are_located_and_explained(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        int line, column;
        const char *words;
    } cases[] = {
        {"", 1, 1, "empty"},
        {"{\r\n  \"a\": 1,\r\n}", 3, 1, "no comma before"},
        {"{\"é\": [1, 2,]}", 1, 13, "no comma before"},
        {"{\"a\": 1,\n \"a\": 2}", 2, 4, "duplicate"},
        {"{\"a\": NaN}", 1, 9, "no NaN"},
        {"{\"a\": -Infinity}", 1, 7, "write null"},
        {"{\"a\": True}", 1, 10, "true, false and null"},
        {"{'a': 1}", 1, 2, "double quotes"},
        {"{\u201ca\u201d: 1}", 1, 2, "double quotes"},
        {"// note\n{}", 1, 1, "no comments"},
        {"{\"a\": .5}", 1, 7, "digit before"},
        {"{\"a\": 95%}", 1, 9, "fraction"},
        {"{\"a\": 1e999}", 1, 11, "1.7e308"},
        {"{\n\"caf\xe9\": 1}", 2, 5, "UTF-8"},
        {"\xef\xbb\xbf[\"é\",\n \"é\xe9\"]", 2, 4, "UTF-8"},
        {"[\"\x81\x8d\"]", 1, 2, "UTF-8"},
        {"[\"\\u0000\"]", 1, 9, "may not hold"},
        {"```json\n{}", 1, 1, "Markdown"},
        {"{\"a\": [1", 1, 8, "end of file"},
        {"{} {}", 1, 4, "end of file expected"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        const document_error error = refusal(cases[i].text, DOCUMENT_MALFORMED);
        if (error.line != cases[i].line || error.column != cases[i].column ||
            !strstr(error.detail, cases[i].words)) {
            fail_msg("%s gave %d:%d %s", cases[i].text, error.line, error.column, error.detail);
        }
    }
}

static void encodings_give_the_same_document(void **state)
{
    (void)state;
    static const char little[] = "\xff\xfe[\0\"\0\xe9\0\"\0\r\0\n\0]\0";
    static const char big[] = "\xfe\xff\0[\0\"\0\xe9\0\"\0]";
    static const char marked[] = "\xef\xbb\xbf[\"é\"]";
    json_t *documents[] = {decode(little, sizeof little - 1), decode(little + 2, sizeof little - 3),
                           decode(big, sizeof big - 1), decode(marked, sizeof marked - 1)};
    for (size_t i = 0; i < sizeof documents / sizeof(json_t *); i++) {
        assert_string_equal(json_string_value(json_array_get(documents[i], 0)), "é");
        json_decref(documents[i]);
    }
}

static void documents_that_would_swell_are_refused(void **state)
{
    (void)state;
    char *deep = repeated("", "[", DOCUMENT_MAX_NESTING + 1, "");
    assert_int_equal(refusal(deep, DOCUMENT_MALFORMED).column, DOCUMENT_MAX_NESTING + 1);
    char *objects = repeated("[", "{},", DOCUMENT_MAX_CONTAINERS / 4, "{}]");
    refusal(objects, DOCUMENT_TOO_LARGE);
    char *numbers = repeated("[", "0,", DOCUMENT_MAX_VALUES + 1, "0]");
    refusal(numbers, DOCUMENT_TOO_LARGE);
    char *brackets_in_text = repeated("[\"\\\"", "[", 100, "\"]");
    json_decref(decode(brackets_in_text, strlen(brackets_in_text)));
    free(deep);
    free(objects);
    free(numbers);
    free(brackets_in_text);
}

static void assert_converts(const char *number)
{
    char text[128];
    snprintf(text, sizeof text, "[[%s]]", number);
    packed_table table;
    assert_true(packed_scan(text, strlen(text), &table));
    double value;
    const double expected = strtod(number, NULL);
    packed_convert(&table, &value);
    if (value != expected || signbit(value) != signbit(expected)) {
        fail_msg("%s gave %a, not %a", number, value, expected);
    }
}

static void packed_numbers_are_correctly_rounded(void **state)
{
    (void)state;
    static const char *const edges[] = {"0",
                                        "-0.0",
                                        "9007199254740993",
                                        "9007199254740995",
                                        "1e23",
                                        "5e-324",
                                        "1E+308",
                                        "18446744073709551616",
                                        "0.18446744073709551617",
                                        "1e-99999999999999999999",
                                        "1e999",
                                        "0e9999",
                                        "0.000000000000000000000000000000000001234"};
    for (size_t i = 0; i < sizeof edges / sizeof *edges; i++) {
        assert_converts(edges[i]);
    }
    uint64_t seed = 1;
    for (int i = 0; i < 100000; i++) {
        const double value = ldexp((double)(next_random(&seed) >> 11), i % 160 - 130);
        char number[64];
        snprintf(number, sizeof number, "%.*g", 1 + i % 21, i % 2 ? value : -value);
        assert_converts(number);
        /* As near as 19 digits get to a tie between two doubles. */
        snprintf(number, sizeof number, "%.18Le", ((long double)value + nextafter(value, 0)) / 2);
        assert_converts(number);
    }
}

static void only_valid_tables_are_packed(void **state)
{
    (void)state;
    static const char alphabet[] = "[[]],,01-+.eE \n/:\xfa";
    uint64_t seed = 2;
    int accepted = 0;
    for (int i = 0; i < 50000; i++) {
        char text[] = "[[10.5, -2e-1], [0.12345678901,1E+1 ] ]";
        for (int k = 0; k <= i % 3; k++) {
            text[next_random(&seed) % (sizeof text - 1)] =
                alphabet[next_random(&seed) % (sizeof alphabet - 1)];
        }
        packed_table table;
        if (!packed_scan(text, sizeof text - 1, &table)) {
            continue;
        }
        double values[sizeof text];
        packed_convert(&table, values);
        json_error_t error;
        json_t *rows = json_loadb(text, table.size, 0, &error);
        assert_true(rows || json_error_code(&error) == json_error_numeric_overflow);
        for (size_t k = 0; rows && k < table.rows * table.columns; k++) {
            const json_t *row = json_array_get(rows, k / table.columns);
            assert_int_equal(json_array_size(row), table.columns);
            assert_true(values[k] == json_number_value(json_array_get(row, k % table.columns)));
        }
        json_decref(rows);
        accepted++;
    }
    assert_true(accepted > 1000);
}

static void packed_tables_are_written_back_and_keep_later_errors_in_place(void **state)
{
    (void)state;
    static const char start[] = "{\"uncertainty\":[{},{\"rows\":[";
    char *text = repeated(start, "[0.10, 2],\n", 1000, "[3, 4]],\"last\":5}]}");
    json_t *document = decode(text, strlen(text));
    packed_table table;
    const json_t *block = json_array_get(json_object_get(document, "uncertainty"), 1);
    assert_true(packed_unwrap(json_object_get(block, "rows"), &table));
    assert_int_equal(table.rows, 1001);
    char *written = document_encode(document, NULL);
    assert_string_equal(written, text);

    char *broken = repeated(start, "[0.10, 2],\n", 1000, "[3, 4]],\n\"last\" 5}]}");
    const document_error error = refusal(broken, DOCUMENT_MALFORMED);
    assert_int_equal(error.line, 1002);
    assert_int_equal(error.column, 8);
    json_decref(document);
    free(text);
    free(written);
    free(broken);
}

static void encoding_is_short_and_exact(void **state)
{
    (void)state;
    static const char text[] =
        "{\"a\\n\\\"\":[0.1,1.0,-0.0,1,1e-07,0.30000000000000004,9223372036854775807],"
        "\"é\":{\"b\":[true,null,\"\\u0001\",[],{}]}}";
    json_t *document = decode(text, sizeof text - 1);
    size_t size = 0;
    char *written = document_encode(document, &size);
    assert_string_equal(written, text);
    assert_int_equal(size, sizeof text - 1);
    free(written);
    json_decref(document);
}

/* Numbers of 1 to 17 digits at every scale, among them those next to a power of ten. */
static void a_number_gets_the_fewest_digits_from_15_that_read_back(void **state)
{
    (void)state;
    unsigned short seed[3] = {1, 2, 3};
    for (int trial = 0; trial < 100000; trial++) {
        const double scale = pow(10, floor(50 * erand48(seed)) - 20);
        char text[320];
        snprintf(text, sizeof text, "%.*g", 1 + trial % 17, (erand48(seed) - 0.5) * scale);
        const double value = trial % 10 ? strtod(text, NULL) : scale * (1 - trial % 7 * 0x1p-53);
        int digits = 15;
        do {
            snprintf(text, sizeof text, "%.*g", digits++, value);
        } while (strtod(text, NULL) != value);
        assert_string_equal(phrase_number(value).text, text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(slips_are_located_and_explained),
        cmocka_unit_test(encodings_give_the_same_document),
        cmocka_unit_test(documents_that_would_swell_are_refused),
        cmocka_unit_test(packed_numbers_are_correctly_rounded),
        cmocka_unit_test(only_valid_tables_are_packed),
        cmocka_unit_test(packed_tables_are_written_back_and_keep_later_errors_in_place),
        cmocka_unit_test(encoding_is_short_and_exact),
        cmocka_unit_test(a_number_gets_the_fewest_digits_from_15_that_read_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
