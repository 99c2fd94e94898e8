/* Runs the steps of the CSV reader, and builds the table and its description. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#include "server/datasets/reading.h"

static const char WORKBOOK[] = "a spreadsheet workbook or a zip archive; save the sheet as CSV";
static const char MARKUP[] = "HTML or XML; save the table as CSV";
static const char JSON[] = "JSON; save the table as CSV, or put its rows in the job's spec";

/* How other kinds of file start, and what to say of them. */
static const char *const FOREIGN[][2] = {
    {"PK\3\4", WORKBOOK},
    {"\xD0\xCF\x11\xE0", "an Excel workbook; save the sheet as CSV"},
    {"\x1F\x8B", "compressed with gzip; unpack it to CSV"},
    {"%PDF-", "a PDF document; save the table as CSV"},
    {"PAR1\x15", "a Parquet file; save the table as CSV"},
    {"\x93NUMPY", "a NumPy array; save it as CSV"},
    {"<?xml", MARKUP},
    {"<!doctype", MARKUP},
    {"<html", MARKUP},
    {"<table", MARKUP},
    {"{", JSON},
    {"[[", JSON},
    {"[{", JSON},
    {"[\n", JSON}};

static tailopt_status refuse_foreign(const char *bytes, size_t size, tailopt_error *error)
{
    for (size_t k = 0; k < sizeof FOREIGN / sizeof *FOREIGN; k++) {
        const size_t length = strlen(FOREIGN[k][0]);
        if (size >= length && strncasecmp(bytes, FOREIGN[k][0], length) == 0) {
            return FAIL(error, TAILOPT_INVALID, "", "the file is %s, and upload that",
                        FOREIGN[k][1]);
        }
    }
    const char *line_end =
        size > 2 && memcmp(bytes, "--", 2) == 0 ? memchr(bytes, '\n', size) : NULL;
    static const char FORM[] = "\nContent-Disposition:";
    if (line_end && (size_t)(bytes + size - line_end) >= strlen(FORM) &&
        strncasecmp(line_end, FORM, strlen(FORM)) == 0) {
        return FAIL(
            error, TAILOPT_INVALID, "",
            "this is a multipart form; send the CSV file itself, as curl --data-binary does");
    }
    return TAILOPT_OK;
}

/* ---- The table ---- */

/* A delimiter at the end of each row makes a column with no name and nothing in it. */
static bool is_kept(const reading *r, const column *own)
{
    return own->role == ROLE_NUMBER && (own->named || own->gaps < r->rows);
}

static tailopt_status build_table(reading *r, dataset *table)
{
    const char **labels = arena_alloc(&table->memory, r->number_columns, sizeof *labels);
    size_t *sources = arena_alloc(&r->memory, r->number_columns, sizeof *sources);
    if (!labels || !sources) {
        return FAIL_NO_MEMORY(r->error);
    }
    size_t columns = 0, filled = 0;
    for (size_t j = 0, source = 0; j < r->width; j++) {
        const column *own = &r->columns[j];
        if (is_kept(r, own)) {
            labels[columns] = arena_copy(&table->memory, own->label, strlen(own->label) + 1, 1);
            sources[columns++] = source;
            filled += r->rows - own->gaps;
        }
        source += own->role == ROLE_NUMBER;
    }
    if (filled == 0) {
        return REFUSE(r, "",
                      "the file has no numbers, apart from dates and columns that are left out");
    }
    double *values = arena_doubles(&table->memory, r->rows * columns);
    uint32_t *file_rows = arena_alloc(&table->memory, r->rows, sizeof *file_rows);
    if (table->memory.failed) {
        return FAIL_NO_MEMORY(r->error);
    }
    for (size_t i = 0; i < r->rows; i++) {
        const size_t row = r->sorted ? r->sorted[i] : i;
        file_rows[i] = r->file_rows[row];
        for (size_t j = 0; j < columns; j++) {
            values[i * columns + j] = r->values[row * r->number_columns + sources[j]];
        }
    }
    *table = (dataset){r->rows, columns, labels, values, file_rows, table->memory};
    return TAILOPT_OK;
}

/* ---- Warnings about the whole table ---- */

/* Returns the number of rows with a gap. */
static size_t warn_of_gaps(reading *r, const dataset *table)
{
    size_t rows = 0, first_row = 0, first_column = 0;
    for (size_t i = 0; i < table->rows; i++) {
        size_t j = 0;
        while (j < table->columns && !isnan(table->values[i * table->columns + j])) {
            j++;
        }
        if (j < table->columns && rows++ == 0) {
            first_row = table->file_rows[i];
            first_column = j;
        }
    }
    if (rows > 0) {
        reading_warn(r,
                     "row %zu, column '%s' has no value (rows with a gap: %zu of %zu); a job that "
                     "uses such rows needs \"missing\": \"drop_rows\"",
                     first_row, text_excerpt(table->labels[first_column]).text, rows, table->rows);
    }
    if (r->width == 1 && r->blank_rows > 0) {
        reading_warn(r,
                     "blank rows were left out (%zu); in a single column they may have been gaps",
                     r->blank_rows);
    }
    return rows;
}

static void warn_of_columns(reading *r)
{
    for (size_t j = 0; j < r->width; j++) {
        const column *own = &r->columns[j];
        if (is_kept(r, own) && own->gaps == r->rows) {
            reading_warn(r, "column '%s' has no values", text_excerpt(own->label).text);
        } else if (own->percentages > 0 && own->other_nonzero > 0) {
            reading_warn(r,
                         "in column '%s' only some numbers have a percent sign, and only those "
                         "were divided by 100",
                         text_excerpt(own->label).text);
        }
    }
}

/* ---- The description ---- */

static json_t *describe_date(const reading *r, size_t place)
{
    const double seconds = r->dates[r->sorted[place]].seconds[r->order];
    if (r->dates_are_numbers) {
        return json_real(seconds);
    }
    const time_t whole = (time_t)floor(seconds);
    struct tm fields;
    char text[32] = "";
    if (gmtime_r(&whole, &fields)) {
        strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", &fields);
    }
    const size_t day = strlen("2024-01-31");
    if (r->date_column == r->time_column) {
        return json_string(text + day + 1);
    }
    return json_stringn(text, whole % 86400 == 0 ? day : strlen(text));
}

static json_t *describe_dates(const reading *r)
{
    if (!r->sorted) {
        return json_null();
    }
    return json_pack("{ss ss so so}", "column", r->columns[r->date_column].label, "file_order",
                     r->file_order, "first", describe_date(r, 0), "last",
                     describe_date(r, r->rows - 1));
}

static bool is_ignored(const reading *r, const column *own)
{
    (void)r;
    return own->role == ROLE_TEXT || own->role == ROLE_IGNORED;
}

static bool has_percentages(const reading *r, const column *own)
{
    (void)r;
    return own->percentages > 0;
}

static json_t *labels_where(const reading *r, bool (*holds)(const reading *, const column *))
{
    json_t *labels = json_array();
    for (size_t j = 0; j < r->width; j++) {
        if (holds(r, &r->columns[j]) &&
            json_array_append_new(labels, json_string(r->columns[j].label)) != 0) {
            json_decref(labels);
            return NULL;
        }
    }
    return labels;
}

static json_t *describe(reading *r, const decoded_text *text, const dataset *table)
{
    if (text->assumed) {
        reading_warn(r, "the file is not UTF-8, and was read as windows-1252; if the labels look "
                        "wrong, set encoding, for example to windows-1250 or shift_jis");
    }
    const size_t rows_with_gaps = warn_of_gaps(r, table);
    warn_of_columns(r);
    summaries_check_numbers(r, table);
    json_t *read_as = json_pack(
        "{ss ss ss so sI sI sI so so so sI}", "encoding", text->encoding, "delimiter",
        delimiter_name(r->source.delimiter), "decimal", r->decimal == '.' ? "point" : "comma",
        "header_row", r->header ? json_integer((json_int_t)r->header->cells.row) : json_null(),
        "first_row", (json_int_t)r->file_rows[0], "last_row", (json_int_t)r->file_rows[r->rows - 1],
        "blank_rows", (json_int_t)r->blank_rows, "dates", describe_dates(r), "ignored_columns",
        labels_where(r, is_ignored), "percent_columns", labels_where(r, has_percentages),
        "rows_with_gaps", (json_int_t)rows_with_gaps);
    return json_pack("{so sI so sO}", "columns", labels_where(r, is_kept), "rows",
                     (json_int_t)table->rows, "read_as", read_as, "warnings", r->warnings);
}

static tailopt_status read_text(reading *r, const decoded_text *text, dataset *table,
                                json_t **description)
{
    r->source.text = text->text;
    r->source.size = text->size;
    TRY(reading_take_options(r));
    TRY(reading_find_dialect(r));
    TRY(reading_find_header(r));
    TRY(reading_name_columns(r));
    TRY(reading_convert_cells(r));
    TRY(reading_sort_rows(r));
    TRY(build_table(r, table));
    *description = describe(r, text, table);
    return *description && !r->memory.failed ? TAILOPT_OK : FAIL_NO_MEMORY(r->error);
}

tailopt_status csv_read(const void *bytes, size_t size, const csv_options *options, dataset *table,
                        json_t **description, tailopt_error *error)
{
    *table = (dataset){0};
    *description = NULL;
    TRY(refuse_foreign(bytes, size, error));
    decoded_text text;
    TRY(text_decode(bytes, size, options->encoding, &text, error));
    reading r = {.options = options, .error = error, .warnings = json_array()};
    const tailopt_status status = read_text(&r, &text, table, description);
    if (status != TAILOPT_OK) {
        dataset_release(table);
        json_decref(*description);
        *description = NULL;
    }
    free(r.values);
    free(r.file_rows);
    free(r.dates);
    json_decref(r.warnings);
    arena_release(&r.memory);
    text_release(&text);
    return status;
}
