#include "server/datasets/joining.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "formats/text.h"
#include "server/datasets/labels.h"

enum { MEMBERS_SHOWN = 5, CAUTION_BYTES = 2000 };

#define REFUSE(error, ...) FAIL(error, TAILOPT_INVALID, "dataset", __VA_ARGS__)

static excerpt name_of(const join_member *member)
{
    return text_excerpt(member->name ? member->name : member->id);
}

static tailopt_status check_dates(const join_member *member, const join_member *first,
                                  tailopt_error *error)
{
    const dataset *table = &member->table;
    if (table->dated == DATES_NONE) {
        return REFUSE(
            error,
            "'%s' has no dates to join by; if its file has some, upload it again, and name "
            "them with date_column",
            name_of(member).text);
    }
    if (table->dated == DATES_GUESSED) {
        return REFUSE(error,
                      "the dates of '%s' can be read in two ways; upload it again with date_order",
                      name_of(member).text);
    }
    if (table->dated != first->table.dated) {
        return REFUSE(error, "'%s' has dates such as %s, and '%s' such as %s; write them one way",
                      name_of(first).text, dataset_date(&first->table, 0).text,
                      name_of(member).text, dataset_date(table, 0).text);
    }
    const date_repeats repeats = dataset_repeated_dates(table, 0, table->rows);
    if (repeats.count > 0) {
        return REFUSE(error,
                      "'%s' has the date %s twice (repeats: %zu), so it cannot be joined by date",
                      name_of(member).text, dataset_date(table, repeats.first).text, repeats.count);
    }
    return TAILOPT_OK;
}

/* Keeps those of the rising `dates` that the table has too, and returns their number. */
static size_t keep_shared(double *dates, size_t count, const dataset *table)
{
    size_t kept = 0;
    for (size_t k = 0, row = 0; k < count; k++) {
        while (row < table->rows && table->dates[row] < dates[k]) {
            row++;
        }
        if (row < table->rows && table->dates[row] == dates[k]) {
            dates[kept++] = dates[k];
        }
    }
    return kept;
}

static tailopt_status find_dates(const join_member *members, size_t count, dataset *joined,
                                 tailopt_error *error)
{
    for (size_t m = 0; m < count; m++) {
        TRY(check_dates(&members[m], members, error));
    }
    const dataset *first = &members[0].table;
    double *dates = arena_copy(&joined->memory, first->dates, first->rows, sizeof *dates);
    if (!dates) {
        return FAIL_NO_MEMORY(error);
    }
    joined->dates = dates;
    joined->dated = first->dated;
    joined->rows = first->rows;
    for (size_t m = 0; m < count; m++) {
        const dataset *table = &members[m].table;
        const date_text from = dataset_date(joined, 0), to = dataset_date(joined, joined->rows - 1);
        joined->rows = keep_shared(dates, joined->rows, table);
        joined->columns += table->columns;
        if (joined->rows == 0) {
            return REFUSE(error,
                          "'%s', from %s to %s, shares no date with those before it, from %s to %s",
                          name_of(&members[m]).text, dataset_date(table, 0).text,
                          dataset_date(table, table->rows - 1).text, from.text, to.text);
        }
    }
    return joined->columns <= DATASET_MAX_COLUMNS
               ? TAILOPT_OK
               : REFUSE(error, "joined, the datasets have %zu columns; at most %d are allowed",
                        joined->columns, DATASET_MAX_COLUMNS);
}

static tailopt_status label_columns(const join_member *members, size_t count, dataset *joined,
                                    tailopt_error *error)
{
    const char **labels = arena_alloc(&joined->memory, joined->columns, sizeof *labels);
    joined->labels = labels;
    for (const join_member *member = members; labels && member < members + count; member++) {
        for (size_t j = 0; j < member->table.columns; j++) {
            const char *own = member->table.labels[j];
            *labels++ = member->name
                            ? label_compose(&joined->memory, joined->columns > count ? own : "",
                                            member->name)
                            : label_compose(&joined->memory, "", own);
        }
    }
    bool alike = members->name && joined->columns == count;
    for (size_t m = 1; m < count && alike; m++) {
        alike = strcmp(members[m].table.labels[0], members->table.labels[0]) == 0;
    }
    joined->quantity = alike ? label_compose(&joined->memory, "", members->table.labels[0]) : NULL;
    if (joined->memory.failed) {
        return FAIL_NO_MEMORY(error);
    }
    tailopt_error cause;
    const tailopt_status status = dataset_check_labels(joined, "dataset", &cause);
    return status == TAILOPT_OK
               ? status
               : FAIL(error, status, "dataset", "%s%s", cause.detail,
                      members->name ? "" : "; name each dataset, as in {\"AAA\": id, \"BBB\": id}");
}

/* Returns the first row of the table that is left out, if one is. */
static size_t copy_rows(const dataset *table, const dataset *joined, double *values)
{
    size_t first_left = joined->rows;
    for (size_t k = 0, row = 0; k < joined->rows; k++, row++) {
        for (; table->dates[row] != joined->dates[k]; row++) {
            first_left = row < first_left ? row : first_left;
        }
        memcpy(values + k * joined->columns, table->values + row * table->columns,
               table->columns * sizeof *values);
    }
    return first_left;
}

/* Whether the table has more rows than the join between the join's first and last date. */
static bool is_thinned(const dataset *table, const dataset *joined)
{
    size_t within = 0;
    for (size_t row = 0; row < table->rows; row++) {
        within += table->dates[row] >= joined->dates[0] &&
                  table->dates[row] <= joined->dates[joined->rows - 1];
    }
    return within > joined->rows;
}

static void add_cautions(const join_member *member, buffer *cautions)
{
    for (const char *line = member->table.cautions;
         line && *line && cautions->size < CAUTION_BYTES;) {
        const size_t length = strcspn(line, "\n");
        buffer_format(cautions, "in '%s', %.*s\n", name_of(member).text, (int)length, line);
        line += length + (line[length] != '\0');
    }
}

static void fill(const join_member *members, size_t count, const dataset *joined, double *values,
                 buffer *cautions)
{
    size_t losers = 0;
    bool thinned = false;
    for (const join_member *member = members; member < members + count; member++) {
        const dataset *table = &member->table;
        const size_t first_left = copy_rows(table, joined, values);
        values += table->columns;
        thinned |= is_thinned(table, joined);
        if (table->rows > joined->rows && losers++ == 0) {
            buffer_format(
                cautions,
                "the join keeps the %zu dates that all have, from %s to %s, and leaves out ",
                joined->rows, dataset_date(joined, 0).text,
                dataset_date(joined, joined->rows - 1).text);
        }
        if (table->rows > joined->rows && losers <= MEMBERS_SHOWN) {
            buffer_format(cautions, "%s%zu of '%s' (first %s)", losers > 1 ? ", " : "",
                          table->rows - joined->rows, name_of(member).text,
                          dataset_date(table, first_left).text);
        }
    }
    if (losers > MEMBERS_SHOWN) {
        buffer_format(cautions, " and some of %zu more", losers - MEMBERS_SHOWN);
    }
    buffer_text(cautions, thinned
                              ? "; that suits prices, but files of returns then cover unequal times"
                              : "");
    buffer_text(cautions, losers > 0 ? "\n" : "");
    for (size_t m = 0; m < count; m++) {
        add_cautions(&members[m], cautions);
    }
}

tailopt_status datasets_join(const join_member *members, size_t count, dataset *joined,
                             tailopt_error *error)
{
    *joined = (dataset){0};
    TRY(find_dates(members, count, joined, error));
    TRY(label_columns(members, count, joined, error));
    double *values = arena_doubles(&joined->memory, joined->rows * joined->columns);
    if (!values) {
        return FAIL_NO_MEMORY(error);
    }
    buffer cautions = {0};
    fill(members, count, joined, values, &cautions);
    joined->values = values;
    joined->cautions =
        cautions.failed ? NULL : arena_copy(&joined->memory, cautions.bytes, cautions.size + 1, 1);
    buffer_release(&cautions);
    return joined->cautions ? TAILOPT_OK : FAIL_NO_MEMORY(error);
}
