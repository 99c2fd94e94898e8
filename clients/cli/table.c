#include "clients/cli/table.h"

#include <math.h>
#include <stdlib.h>

#include "clients/cli/cli.h"
#include "formats/phrase.h"

enum { MOST_COLUMNS = 10 };

void add_text(table *rows, const char *text)
{
    need(json_array_append_new(rows->cells, json_string_nocheck(text)) ? NULL : rows);
}

void add_owned(table *rows, char *text)
{
    add_text(rows, text);
    free(text);
}

void add_figure(table *rows, int digits, double value)
{
    add_owned(rows, isfinite(value) ? text_printf("%.*g", digits, value) : text_printf("-"));
}

void add_count(table *rows, double value)
{
    add_figure(rows, 17, value);
}

bool read_interval(const json_t *estimate, double interval[2])
{
    const json_t *ends = json_object_get(estimate, "interval");
    interval[0] = json_number_value(json_array_get(ends, 0));
    interval[1] = json_number_value(json_array_get(ends, 1));
    return interval[1] > interval[0];
}

void add_estimate(table *rows, const json_t *estimate, const char *key)
{
    double interval[2];
    if (read_interval(estimate, interval)) {
        add_text(rows, phrase_estimate(number_at(estimate, key), interval).text);
    } else {
        add_figure(rows, 10, number_at(estimate, key));
    }
}

table table_start(const char *const *headings)
{
    table rows = {0, need(json_array())};
    for (; headings[rows.columns]; rows.columns++) {
        if (*headings[0]) {
            add_text(&rows, headings[rows.columns]);
        }
    }
    return rows;
}

void table_finish(table *rows)
{
    size_t widths[MOST_COLUMNS] = {0};
    for (size_t i = 0, column = 0; i < json_array_size(rows->cells); i++) {
        const size_t width = text_width(json_string_value(json_array_get(rows->cells, i)));
        widths[column] = width > widths[column] ? width : widths[column];
        column = column + 1 < rows->columns ? column + 1 : 0;
    }
    for (size_t i = 0, column = 0; i < json_array_size(rows->cells); i++) {
        const bool is_last = column + 1 == rows->columns;
        print_plain(stdout, json_string_value(json_array_get(rows->cells, i)),
                    is_last ? 0 : widths[column]);
        fputs(is_last ? "\n" : "  ", stdout);
        column = is_last ? 0 : column + 1;
    }
    json_decref(rows->cells);
}

void print_table(const char *const *headings, const json_t *items,
                 void (*add)(table *rows, const json_t *item))
{
    if (json_array_size(items) == 0) {
        return;
    }
    table rows = table_start(headings);
    for (size_t i = 0; i < json_array_size(items); i++) {
        add(&rows, json_array_get(items, i));
    }
    putchar('\n');
    table_finish(&rows);
}

void print_line(FILE *out, char *text)
{
    print_plain(out, text, 0);
    fputc('\n', out);
    free(text);
}
