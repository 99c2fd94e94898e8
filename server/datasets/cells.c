/* Converts the rows of data. Whatever does not fit is an error that names its place. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "formats/pages.h"
#include "server/datasets/numbers.h"
#include "server/datasets/plain_numbers.h"
#include "server/datasets/reading.h"

typedef struct {
    reading *r;
    witness decimal; /* shows the decimal mark; or, while that is unknown, could have either */
    witness note;    /* the first row of words since the last row of data */
    size_t previous_row;
    summary_watch summaries;
} conversion;

/* The message goes on from the cell's place and text. */
static tailopt_status refuse_cell(const reading *r, witness cell, const char *complaint)
{
    return REFUSE(r, "", "row %zu, column '%s': '%s' %s", cell.row,
                  text_excerpt(r->columns[cell.column].label).text, cell.text.text, complaint);
}

/* A fault is a reason to leave out the rows from there on only if they are few. */
static void advise_footer(reading *r, const record *row)
{
    enum { FOOTER_ROWS = 20 };
    reading_advise_footer(r, row->row, r->rows / 2 < FOOTER_ROWS ? 1 + r->rows / 2 : FOOTER_ROWS);
}

static bool is_declared_gap(const reading *r, const char *text)
{
    return r->options->gap && strcmp(text, r->options->gap) == 0;
}

/* ---- The decimal mark ---- */

static tailopt_status look_for_decimal(void *context, const record *row, bool *enough)
{
    conversion *c = context;
    reading *r = c->r;
    for (size_t j = 0; j < r->width && j < row->count && !*enough; j++) {
        const char *text = row->cells[j];
        const bool numeric =
            r->columns[j].role == ROLE_NUMBER || (j == r->date_column && r->dates_are_numbers);
        if (!numeric || !strpbrk(text, ".,") || is_declared_gap(r, text)) {
            continue;
        }
        written_number number;
        const bool point = number_read_scaled(text, '.', &number),
                   comma = number_read_scaled(text, ',', &number);
        /* Between commas, a point is a decimal point. */
        *enough = point != comma || (point && r->source.delimiter == ',' && strchr(text, '.'));
        if (*enough || (point && c->decimal.row == 0)) {
            c->decimal = witness_at(row, j);
        }
        if (*enough) {
            r->decimal = point ? '.' : ',';
        }
    }
    return TAILOPT_OK;
}

static tailopt_status find_decimal(conversion *c)
{
    reading *r = c->r;
    const record_source *source = &r->source;
    if (memchr(source->text, '.', source->size) ||
        memchr(source->text, source->delimiter == ',' ? '"' : ',', source->size)) {
        TRY(records_scan(source, look_for_decimal, c, r->error));
    }
    const bool plain_file = r->source.delimiter == NO_DELIMITER || r->source.delimiter == ' ';
    if (r->decimal == 0 && plain_file && strchr(c->decimal.text.text, '.')) {
        reading_warn(r,
                     "row %zu: '%s' was read with a decimal point; if that parts thousands, set "
                     "decimal=comma",
                     c->decimal.row, c->decimal.text.text);
    } else if (r->decimal == 0 && c->decimal.row > 0) {
        reading_advise(r, "decimal", "if a point marks decimals", "point");
        reading_advise(r, "decimal", "if a comma does", "comma");
        return refuse_cell(r, c->decimal,
                           "could have decimals or thousands, and no other number shows which");
    }
    r->decimal = r->decimal ? r->decimal : '.';
    return TAILOPT_OK;
}

/* ---- Cells ---- */

static tailopt_status refuse_number(const conversion *c, const record *row, size_t index)
{
    reading *r = c->r;
    const char *mark = r->decimal == '.' ? "point" : "comma";
    char complaint[320];
    written_number number;
    if (!number_read_scaled(row->cells[index], r->decimal == '.' ? ',' : '.', &number)) {
        reading_advise(r, "gap", "if that marks a missing value", "%s", row->cells[index]);
        advise_footer(r, row);
        snprintf(complaint, sizeof complaint, "is not a number; correct it");
    } else if (r->options->decimal) {
        reading_advise(r, "decimal", "instead", "%s", r->decimal == '.' ? "comma" : "point");
        snprintf(complaint, sizeof complaint, "is not a number with decimal=%s", mark);
    } else {
        snprintf(complaint, sizeof complaint,
                 "does not have a decimal %s, as '%s' in row %zu does; write all numbers one way",
                 mark, c->decimal.text.text, c->decimal.row);
    }
    reading_advise_ignoring(r, index, "to leave the column out");
    return refuse_cell(r, witness_at(row, index), complaint);
}

static tailopt_status convert_number(const conversion *c, const record *row, size_t index,
                                     double *value)
{
    column *own = &c->r->columns[index];
    const char *text = row->cells[index];
    written_number number;
    const bool declared_gap = is_declared_gap(c->r, text);
    const bool is_number = !declared_gap && number_read_scaled(text, c->r->decimal, &number);
    if (is_number && number.value != c->r->gap) {
        *value = number.value;
        own->percentages += number.percent;
        own->scaled += number.scaled;
        own->other_nonzero += !number.percent && number.value != 0;
    } else if (is_number || declared_gap || number_is_missing(text)) {
        *value = NAN;
        own->gaps++;
    } else {
        return refuse_number(c, row, index);
    }
    return TAILOPT_OK;
}

static bool read_stamp(const reading *r, const record *row, written_date *date)
{
    const char *text = row->cells[r->date_column];
    written_number number = {0};
    if (r->parts.year != NOWHERE) {
        return date_parts_read(&r->parts, row, date);
    }
    if (r->columns[r->date_column].role == ROLE_DATE && !r->dates_are_numbers) {
        return date_read(text, date) ||
               (number_read(text, r->decimal, &number) && date_from_number(number.value, date));
    }
    const bool read = r->dates_are_numbers ? number_read(text, r->decimal, &number)
                                           : time_read(text, &number.value);
    *date = (written_date){.seconds = {number.value, number.value, number.value}};
    return read;
}

static tailopt_status number_name(reading *r, const char *name, row_date *stamp)
{
    enum { NAME_BYTES = 160 };
    const json_t *known = json_object_get(r->row_names, name);
    const json_int_t number =
        known ? json_integer_value(known) : (json_int_t)json_object_size(r->row_names);
    *stamp = (row_date){{(double)number, (double)number, (double)number}};
    const bool kept = known || (csv_may_take(r->options, NAME_BYTES + strlen(name)) &&
                                json_object_set_new(r->row_names, name, json_integer(number)) == 0);
    return kept ? TAILOPT_OK : FAIL_NO_MEMORY(r->error);
}

static tailopt_status convert_date(reading *r, const record *row, row_date *stamp)
{
    if (r->row_names) {
        return number_name(r, row->cells[r->date_column], stamp);
    }
    written_date date;
    const bool read = read_stamp(r, row, &date);
    if (!read) {
        reading_advise(r, "date_column", "to keep the file's order", "none");
        advise_footer(r, row);
        return refuse_cell(r, witness_at(row, r->date_column),
                           r->parts.year != NOWHERE
                               ? "and the rest of the row's date do not make a date; correct them"
                               : "is not a date; correct it");
    }
    double time = 0;
    if (r->time_column != NOWHERE && r->time_column != r->date_column && !r->dates_are_numbers &&
        !time_read(row->cells[r->time_column], &time)) {
        reading_advise_ignoring(r, r->time_column, "to leave the column out");
        return refuse_cell(r, witness_at(row, r->time_column), "is not a time of day; correct it");
    }
    for (int order = 0; order < DATE_ORDERS; order++) {
        stamp->seconds[order] = date.seconds[order] + time;
    }
    r->has_times |= date.timed || time != 0 || r->date_column == r->time_column;
    r->short_years |= date.short_year;
    r->dotted_dates |= date.dotted;
    return TAILOPT_OK;
}

static tailopt_status check_text(const conversion *c, const record *row, size_t index)
{
    written_number number;
    if (number_read(row->cells[index], c->r->decimal, &number)) {
        reading_advise_on_text(c->r, index);
        return refuse_cell(c->r, witness_at(row, index),
                           "is a number in a column of text; correct the text");
    }
    return TAILOPT_OK;
}

static tailopt_status convert_cells(const conversion *c, const record *row, double *value)
{
    const char decimal = c->r->decimal;
    const double gap = c->r->gap;
    column *const columns = c->r->columns;
    for (size_t j = 0, width = c->r->width; j < width; j++) {
        if (columns[j].role != ROLE_NUMBER) {
            TRY(columns[j].role == ROLE_TEXT ? check_text(c, row, j) : TAILOPT_OK);
        } else if (number_read_plain(row->cells[j], decimal, value) && *value != gap) {
            columns[j].other_nonzero += *value++ != 0;
        } else {
            TRY(convert_number(c, row, j, value++));
        }
    }
    return TAILOPT_OK;
}

/* ---- Rows ---- */

static bool grow(void **items, size_t count, size_t size)
{
    void *grown = pages_resize(*items, count * size);
    *items = grown ? grown : *items;
    return grown != NULL;
}

static tailopt_status make_room(reading *r, const record *row)
{
    if (r->rows == DATASET_MAX_ROWS || (r->rows + 1) * r->number_columns > DATASET_MAX_CELLS ||
        row->row > UINT32_MAX) {
        return REFUSE(r, "", "at row %zu the table passes the limit of %d rows or %d numbers",
                      row->row, DATASET_MAX_ROWS, DATASET_MAX_CELLS);
    }
    if (r->rows < r->capacity) {
        return TAILOPT_OK;
    }
    r->capacity += r->capacity / 2 + 64;
    const bool grown =
        grow((void **)&r->values, r->capacity, r->number_columns * sizeof *r->values) &&
        grow((void **)&r->file_rows, r->capacity, sizeof *r->file_rows) &&
        (r->date_column == NOWHERE || grow((void **)&r->dates, r->capacity, sizeof *r->dates));
    return grown ? TAILOPT_OK : FAIL_NO_MEMORY(r->error);
}

/* Even an empty cell too many is refused: an unquoted 1,234 may have pushed a gap off the end. */
static tailopt_status check_width(reading *r, const record *row)
{
    const size_t named = r->header ? r->header->cells.count : r->usual_count;
    if (row->count >= r->width && row->filled <= r->width &&
        (row->count == r->usual_count || row->count == named)) {
        return TAILOPT_OK;
    }
    advise_footer(r, row);
    return REFUSE(
        r, "", "row %zu has %zu cell%s, but the %s %zu (delimiter=%s); %s", row->row, row->count,
        row->count == 1 ? "" : "s", r->header ? "header has" : "other rows have", named,
        delimiter_name(r->source.delimiter),
        row->count > named ? "name every column, and quote any cell that holds the delimiter"
                           : "write a gap as an empty cell");
}

/* Words that do not have the shape of a row, such as "Source: ours, unaudited". Those that start
 * with a digit may be a row with other delimiters, unless a blank row sets them apart. */
static bool is_note(const reading *r, const record *row, bool set_apart)
{
    const bool padded = row->filled == 1 && r->width > 1 && r->columns[0].role != ROLE_TEXT;
    bool note =
        (padded || row->count != r->usual_count) && row->cells[0][0] != '\0' &&
        (!strchr("0123456789", row->cells[0][0]) || (set_apart && strchr(row->cells[0], ' ')));
    for (size_t j = 0; note && j < row->filled; j++) {
        note = reading_cell_kind(r, row->cells[j]) == CELL_TEXT;
    }
    return note;
}

static tailopt_status convert_row(void *context, const record *row, bool *enough)
{
    conversion *c = context;
    reading *r = c->r;
    const bool set_apart = r->rows > 0 && row->row > c->previous_row + 1;
    *enough = set_apart && reading_meets_other_table(r, row);
    if (*enough) {
        return TAILOPT_OK;
    }
    if (is_note(r, row, set_apart)) {
        c->note = c->note.row > 0 ? c->note : witness_at(row, 0);
        reading_skip_row(r, row);
        return TAILOPT_OK;
    }
    if (c->note.row > 0) {
        reading_advise_footer(r, c->note.row, SIZE_MAX);
        return refuse_cell(r, c->note, "stands alone inside the table; remove the row");
    }
    TRY(check_width(r, row));
    TRY(make_room(r, row));
    if (r->date_column != NOWHERE) {
        TRY(convert_date(r, row, &r->dates[r->rows]));
    }
    TRY(convert_cells(c, row, r->values + r->rows * r->number_columns));
    summaries_watch(r, row, &c->summaries);
    r->blank_rows += row->row - c->previous_row - 1;
    c->previous_row = row->row;
    r->file_rows[r->rows++] = (uint32_t)row->row;
    return TAILOPT_OK;
}

tailopt_status reading_convert_cells(reading *r)
{
    r->source.skipped = r->preview[r->first_data].cells.row - 1;
    conversion c = {.r = r, .previous_row = r->source.skipped};
    if (r->decimal == 0) {
        TRY(find_decimal(&c));
    }
    TRY(records_scan(&r->source, convert_row, &c, r->error));
    return summaries_judge(r, &c.summaries);
}
