/* Names the columns, and settles from names, options and the preview which of them are data. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "server/datasets/reading.h"

static tailopt_status take_labels(reading *r)
{
    for (size_t j = 0; j < r->width; j++) {
        const char *name = r->header ? r->header->cells.cells[j] : "";
        name += j == 0 && strncmp(name, "# ", 2) == 0 ? 2 : 0; /* as NumPy writes a header */
        name = j == 0 && r->corner ? r->corner->cells.cells[0] : name;
        const bool stacked = r->upper && r->columns[j].role == ROLE_NUMBER && *name != '\0' &&
                             !(j == 0 && r->corner);
        const char *group = stacked ? reading_name_above(r, &r->upper->cells, j) : "";
        if (strlen(name) + strlen(group) + (*group ? strlen(LABEL_JOINT) : 0) > DATASET_MAX_LABEL &&
            r->header) {
            reading_advise(r, "skip_rows", "if that row is a title", "%zu", r->header->cells.row);
            return REFUSE(r, "", "row %zu, column %zu: the name '%s' is over %d bytes long",
                          r->header->cells.row, j + 1, text_excerpt(name).text, DATASET_MAX_LABEL);
        }
        char by_position[32];
        snprintf(by_position, sizeof by_position, "column%zu", j + 1);
        r->columns[j].named = name[strspn(name, " \t\r\n")] != '\0';
        r->columns[j].label =
            label_compose(&r->memory, group, r->columns[j].named ? name : by_position);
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

static tailopt_status take_key(reading *r)
{
    const char *name = r->options->pivot;
    if (!name || strcasecmp(name, "none") == 0) {
        return TAILOPT_OK;
    }
    const size_t length = strcspn(name, ",");
    const char *second = name + length + strspn(name + length, ", ");
    r->key = (pivot_key){find_column(r, name, length),
                         *second ? find_column(r, second, strlen(second)) : NOWHERE};
    if (r->key.first == NOWHERE || (*second && r->key.second == NOWHERE)) {
        return refuse_column(r, "pivot", r->key.first == NOWHERE ? name : second);
    }
    r->columns[r->key.first].role = ROLE_IGNORED;
    r->columns[*second ? r->key.second : r->key.first].role = ROLE_IGNORED;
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

/* Whether the first cell of the column comes again. */
static bool recurs(const reading *r, size_t index)
{
    const char *first = record_cell(&r->preview[r->first_data].cells, index);
    for (size_t i = r->first_data + 1; i < r->preview_count; i++) {
        if (strcmp(record_cell(&r->preview[i].cells, index), first) == 0) {
            return true;
        }
    }
    return false;
}

void reading_advise_on_text(reading *r, size_t index)
{
    if (r->date_column != NOWHERE && recurs(r, index)) {
        reading_advise(r, "pivot", "if it names the series of a long table", "%zu", index + 1);
    }
    reading_advise_ignoring(r, index, "to leave the column out");
}

/* Tickers such as 7203, 0700.HK and 3M are names, whatever they look like. */
static bool has_names(const reading *r, size_t index)
{
    const column *own = &r->columns[index];
    const key_name name = label_key_name(own->label);
    if (name == KEY_OTHER || (own->role != ROLE_NUMBER && own->role != ROLE_TEXT)) {
        return false;
    }
    const column_survey seen = reading_survey(r, index);
    if (own->role == ROLE_NUMBER && !seen.whole) {
        return false;
    }
    return name == KEY_PLAIN ||
           (r->date_column != NOWHERE &&
            (own->role == ROLE_TEXT || (2 * seen.numbers < seen.digit_first && recurs(r, index))));
}

bool reading_may_be_key(const reading *r, size_t index)
{
    const column *own = &r->columns[index];
    return own->holds_names ||
           (own->role == ROLE_NUMBER && label_key_name(own->label) != KEY_OTHER &&
            reading_survey(r, index).whole);
}

static bool may_number_rows(const reading *r, size_t index)
{
    const column *own = &r->columns[index];
    const bool named = label_column_name(own->label) >= NAME_OF_PERIOD ||
                       label_match(own->label, " scenario sample path trial draw state t ").first;
    if (own->role != ROLE_NUMBER || reading_has_fractions(r, index)) {
        return named && own->holds_names;
    }
    const column_survey seen = reading_survey(r, index);
    return seen.whole && (named || seen.dates == seen.rows);
}

/* Years and scenarios repeat in a long table, and so are not taken for dates at first. Numbers are
 * preferred to names. */
static size_t find_numbering(const reading *r)
{
    size_t found = NOWHERE;
    for (size_t j = r->width; j-- > 0;) {
        const bool better = found == NOWHERE || r->columns[j].role == ROLE_NUMBER ||
                            r->columns[found].role != ROLE_NUMBER;
        found = better && may_number_rows(r, j) ? j : found;
    }
    for (size_t j = 0; j < r->width && found != NOWHERE; j++) {
        if (j != found && (reading_is_key(r, j) || reading_may_be_key(r, j))) {
            return found;
        }
    }
    return NOWHERE;
}

/* Series that stand side by side, each with its own dates, need not be in step. */
static void check_other_dates(reading *r, size_t index)
{
    const column *own = &r->columns[index];
    if (r->date_column == NOWHERE || own->role != ROLE_DATE ||
        (own->named && strncasecmp(own->label, r->columns[r->date_column].label,
                                   strlen(r->columns[r->date_column].label)) != 0)) {
        return;
    }
    for (size_t i = r->first_data; i < r->preview_count; i++) {
        const record *row = &r->preview[i].cells;
        if (preview_kind(&r->preview[i], index) == CELL_DATE &&
            strcmp(row->cells[index], record_cell(row, r->date_column)) != 0) {
            reading_caution(
                r,
                "row %zu has different dates in columns %zu and %zu, yet is one scenario; if "
                "series stand side by side, upload each on its own and join them",
                row->row, r->date_column + 1, index + 1);
            return;
        }
    }
}

static tailopt_status leave_out_text(reading *r, size_t index)
{
    column *own = &r->columns[index];
    const column_survey seen = reading_survey(r, index);
    if (own->role == ROLE_TEXT && 2 * seen.digit_first > seen.rows) {
        const record *row = &r->preview[r->first_data].cells;
        reading_advise_on_text(r, index);
        return REFUSE(r, "",
                      "row %zu, column '%s': '%s' is neither a number nor a date that can be read; "
                      "remove any unit",
                      row->row, text_excerpt(own->label).text,
                      text_excerpt(record_cell(row, index)).text);
    }
    check_other_dates(r, index);
    own->content = own->role == ROLE_TEXT ? "text" : "dates or times";
    own->holds_names = own->role == ROLE_TEXT;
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
            reading_advise_ignoring(r, j, "to leave the later out");
            status = REFUSE(r, "", "columns %lld and %zu are both named '%s'; rename one",
                            json_integer_value(earlier), j + 1, text_excerpt(label).text);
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
    TRY(take_key(r));
    TRY(take_date_column(r));
    for (size_t j = 0; j < r->width; j++) {
        column *own = &r->columns[j];
        if (has_names(r, j)) {
            own->role = ROLE_IGNORED;
            own->content = "text";
            own->holds_names = true;
        } else if (own->role != ROLE_NUMBER && own->role != ROLE_IGNORED &&
                   !reading_is_date_column(r, j)) {
            TRY(leave_out_text(r, j));
        }
    }
    if (r->date_column == NOWHERE && !dates_are_declined(r)) {
        r->outcome->numbering = find_numbering(r);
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
