/* What the steps of the CSV reader share. */
#include "server/datasets/reading.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "server/datasets/numbers.h"

enum { MAX_WARNINGS = 50, CAUTION_BYTES = 1000, SKIPPED_ROWS_SHOWN = 10 };

cell_kind reading_cell_kind(const reading *r, const char *text)
{
    written_number number;
    written_date date;
    double seconds;
    if (*text == '\0') {
        return CELL_EMPTY;
    }
    if (r->options->gap && strcmp(text, r->options->gap) == 0) {
        return CELL_GAP;
    }
    if (number_read_scaled(text, '.', &number) || number_read_scaled(text, ',', &number)) {
        return number.scaled && !strpbrk(text, ".,") ? CELL_TEXT : CELL_NUMBER; /* as 3M may be */
    }
    if (number_is_missing(text)) {
        return CELL_GAP;
    }
    if (date_read(text, &date)) {
        return CELL_DATE;
    }
    return time_read(text, &seconds) ? CELL_TIME : CELL_TEXT;
}

static void add_warning(reading *r, json_t *warning)
{
    const size_t count = json_array_size(r->warnings);
    if (count < MAX_WARNINGS) {
        r->memory.failed |= json_array_append(r->warnings, warning) != 0;
    } else if (count == MAX_WARNINGS) {
        r->memory.failed |=
            json_array_append_new(r->warnings, json_string("further warnings are not shown")) != 0;
    }
    json_decref(warning);
}

void reading_warn(reading *r, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add_warning(r, json_vsprintf(format, arguments));
    va_end(arguments);
}

void reading_caution(reading *r, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_t *warning = json_vsprintf(format, arguments);
    va_end(arguments);
    if (warning && r->cautions.size < CAUTION_BYTES) {
        buffer_format(&r->cautions, "%s\n", json_string_value(warning));
    }
    add_warning(r, warning);
}

void reading_skip_row(reading *r, const record *row)
{
    for (size_t j = 0, used = strlen(r->notes); j < row->filled && used < NOTE_BYTES; j++) {
        used += (size_t)snprintf(r->notes + used, NOTE_BYTES - used, "%s ", row->cells[j]);
    }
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
