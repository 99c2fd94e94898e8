/*
 * The state of reading one CSV file, which passes through these steps:
 *
 *   options.c       checks the options
 *   dialect.c       tries each delimiter on the first rows, and keeps those rows as a preview
 *   ending.c        leaves out a footer, and further tables
 *   header.c        finds the header and the first row of data in the preview
 *   stacked.c       knows a header of two rows
 *   columns.c       names the columns, and settles what each one holds
 *   date_columns.c  finds the dates among them
 *   cells.c         finds the decimal mark, and converts every row
 *   summaries.c     notices totals and statistics among the rows
 *   ordering.c      settles how the dates are written, and sorts by them
 *   table.c         builds the table, and makes gaps of sentinels
 *   pivot.c         gives each series of a long table its own columns
 *   csv.c           describes the table
 *
 * A step that refuses the file names no option in its message. It offers them to advice.c, which
 * tries them first.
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

/* What the preview shows of a column. */
typedef struct {
    size_t rows, numbers, dates, digit_first, digits_only; /* counts of cells */
    bool whole, counting;                                  /* holds of all the numbers */
    bool rises, falls, repeats;                            /* holds of some number and the next */
    double least, greatest;
} column_survey;

typedef struct {
    column_role role;
    const char *label;
    bool named; /* by the header */
    bool blank; /* all through the preview's data */
    bool holds_names;
    bool dismissed;      /* by the option `ignore` */
    const char *content; /* in words, if it is left out for that */
    size_t gaps, percentages, other_nonzero, scaled;
    bool surveyed;
    column_survey survey;
} column;

typedef struct {
    double seconds[DATE_ORDERS];
} row_date;

/* The columns of a date that is spread over several. */
typedef struct {
    size_t year, month, day; /* the day may be NOWHERE */
    bool quarters;           /* stand in for months */
} date_parts;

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

/* The columns that name the series of a long table; either may be NOWHERE. */
typedef struct {
    size_t first, second;
} pivot_key;

/* An option that might settle a refusal. */
typedef struct {
    const char *option, *purpose;
    char value[128];
} advice;

enum { MAX_ADVICE = 4, NOTE_BYTES = 2048 };

/* Of one run of the steps. */
typedef struct {
    dataset table;
    json_t *description;
    bool pivoted;
    size_t numbering; /* a column that may number the rows of an undated long table; or NOWHERE */
    tailopt_error error;
    bool advised; /* the refusal is one that only tried advice can settle */
    advice advice[MAX_ADVICE];
    size_t advice_count;
} reading_outcome;

typedef struct {
    const csv_options *options;
    reading_outcome *outcome;
    tailopt_error *error;
    arena memory;
    json_t *warnings;
    buffer cautions;
    char notes[NOTE_BYTES]; /* the start of the text around the table */

    /* From the options, and then from the file. */
    record_source source; /* a delimiter of 0 is not yet known */
    char decimal;         /* likewise */
    enum { HEADER_UNKNOWN, HEADER_PRESENT, HEADER_ABSENT } header_option;
    double gap; /* the option, if it is a number; or NaN */
    size_t skip_footer, rows_of_other_tables;
    bool only_notes_remain;
    pivot_key key;
    date_order order; /* DATE_ORDERS while it is open */

    const preview_row *preview;
    size_t preview_count;
    const preview_row *header; /* or NULL */
    const preview_row *upper;  /* the row above it, if the two make the labels together */
    const preview_row *corner; /* a row below it that only names the dates, as pandas writes */
    size_t first_data;         /* in the preview */
    size_t usual_count;        /* of cells in a row of data */

    column *columns;
    size_t width, number_columns;
    size_t date_column, time_column;
    date_parts parts;       /* its year is the date column, or NOWHERE */
    json_t *row_names;      /* if names stand in for dates: from each to its number */
    bool dates_are_numbers; /* serial days, years or seconds, which are only put in order */

    /* The rows in the order of the file. These three grow, and are freed with free. */
    double *values; /* [rows * number_columns] */
    uint32_t *file_rows;
    row_date *dates;
    size_t rows, capacity;
    size_t skipped_rows, blank_rows, rows_with_gaps;
    bool has_times, short_years, dotted_dates, order_is_open;

    size_t *sorted; /* [rows] from oldest to newest; NULL if there are no dates */
    enum { OLDEST_FIRST, NEWEST_FIRST, MIXED_ORDER } file_order;
} reading;

/* Runs all the steps. After a failure the outcome holds nothing to release. */
tailopt_status reading_run(const decoded_text *text, const csv_options *options,
                           reading_outcome *outcome);
void reading_outcome_release(reading_outcome *outcome);
/* Adds to the error what has proved to settle it. Never returns TAILOPT_OK. */
tailopt_status reading_try_advice(const decoded_text *text, const csv_options *options,
                                  reading_outcome *refused);

tailopt_status reading_take_options(reading *r);
tailopt_status reading_find_dialect(reading *r);
tailopt_status reading_find_end(reading *r);
tailopt_status reading_find_header(reading *r);
tailopt_status reading_name_columns(reading *r);
tailopt_status reading_convert_cells(reading *r);
tailopt_status reading_sort_rows(reading *r);
tailopt_status reading_build_table(reading *r, dataset *table);
tailopt_status reading_pivot(reading *r, dataset *table);

/* Of a row after a break in the table. If it heads another table, this one ends above it. */
bool reading_meets_other_table(reading *r, const record *row);
bool reading_are_stacked(reading *r, const record *upper, const record *lower);
const char *reading_name_above(const reading *r, const record *upper, size_t index);
bool reading_may_be_key(const reading *r, size_t index);

static inline bool reading_is_key(const reading *r, size_t index)
{
    return index == r->key.first || index == r->key.second;
}

/* The name that the option `delimiter` has for it. */
const char *delimiter_name(char delimiter);
cell_kind reading_cell_kind(const reading *r, const char *text);
column_survey reading_survey(const reading *r, size_t index);
/* In the preview. It stops at the first, and so spares most columns their survey. */
bool reading_has_fractions(const reading *r, size_t index);

/* `given` is the column that the options name, or NOWHERE. */
tailopt_status reading_choose_dates(reading *r, size_t given);
bool reading_is_date_column(const reading *r, size_t index);
bool date_parts_read(const date_parts *parts, const record *row, written_date *date);
/* Passes over the column `explained`, which has its warning already. */
void reading_warn_of_dates(reading *r, size_t explained);

/* Sees each row of data in turn. */
void summaries_watch(const reading *r, const record *row, summary_watch *watch);
tailopt_status summaries_judge(reading *r, const summary_watch *watch);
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
/* The same, and each job that uses the table repeats it. */
void reading_caution(reading *r, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Offers a value of an option for the refusal that follows. `purpose` goes on from "set a=b". */
void reading_advise(reading *r, const char *option, const char *purpose, const char *format, ...)
    __attribute__((format(printf, 4, 5)));
void reading_advise_ignoring(reading *r, size_t index, const char *purpose);
/* For a column that is neither plainly text nor numbers. */
void reading_advise_on_text(reading *r, size_t index);
/* Offers to leave out the rows from `first` on, unless there are more than `most`. */
void reading_advise_footer(reading *r, size_t first, size_t most);
/* Counts a row that is not part of the table, and warns of the first few. */
void reading_skip_row(reading *r, const record *row);

#define REFUSE(r, option, ...) FAIL((r)->error, TAILOPT_INVALID, option, __VA_ARGS__)

#endif
