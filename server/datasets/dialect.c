/* The delimiter is the one under which most of the first rows' text reads as numbers and dates. */
#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "server/datasets/numbers.h"
#include "server/datasets/reading.h"

/* A preview has at most this many rows; fewer, down to the least, if they hold many bytes. */
enum { PREVIEW_ROWS = 300, LEAST_PREVIEW_ROWS = 20, PREVIEW_BYTES = 1 << 20 };
/* Up to this size, it is quicker to search a file for a delimiter than to try that. */
enum { SEARCHED_BYTES = 4 << 20 };

typedef struct {
    const reading *r;
    char delimiter;
    arena memory;
    preview_row *rows;
    size_t count, bytes;
    size_t score;  /* the bytes in numbers and dates, with a delimiter for each */
    size_t widest; /* row with a number or a date */
    tailopt_status status;
    tailopt_error error;
} trial;

/* Beside numbers and dates 3M is a number, where in a header it is a maturity. */
static void notice_scaled_numbers(const record *row, cell_kind *kinds)
{
    bool has_values = false;
    for (size_t j = 0; j < row->count; j++) {
        has_values |= kinds[j] == CELL_NUMBER || kinds[j] == CELL_DATE;
    }
    for (size_t j = 0; j < row->count && has_values; j++) {
        written_number number;
        if (kinds[j] == CELL_TEXT && number_read_scaled(row->cells[j], '.', &number)) {
            kinds[j] = CELL_NUMBER;
        }
    }
}

static tailopt_status preview_record(void *context, const record *row, bool *enough)
{
    trial *t = context;
    const char *last = row->cells[row->count - 1];
    const size_t bytes = (size_t)(last - row->cells[0]) + strlen(last) + 1;
    const char *text = arena_copy(&t->memory, row->cells[0], bytes, 1);
    const char **cells = arena_alloc(&t->memory, row->count, sizeof *cells);
    cell_kind *kinds = arena_alloc(&t->memory, row->count, sizeof *kinds);
    if (!text || !cells || !kinds) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t j = 0; j < row->count; j++) {
        cells[j] = text + (row->cells[j] - row->cells[0]);
        kinds[j] = reading_cell_kind(t->r, cells[j]);
    }
    notice_scaled_numbers(row, kinds);
    for (size_t j = 0; j < row->count; j++) {
        if (kinds[j] == CELL_NUMBER || kinds[j] == CELL_DATE) {
            t->score += strlen(cells[j]) + 1;
            t->widest = row->count > t->widest ? row->count : t->widest;
        }
    }
    t->rows[t->count++] = (preview_row){{row->row, row->count, row->filled, cells}, kinds};
    t->bytes += bytes;
    *enough =
        t->count == PREVIEW_ROWS || (t->count >= LEAST_PREVIEW_ROWS && t->bytes > PREVIEW_BYTES);
    return TAILOPT_OK;
}

static trial try_delimiter(const reading *r, char delimiter)
{
    trial t = {.r = r, .delimiter = delimiter, .status = TAILOPT_NO_MEMORY};
    record_source source = r->source;
    source.delimiter = delimiter;
    t.rows = arena_alloc(&t.memory, PREVIEW_ROWS, sizeof *t.rows);
    if (t.rows) {
        t.status = records_scan(&source, preview_record, &t, &t.error);
    }
    return t;
}

/* Whether the delimiter seems to cut single numbers in two, as a comma does 0,05: it leaves uneven
 * rows, digits after a zero, or two columns under one name. */
static bool cuts_numbers(const trial *t)
{
    bool uneven_or_padded = false;
    for (size_t i = 0; i < t->count; i++) {
        const preview_row *own = &t->rows[i];
        const record *row = &own->cells;
        const char *second = record_cell(row, 1);
        if (own->kinds[0] == CELL_NUMBER) {
            uneven_or_padded |=
                row->count != t->widest || (second[0] == '0' && isdigit((unsigned char)second[1]));
        } else if (i + 1 < t->count && own[1].kinds[0] == CELL_NUMBER &&
                   own[1].cells.row == row->row + 1) {
            return row->count == 1 || (t->delimiter == ' ' && row->count != t->widest);
        }
    }
    return uneven_or_padded;
}

static bool is_better(const trial *candidate, const trial *best)
{
    const bool parts_cells =
        candidate->count > 0 && candidate->rows[candidate->count - 1].cells.count > 1;
    if (candidate->status != TAILOPT_OK && parts_cells && candidate->delimiter != ' ' &&
        best->widest <= 1) {
        return true; /* its fault, which cut the trial short, is the one to report */
    }
    if (candidate->score != best->score) {
        /* A space that frees a number or two from the words beside them proves nothing. */
        return candidate->score > (candidate->delimiter == ' ' ? 2 : 1) * best->score;
    }
    if (candidate->score == 0) {
        return candidate->status != TAILOPT_OK && candidate->delimiter == ',';
    }
    return best->delimiter == NO_DELIMITER && candidate->widest > 1 && !cuts_numbers(candidate);
}

/* Spaces also part the words of a text, so they are tried only if nothing else parts the cells. */
static trial best_trial(reading *r)
{
    trial best = try_delimiter(r, r->source.delimiter ? r->source.delimiter : NO_DELIMITER);
    for (const char *next = r->source.delimiter ? "" : "\t;|, "; *next != '\0'; next++) {
        if (best.status == TAILOPT_NO_MEMORY || (*next == ' ' && best.delimiter != NO_DELIMITER)) {
            break;
        }
        if (*next != ',' && r->source.size <= SEARCHED_BYTES &&
            !memchr(r->source.text, *next, r->source.size)) {
            continue;
        }
        trial candidate = try_delimiter(r, *next);
        if (candidate.status == TAILOPT_NO_MEMORY || is_better(&candidate, &best)) {
            arena_release(&best.memory);
            best = candidate;
            continue;
        }
        if (best.delimiter == NO_DELIMITER && candidate.score == best.score &&
            candidate.widest > 1) {
            reading_warn(r, "the file was read as one column; if it has more, set delimiter=%s",
                         delimiter_name(*next));
        }
        arena_release(&candidate.memory);
    }
    return best;
}

/* Excel takes the delimiter from a first line such as sep=; */
static void take_declaration(reading *r)
{
    const char *text = r->source.text;
    if (r->source.size > 5 && strncasecmp(text, "sep=", 4) == 0 && strchr(",;\t|", text[4]) &&
        strchr("\r\n", text[5])) {
        r->source.delimiter = r->source.delimiter ? r->source.delimiter : text[4];
        r->source.skipped += r->source.skipped == 0;
    }
}

tailopt_status reading_find_dialect(reading *r)
{
    take_declaration(r);
    const trial best = best_trial(r);
    const bool failed = r->memory.failed;
    r->memory = best.memory; /* which was empty until now */
    r->memory.failed |= failed;
    if (best.status == TAILOPT_NO_MEMORY) {
        return FAIL_NO_MEMORY(r->error);
    }
    if (best.status != TAILOPT_OK) {
        return REFUSE(r, "", "%s", best.error.detail);
    }
    if (best.count == 0) {
        return r->options->skip_rows
                   ? REFUSE(r, "skip_rows", "the file has nothing after row %zu", r->source.skipped)
                   : REFUSE(r, "", "the file is empty");
    }
    r->source.delimiter = best.delimiter;
    r->preview = best.rows;
    r->preview_count = best.count;
    return TAILOPT_OK;
}
