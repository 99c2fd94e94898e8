#include "server/spec/footprint.h"

#include <limits.h>
#include <math.h>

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
