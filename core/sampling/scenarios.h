/* A finite table of outcomes. */
#ifndef TAILOPT_SAMPLING_SCENARIOS_H
#define TAILOPT_SAMPLING_SCENARIOS_H

#include "core/base/arena.h"
#include "core/tailopt.h"

/* Rows without weight are left out. */
typedef struct {
    size_t rows;
    const double *values;     /* [rows * columns], in the order given */
    const double *weights;    /* [rows], with mean 1; NULL if all are equal */
    const uint32_t *order;    /* [rows]: the rows from low to high */
    const double *cumulative; /* [rows]: probability up to each place in `order`; NULL as weights */
} scenario_table;

tailopt_status scenarios_init(scenario_table *table, arena *memory, size_t rows, size_t columns,
                              const double *values, const double *weights, tailopt_error *error);

/* The row at the quantile u in [0, 1]. */
size_t scenarios_pick(const scenario_table *table, double u);

#endif
