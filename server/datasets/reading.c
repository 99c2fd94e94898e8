/* What the steps of the CSV reader share. */
#include "server/datasets/reading.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "server/datasets/numbers.h"

enum { MAX_WARNINGS = 50, SKIPPED_ROWS_SHOWN = 10 };

cell_kind reading_cell_kind(const reading *r, const char *text)
{
    written_number number;
    written_date date;
    double seconds;
    if (*text == '\0') {
        return CELL_EMPTY;
    }
    if (number_is_missing(text) || (r->options->gap && strcmp(text, r->options->gap) == 0)) {
        return CELL_GAP;
    }
    if (number_read(text, '.', &number) || number_read(text, ',', &number)) {
        return CELL_NUMBER;
    }
    if (date_read(text, &date)) {
        return CELL_DATE;
    }
    return time_read(text, &seconds) ? CELL_TIME : CELL_TEXT;
}

void reading_warn(reading *r, const char *format, ...)
{
    const size_t count = json_array_size(r->warnings);
    if (count > MAX_WARNINGS) {
        return;
    }
    va_list arguments;
    va_start(arguments, format);
    json_t *warning = count < MAX_WARNINGS ? json_vsprintf(format, arguments)
                                           : json_string("further warnings are not shown");
    va_end(arguments);
    r->memory.failed |= json_array_append_new(r->warnings, warning) != 0;
}

void reading_skip_row(reading *r, const record *row)
{
    if (r->skipped_rows++ >= SKIPPED_ROWS_SHOWN) {
        return;
    }
    size_t first = 0;
    while (row->cells[first][0] == '\0') {
        first++;
    }
    reading_warn(r, "row %zu, which starts '%s', was left out as a title or a note", row->row,
                 text_excerpt(row->cells[first]).text);
}
