#include "server/spec/footprint.h"

#include <limits.h>
#include <math.h>
#include <string.h>

#include "formats/document.h"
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

/* Of text that is parsed. Marks inside strings are counted too, so that no encoding can hide any.
 */
static size_t parsed_bytes(const char *text, size_t from, size_t to)
{
    static const unsigned COSTS[UCHAR_MAX + 1] = {
        [','] = VALUE_BYTES, ['['] = ARRAY_BYTES, ['"'] = STRING_BYTES / 2, ['{'] = OBJECT_BYTES};
    size_t bytes = 0;
    bool in_string = false, escaped = false;
    for (size_t i = from; i < to; i++) {
        const unsigned char c = (unsigned char)text[i];
        in_string ^= c == '"' && !escaped;
        escaped = in_string && !escaped && c == '\\';
        bytes += COSTS[c] + (c > ' ' || in_string ? TEXT_COPIES : 0);
    }
    return bytes;
}

double footprint_of_json(const char *text, size_t size)
{
    packed_table tables[DOCUMENT_MAX_PACKED];
    size_t bytes = 0, passed = 0;
    for (size_t k = 0, count = document_packed_tables(text, size, tables); k < count; k++) {
        const size_t start = (size_t)(tables[k].text - text);
        bytes += parsed_bytes(text, passed, start) + ARRAY_BYTES + TEXT_COPIES * tables[k].size;
        passed = start + tables[k].size;
    }
    return (double)(bytes + parsed_bytes(text, passed, size));
}

typedef unsigned char sixteen_bytes __attribute__((vector_size(16)));
enum { COMMAS, SEMICOLONS, TABS, PIPES, SPACINGS, FEEDS, RETURNS, NOT_ASCII, BYTE_KINDS };
enum { STRETCH = UCHAR_MAX * sizeof(sixteen_bytes) }; /* so that a byte can count its lane */

/* Counts in text[1] to text[STRETCH]. A comparison gives -1 where it holds. */
static void count_stretch(const char *text, double counts[BYTE_KINDS])
{
    sixteen_bytes lanes[BYTE_KINDS] = {0}, before, bytes;
    for (size_t at = 0; at < STRETCH; at += sizeof bytes) {
        memcpy(&before, text + at, sizeof before);
        memcpy(&bytes, text + at + 1, sizeof bytes);
        lanes[COMMAS] -= (sixteen_bytes)(bytes == ',');
        lanes[SEMICOLONS] -= (sixteen_bytes)(bytes == ';');
        lanes[TABS] -= (sixteen_bytes)(bytes == '\t');
        lanes[PIPES] -= (sixteen_bytes)(bytes == '|');
        lanes[SPACINGS] -= (sixteen_bytes)((bytes == ' ') & (before != ' '));
        lanes[FEEDS] -= (sixteen_bytes)(bytes == '\n');
        lanes[RETURNS] -= (sixteen_bytes)(bytes == '\r');
        lanes[NOT_ASCII] -= (sixteen_bytes)(bytes - 1 >= 0x7F);
    }
    for (size_t kind = 0; kind < BYTE_KINDS; kind++) {
        unsigned char each[sizeof bytes];
        unsigned sum = 0;
        memcpy(each, &lanes[kind], sizeof each);
        for (size_t lane = 0; lane < sizeof each; lane++) {
            sum += each[lane];
        }
        counts[kind] += sum;
    }
}

/* The delimiter is not known yet, so the commonest candidate stands for it. */
double footprint_of_csv(const char *text, size_t size)
{
    double counts[BYTE_KINDS] = {0};
    size_t at = 0;
    for (; at + STRETCH < size; at += STRETCH) {
        count_stretch(text + at, counts);
    }
    char rest[STRETCH + 1];
    memset(rest, '0', sizeof rest);
    if (size > 0) {
        memcpy(rest, text + at, size - at);
    }
    count_stretch(rest, counts);
    double delimiters = 0;
    for (size_t kind = COMMAS; kind <= SPACINGS; kind++) {
        delimiters = fmax(delimiters, counts[kind]);
    }
    const bool may_be_converted = counts[NOT_ASCII] > 0 || (size > 0 && (text[0] & 0x80));
    const double rows = 1 + fmax(counts[FEEDS], counts[RETURNS]);
    const double cells = delimiters + rows;
    const double columns = fmin(cells / fmax(rows - 1, 1), DATASET_MAX_COLUMNS);
    return FOOTPRINT_CELL * cells + (FOOTPRINT_ROW + 2 * sizeof(uint32_t)) * rows +
           (2 * FOOTPRINT_LABEL + FOOTPRINT_VARIABLE) * columns + SHORT_SPEC_BYTES +
           (may_be_converted ? (double)size : 0);
}
