/* Writes a sheet as CSV, with its rows where they were, every digit that is stored, and dates as
 * 2024-01-31. Empty columns before and after all cells are left out. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "formats/text.h"
#include "server/datasets/files/unpacking.h"

enum { LAST_COLUMN = 16384, MAX_CELL_BYTES = 1 << 17, DAY = 86400 };

/* A row that has cells. Rows and columns count from 1. */
typedef struct {
    uint32_t row, first, last;
    uint32_t start; /* of its text */
} line;

typedef struct {
    unpacking *u;
    const workbook *book;
    buffer text, lines;   /* each line from its first cell to its last, and a `line` for each */
    line current;         /* `first` is 0 while it has no cell */
    uint32_t first, last; /* columns in use */
    size_t formulas, zero_formulas, hidden_rows;
    bool ended; /* what follows the cells has rows of another kind */

    /* The cell that is being read. */
    uint32_t column;
    char type[16];
    cell_style style;
    bool has_formula, in_value;
    string_state string;
    buffer value;
} sheet;

static tailopt_status refuse_cell(const sheet *s, const char *complaint)
{
    char letters[8] = "", *first = letters + sizeof letters - 1;
    for (uint32_t rest = s->column; rest > 0; rest = (rest - 1) / 26) {
        *--first = (char)('A' + (rest - 1) % 26);
    }
    return FAIL(s->u->error, TAILOPT_INVALID, "", "in the sheet '%s', cell %s%u %s",
                text_excerpt(json_string_value(s->u->file->sheet)).text, first, s->current.row,
                complaint);
}

static tailopt_status repeat(unpacking *u, buffer *out, char byte, size_t count)
{
    char run[64];
    memset(run, byte, sizeof run);
    for (size_t size; count > 0; count -= size) {
        size = count < sizeof run ? count : sizeof run;
        TRY(unpacking_append(u, out, run, size));
    }
    return TAILOPT_OK;
}

/* ---- Cells ---- */

/* _x000D_ is how a carriage return is stored. */
static tailopt_status write_quoted(sheet *s, const char *text)
{
    static const char RETURN[] = "_x000D_";
    TRY(repeat(s->u, &s->text, '"', 1));
    while (*text != '\0') {
        const bool is_return = strncmp(text, RETURN, strlen(RETURN)) == 0;
        const size_t length = is_return ? strlen(RETURN) : 1 + strcspn(text + 1, "\"_");
        TRY(repeat(s->u, &s->text, '"', *text == '"'));
        TRY(unpacking_append(s->u, &s->text, is_return ? "\r" : text, is_return ? 1 : length));
        text += length;
    }
    return repeat(s->u, &s->text, '"', 1);
}

static tailopt_status write_cell(sheet *s, const char *text)
{
    if (*text == '\0') {
        return TAILOPT_OK;
    }
    line *own = &s->current;
    own->first = own->first > 0 ? own->first : s->column;
    TRY(repeat(s->u, &s->text, ',', own->last > 0 ? s->column - own->last : 0));
    own->last = s->column;
    return strpbrk(text, ",\"\r\n_{[<") ? write_quoted(s, text)
                                        : unpacking_append(s->u, &s->text, text, strlen(text));
}

/* Days count from 1904, or from 1900 as if that had been a leap year. */
static tailopt_status write_date(sheet *s, double days)
{
    const double epoch = s->book->from_1904 ? 24107 : (days < 60 ? 25568 : 25569);
    const long long milliseconds = llround((days - epoch) * DAY * 1000);
    const int fraction = (int)((milliseconds % 1000 + 1000) % 1000);
    const date_text date = date_write((double)(milliseconds - fraction) / 1000);
    const bool time_only = s->style == SHOWN_AS_TIME && days < 1;
    const char *time = strchr(date.text, 'T');
    char text[2 * sizeof date.text];
    int length =
        snprintf(text, sizeof text, "%.*s", time_only ? 0 : (int)strlen("2024-01-31"), date.text);
    if (time || time_only || fraction > 0) {
        length +=
            sprintf(text + length, "%s%s", time_only ? "" : " ", time ? time + 1 : "00:00:00");
    }
    if (fraction > 0) {
        sprintf(text + length, ".%03d", fraction);
    }
    return write_cell(s, text);
}

/* Numbers take the decimal mark that the options give for those stored as text. */
static tailopt_status write_number(sheet *s, char *text)
{
    enum { EARLIEST_DAY = -300000, LATEST_DAY = 400000 };
    char *end = text;
    const double days = s->style != SHOWN_AS_NUMBER ? strtod(text, &end) : NAN;
    if (end > text && *end == '\0' && days > EARLIEST_DAY && days < LATEST_DAY) {
        return write_date(s, days);
    }
    const char *decimal = s->u->options->decimal;
    char *point = strchr(text, '.');
    s->u->file->has_points |= point != NULL;
    if (point && decimal && (*decimal == ',' || strcasecmp(decimal, "comma") == 0)) {
        *point = ',';
    }
    return write_cell(s, text);
}

static tailopt_status write_shared(sheet *s, const char *text)
{
    const workbook *book = s->book;
    const unsigned long index = strtoul(text, NULL, 10);
    uint32_t start;
    if (index >= book->string_starts.size / sizeof start) {
        return refuse_cell(s, "refers to a text that the workbook lacks");
    }
    memcpy(&start, book->string_starts.bytes + index * sizeof start, sizeof start);
    return write_cell(s, book->strings.bytes + start);
}

static tailopt_status end_cell(sheet *s)
{
    if (s->value.size == 0) {
        return s->has_formula && strcmp(s->type, "str") != 0
                   ? refuse_cell(s, "has a formula without a value; open the workbook in a "
                                    "spreadsheet program, and save it")
                   : TAILOPT_OK;
    }
    char *text = s->value.bytes;
    s->formulas += s->has_formula;
    s->zero_formulas += s->has_formula && strcmp(text, "0") == 0;
    if (s->column <= s->current.last || s->current.row == 0) {
        return refuse_cell(s, "is out of order");
    }
    if (strcmp(s->type, "s") == 0) {
        return write_shared(s, text);
    }
    if (strcmp(s->type, "b") == 0) {
        return write_cell(s, *text == '0' ? "FALSE" : "TRUE");
    }
    return *s->type == '\0' || strcmp(s->type, "n") == 0 ? write_number(s, text)
                                                         : write_cell(s, text);
}

/* A cell or a row that states no place follows the one before. */
static tailopt_status start_cell(sheet *s, const char **attributes)
{
    uint32_t column = 0;
    for (const char *at = xml_attribute(attributes, "r");
         *at >= 'A' && *at <= 'Z' && column <= LAST_COLUMN; at++) {
        column = 26 * column + (uint32_t)(*at - 'A' + 1);
    }
    s->column = column > 0 ? column : s->column + 1;
    const char *type = xml_attribute(attributes, "t");
    *(char *)mempcpy(s->type, type, strnlen(type, sizeof s->type - 1)) = '\0';
    const unsigned long style = strtoul(xml_attribute(attributes, "s"), NULL, 10);
    s->style =
        style < s->book->styles.size ? (cell_style)s->book->styles.bytes[style] : SHOWN_AS_NUMBER;
    s->has_formula = false;
    s->value.size = 0;
    return s->column <= LAST_COLUMN ? TAILOPT_OK : refuse_cell(s, "lies beyond the last column");
}

/* ---- Rows ---- */

static tailopt_status end_line(sheet *s)
{
    const line own = s->current;
    s->current = (line){.row = own.row, .start = (uint32_t)s->text.size};
    if (own.first == 0) {
        return TAILOPT_OK;
    }
    s->first = own.first < s->first ? own.first : s->first;
    s->last = own.last > s->last ? own.last : s->last;
    return unpacking_append(s->u, &s->lines, &own, sizeof own);
}

static tailopt_status start_row(sheet *s, const char **attributes)
{
    TRY(end_line(s));
    const char *stated = xml_attribute(attributes, "r");
    const unsigned long row = *stated ? strtoul(stated, NULL, 10) : s->current.row + 1UL;
    if (row <= s->current.row || row > DATASET_MAX_ROWS) {
        return FAIL(s->u->error, TAILOPT_INVALID, "",
                    "the sheet's row %lu is out of order, or beyond row %d", row, DATASET_MAX_ROWS);
    }
    s->current.row = (uint32_t)row;
    s->column = 0;
    s->hidden_rows += xml_flag(attributes, "hidden");
    return TAILOPT_OK;
}

static tailopt_status start_element(void *context, const char *name, const char **attributes)
{
    sheet *s = context;
    string_state_follow(&s->string, name, true);
    s->in_value = strcmp(name, "v") == 0;
    s->has_formula |= strcmp(name, "f") == 0;
    if (strcmp(name, "c") == 0) {
        return start_cell(s, attributes);
    }
    return strcmp(name, "row") == 0 && !s->ended ? start_row(s, attributes) : TAILOPT_OK;
}

static tailopt_status end_element(void *context, const char *name)
{
    sheet *s = context;
    string_state_follow(&s->string, name, false);
    s->in_value = false;
    s->ended |= strcmp(name, "sheetData") == 0;
    return strcmp(name, "c") == 0 ? end_cell(s) : TAILOPT_OK;
}

static tailopt_status take_text(void *context, const char *text, size_t size)
{
    sheet *s = context;
    if (s->ended || (!s->in_value && !s->string.in_text)) {
        return TAILOPT_OK;
    }
    if (s->value.size + size > MAX_CELL_BYTES) {
        return refuse_cell(s, "is over 128 KiB long");
    }
    buffer_append(&s->value, text, size);
    return s->value.failed ? FAIL_NO_MEMORY(s->u->error) : TAILOPT_OK;
}

/* The width is known only once all rows are read. */
static tailopt_status pad_lines(const sheet *s)
{
    const line *lines = (const line *)s->lines.bytes;
    const size_t count = s->lines.size / sizeof *lines;
    buffer *out = &s->u->file->unpacked;
    for (size_t k = 0; k < count; k++) {
        const size_t end = k + 1 < count ? lines[k + 1].start : s->text.size;
        TRY(repeat(s->u, out, '\n', lines[k].row - (k > 0 ? lines[k - 1].row : 1)));
        TRY(repeat(s->u, out, ',', lines[k].first - s->first));
        TRY(unpacking_append(s->u, out, s->text.bytes + lines[k].start, end - lines[k].start));
        TRY(repeat(s->u, out, ',', s->last - lines[k].last));
    }
    return repeat(s->u, out, '\n', count > 0);
}

static tailopt_status read_sheet(sheet *s, const char *member)
{
    unpacking *u = s->u;
    TRY(xml_read(u, member, &(xml_visitor){start_element, end_element, take_text}, s));
    TRY(end_line(s));
    /* Programs that write formulas without calculating them store 0 for each. */
    if (s->book->awaits_calculation && s->formulas > 0 && s->zero_formulas == s->formulas) {
        return FAIL(u->error, TAILOPT_INVALID, "",
                    "the sheet's formulas have never been calculated; open the workbook in a "
                    "spreadsheet program, and save it");
    }
    if (s->hidden_rows > 0 &&
        json_array_append_new(
            u->file->warnings,
            json_sprintf("rows that the sheet hides or filters out were read too (%zu)",
                         s->hidden_rows)) != 0) {
        return FAIL_NO_MEMORY(u->error);
    }
    return pad_lines(s);
}

tailopt_status sheet_unpack(unpacking *u, const workbook *book, const char *member)
{
    sheet s = {.u = u, .book = book, .first = LAST_COLUMN};
    const tailopt_status status = read_sheet(&s, member);
    buffer_release(&s.text);
    buffer_release(&s.lines);
    buffer_release(&s.value);
    return status;
}
