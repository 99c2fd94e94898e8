/* From a table to the scenarios that a job asks for. */
#ifndef TAILOPT_DATASETS_SELECTION_H
#define TAILOPT_DATASETS_SELECTION_H

#include "server/datasets/dataset.h"

typedef enum { TRANSFORM_NONE, TRANSFORM_RETURNS, TRANSFORM_LOG_RETURNS } scenario_transform;

/* A column by its label or, if that is NULL, by its position from 0. Among `columns`, one part of
 * labels such as "Close: AAA" chooses all that have it, and if it is the only choice they are
 * labelled by their other part. */
typedef struct {
    const char *label;
    size_t position;
} column_choice;

/* Zeroed, it takes the whole table. The steps apply in the order of the members. */
typedef struct {
    const column_choice *columns; /* [column_count]; NULL for all but the weights' */
    size_t column_count;
    const column_choice *weights_column; /* or NULL */
    const double *weights; /* [weight_count], or NULL: one per row of the table or per scenario */
    size_t weight_count;
    bool drop_rows; /* leave out rows with a gap in a chosen column; otherwise a gap is an error */
    scenario_transform transform; /* a return has the weight of the row on which it ends */
    size_t last;                  /* keep this many rows from the end; 0 for all */
} scenario_request;

/* The rows of the table on which a scenario starts and ends, which differ for a return. */
enum { SPAN_START, SPAN_END };
typedef struct {
    uint32_t rows[2];
    double dates[2]; /* if the table has any */
} scenario_span;

typedef struct {
    size_t rows, columns;
    const char *const *labels; /* [columns]; NULL if the table has none */
    const double *values;      /* [rows * columns], finite */
    const double *weights;     /* [rows], not negative and not all zero; NULL if even */
    size_t dropped_rows;       /* for their gaps */
    bool look_like_prices;     /* no transform, yet positive values that drift from row to row */

    /* Where the scenarios come from. */
    const scenario_span *spans;  /* [rows] */
    const size_t *table_columns; /* [columns] */
    size_t table_rows;
    date_kind dated;
} scenario_set;

static inline bool scenarios_are_changes(const scenario_set *set)
{
    return set->spans->rows[SPAN_START] != set->spans->rows[SPAN_END];
}

/* The first scenario whose date is that of the row before, and how many such there are. */
date_repeats scenarios_repeated_dates(const scenario_set *set);

/* Everything in `set` is allocated from `memory`, so the table may be released. error->field is
 * the member of the spec's block that is at fault or that settles it: "columns", "weights",
 * "missing", "transform" or "last". */
tailopt_status scenarios_select(const dataset *table, const scenario_request *request,
                                arena *memory, scenario_set *set, tailopt_error *error);

#endif
