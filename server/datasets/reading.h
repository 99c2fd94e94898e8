/*
 * The state of reading one CSV file, which passes through these steps:
 *
 *   options.c   checks the options
 *   dialect.c   tries each delimiter on the first rows, and keeps those rows as a preview
 *   header.c    finds the header and the first row of data in the preview
 *   columns.c   names the columns, and settles what each one holds
 *   cells.c     finds the decimal mark, and converts every row
 *   ordering.c  settles how the dates are written, and sorts by them
 *   csv.c       builds the table and its description
 */
#ifndef TAILOPT_DATASETS_READING_H
#define TAILOPT_DATASETS_READING_H

#include "core/base/error.h"
#include "formats/text.h"
#include "server/datasets/csv.h"
#include "server/datasets/dates.h"
#include "server/datasets/records.h"

/* For a row or a column that there is none of, and for a count that was not given. */
#define NOWHERE SIZE_MAX

typedef enum { CELL_EMPTY, CELL_GAP, CELL_NUMBER, CELL_DATE, CELL_TIME, CELL_TEXT } cell_kind;

typedef struct {
    record cells;
    const cell_kind *kinds; /* [cells.count] */
} preview_row;

typedef enum {
    ROLE_NUMBER,
    ROLE_DATE,
    ROLE_TIME,
    ROLE_TEXT,   /* left out, so long as it holds no number */
    ROLE_IGNORED /* left out, whatever it holds */
} column_role;

typedef struct {
    column_role role;
    const char *label;
    bool named; /* by the header */
    bool blank; /* all through the preview's data */
    size_t gaps, percentages, other_nonzero;
} column;

typedef struct {
    double seconds[DATE_ORDERS];
} row_date;

typedef struct {
    const csv_options *options;
    tailopt_error *error;
    arena memory;
    json_t *warnings;

    /* From the options, and then from the file. */
    record_source source; /* a delimiter of 0 is not yet known */
    char decimal;         /* likewise */
    enum { HEADER_UNKNOWN, HEADER_PRESENT, HEADER_ABSENT } header_option;
    size_t skip_footer;
    date_order order; /* DATE_ORDERS while it is open */

    const preview_row *preview;
    size_t preview_count;
    const preview_row *header; /* or NULL */
    size_t first_data;         /* in the preview */
    size_t usual_count;        /* of cells in a row of data */

    column *columns;
    size_t width, number_columns;
    size_t date_column, time_column;
    bool dates_are_numbers; /* serial days, years or seconds, which are only put in order */

    /* The rows in the order of the file. These three grow, and are freed with free. */
    double *values; /* [rows * number_columns] */
    uint32_t *file_rows;
    row_date *dates;
    size_t rows, capacity;
    size_t skipped_rows, blank_rows;
    bool short_years, dotted_dates;

    size_t *sorted;         /* [rows] from oldest to newest; NULL if there are no dates */
    const char *file_order; /* in words */
} reading;

tailopt_status reading_take_options(reading *r);
tailopt_status reading_find_dialect(reading *r);
tailopt_status reading_find_header(reading *r);
tailopt_status reading_name_columns(reading *r);
tailopt_status reading_convert_cells(reading *r);
tailopt_status reading_sort_rows(reading *r);

/* The name that the option `delimiter` has for it. */
const char *delimiter_name(char delimiter);
cell_kind reading_cell_kind(const reading *r, const char *text);
/* Whether one of the label's words is among `words`, which have a space on both sides. */
bool label_has_word(const char *label, const char *words);
bool label_names_dates(const char *label);

static inline cell_kind preview_kind(const preview_row *row, size_t index)
{
    return index < row->cells.count ? row->kinds[index] : CELL_EMPTY;
}

static inline const char *record_cell(const record *row, size_t index)
{
    return index < row->count ? row->cells[index] : "";
}

/* Running out of memory here shows in r->memory.failed. */
void reading_warn(reading *r, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Counts a row that is not part of the table, and warns of the first few. */
void reading_skip_row(reading *r, const record *row);

#define REFUSE(r, option, ...) FAIL((r)->error, TAILOPT_INVALID, option, __VA_ARGS__)

#endif
