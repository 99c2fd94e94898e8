#include "server/datasets/records.h"

#include <csv.h>
#include <endian.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "server/datasets/dataset.h"

enum { SEARCH_BYTES = 512, CHUNK_BYTES = 1 << 14, PLAIN_BYTES = 1 << 18, MAX_ROW_BYTES = 1 << 21 };

typedef struct {
    const record_source *source;
    record_visitor *visit;
    void *context;
    tailopt_error *error;
    tailopt_status status;
    bool ended;
    bool within_row;   /* libcsv holds the start of one */
    bool after_return; /* the last thing read was a carriage return */
    record row;
    size_t used;
    size_t room;
    char *text; /* [room], after the cells; a word more may be read */
    const char *cells[];
} scanner;

static size_t blank_at(const char *text, size_t size)
{
    if (size >= 1 && (*text == ' ' || *text == '\t' || *text == '\x1A')) {
        return 1; /* the last is the end-of-file mark of DOS */
    }
    return size >= 2 && memcmp(text, "\u00a0", 2) == 0 ? 2 : 0;
}

static const char *trim(const char *text, size_t *size)
{
    for (size_t blank; (blank = blank_at(text, *size)) > 0; *size -= blank) {
        text += blank;
    }
    while (*size > 0) {
        if (blank_at(text + *size - 1, 1) > 0) {
            *size -= 1;
        } else if (*size >= 2 && blank_at(text + *size - 2, 2) == 2) {
            *size -= 2;
        } else {
            break;
        }
    }
    return text;
}

static void refuse_long_row(scanner *scan)
{
    scan->status = FAIL(scan->error, TAILOPT_INVALID, "",
                        "row %zu is over %d bytes long, or has a quotation mark that is not closed",
                        scan->row.row, MAX_ROW_BYTES);
    scan->ended = true;
}

/* Between spaces nothing is no cell, and neither is the mark before a header. */
static bool is_padding(char delimiter, size_t index, const char *text, size_t size)
{
    return delimiter == ' ' && (size == 0 || (index == 0 && size == 1 && *text == '#'));
}

static void end_cell(void *bytes, size_t size, void *context)
{
    scanner *scan = context;
    scan->after_return = false;
    const char *text = trim(size > 0 ? bytes : "", &size);
    if (scan->ended || is_padding(scan->source->delimiter, scan->row.count, text, size)) {
        return;
    }
    if (scan->row.count == DATASET_MAX_COLUMNS) {
        scan->status = FAIL(scan->error, TAILOPT_INVALID, "", "row %zu has over %d columns",
                            scan->row.row, DATASET_MAX_COLUMNS);
        scan->ended = true;
    } else if (size >= scan->room - scan->used) {
        refuse_long_row(scan);
    } else {
        char *copy = memcpy(scan->text + scan->used, text, size);
        copy[size] = '\0';
        scan->used += size + 1;
        scan->cells[scan->row.count++] = copy;
        scan->row.filled = size > 0 ? scan->row.count : scan->row.filled;
    }
}

static void end_row(int terminator, void *context)
{
    scanner *scan = context;
    const bool second_half = scan->after_return && terminator == '\n';
    scan->after_return = terminator == '\r';
    scan->within_row = false;
    if (scan->ended || second_half) {
        return;
    }
    if (scan->row.filled > 0 && scan->row.row > scan->source->skipped) {
        scan->status = scan->visit(scan->context, &scan->row, &scan->ended);
    }
    scan->ended |= scan->status != TAILOPT_OK || scan->row.row >= scan->source->last;
    scan->row = (record){.row = scan->row.row + 1, .cells = scan->cells};
    scan->used = 0;
}

/* ---- Plain lines ---- */

/* Most cells start and end with a byte that is part of no blank. */
static bool is_solid(char byte)
{
    return (signed char)byte > ' ';
}

static char *find_byte(char *from, char byte)
{
    const uint64_t ones = 0x0101010101010101U, sought = ones * (unsigned char)byte;
    for (;; from += sizeof(uint64_t)) {
        uint64_t word;
        memcpy(&word, from, sizeof word);
        word = le64toh(word) ^ sought;
        const uint64_t zeros = (word - ones) & ~word & (ones << 7);
        if (zeros != 0) {
            return from + __builtin_ctzll(zeros) / CHAR_BIT;
        }
    }
}

/* Returns the delimiter after the cell at *start, and sets *stop to the end of its text. Returns
 * NULL if it is quoted other than simply. */
static char *cut_cell(char **start, char **stop, const char *end, char delimiter)
{
    if (**start != '"') {
        return *stop = find_byte(*start, delimiter);
    }
    ++*start;
    *stop = memchr(*start, '"', (size_t)(end - *start));
    return *stop && (*stop)[1] == delimiter ? *stop + 1 : NULL;
}

/* Cuts a line into the cells that libcsv would give, or returns false. */
static bool cut_line(scanner *scan, const char *line, size_t size)
{
    const char delimiter = scan->source->delimiter;
    char *const end = mempcpy(scan->text, line, size);
    memset(end, delimiter, sizeof(uint64_t));
    size_t count = 0, filled = 0;
    for (char *start = scan->text, *stop, *next; start <= end; start = next + 1) {
        if (delimiter == ' ' && *start == ' ') {
            next = start;
            continue;
        }
        next = cut_cell(&start, &stop, end, delimiter);
        if (!next || count == DATASET_MAX_COLUMNS) {
            return false;
        }
        size_t length = (size_t)(stop - start);
        if (length > 0 && !(is_solid(*start) && is_solid(stop[-1]))) {
            start += trim(start, &length) - start;
            if (length > 0 && *start == '"') {
                return false;
            }
        }
        if (!is_padding(delimiter, count, start, length)) {
            start[length] = '\0';
            scan->cells[count++] = start;
            filled = length > 0 ? count : filled;
        }
    }
    scan->row.count = count;
    scan->row.filled = filled;
    return true;
}

/* The bytes up to the first line end, or `most` if there is none among them. */
static size_t line_length(const char *text, size_t most)
{
    for (size_t at = 0; at < most; at += SEARCH_BYTES) {
        const size_t size = most - at < SEARCH_BYTES ? most - at : SEARCH_BYTES;
        const char *feed = memchr(text + at, '\n', size);
        const char *carriage = memchr(text + at, '\r', feed ? (size_t)(feed - text) - at : size);
        if (feed || carriage) {
            return (size_t)((carriage ? carriage : feed) - text);
        }
    }
    return most;
}

static tailopt_status parse(scanner *scan, struct csv_parser *parser, const char *text, size_t size)
{
    scan->within_row = true;
    if (csv_parse(parser, text, size, end_cell, end_row, scan) != size) {
        return FAIL_NO_MEMORY(scan->error);
    }
    if (!scan->ended && csv_get_buffer_size(parser) > MAX_ROW_BYTES) {
        refuse_long_row(scan);
    }
    return TAILOPT_OK;
}

/* A stray quotation mark inside a cell is text. One that is still open at the end is an error. */
static tailopt_status run(scanner *scan, struct csv_parser *parser)
{
    const record_source *source = scan->source;
    csv_set_delim(parser, (unsigned char)source->delimiter);
    csv_set_blk_size(parser, CHUNK_BYTES);
    for (size_t at = 0; at < source->size && !scan->ended;) {
        const char *line = source->text + at;
        const size_t most = source->size - at < PLAIN_BYTES ? source->size - at : PLAIN_BYTES;
        const size_t length = line_length(line, most), taken = length + (length < most);
        if (length < most && !scan->within_row && (length == 0 || cut_line(scan, line, length))) {
            scan->after_return &= length == 0;
            end_row(line[length], scan);
        } else {
            TRY(parse(scan, parser, line, taken));
        }
        at += taken;
    }
    csv_set_opts(parser, CSV_STRICT | CSV_STRICT_FINI);
    if (!scan->ended && csv_fini(parser, end_cell, end_row, scan) != 0) {
        return FAIL(scan->error, TAILOPT_INVALID, "",
                    "row %zu, column %zu opens a quotation mark that is never closed",
                    scan->row.row, scan->row.count + 1);
    }
    return scan->status;
}

tailopt_status records_scan(const record_source *source, record_visitor *visit, void *context,
                            tailopt_error *error)
{
    struct csv_parser parser;
    const size_t room = source->size < MAX_ROW_BYTES ? source->size + 1 : MAX_ROW_BYTES;
    const size_t cells = room < DATASET_MAX_COLUMNS ? room : DATASET_MAX_COLUMNS;
    scanner *scan = malloc(sizeof *scan + cells * sizeof *scan->cells + room + sizeof(uint64_t));
    if (!scan || csv_init(&parser, CSV_REPALL_NL) != 0) {
        free(scan);
        return FAIL_NO_MEMORY(error);
    }
    *scan = (scanner){source,
                      visit,
                      context,
                      error,
                      .row = {.row = 1, .cells = scan->cells},
                      .room = room,
                      .text = (char *)(scan->cells + cells)};
    const tailopt_status status = run(scan, &parser);
    csv_free(&parser);
    free(scan);
    return status;
}
