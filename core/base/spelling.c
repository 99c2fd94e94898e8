#include "core/base/spelling.h"

#include <stdbool.h>
#include <string.h>

enum { LONGEST_WORD = 64 };

static bool same_letter(char a, char b)
{
    return a == b || ((a | 0x20) == (b | 0x20) && (a | 0x20) >= 'a' && (a | 0x20) <= 'z');
}

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Insertions, deletions, replacements and swaps of neighbours each count 1; case counts nothing. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    size_t rows[3][LONGEST_WORD + 1] = {{0}};
    for (size_t j = 0; j <= b_length; j++) {
        rows[0][j] = j;
    }
    for (size_t i = 1; i <= a_length; i++) {
        size_t *row = rows[i % 3];
        const size_t *above = rows[(i + 2) % 3], *two_above = rows[(i + 1) % 3];
        row[0] = i;
        for (size_t j = 1; j <= b_length; j++) {
            row[j] = least(least(row[j - 1], above[j]) + 1,
                           above[j - 1] + !same_letter(a[i - 1], b[j - 1]));
            if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
                same_letter(a[i - 2], b[j - 1])) {
                row[j] = least(row[j], two_above[j - 2] + 1);
            }
        }
    }
    return rows[a_length % 3][b_length];
}

spelling_search spelling_start(const char *typed, size_t length)
{
    /* About one slip in three letters, but never all of them. */
    return (spelling_search){typed, length, least(2 + length / 4, length), NULL};
}

void spelling_consider(spelling_search *search, const char *candidate)
{
    const size_t length = strlen(candidate);
    if (length > LONGEST_WORD || search->length > LONGEST_WORD ||
        length >= search->length + search->distance ||
        search->length >= length + search->distance) {
        return;
    }
    const size_t distance = edit_distance(search->typed, search->length, candidate, length);
    if (distance < search->distance) {
        search->distance = distance;
        search->nearest = candidate;
    }
}
