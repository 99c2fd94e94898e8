/* Tells what each column holds from the bulk of the preview, and from that which rows at the top
 * are titles, which is the header, and where the data start. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "server/datasets/reading.h"

static size_t count_kind(const preview_row *row, cell_kind kind)
{
    size_t count = 0;
    for (size_t j = 0; j < row->cells.count; j++) {
        count += row->kinds[j] == kind;
    }
    return count;
}

/* How much a row looks like data, so that a few lines of "name, value" do not outvote it. */
static size_t weight(const preview_row *row)
{
    const size_t numbers = count_kind(row, CELL_NUMBER);
    return numbers > 0 ? numbers + count_kind(row, CELL_DATE) : 0;
}

static size_t find_usual_count(const reading *r, const size_t *weights)
{
    size_t usual = 0, most = 0;
    for (size_t i = 0; i < r->preview_count; i++) {
        if (r->preview[i].cells.count == usual) {
            continue;
        }
        size_t votes = 0;
        for (size_t k = 0; k < r->preview_count; k++) {
            votes += r->preview[k].cells.count == r->preview[i].cells.count ? weights[k] : 0;
        }
        if (votes > most) {
            most = votes;
            usual = r->preview[i].cells.count;
        }
    }
    return usual;
}

static bool ends_in_letter(const char *number)
{
    return isalpha((unsigned char)number[strlen(number) - 1]);
}

/* Values among text are more likely data with faults, which must be reported, than notes. */
static column vote_on_column(const reading *r, const size_t *weights, size_t index)
{
    size_t votes[CELL_TEXT + 1] = {0}, scaled = 0;
    for (size_t i = 0; i < r->preview_count; i++) {
        const preview_row *row = &r->preview[i];
        const size_t weight = row->cells.count == r->usual_count ? weights[i] : 0;
        votes[preview_kind(row, index)] += weight;
        scaled += preview_kind(row, index) == CELL_NUMBER && ends_in_letter(row->cells.cells[index])
                      ? weight
                      : 0;
    }
    votes[CELL_NUMBER] -= votes[CELL_TEXT] >= scaled ? scaled : 0; /* among names, 3M is one */
    if (votes[CELL_DATE] > votes[CELL_NUMBER] && 3 * votes[CELL_DATE] >= votes[CELL_TEXT]) {
        return (column){.role = ROLE_DATE};
    }
    if (votes[CELL_TIME] > votes[CELL_NUMBER] && 3 * votes[CELL_TIME] >= votes[CELL_TEXT]) {
        return (column){.role = ROLE_TIME};
    }
    return (column){.role = 3 * votes[CELL_NUMBER] >= votes[CELL_TEXT] ? ROLE_NUMBER : ROLE_TEXT,
                    .blank = votes[CELL_NUMBER] + votes[CELL_GAP] == 0};
}

static tailopt_status refuse_no_numbers(reading *r)
{
    const record *last = &r->preview[r->preview_count - 1].cells;
    if (r->preview_count == 1) {
        return REFUSE(r, "", "the file has no rows of data, only row %zu, which starts '%s'",
                      last->row, text_excerpt(last->cells[0]).text);
    }
    reading_advise(r, "skip_rows", "to reach the table below them", "%zu", last->row);
    for (const char *other = r->options->delimiter ? ",;\t" : ""; *other != '\0'; other++) {
        reading_advise(r, "delimiter", "to part the cells", "%s", delimiter_name(*other));
    }
    return REFUSE(r, "", "rows %zu to %zu hold no numbers, and the last starts '%s'",
                  r->preview[0].cells.row, last->row, text_excerpt(last->cells[0]).text);
}

static tailopt_status vote_on_roles(reading *r)
{
    size_t *weights = arena_alloc(&r->memory, r->preview_count, sizeof *weights), widest = 0;
    for (size_t i = 0; weights && i < r->preview_count; i++) {
        weights[i] = weight(&r->preview[i]);
        widest = r->preview[i].cells.count > widest ? r->preview[i].cells.count : widest;
    }
    r->columns = arena_alloc(&r->memory, widest, sizeof *r->columns);
    if (!weights || !r->columns) {
        return FAIL_NO_MEMORY(r->error);
    }
    r->usual_count = find_usual_count(r, weights);
    r->date_column = NOWHERE;
    for (size_t j = r->usual_count; j-- > 0;) {
        r->columns[j] = vote_on_column(r, weights, j);
        r->date_column = r->columns[j].role == ROLE_DATE ? j : r->date_column;
    }
    return r->usual_count > 0 ? TAILOPT_OK : refuse_no_numbers(r);
}

/* ---- What a row has in the columns of numbers and of dates ---- */

typedef struct {
    size_t numbers, words, blanks, dashes; /* in the columns of numbers */
    bool dated, word_for_date;
    bool whole; /* its numbers are all plain digits */
} row_content;

static bool is_digits(const char *text)
{
    return text[strspn(text, "0123456789")] == '\0';
}

static row_content content_of(const reading *r, const preview_row *row)
{
    const cell_kind date = preview_kind(row, r->date_column);
    row_content content = {
        .dated = date == CELL_DATE, .word_for_date = date == CELL_TEXT, .whole = true};
    for (size_t j = 0; j < r->usual_count; j++) {
        const cell_kind kind = preview_kind(row, j);
        if (r->columns[j].role == ROLE_NUMBER) {

            content.numbers += kind == CELL_NUMBER;
            content.words += kind > CELL_NUMBER;
            content.blanks += kind == CELL_EMPTY && !r->columns[j].blank;
            content.dashes += strcmp(record_cell(&row->cells, j), "-") == 0;
            content.whole &= kind != CELL_NUMBER || is_digits(row->cells.cells[j]);
        }
    }
    return content;
}

static bool has_digit_for_date(const reading *r, const preview_row *row)
{
    return strpbrk(record_cell(&row->cells, r->date_column), "0123456789") != NULL;
}

static bool is_surely_data(const reading *r, const preview_row *row)
{
    const row_content content = content_of(r, row);
    const bool name_and_value = row->cells.filled == 2 && row->kinds[0] == CELL_TEXT &&
                                (r->usual_count > 2 || r->columns[0].role == ROLE_NUMBER);
    const bool title = row->cells.count == 1 && r->usual_count > 1;
    return content.numbers > 0 && !title &&
           (r->date_column != NOWHERE ? content.dated : !name_and_value);
}

static bool is_words(const reading *r, const preview_row *row)
{
    const row_content content = content_of(r, row);
    return content.numbers == 0 && !content.dated && (content.words > 0 || content.word_for_date);
}

static bool could_be_header(const reading *r, const preview_row *row)
{
    const row_content content = content_of(r, row);
    const bool title = row->cells.filled == 1 && row->cells.count != r->usual_count;
    const bool padded_title = row->cells.filled == 1 && content.blanks > 0;
    return is_words(r, row) && content.words > 0 && !title && !padded_title;
}

static int compare_text(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Rows of units and of group names repeat themselves, leave blanks or use brackets. */
static int header_merit(reading *r, const preview_row *row)
{
    const char **names = arena_alloc(&r->memory, r->usual_count, sizeof *names);
    size_t count = 0;
    bool proper = true;
    for (size_t j = 0; names && j < row->cells.filled && j < r->usual_count; j++) {
        const char *name = row->cells.cells[j];
        if (r->columns[j].role == ROLE_NUMBER && (j > 0 || *name != '\0')) {
            names[count++] = name;
            proper &= !strchr("([", *name);
        }
    }
    if (count > 1) {
        qsort(names, count, sizeof *names, compare_text);
    }
    for (size_t k = 1; k < count; k++) {
        proper &= strcmp(names[k - 1], names[k]) != 0;
    }
    const bool complete = row->cells.count >= r->usual_count && row->cells.filled <= r->usual_count;
    return 4 * (proper && complete) + 2 * (content_of(r, row).blanks == 0) +
           label_names_dates(record_cell(&row->cells, r->date_column));
}

/* ---- Finding the header ---- */

/* Among the rows of words that stand together above row `data`. */
static tailopt_status find_worded_header(reading *r, size_t data)
{
    const preview_row *rival = NULL;
    int best = -1;
    for (size_t i = data; i-- > 0;) {
        const preview_row *row = &r->preview[i];
        if (r->header && (row->cells.row + 1 != row[1].cells.row || !is_words(r, row))) {
            break;
        }
        const int merit = could_be_header(r, row) ? header_merit(r, row) : -1;
        if (merit >= 0 && merit >= best) {
            rival = merit == best ? r->header : NULL;
            r->header = row;
            best = merit;
        }
    }
    if (!rival) {
        return TAILOPT_OK;
    }
    reading_advise(r, "skip_rows", "for the first", "%zu", r->header->cells.row - 1);
    reading_advise(r, "skip_rows", "for the second", "%zu", rival->cells.row - 1);
    return REFUSE(r, "", "row %zu ('%s') and row %zu ('%s') could each be the header",
                  r->header->cells.row,
                  text_excerpt(r->header->cells.cells[r->header->cells.filled - 1]).text,
                  rival->cells.row, text_excerpt(rival->cells.cells[rival->cells.filled - 1]).text);
}

/* As pandas names columns by default, or as years do, above rows that are not whole numbers. */
static bool counts_columns(const reading *r, size_t index)
{
    const preview_row *row = &r->preview[index];
    size_t count = 0;
    long expected = 0;
    for (size_t j = 0; j < row->cells.count; j++) {
        if (row->kinds[j] == CELL_NUMBER) {
            const char *text = row->cells.cells[j];
            if (strlen(text) > 4 || (count++ > 0 && strtol(text, NULL, 10) != expected)) {
                return false;
            }
            expected = strtol(text, NULL, 10) + 1;
        }
    }
    for (size_t i = index + 1; i < r->preview_count; i++) {
        if (content_of(r, &r->preview[i]).whole) {
            return false;
        }
    }
    return count > 1 && index + 2 < r->preview_count;
}

/* Tickers, years and maturities make headers with numbers in them. */
static tailopt_status check_first_row(reading *r)
{
    const preview_row *row = &r->preview[r->first_data];
    const row_content content = content_of(r, row);
    const bool undated = r->date_column != NOWHERE && !has_digit_for_date(r, row);
    if (content.numbers == 0 || content.dated) {
        return TAILOPT_OK;
    }
    if (undated || r->header_option == HEADER_PRESENT ||
        (content.whole && (content.words > 0 || counts_columns(r, r->first_data)))) {
        r->header = row;
        if (r->header_option == HEADER_UNKNOWN) {
            reading_warn(r,
                         "row %zu has numbers, but was taken as the header; if it is data, set "
                         "header=false",
                         row->cells.row);
        }
    } else if (content.words > 0) {
        reading_advise(r, "header", "if it names the columns", "true");
        reading_advise(r, "header", "if it is data", "false");
        return REFUSE(r, "", "row %zu has both words and numbers, and there is no header above it",
                      row->cells.row);
    }
    return TAILOPT_OK;
}

/* Rows above the first sure one are data too if they have its cells and are more than words. */
static size_t start_of_data(const reading *r, size_t sure)
{
    while (sure > 0 && r->preview[sure - 1].cells.count == r->usual_count &&
           !is_words(r, &r->preview[sure - 1])) {
        sure--;
    }
    return sure;
}

/* Among the few rows above row `data`; or at the top, if the options say where that is. */
static bool find_stacked_header(reading *r, size_t data)
{
    enum { ROWS_TRIED = 4 };
    const size_t first = r->options->skip_rows || data < ROWS_TRIED ? 0 : data - ROWS_TRIED;
    for (size_t i = first; i + 1 < data && (i == 0 || !r->options->skip_rows); i++) {
        if (reading_are_stacked(r, &r->preview[i].cells, &r->preview[i + 1].cells)) {
            r->upper = &r->preview[i];
            r->header = r->upper + 1;
            return true;
        }
    }
    return false;
}

static tailopt_status detect_header(reading *r)
{
    size_t sure = 0;
    while (sure + 1 < r->preview_count && !is_surely_data(r, &r->preview[sure])) {
        sure++;
    }
    r->first_data = r->options->skip_rows ? 0 : start_of_data(r, sure);
    if (r->header_option == HEADER_ABSENT || find_stacked_header(r, sure)) {
        return TAILOPT_OK;
    }
    if (r->options->skip_rows) {
        r->header = is_words(r, r->preview) ? r->preview : NULL;
    } else {
        TRY(find_worded_header(r, sure));
    }
    if (!r->header) {
        TRY(check_first_row(r));
    }
    if (!r->header && r->header_option == HEADER_PRESENT) {
        r->header = &r->preview[r->first_data];
    }
    return TAILOPT_OK;
}

/* Such as a row of units, in which a dash stands for none. */
static bool is_subheading(const reading *r, const preview_row *row)
{
    const row_content content = content_of(r, row);
    if (r->date_column == NOWHERE) {
        return content.numbers == 0 && (content.words > 0 || content.dashes > 0);
    }
    return content.numbers == 0 && !has_digit_for_date(r, row);
}

tailopt_status reading_find_header(reading *r)
{
    TRY(vote_on_roles(r));
    TRY(detect_header(r));
    r->width = r->usual_count;
    if (r->header) {
        const record *names = &r->header->cells;
        r->width = names->count < r->width ? names->count : r->width;
        r->width = names->filled > r->width ? names->filled : r->width;
        r->first_data = (size_t)(r->header - r->preview) + 1;
        while (r->first_data < r->preview_count && is_subheading(r, &r->preview[r->first_data])) {
            r->first_data++;
        }
    }
    if (r->first_data == r->preview_count) {
        return REFUSE(r, "header", "the file has no rows of data below its header");
    }
    const preview_row *above = &r->preview[r->first_data - (r->first_data > 0)];
    if (r->header && above > r->header && above->cells.filled == 1 &&
        label_names_dates(above->cells.cells[0])) {
        r->corner = above;
    }
    for (size_t i = 0; i < r->first_data; i++) {
        if (&r->preview[i] != r->header && &r->preview[i] != r->upper &&
            &r->preview[i] != r->corner) {
            reading_skip_row(r, &r->preview[i].cells);
        }
    }
    return TAILOPT_OK;
}
