/* Numbers such as -99.99 that stand for a missing value. */
#ifndef TAILOPT_DATASETS_SENTINELS_H
#define TAILOPT_DATASETS_SENTINELS_H

#include "server/datasets/dataset.h"

typedef struct {
    enum { SENTINEL_NONE, SENTINEL_POSSIBLE, SENTINEL_PLAIN } certainty;
    double value;
    size_t row, column; /* where it first stands in that column */
} sentinel;

/* The plainest one in the table. `notes` is the text around the table, which may name it. */
sentinel sentinel_find(const dataset *table, const char *notes);

#endif
