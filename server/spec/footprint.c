#include "server/spec/footprint.h"

#include <limits.h>
#include <math.h>
#include <string.h>

#include "formats/packed.h"
#include "server/datasets/dataset.h"

enum {
    TEXT_COPIES = 4, /* decoded, encoded, without credentials, and in the store or the reply */
    VALUE_BYTES = 56,
    ARRAY_BYTES = 160,
    STRING_BYTES = 192,  /* with its place in an object, and in a copy of that */
    OBJECT_BYTES = 1024, /* with its copies, and the defaults that are filled in */
    SHORT_SPEC_BYTES = 64 << 10
};

bool allowance_take(allowance *room, double bytes)
{
    if (room && !allowance_is_exceeded(room)) {
        room->asked += bytes;
    }
    return !allowance_is_exceeded(room);
}

bool allowance_is_exceeded(const allowance *room)
{
    return room && room->asked > room->limit;
}

typedef struct {
    const char *end;
    const char *string, *section; /* the last string, and the last at the top level */
    bool in_string, escaped;
    long depth;
    size_t packed_count;
} json_scan;

static bool starts_with(const json_scan *scan, const char *at, const char *word)
{
    return at && (size_t)(scan->end - at) >= strlen(word) && memcmp(at, word, strlen(word)) == 0;
}

/* The length of a table that starts here and that document_decode leaves as text; or 0. */
static size_t packed_length(json_scan *scan, const char *at)
{
    enum { BLOCK_DEPTH = 3, MOST_PACKED = 64, LEAST_PACKED_BYTES = 4096 };
    packed_table table;
    if (scan->depth != BLOCK_DEPTH || scan->packed_count == MOST_PACKED ||
        !starts_with(scan, scan->section, "\"uncertainty\"") ||
        !starts_with(scan, scan->string, "\"rows\"") ||
        !packed_scan(at, (size_t)(scan->end - at), &table) || table.size < LEAST_PACKED_BYTES) {
        return 0;
    }
    scan->packed_count++;
    return table.size;
}

/* Returns how many bytes it has passed. */
static size_t advance(json_scan *scan, const char *at)
{
    const size_t packed = *at == '[' && !scan->in_string ? packed_length(scan, at) : 0;
    if (packed > 0) {
        return packed;
    }
    if (scan->in_string) {
        scan->in_string = scan->escaped || *at != '"';
        scan->escaped = !scan->escaped && *at == '\\';
    } else if (*at == '"') {
        scan->in_string = true;
        scan->string = at;
        scan->section = scan->depth == 1 ? at : scan->section;
    } else {
        scan->depth += (*at == '[' || *at == '{') - (*at == ']' || *at == '}');
    }
    return 1;
}

/* Marks inside strings are counted too, so that no encoding can hide any. */
double footprint_of_json(const char *text, size_t size)
{
    static const unsigned COSTS[UCHAR_MAX + 1] = {
        [','] = VALUE_BYTES, ['['] = ARRAY_BYTES, ['"'] = STRING_BYTES / 2, ['{'] = OBJECT_BYTES};
    size_t bytes = 0;
    json_scan scan = {.end = size > 0 ? text + size : text};
    for (const char *at = text; at != scan.end;) {
        const unsigned char first = (unsigned char)*at;
        const size_t length = advance(&scan, at);
        bytes += COSTS[first] + (first > ' ' || scan.in_string ? TEXT_COPIES * length : 0);
        at += length;
    }
    return (double)bytes;
}

/* The delimiter is not known yet, so the commonest candidate stands for it. */
double footprint_of_csv(const char *text, size_t size)
{
    size_t counts[UCHAR_MAX + 1] = {0};
    size_t spacings = 0;
    for (size_t i = 0; i < size; i++) {
        counts[(unsigned char)text[i]]++;
        spacings += i > 0 && text[i] == ' ' && text[i - 1] != ' ';
    }
    double delimiters = (double)spacings;
    for (const char *candidate = ",;\t|"; *candidate; candidate++) {
        delimiters = fmax(delimiters, (double)counts[(unsigned char)*candidate]);
    }
    bool may_be_converted = counts[0] > 0;
    for (size_t byte = 0x80; byte <= UCHAR_MAX; byte++) {
        may_be_converted |= counts[byte] > 0;
    }
    const double rows = 1 + fmax((double)counts['\n'], (double)counts['\r']);
    const double cells = delimiters + rows;
    const double columns = fmin(cells / fmax(rows - 1, 1), DATASET_MAX_COLUMNS);
    return FOOTPRINT_CELL * cells + (FOOTPRINT_ROW + 2 * sizeof(uint32_t)) * rows +
           (2 * FOOTPRINT_LABEL + FOOTPRINT_VARIABLE) * columns + SHORT_SPEC_BYTES +
           (may_be_converted ? (double)size : 0);
}
