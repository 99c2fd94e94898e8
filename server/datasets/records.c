#include "server/datasets/records.h"

#include <csv.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "server/datasets/dataset.h"

enum { CHUNK_BYTES = 1 << 14, MAX_ROW_BYTES = 1 << 21 };

typedef struct {
    const record_source *source;
    record_visitor *visit;
    void *context;
    tailopt_error *error;
    tailopt_status status;
    bool ended;
    bool after_return; /* the last thing read was a carriage return */
    record row;
    size_t used;
    size_t room;
    char *text; /* [room], after the cells */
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

static void end_cell(void *bytes, size_t size, void *context)
{
    scanner *scan = context;
    scan->after_return = false;
    const char *text = trim(size > 0 ? bytes : "", &size);
    const bool padding = size == 0 || (scan->row.count == 0 && size == 1 && *text == '#');
    if (scan->ended || (scan->source->delimiter == ' ' && padding)) {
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

/* A stray quotation mark inside a cell is text. One that is still open at the end is an error. */
static tailopt_status run(scanner *scan, struct csv_parser *parser)
{
    const record_source *source = scan->source;
    csv_set_delim(parser, (unsigned char)source->delimiter);
    csv_set_blk_size(parser, CHUNK_BYTES);
    for (size_t at = 0; at < source->size && !scan->ended; at += CHUNK_BYTES) {
        const size_t size = source->size - at < CHUNK_BYTES ? source->size - at : CHUNK_BYTES;
        if (csv_parse(parser, source->text + at, size, end_cell, end_row, scan) != size) {
            return FAIL_NO_MEMORY(scan->error);
        }
        if (!scan->ended && csv_get_buffer_size(parser) > MAX_ROW_BYTES) {
            refuse_long_row(scan);
        }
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
    scanner *scan = malloc(sizeof *scan + cells * sizeof *scan->cells + room);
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
