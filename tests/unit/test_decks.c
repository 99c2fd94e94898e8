/* Templates, and numbers as solvers print them. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "clients/cli/programs/deck.h"
#include "clients/cli/programs/numbers.h"

static uint64_t next_bits(uint64_t *state)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return *state ^ (*state >> 29);
}

static double any_double(uint64_t *state)
{
    const double mantissa = (double)(int64_t)next_bits(state) / 0x1p63;
    return ldexp(mantissa, (int)(next_bits(state) % 1800) - 900);
}

static void assert_reads(const char *text, const char *expected)
{
    json_t *read = solver_numbers(text, strlen(text));
    json_t *wanted = expected ? json_loads(expected, JSON_DECODE_INT_AS_REAL, NULL) : NULL;
    if (wanted ? !json_equal(read, wanted) : read != NULL) {
        fail_msg("%s is misread", text);
    }
    json_decref(read);
    json_decref(wanted);
}

static void numbers_are_read_as_solvers_print_them(void **state)
{
    (void)state;
    assert_reads("1.5D+03 1.5d3 1.5-100 -1.5+100 2Q0", "[1500, 1500, 1.5e-100, -1.5e100, 2]");
    assert_reads(" .5, 5.; +7\r\n1e-400", "[0.5, 5, 7, 0]");
    assert_reads("1.0E+00-2.0E+00+3.0E-01", "[1, -2, 0.3]");
    assert_reads("1.5-2.5", "[1.5, -2.5]");
    assert_reads("1,5", "[1, 5]");
    for (const char *const *bad = (const char *[]){"*******", "NaN", "-inf", "1e999", "10k",
                                                   "1.5mm", "0x10", "1.2.3", "1e", ".", "-", NULL};
         *bad; bad++) {
        assert_reads(*bad, NULL);
    }
}

static void a_number_that_is_cut_is_noticed(void **state)
{
    (void)state;
    /* The group is between the bars. */
    static const char *const CUT[] = {"|1.5|D+03", "|1.5|e-03", "-1|2.75|",  "-|12.75|",
                                      "|10|k",     "|1|,5",     "1.5e+|03|", "1.5e|-03|",
                                      "|1|.5",     "|1.5|-100", NULL};
    static const char *const WHOLE[] = {
        "=|1.5| V", "|1.5|,3.2", "2|-3.4E+00|-5.0E+00", "|1.5|.", "+|2|", "f|1 2|", NULL};
    for (const char *const *list = CUT; list; list = list == CUT ? WHOLE : NULL) {
        for (const char *const *each = list; *each; each++) {
            const int start = (int)strcspn(*each, "|"), size = (int)strcspn(*each + start + 1, "|");
            char text[40];
            snprintf(text, sizeof text, "%.*s%.*s%s", start, *each, size, *each + start + 1,
                     *each + start + size + 2);
            if (solver_number_is_cut(text, strlen(text), start, start + size, false) !=
                (list == CUT)) {
                fail_msg("%s is misjudged", *each);
            }
        }
    }
    assert_false(solver_number_is_cut("10mm", 4, 0, 2, true));
}

static void any_number_comes_back_from_fortran(void **state)
{
    (void)state;
    uint64_t seed = 1;
    for (int trial = 0; trial < 5000; trial++) {
        const double value = any_double(&seed);
        char text[40];
        snprintf(text, sizeof text, "%.16E", value);
        char *letter = strchr(text, 'E');
        *letter = 'D';
        if (trial % 2) {
            memmove(letter, letter + 1, strlen(letter));
        }
        double read = 0;
        assert_int_equal(solver_number(text, strlen(text), &read), strlen(text));
        assert_true(read == value);
    }
}

static void a_default_number_fits_twenty_columns_with_thirteen_digits(void **state)
{
    (void)state;
    uint64_t seed = 2;
    for (int trial = 0; trial < 5000; trial++) {
        const double value = any_double(&seed);
        buffer text = {0};
        assert_true(number_format_write(&(number_format){0}, value, &text));
        assert_true(text.size <= 20 && fabs(strtod(text.bytes, NULL) / value - 1) < 1e-12);
        buffer_release(&text);
    }
}

static char *fill(const char *bytes, size_t size, buffer *filled)
{
    json_t *values = json_pack("{s:f, s:[f, f], s:i}", "w", 2.5, "v", -1e-7, 1234.5678, "seed", 7);
    char *fault = deck_fill(&(buffer){.bytes = (char *)bytes, .size = size}, values, filled, NULL);
    json_decref(values);
    return fault;
}

static void assert_fills(const char *deck, size_t size, const char *expected, size_t expected_size)
{
    buffer filled = {0};
    assert_null(fill(deck, size, &filled));
    assert_int_equal(filled.size, expected_size);
    assert_memory_equal(filled.bytes, expected, expected_size);
    buffer_release(&filled);
}

#define ASSERT_FILLS(deck, expected)                                                               \
    assert_fills(deck, sizeof(deck) - 1, expected, sizeof(expected) - 1)

static void placeholders_take_their_formats(void **state)
{
    (void)state;
    ASSERT_FILLS("{{w}},{{ v[0] }},{{seed}}", "2.5,-1e-07,7");
    ASSERT_FILLS("{{w:.3e}}|{{v[1]:10.2f}}|{{w:<6.1f}}|{{w:+.1E}}|{{v[1]:5d}}",
                 "2.500e+00|   1234.57|2.5   |+2.5E+00| 1235");
    ASSERT_FILLS("{{{w}}} {{1,2},{3,4}} {{1e3}} {{\"{{\"}}w}} {{w",
                 "{2.5} {{1,2},{3,4}} {{1e3}} {{w}} {{w");
}

static void encodings_and_line_ends_are_kept(void **state)
{
    (void)state;
    ASSERT_FILLS("\xb5m\r\n{{w}}\r\n\0\x1a", "\xb5m\r\n2.5\r\n\0\x1a");
    ASSERT_FILLS("\xef\xbb\xbf{{w}}\r", "\xef\xbb\xbf"
                                        "2.5\r");
    ASSERT_FILLS("\xff\xfe{\0{\0w\0}\0}\0{\x01", "\xff\xfe"
                                                 "2\0.\0"
                                                 "5\0{\x01");
    ASSERT_FILLS("\0{\0{\0w\0}\0}\0\n", "\0"
                                        "2\0.\0"
                                        "5\0\n");
}

static void faults_name_the_line_and_the_placeholder(void **state)
{
    (void)state;
    static const char *const CASES[][2] = {{"\n{{v}}", "line 2: {{v}} needs an index from 0 to 1"},
                                           {"{{v[2]}}", "needs an index"},
                                           {"{{w:%f}}", "is not like"},
                                           {"{{w:999f}}", "is not like"},
                                           {"{{v[-1]}}", "is not like"},
                                           {"{{w / 2}}", "is not among"},
                                           {"{{v[1]:6.2f}}", "1234.57, which is wider"}};
    for (size_t i = 0; i < sizeof CASES / sizeof *CASES; i++) {
        buffer filled = {0};
        char *fault = fill(CASES[i][0], strlen(CASES[i][0]), &filled);
        assert_true(fault && strstr(fault, CASES[i][1]));
        free(fault);
        buffer_release(&filled);
    }
}

static void a_deck_without_names_is_copied_whatever_its_bytes(void **state)
{
    (void)state;
    static const char ALPHABET[] = "{{{}}}\0\n\r\xff\xfe 1:[]w.";
    uint64_t seed = 3;
    for (int trial = 0; trial < 20000; trial++) {
        const size_t size = 1 + next_bits(&seed) % 24;
        buffer deck = {.bytes = malloc(size), .size = size};
        for (size_t i = 0; deck.bytes && i < size; i++) {
            deck.bytes[i] = ALPHABET[next_bits(&seed) % (sizeof ALPHABET - 1)];
        }
        json_t *names = json_object();
        char *fault = deck_survey(&deck, names);
        if (!fault && json_object_size(names) == 0) {
            assert_fills(deck.bytes, size, deck.bytes, size);
        }
        free(fault);
        json_decref(names);
        buffer_release(&deck);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(numbers_are_read_as_solvers_print_them),
        cmocka_unit_test(a_number_that_is_cut_is_noticed),
        cmocka_unit_test(any_number_comes_back_from_fortran),
        cmocka_unit_test(a_default_number_fits_twenty_columns_with_thirteen_digits),
        cmocka_unit_test(placeholders_take_their_formats),
        cmocka_unit_test(encodings_and_line_ends_are_kept),
        cmocka_unit_test(faults_name_the_line_and_the_placeholder),
        cmocka_unit_test(a_deck_without_names_is_copied_whatever_its_bytes)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
