/*
 * The state of reading one CSV file, which passes through these steps:
 *
 *   options.c       checks the options
 *   dialect.c       tries each delimiter on the first rows, and keeps those rows as a preview
 *   header.c        finds the header and the first row of data in the preview
 *   columns.c       names the columns, and settles what each one holds
 *   date_columns.c  finds the dates among them
 *   cells.c         finds the decimal mark, and converts every row
 *   summaries.c     notices totals and statistics among the rows
 *   ordering.c      settles how the dates are written, and sorts by them
 *   csv.c           builds the table and its description
 */
#ifndef TAILOPT_DATASETS_READING_H
#define TAILOPT_DATASETS_READING_H

#include "core/base/error.h"
#include "formats/text.h"
#include "server/datasets/csv.h"
#include "server/datasets/dates.h"
#include "server/datasets/labels.h"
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
    bool named;     /* by the header */
    bool blank;     /* all through the preview's data */
    bool dismissed; /* by the option `ignore` */
    size_t gaps, percentages, other_nonzero;
} column;

typedef struct {
    double seconds[DATE_ORDERS];
} row_date;

/* The columns of a date that is spread over several. */
typedef struct {
    size_t year, month, day; /* the day may be NOWHERE */
    bool quarters;           /* stand in for months */
} date_parts;

/* What the preview shows of a column. */
typedef struct {
    size_t rows, numbers, dates, digit_first, digits_only; /* counts of cells */
    bool whole, counting;                                  /* holds of all the numbers */
    bool rises, falls, repeats;                            /* holds of some number and the next */
    double least, greatest;
} column_survey;

/* A cell that later messages refer to. */
typedef struct {
    size_t row, column;
    excerpt text;
} witness;

/* How far a row's label suggests a statistic of other rows. */
typedef enum {
    SUMMARY_NONE,
    SUMMARY_SEQUEL,   /* "N": only below another statistic */
    SUMMARY_POSSIBLE, /* "Mean reversion" */
    SUMMARY_LIKELY,   /* "Mean": at the end of the table */
    SUMMARY_TOTAL     /* "Subtotal": anywhere */
} summary_kind;

/* Starts zeroed. A witness in row 0 is none. */
typedef struct {
    witness first, total; /* the first suspect, and the first total */
    witness footer;       /* starts the statistics that reach to the latest row */
    size_t suspects, footer_rows;
} summary_watch;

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
    date_parts parts;       /* its year is the date column, or NOWHERE */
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
column_survey reading_survey(const reading *r, size_t index);

/* `given` is the column that the options name, or NOWHERE. */
tailopt_status reading_choose_dates(reading *r, size_t given);
bool reading_is_date_column(const reading *r, size_t index);
bool date_parts_read(const date_parts *parts, const record *row, written_date *date);
/* Passes over the column `explained`, which has its warning already. */
void reading_warn_of_dates(reading *r, size_t explained);

/* Sees each row of data in turn. */
void summaries_watch(const reading *r, const record *row, summary_watch *watch);
tailopt_status summaries_judge(reading *r, const summary_watch *watch, size_t notes_below);
void summaries_check_numbers(reading *r, const dataset *table);

static inline witness witness_at(const record *row, size_t index)
{
    return (witness){row->row, index, text_excerpt(row->cells[index])};
}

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
