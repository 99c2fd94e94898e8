/* The simulator client's own number reader and writer, against the C library's. */
#include "server/remote/wire.h"

#include <float.h>
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

enum { TRIALS = 100000 };

static uint64_t next_bits(uint64_t *state)
{
    *state ^= *state << 13;
    *state ^= *state >> 7;
    *state ^= *state << 17;
    return *state;
}

static double random_number(uint64_t *state)
{
    const uint64_t bits = next_bits(state), choice = next_bits(state);
    const int exponent = choice & 1 ? (int)(choice % 200) - 60 : (int)(choice % 2090) - 1070;
    return ldexp((double)(bits >> 11), exponent - 53) * (bits & 1 ? -1 : 1);
}

static void assert_written_exactly(double number)
{
    buffer text = {0};
    wire_put_numbers(&text, &number, 1);
    char *end = NULL;
    const double read = strtod(text.bytes, &end);
    assert_memory_equal(&read, &number, sizeof number);
    assert_ptr_equal(end, text.bytes + text.size);
    assert_non_null(strchr(text.bytes, '.'));
    buffer_release(&text);
}

static void assert_read_as_strtod(const char *text)
{
    const double expected = strtod(text, NULL);
    const char *cursor = text;
    double read = 0;
    assert_true(wire_read_number(&cursor, &read));
    assert_memory_equal(&read, &expected, sizeof read);
    assert_int_equal(*cursor, '\0');
}

static void assert_neighbours_written_exactly(double number)
{
    assert_written_exactly(nextafter(number, 0));
    assert_written_exactly(number);
    assert_written_exactly(nextafter(number, DBL_MAX));
}

static void written_numbers_read_back_exactly(void **unused)
{
    (void)unused;
    uint64_t state = 1;
    for (int i = 0; i < TRIALS; i++) {
        assert_written_exactly(random_number(&state));
    }
    for (int exponent = -1074; exponent < 1024; exponent++) {
        assert_neighbours_written_exactly(ldexp(1, exponent));
    }
    for (int exponent = -50; exponent <= 50; exponent++) {
        assert_neighbours_written_exactly(pow(10, exponent));
    }
    assert_written_exactly(-0.0);
    assert_written_exactly(DBL_MAX);
}

static void numbers_are_rounded_as_by_strtod(void **unused)
{
    (void)unused;
    uint64_t state = 2;
    char text[64];
    for (int i = 0; i < TRIALS; i++) {
        const double number = random_number(&state);
        snprintf(text, sizeof text, "%.*g", 1 + i % 22, number);
        assert_read_as_strtod(text);
        /* Close to halfway between two doubles, where rounding twice goes wrong. */
        snprintf(text, sizeof text, "%.18Le", ((long double)number + nextafter(number, 0)) / 2);
        assert_read_as_strtod(text);
    }
    static const char *const EDGES[] = {"0",
                                        "-0.0",
                                        "9007199254740993",
                                        "18446744073709551616",
                                        "0.000000000000000000000000000000001",
                                        "1E+2",
                                        "1e-99999999999999999999",
                                        "4.9e-324"};
    for (size_t i = 0; i < sizeof EDGES / sizeof *EDGES; i++) {
        assert_read_as_strtod(EDGES[i]);
    }
}

static void missing_numbers_are_never_zero(void **unused)
{
    (void)unused;
    const char *cursor = "[null, None, NaN, nan, -nan, inf, -Infinity, 1e999, np.float64(nan), "
                         "np.float64(-2.5)]";
    double numbers[10] = {0};
    size_t length = 0;
    assert_true(wire_read_numbers(&cursor, numbers, 10, &length));
    assert_int_equal(length, 10);
    for (size_t i = 0; i < 9; i++) {
        assert_true(isnan(numbers[i]));
    }
    assert_true(numbers[9] == -2.5);
}

static void other_things_are_not_numbers(void **unused)
{
    (void)unused;
    static const char *const TEXTS[] = {"[\"1\"]", "[true]", "[1,]", "[,1]",  "[1 2]", "[0x10]",
                                        "[1e]",    "[-]",    "[1",   "[[1]]", "1",     ""};
    for (size_t i = 0; i < sizeof TEXTS / sizeof *TEXTS; i++) {
        const char *cursor = TEXTS[i];
        double number = 0;
        size_t length = 0;
        assert_false(wire_read_numbers(&cursor, &number, 1, &length));
    }
}

static bool count_member(void *context, const char *name, size_t size, const char **cursor)
{
    (void)name;
    (void)size;
    ++*(size_t *)context;
    return wire_skip(cursor);
}

static void only_a_whole_object_is_read(void **unused)
{
    (void)unused;
    static const char TEXT[] = " {\"a\\\"}\": [1, {\"b\": \"]\\\\\"}], \"c\" : true,\"d\":\"x,\"}";
    size_t members = 0;
    assert_true(wire_read_object(TEXT, strlen(TEXT), count_member, &members));
    assert_int_equal(members, 3);
    for (size_t size = 0; size < strlen(TEXT); size++) {
        char *cut = strndup(TEXT, size);
        assert_false(wire_read_object(cut, size, count_member, &members));
        free(cut);
    }
    assert_false(wire_read_object("{} {}", 5, count_member, &members));
    assert_false(wire_read_object("{}\0x", 4, count_member, &members));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(written_numbers_read_back_exactly),
        cmocka_unit_test(numbers_are_rounded_as_by_strtod),
        cmocka_unit_test(missing_numbers_are_never_zero),
        cmocka_unit_test(other_things_are_not_numbers),
        cmocka_unit_test(only_a_whole_object_is_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
