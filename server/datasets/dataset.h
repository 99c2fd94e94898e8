/* A table of numbers, and the form in which it is stored. */
#ifndef TAILOPT_DATASETS_DATASET_H
#define TAILOPT_DATASETS_DATASET_H

#include "core/base/arena.h"
#include "core/tailopt.h"

enum {
    DATASET_MAX_ROWS = 5000000,
    DATASET_MAX_COLUMNS = 10000,
    DATASET_MAX_CELLS = 50000000,
    DATASET_MAX_LABEL = 200 /* bytes */
};

/* For rows given inline, fill in rows, columns, values and perhaps labels, and zero the rest. */
typedef struct {
    size_t rows, columns;
    const char *const *labels; /* [columns], distinct UTF-8; NULL if there are none */
    const double *values;      /* [rows * columns], oldest first if dated; NaN marks a gap */
    const uint32_t *file_rows; /* [rows] the row of the file, from 1, for messages; or NULL */
    arena memory;
} dataset;

/* Frees what csv_read or dataset_unpack allocated. A zeroed dataset is fine. */
void dataset_release(dataset *table);

/* Packs a table that was read from a file. The caller frees *blob. Every later release reads it. */
tailopt_status dataset_pack(const dataset *table, void **blob, size_t *size);
/* Copies what it needs from `blob`. */
tailopt_status dataset_unpack(const void *blob, size_t size, dataset *table, tailopt_error *error);

#endif
