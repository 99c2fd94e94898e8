/* A table of numbers, and the form in which it is stored. */
#ifndef TAILOPT_DATASETS_DATASET_H
#define TAILOPT_DATASETS_DATASET_H

#include "core/base/arena.h"
#include "core/tailopt.h"
#include "formats/buffer.h"
#include "server/datasets/dates.h"

enum {
    DATASET_MAX_ROWS = 5000000,
    DATASET_MAX_COLUMNS = 10000,
    DATASET_MAX_CELLS = 50000000,
    DATASET_MAX_LABEL = 200 /* bytes */
};

typedef enum {
    DATES_NONE,
    DATES_CALENDAR, /* seconds since 1970 */
    DATES_GUESSED,  /* the same, but the day and the month may have changed places */
    DATES_NUMBERS   /* serial days, years or the like, which only put the rows in order */
} date_kind;

/* For rows given inline, fill in rows, columns, values and perhaps labels, and zero the rest. */
typedef struct {
    size_t rows, columns;
    const char *const *labels; /* [columns], distinct UTF-8; NULL if there are none */
    const double *values;      /* [rows * columns], oldest first if dated; NaN marks a gap */
    const uint32_t *file_rows; /* [rows] the row of the file, from 1, for messages; or NULL */
    const double *dates;       /* [rows], never falling; NULL with DATES_NONE */
    date_kind dated;
    const char *quantity; /* that all columns hold, if their labels only name series; or NULL */
    const char
        *cautions; /* what the upload warned of that a job must repeat, a line each; or NULL */
    arena memory;
    void *block; /* from malloc, if the values are not in the arena */
} dataset;

/* Frees what csv_read or dataset_unpack allocated. A zeroed dataset is fine. */
void dataset_release(dataset *table);

/* Of a table that has dates. */
date_text dataset_date(const dataset *table, size_t row);

typedef struct {
    char text[128];
} cell_name;

/* By the row of the file, or else by its date, or else by its position. */
cell_name dataset_cell_name(const dataset *table, size_t row, size_t column);

typedef struct {
    size_t count, first; /* of the rows that have the date of the row before */
} date_repeats;

date_repeats dataset_repeated_dates(const dataset *table, size_t from, size_t to);

/* Refuses, as a fault of `field`, labels that repeat or are too long. */
tailopt_status dataset_check_labels(const dataset *table, const char *field, tailopt_error *error);

/* Packs a table that was read from a file, in place of what `blob` holds. Every later release reads
 * it. */
tailopt_status dataset_pack(const dataset *table, buffer *blob);
/* The bytes that the table takes in memory; `size` if the blob is NULL or damaged. */
size_t dataset_unpacked_size(const void *blob, size_t size);
/* Copies what it needs from `blob`. */
tailopt_status dataset_unpack(const void *blob, size_t size, dataset *table, tailopt_error *error);

#endif
