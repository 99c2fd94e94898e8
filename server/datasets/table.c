/* Makes the table of the converted rows, and warns of what shows only in the whole of it. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "formats/pages.h"
#include "server/datasets/reading.h"
#include "server/datasets/sentinels.h"

/* A delimiter at the end of each row makes a column with no name and nothing in it. */
static bool is_kept(const reading *r, const column *own)
{
    return own->role == ROLE_NUMBER && (own->named || own->gaps < r->rows);
}

/* Rows that are in order already stay where they are. */
static tailopt_status take_values(reading *r, const size_t *sources, dataset *table)
{
    const size_t columns = table->columns;
    const bool in_order = r->file_order == OLDEST_FIRST;
    const double *read = r->values;
    double *values = in_order ? r->values : pages_resize(NULL, r->rows * columns * sizeof *values);
    if (!values) {
        return FAIL_NO_MEMORY(r->error);
    }
    for (size_t i = 0; i < r->rows && !(in_order && columns == r->number_columns); i++) {
        const double *row = read + (in_order ? i : r->sorted[i]) * r->number_columns;
        for (size_t j = 0; j < columns; j++) {
            values[i * columns + j] = row[sources[j]];
        }
    }
    free(in_order ? NULL : r->values);
    r->values = NULL;
    table->values = table->block = values;
    return TAILOPT_OK;
}

static tailopt_status take_rows(reading *r, dataset *table)
{
    uint32_t *file_rows = arena_alloc(&table->memory, r->rows, sizeof *file_rows);
    double *dates = r->sorted ? arena_doubles(&table->memory, r->rows) : NULL;
    if (table->memory.failed) {
        return FAIL_NO_MEMORY(r->error);
    }
    for (size_t i = 0; i < r->rows; i++) {
        file_rows[i] = r->file_rows[r->sorted ? r->sorted[i] : i];
        if (dates) {
            dates[i] = r->dates[r->sorted[i]].seconds[r->order];
        }
    }
    table->file_rows = file_rows;
    table->dates = dates;
    if (dates) {
        table->dated = r->dates_are_numbers ? DATES_NUMBERS
                                            : (r->order_is_open ? DATES_GUESSED : DATES_CALENDAR);
    }
    return TAILOPT_OK;
}

static tailopt_status gather(reading *r, dataset *table)
{
    const char **labels = arena_alloc(&table->memory, r->number_columns, sizeof *labels);
    size_t *sources = arena_alloc(&r->memory, r->number_columns, sizeof *sources);
    if (!labels || !sources) {
        return FAIL_NO_MEMORY(r->error);
    }
    size_t filled = 0;
    for (size_t j = 0, source = 0; j < r->width; j++) {
        const column *own = &r->columns[j];
        if (is_kept(r, own)) {
            labels[table->columns] = label_compose(&table->memory, "", own->label);
            sources[table->columns++] = source;
            filled += r->rows - own->gaps;
        }
        source += own->role == ROLE_NUMBER;
    }
    if (filled == 0) {
        return REFUSE(r, "",
                      "the file has no numbers, apart from dates and columns that are left out");
    }
    table->rows = r->rows;
    table->labels = labels;
    TRY(take_rows(r, table));
    return take_values(r, sources, table);
}

static size_t make_gaps(dataset *table, double value)
{
    double *values = table->block;
    size_t count = 0;
    for (size_t k = 0; k < table->rows * table->columns; k++) {
        if (values[k] == value) {
            values[k] = NAN;
            count++;
        }
    }
    return count;
}

/* A file may have several, such as -99.99 and -999. */
static void treat_sentinels(reading *r, dataset *table)
{
    enum { MOST_SENTINELS = 4 };
    const bool declined = r->options->gap && strcasecmp(r->options->gap, "none") == 0;
    for (size_t round = 0; round < MOST_SENTINELS; round++) {
        const sentinel found = sentinel_find(table, r->notes);
        if (found.certainty == SENTINEL_NONE) {
            return;
        }
        const cell_name cell = dataset_cell_name(table, found.row, found.column);
        if (found.certainty == SENTINEL_POSSIBLE || declined) {
            reading_warn(r,
                         "%s: %.15g was kept as data; if it marks a missing value, set gap=%.15g",
                         cell.text, found.value, found.value);
            return;
        }
        reading_caution(r,
                        "%s: %.15g was taken for a missing value (such cells: %zu); gap=%.15g "
                        "confirms that, and gap=none keeps it as data",
                        cell.text, found.value, make_gaps(table, found.value), found.value);
    }
}

/* ---- Warnings ---- */

static void warn_of_rows(reading *r, const dataset *table)
{
    if (r->file_order == MIXED_ORDER && r->key.first == NOWHERE) {
        reading_warn(r, "the rows were not in the order of column '%s', and were sorted by it",
                     text_excerpt(r->columns[r->date_column].label).text);
    }
    const date_repeats repeats = dataset_repeated_dates(table, 0, table->rows);
    if (repeats.count > 0) {
        reading_warn(r,
                     "rows %u and %u have the same date in column '%s' (repeats: %zu); all were "
                     "kept. If a column names several series, set pivot to it",
                     table->file_rows[repeats.first - 1], table->file_rows[repeats.first],
                     text_excerpt(r->columns[r->date_column].label).text, repeats.count);
    }
    if (r->width == 1 && r->blank_rows > 0) {
        reading_warn(r,
                     "blank rows were left out (%zu); in a single column they may have been gaps",
                     r->blank_rows);
    }
}

static void warn_of_gaps(reading *r, const dataset *table)
{
    cell_name first;
    for (size_t i = 0; i < table->rows; i++) {
        size_t j = 0;
        while (j < table->columns && !isnan(table->values[i * table->columns + j])) {
            j++;
        }
        if (j < table->columns && r->rows_with_gaps++ == 0) {
            first = dataset_cell_name(table, i, j);
        }
    }
    if (r->rows_with_gaps > 0) {
        reading_warn(r,
                     "%s has no value (rows with a gap: %zu of %zu); a job that uses such rows "
                     "needs \"missing\": \"drop_rows\"",
                     first.text, r->rows_with_gaps, table->rows);
    }
}

static void warn_of_column(reading *r, const column *own)
{
    const excerpt label = text_excerpt(own->label);
    if (own->content) {
        reading_warn(r, "column '%s' holds %s, not numbers, and was left out", label.text,
                     own->content);
    } else if (is_kept(r, own) && own->gaps == r->rows) {
        reading_warn(r, "column '%s' has no values", label.text);
    } else if (own->percentages > 0 && own->other_nonzero > 0) {
        reading_caution(r,
                        "in column '%s' only some numbers have a percent sign, and only those "
                        "were divided by 100",
                        label.text);
    }
    if (own->scaled > 0) {
        reading_warn(r,
                     "in column '%s' the suffixes K, M, B and T were read as thousands, millions, "
                     "billions and trillions",
                     label.text);
    }
}

tailopt_status reading_build_table(reading *r, dataset *table)
{
    TRY(gather(r, table));
    treat_sentinels(r, table);
    TRY(reading_pivot(r, table));
    if (r->row_names) {
        table->dates = NULL;
        table->dated = DATES_NONE;
    }
    for (size_t j = 0; j < r->width; j++) {
        if (!reading_is_key(r, j)) {
            warn_of_column(r, &r->columns[j]);
        }
    }
    warn_of_rows(r, table);
    warn_of_gaps(r, table);
    summaries_check_numbers(r, table);
    buffer_text(&r->cautions, "");
    table->cautions = r->cautions.failed
                          ? NULL
                          : arena_copy(&table->memory, r->cautions.bytes, r->cautions.size + 1, 1);
    return table->cautions ? TAILOPT_OK : FAIL_NO_MEMORY(r->error);
}
