/* Splits text into rows of cells. Plain lines are cut in place, and libcsv reads the others. */
#ifndef TAILOPT_DATASETS_RECORDS_H
#define TAILOPT_DATASETS_RECORDS_H

#include "core/tailopt.h"

/* No text has this byte, so with it as the delimiter every row is one cell. */
#define NO_DELIMITER '\xFF'

typedef struct {
    size_t row;               /* from 1, as a spreadsheet counts them */
    size_t count;             /* of cells */
    size_t filled;            /* the cells up to the last that is not empty */
    const char *const *cells; /* [count], trimmed, and in this order in one piece of memory */
} record;

/* The rows after `skipped` and up to `last`. */
typedef struct {
    const char *text;
    size_t size;
    char delimiter; /* for a space, a run of them */
    size_t skipped, last;
} record_source;

/* Sets *enough to end the scan early. The record lasts for the call. */
typedef tailopt_status record_visitor(void *context, const record *row, bool *enough);

/* Visits each row that has a cell which is not empty, until a visit fails. */
tailopt_status records_scan(const record_source *source, record_visitor *visit, void *context,
                            tailopt_error *error);

#endif
