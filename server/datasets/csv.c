/* Runs the steps of the CSV reader, and describes what they found. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "server/datasets/reading.h"

static const char NESTED[] = "an archive inside another; unpack it";
static const char MARKUP[] = "HTML or XML; save the table as CSV";
static const char JSON[] = "JSON; save the table as CSV, or put its rows in the job's spec";

/* How other kinds of file start, and what to say of them. */
static const char *const FOREIGN[][2] = {
    {"PK\3\4", NESTED},
    {"\x1F\x8B", NESTED},
    {"\xD0\xCF\x11\xE0",
     "an old or encrypted Excel workbook; save it as plain .xlsx, or save the sheet as CSV"},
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

/* ---- The description ---- */

static json_t *describe_date(const reading *r, const dataset *table, size_t row)
{
    if (r->dates_are_numbers) {
        return json_real(table->dates[row]);
    }
    const date_text date = dataset_date(table, row);
    const char *time = strchr(date.text, 'T');
    return json_string(r->date_column != r->time_column ? date.text
                                                        : (time ? time + 1 : "00:00:00"));
}

static json_t *describe_dates(const reading *r, const dataset *table)
{
    static const char *const ORDERS[] = {
        [OLDEST_FIRST] = "oldest first", [NEWEST_FIRST] = "newest first", [MIXED_ORDER] = "mixed"};
    if (!table->dates) {
        return json_null();
    }
    return json_pack("{ss ss so so}", "column", r->columns[r->date_column].label, "file_order",
                     ORDERS[r->file_order], "first", describe_date(r, table, 0), "last",
                     describe_date(r, table, table->rows - 1));
}

static bool is_ignored(const reading *r, size_t index)
{
    const column_role role = r->columns[index].role;
    return (role == ROLE_TEXT || role == ROLE_IGNORED) && !reading_is_key(r, index);
}

static bool has_percentages(const reading *r, size_t index)
{
    return r->columns[index].percentages > 0;
}

/* Returns the list, or releases it and returns NULL. */
static json_t *with_label(json_t *labels, const char *label)
{
    if (json_array_append_new(labels, json_string(label)) != 0) {
        json_decref(labels);
        return NULL;
    }
    return labels;
}

static json_t *labels_where(const reading *r, bool (*holds)(const reading *, size_t))
{
    json_t *labels = json_array();
    for (size_t j = 0; j < r->width; j++) {
        labels = holds(r, j) ? with_label(labels, r->columns[j].label) : labels;
    }
    return labels;
}

static json_t *describe(reading *r, const decoded_text *text, const dataset *table)
{
    if (text->assumed) {
        reading_warn(r, "the file is not UTF-8, and was read as windows-1252; if the labels look "
                        "wrong, set encoding, for example to windows-1250 or shift_jis");
    }
    json_t *labels = json_array();
    for (size_t j = 0; j < table->columns; j++) {
        labels = with_label(labels, table->labels[j]);
    }
    json_t *read_as = json_pack(
        "{ss ss ss so sI sI sI so so so so sI}", "encoding", text->encoding, "delimiter",
        delimiter_name(r->source.delimiter), "decimal", r->decimal == '.' ? "point" : "comma",
        "header_row", r->header ? json_integer((json_int_t)r->header->cells.row) : json_null(),
        "first_row", (json_int_t)r->file_rows[0], "last_row", (json_int_t)r->file_rows[r->rows - 1],
        "blank_rows", (json_int_t)r->blank_rows, "dates", describe_dates(r, table), "pivot",
        labels_where(r, reading_is_key), "ignored_columns", labels_where(r, is_ignored),
        "percent_columns", labels_where(r, has_percentages), "rows_with_gaps",
        (json_int_t)r->rows_with_gaps);
    return json_pack("{so sI so sO}", "columns", labels, "rows", (json_int_t)table->rows, "read_as",
                     read_as, "warnings", r->warnings);
}

static tailopt_status read_text(reading *r, const decoded_text *text, dataset *table,
                                json_t **description)
{
    r->source.text = text->text;
    r->source.size = text->size;
    TRY(reading_take_options(r));
    TRY(reading_find_dialect(r));
    TRY(reading_find_end(r));
    TRY(reading_find_header(r));
    TRY(reading_name_columns(r));
    TRY(reading_convert_cells(r));
    TRY(reading_sort_rows(r));
    TRY(reading_build_table(r, table));
    *description = describe(r, text, table);
    return *description && !r->memory.failed ? TAILOPT_OK : FAIL_NO_MEMORY(r->error);
}

tailopt_status reading_run(const decoded_text *text, const csv_options *options,
                           reading_outcome *outcome)
{
    *outcome = (reading_outcome){.numbering = NOWHERE};
    reading r = {.options = options,
                 .outcome = outcome,
                 .error = &outcome->error,
                 .warnings = json_array(),
                 .key = {NOWHERE, NOWHERE}};
    const tailopt_status status = read_text(&r, text, &outcome->table, &outcome->description);
    outcome->pivoted = status == TAILOPT_OK && r.key.first != NOWHERE;
    if (status != TAILOPT_OK) {
        reading_outcome_release(outcome);
    }
    free(r.values);
    free(r.file_rows);
    free(r.dates);
    json_decref(r.warnings);
    json_decref(r.row_names);
    buffer_release(&r.cautions);
    arena_release(&r.memory);
    return status;
}

/* An undated table is read by its numbering if that shows it to be a long one. */
static tailopt_status read_best(const decoded_text *text, const csv_options *options,
                                reading_outcome *outcome)
{
    const tailopt_status status = reading_run(text, options, outcome);
    if (status == TAILOPT_NO_MEMORY || outcome->numbering == NOWHERE) {
        return status;
    }
    char position[32];
    snprintf(position, sizeof position, "%zu", outcome->numbering + 1);
    csv_options numbered = *options;
    numbered.date_column = position;
    numbered.names_as_dates = true;
    reading_outcome_release(outcome);
    const tailopt_status second = reading_run(text, &numbered, outcome);
    if (outcome->pivoted || second == TAILOPT_NO_MEMORY) {
        return second;
    }
    reading_outcome_release(outcome);
    return reading_run(text, options, outcome);
}

tailopt_status csv_read(const void *bytes, size_t size, const csv_options *options, dataset *table,
                        json_t **description, tailopt_error *error)
{
    *table = (dataset){0};
    *description = NULL;
    TRY(refuse_foreign(bytes, size, error));
    decoded_text text;
    TRY(text_decode(bytes, size, options->encoding, &text, error));
    reading_outcome outcome;
    tailopt_status status = read_best(&text, options, &outcome);
    if (status == TAILOPT_INVALID) {
        status = reading_try_advice(&text, options, &outcome);
    }
    if (status != TAILOPT_OK && error) {
        *error = outcome.error;
    }
    *table = outcome.table;
    *description = outcome.description;
    text_release(&text);
    return status;
}
