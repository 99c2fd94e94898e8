/* Names the columns, and settles from names, options and the preview which of them are data. */
#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "server/datasets/numbers.h"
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
        name += length + strspn(name + length, ", ");
    }
    return TAILOPT_OK;
}

/* ---- What the preview shows of a column ---- */

typedef struct {
    size_t rows, dates, digit_first;
    bool whole, rising, falling, counting; /* all are whole numbers; and how they run */
    double least, greatest;
} column_survey;

static column_survey survey(const reading *r, size_t index)
{
    column_survey seen = {0, 0, 0, true, true, true, true, INFINITY, -INFINITY};
    double before = NAN;
    for (size_t i = r->first_data; i < r->preview_count; i++) {
        const record *row = &r->preview[i].cells;
        const char *text = record_cell(row, index);
        written_number number = {NAN, false};
        written_date date;
        if (row->filled == 1 && r->preview[i].kinds[0] == CELL_TEXT) {
            continue; /* a note below the table */
        }
        seen.rows++;
        seen.dates += date_read(text, &date);
        seen.digit_first += isdigit((unsigned char)text[strspn(text, "+-.(")]) != 0;
        seen.whole &= text[strspn(text, "0123456789")] == '\0' && number_read(text, '.', &number);
        seen.rising &= !(number.value <= before);
        seen.falling &= !(number.value >= before);
        seen.counting &= isnan(before) || number.value == before + 1;
        seen.least = fmin(seen.least, number.value);
        seen.greatest = fmax(seen.greatest, number.value);
        before = number.value;
    }
    return seen;
}

/* ---- The date column ---- */

/* A first column of whole numbers that run one way, under a name such as "year", or in the form
 * 202401 or 20240131 under any. */
static bool numbers_are_dates(const reading *r)
{
    const column_survey seen = survey(r, 0);
    if (r->width == 1 || !seen.whole || seen.rows < 3 || !(seen.rising || seen.falling)) {
        return false;
    }
    const bool one_word = !strpbrk(r->columns[0].label, " _/");
    const bool months = seen.least > 190000 && seen.greatest < 210000 && !r->columns[0].named;
    const bool days = seen.least > 19000000 && seen.greatest < 21000000;
    return ((months || days) && seen.dates == seen.rows) ||
           (one_word && label_has_word(r->columns[0].label, " year month week day jahr ")) ||
           (seen.least > 1e8 && label_has_word(r->columns[0].label, " time epoch "));
}

static size_t detect_date_column(const reading *r)
{
    size_t found = NOWHERE;
    int best = 0;
    for (size_t j = 0; j < r->width; j++) {
        const column *own = &r->columns[j];
        const int merit = 2 * (own->role == ROLE_DATE) + label_names_dates(own->label);
        if (merit > best && own->role != ROLE_IGNORED) {
            found = j;
            best = merit;
        }
    }
    return found == NOWHERE && r->columns[0].role == ROLE_NUMBER && numbers_are_dates(r) ? 0
                                                                                         : found;
}

static tailopt_status choose_date_column(reading *r)
{
    const char *given = r->options->date_column;
    r->date_column = r->time_column = NOWHERE;
    if (given && strcasecmp(given, "none") == 0) {
        return TAILOPT_OK;
    }
    r->date_column = given ? find_column(r, given, strlen(given)) : detect_date_column(r);
    if (r->date_column == NOWHERE && given) {
        return refuse_column(r, "date_column", given);
    }
    for (size_t j = r->width; j-- > 0;) {
        r->time_column = r->columns[j].role == ROLE_TIME ? j : r->time_column;
    }
    if (r->date_column == NOWHERE) {
        r->date_column = r->time_column;
    }
    if (r->date_column != NOWHERE) {
        column *dates = &r->columns[r->date_column];
        const column_survey seen = survey(r, r->date_column);
        r->dates_are_numbers = dates->role == ROLE_NUMBER && 2 * seen.dates <= seen.rows;
        dates->role = dates->role == ROLE_TIME ? ROLE_TIME : ROLE_DATE;
    }
    return TAILOPT_OK;
}

/* ---- The other columns ---- */

static tailopt_status leave_out_text(reading *r, size_t index)
{
    column *own = &r->columns[index];
    const column_survey seen = survey(r, index);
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

/* pandas and R write their row numbers as a first column with no name. */
static void check_row_numbers(reading *r)
{
    column *first = &r->columns[0];
    const column_survey seen = survey(r, 0);
    if (first->role != ROLE_NUMBER || r->width == 1 || !seen.whole) {
        return;
    }
    if (r->header && (!first->named || strcmp(first->label, "Unnamed: 0") == 0)) {
        first->role = ROLE_IGNORED;
        reading_warn(
            r, "the first column has whole numbers and no name, and was left out as row numbers");
    } else if (seen.counting && seen.rows > 2 && seen.least <= 1) {
        reading_warn(r, "column '%s' counts the rows; if it is not data, set ignore=1",
                     text_excerpt(first->label).text);
    }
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
    TRY(choose_date_column(r));
    for (size_t j = 0; j < r->width; j++) {
        const column_role role = r->columns[j].role;
        if (role != ROLE_NUMBER && role != ROLE_IGNORED && j != r->date_column &&
            j != r->time_column) {
            TRY(leave_out_text(r, j));
        }
    }
    check_row_numbers(r);
    if (!r->header && r->header_option == HEADER_UNKNOWN) {
        reading_warn(r,
                     "the file has no header, so the columns are named by position; if row %zu "
                     "names them, set header=true",
                     r->preview[r->first_data].cells.row);
    }
    return check_distinct(r);
}
