/* Beneath the CSV reader: cutting lines into cells, and reading one as a date or a number. */
#include <csv.h>
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "formats/buffer.h"
#include "server/datasets/dates.h"
#include "server/datasets/numbers.h"
#include "server/datasets/records.h"

#include <cmocka.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

static void dates_have_their_usual_spellings(void **state)
{
    (void)state;
    static const char *const spellings[] = {"2024-04-01",
                                            "2024/4/1",
                                            "2024.04.01",
                                            "20240401",
                                            "1 Apr 2024",
                                            "01-APR-24",
                                            "April 1st, 2024",
                                            "Mon, 1 Apr 2024 00:00:00 GMT",
                                            "1. April 2024",
                                            "1 avr. 2024",
                                            "1 de abril de 2024",
                                            "2024年4月1日",
                                            "2024-04",
                                            "04/2024",
                                            "Apr-24",
                                            "2024Q2",
                                            "2024M04",
                                            "Q2 2024",
                                            "2024-04-01T00:00:00.000Z",
                                            "2024-03-31 20:00:00-04:00",
                                            "2024-04-01 12:00 AM"};
    for (size_t k = 0; k < COUNT(spellings); k++) {
        written_date date;
        if (!date_read(spellings[k], &date) || date.seconds[ORDER_YMD] != 19814 * 86400.0) {
            fail_msg("%s", spellings[k]);
        }
    }
    static const char *const others[] = {"2023-02-29",       "May",     "12 kg",   "1.5",
                                         "2024-01-01 25:00", "1-2-3-4", "2024-W02"};
    for (size_t k = 0; k < COUNT(others); k++) {
        assert_false(date_read(others[k], &(written_date){0}));
    }
}

static void expect_as_strtod(const char *text)
{
    written_number number;
    if (!number_read(text, '.', &number) || number.value != strtod(text, NULL)) {
        fail_msg("%s", text);
    }
}

static void numbers_round_as_strtod_does(void **state)
{
    (void)state;
    unsigned short seed[3] = {1, 2, 3};
    char text[64];
    for (int trial = 0; trial < 100000; trial++) {
        const double value = (erand48(seed) - 0.5) * pow(10, 50 * erand48(seed) - 25);
        snprintf(text, sizeof text, "%.*g", 1 + trial % 22, value);
        expect_as_strtod(text);
        snprintf(text, sizeof text, "%.*f", trial % 25, fmod(value, 1e9));
        expect_as_strtod(text);
        const long double midway = ((long double)value + nextafter(value, INFINITY)) / 2;
        snprintf(text, sizeof text, "%.19Lg", midway);
        expect_as_strtod(text);
    }
    expect_as_strtod("9007199254740993");
    expect_as_strtod("4.9e-324");
}

/* ---- Cutting lines, against libcsv alone ---- */

static void note_cell(void *bytes, size_t size, void *line)
{
    const char *text = bytes;
    for (; size > 0 && *text == ' '; size--) {
        text++;
    }
    while (size > 0 && text[size - 1] == ' ') {
        size--;
    }
    buffer_append(line, text, size);
    buffer_text(line, "|");
}

/* Keeps the row if it has text. */
static void note_row(int terminator, void *context)
{
    (void)terminator;
    buffer *rows = context;
    size_t start = rows->size;
    while (start > 0 && rows->bytes[start - 1] == '|') {
        start--;
    }
    const bool empty = start == 0 || rows->bytes[start - 1] == '/';
    rows->size = empty ? start : rows->size;
    buffer_text(rows, empty ? "" : "/");
}

static tailopt_status note_record(void *rows, const record *row, bool *enough)
{
    *enough = false;
    for (size_t j = 0; j < row->count; j++) {
        buffer_format(rows, "%s|", row->cells[j]);
    }
    buffer_text(rows, "/");
    return TAILOPT_OK;
}

static void lines_are_cut_as_libcsv_cuts_them(void **state)
{
    (void)state;
    unsigned short seed[3] = {7, 8, 9};
    for (int trial = 0; trial < 20000; trial++) {
        char text[20];
        for (size_t k = 0; k < sizeof text; k++) {
            text[k] = "aab,,, \"\"\n\n\r"[nrand48(seed) % 12];
        }
        buffer ours = {0}, theirs = {0};
        buffer_text(&ours, "");
        buffer_text(&theirs, "");
        struct csv_parser parser;
        csv_init(&parser, 0);
        csv_parse(&parser, text, sizeof text, note_cell, note_row, &theirs);
        csv_fini(&parser, note_cell, note_row, &theirs);
        csv_free(&parser);
        const record_source source = {text, sizeof text, ',', 0, SIZE_MAX};
        if (records_scan(&source, note_record, &ours, NULL) == TAILOPT_OK) {
            assert_string_equal(ours.bytes, theirs.bytes);
        }
        buffer_release(&ours);
        buffer_release(&theirs);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(dates_have_their_usual_spellings),
                                       cmocka_unit_test(numbers_round_as_strtod_does),
                                       cmocka_unit_test(lines_are_cut_as_libcsv_cuts_them)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
