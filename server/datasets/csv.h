/* Reads a CSV file as people save it, and says how it was read. */
#ifndef TAILOPT_DATASETS_CSV_H
#define TAILOPT_DATASETS_CSV_H

#include <jansson.h>

#include "server/datasets/dataset.h"

/* Each option as the user typed it, or NULL to detect it from the file. */
typedef struct {
    const char *encoding;    /* an iconv name, such as windows-1250 */
    const char *delimiter;   /* comma, semicolon, tab, pipe, space, none, or the character */
    const char *decimal;     /* point, comma, or the character */
    const char *header;      /* true or false */
    const char *skip_rows;   /* how many rows at the top are not part of the table */
    const char *skip_footer; /* how many rows at the bottom are not, blank ones aside */
    const char *date_column; /* a label, a position from 1, or none */
    const char *date_order;  /* dmy, mdy or ymd */
    const char *ignore;      /* columns to leave out: labels or positions, between commas */
    const char
        *gap; /* one more spelling of a missing value, such as -999; none keeps every number */
    const char *pivot; /* the column of names in a long table, or two, or none */
    const char *sheet; /* of a workbook: its name, or its position from 1 */

    bool names_as_dates; /* for the reader itself: a date_column of text counts its names in turn */
    const arena_meter *meter; /* is asked for memory that the file's size does not show; or NULL */
} csv_options;

static inline bool csv_may_take(const csv_options *options, size_t bytes)
{
    return !options->meter || options->meter->allows(options->meter->context, bytes);
}

/* Sets the member called `name` to `value`, which is borrowed. For an unknown name the error lists
 * the known ones. Values are checked by csv_read. */
tailopt_status csv_set_option(csv_options *options, const char *name, const char *value,
                              tailopt_error *error);

/* On success the caller owns `table` and *description, an object with
 *   columns   the labels
 *   rows      their number
 *   read_as   an object: encoding, delimiter, decimal, header, dates, gaps, what was left out
 *   warnings  sentences
 * On TAILOPT_INVALID the detail names the row and the column, in valid UTF-8, and error->field is
 * the option that settles it, if one does. An option that the detail suggests has been tried. */
tailopt_status csv_read(const void *bytes, size_t size, const csv_options *options, dataset *table,
                        json_t **description, tailopt_error *error);

#endif
