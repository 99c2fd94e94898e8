/* Names the columns, and settles from names, options and the preview which of them are data. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "server/datasets/reading.h"

/* A name that a spreadsheet wrapped over several lines becomes one line. */
static char *tidy_label(arena *memory, const char *name)
{
    char *label = arena_alloc(memory, strlen(name) + 1, 1), *end = label;
    for (; label && *name != '\0'; name++) {
        if ((unsigned char)*name > ' ') {
            *end++ = *name;
        } else if (end > label && end[-1] != ' ' && name[strspn(name, " \t\r\n")] != '\0') {
            *end++ = ' ';
        }
    }
    return label;
}

static tailopt_status take_labels(reading *r)
{
    for (size_t j = 0; j < r->width; j++) {
        const char *name = r->header ? r->header->cells.cells[j] : "";
        name += j == 0 && strncmp(name, "# ", 2) == 0 ? 2 : 0; /* as NumPy writes a header */
        if (strlen(name) > DATASET_MAX_LABEL && r->header) {
            return REFUSE(r, "skip_rows",
                          "row %zu, column %zu: the name '%s' is over %d bytes long",
                          r->header->cells.row, j + 1, text_excerpt(name).text, DATASET_MAX_LABEL);
        }
        char by_position[32];
        snprintf(by_position, sizeof by_position, "column%zu", j + 1);
        r->columns[j].named = name[strspn(name, " \t\r\n")] != '\0';
        r->columns[j].label = tidy_label(&r->memory, r->columns[j].named ? name : by_position);
    }
    return r->memory.failed ? FAIL_NO_MEMORY(r->error) : TAILOPT_OK;
}

/* ---- Columns that the options name ---- */

static size_t find_column(const reading *r, const char *name, size_t length)
{
    for (size_t j = 0; j < r->width; j++) {
        if (strncmp(r->columns[j].label, name, length) == 0 &&
            r->columns[j].label[length] == '\0') {
            return j;
        }
    }
    const size_t position = strspn(name, "0123456789") == length ? strtoul(name, NULL, 10) : 0;
    return position >= 1 && position <= r->width ? position - 1 : NOWHERE;
}

static tailopt_status refuse_column(reading *r, const char *option, const char *name)
{
    return REFUSE(r, option,
                  "%s names no column at '%s'; give a label, from '%s' to '%s', or a position from "
                  "1 to %zu",
                  option, text_excerpt(name).text, text_excerpt(r->columns[0].label).text,
                  text_excerpt(r->columns[r->width - 1].label).text, r->width);
}

static tailopt_status take_ignored(reading *r)
{
    for (const char *name = r->options->ignore; name && *name != '\0';) {
        const size_t length = strcspn(name, ",");
        const size_t found = find_column(r, name, length);
        if (found == NOWHERE) {
            return refuse_column(r, "ignore", name);
        }
        r->columns[found].role = ROLE_IGNORED;
        r->columns[found].dismissed = true;
        name += length + strspn(name + length, ", ");
    }
    return TAILOPT_OK;
}

static bool dates_are_declined(const reading *r)
{
    return r->options->date_column && strcasecmp(r->options->date_column, "none") == 0;
}

static tailopt_status take_date_column(reading *r)
{
    const char *name = r->options->date_column;
    r->date_column = r->time_column = r->parts.year = NOWHERE;
    if (dates_are_declined(r)) {
        return TAILOPT_OK;
    }
    const size_t given = name ? find_column(r, name, strlen(name)) : NOWHERE;
    return name && given == NOWHERE ? refuse_column(r, "date_column", name)
                                    : reading_choose_dates(r, given);
}

/* ---- The other columns ---- */

static tailopt_status leave_out_text(reading *r, size_t index)
{
    column *own = &r->columns[index];
    const column_survey seen = reading_survey(r, index);
    if (own->role == ROLE_TEXT && 2 * seen.digit_first > seen.rows) {
        const record *row = &r->preview[r->first_data].cells;
        return REFUSE(r, "ignore",
                      "row %zu, column '%s': '%s' is neither a number nor a date that can be read; "
                      "remove any unit, or leave the column out with ignore=%zu",
                      row->row, text_excerpt(own->label).text,
                      text_excerpt(record_cell(row, index)).text, index + 1);
    }
    reading_warn(r, "column '%s' holds %s, not numbers, and was left out",
                 text_excerpt(own->label).text, own->role == ROLE_TEXT ? "text" : "dates or times");
    own->role = own->role == ROLE_TEXT ? ROLE_TEXT : ROLE_IGNORED;
    return TAILOPT_OK;
}

/* pandas and R write their row numbers as a first column with no name. Returns whether it warned.
 */
static bool check_row_numbers(reading *r)
{
    column *first = &r->columns[0];
    const column_survey seen = reading_survey(r, 0);
    if (first->role != ROLE_NUMBER || r->width == 1 || seen.digits_only < seen.rows) {
        return false;
    }
    if (r->header && (!first->named || strcmp(first->label, "Unnamed: 0") == 0)) {
        first->role = ROLE_IGNORED;
        reading_warn(
            r, "the first column has whole numbers and no name, and was left out as row numbers%s",
            seen.falls && r->date_column == NOWHERE ? "; to sort the rows by it, set date_column=1"
                                                    : "");
        return true;
    }
    const bool counts = seen.counting && seen.rows > 2 && seen.least <= 1;
    if (counts) {
        reading_warn(r, "column '%s' counts the rows; if it is not data, set ignore=1",
                     text_excerpt(first->label).text);
    }
    return counts;
}

static tailopt_status check_distinct(reading *r)
{
    json_t *seen = json_object();
    tailopt_status status = TAILOPT_OK;
    for (size_t j = 0; j < r->width && status == TAILOPT_OK; j++) {
        const char *label = r->columns[j].label;
        if (r->columns[j].role != ROLE_NUMBER) {
            continue;
        }
        const json_t *earlier = json_object_get(seen, label);
        if (earlier) {
            status = REFUSE(r, "ignore",
                            "columns %lld and %zu are both named '%s'; rename one, or leave one "
                            "out with ignore=%zu",
                            json_integer_value(earlier), j + 1, text_excerpt(label).text, j + 1);
        } else if (json_object_set_new(seen, label, json_integer((json_int_t)j + 1)) != 0) {
            status = FAIL_NO_MEMORY(r->error);
        }
    }
    r->number_columns = json_object_size(seen);
    json_decref(seen);
    return status;
}

tailopt_status reading_name_columns(reading *r)
{
    TRY(take_labels(r));
    TRY(take_ignored(r));
    TRY(take_date_column(r));
    for (size_t j = 0; j < r->width; j++) {
        const column_role role = r->columns[j].role;
        if (role != ROLE_NUMBER && role != ROLE_IGNORED && !reading_is_date_column(r, j)) {
            TRY(leave_out_text(r, j));
        }
    }
    const size_t explained = check_row_numbers(r) ? 0 : NOWHERE;
    if (!dates_are_declined(r)) {
        reading_warn_of_dates(r, explained);
    }
    if (!r->header && r->header_option == HEADER_UNKNOWN) {
        reading_warn(r,
                     "the file has no header, so the columns are named by position; if row %zu "
                     "names them, set header=true",
                     r->preview[r->first_data].cells.row);
    }
    return check_distinct(r);
}
