#include "server/datasets/selection.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "core/base/error.h"
#include "core/base/spelling.h"
#include "formats/text.h"
#include "server/datasets/labels.h"

typedef enum { WHOLE_LABEL, FIRST_PART, LAST_PART } label_part;

typedef struct {
    const dataset *table;
    const scenario_request *request;
    tailopt_error *error;
    arena scratch;
    size_t *columns; /* [column_count], and then the weights' if there is one */
    size_t column_count, columns_read;
    size_t *rows; /* [row_count] that are used, the base of the first return included */
    size_t row_count;
    label_part group; /* by which the only choice chose them */
    size_t lag;       /* 1 if a scenario is made of two rows */
} selection;

static double cell(const dataset *table, size_t row, size_t column)
{
    return table->values[row * table->columns + column];
}

/* ---- Columns ---- */

/* A label in another letter case will do, if only one column has it. */
static tailopt_status find_label(const selection *s, const char *label, const char *field,
                                 size_t *found)
{
    const dataset *table = s->table;
    size_t matches = 0;
    for (size_t j = 0; j < table->columns; j++) {
        if (strcasecmp(table->labels[j], label) == 0) {
            *found = j;
            matches++;
            if (strcmp(table->labels[j], label) == 0) {
                return TAILOPT_OK;
            }
        }
    }
    if (matches == 1) {
        return TAILOPT_OK;
    }
    spelling_search search = spelling_start(label, strlen(label));
    for (size_t j = 0; j < table->columns; j++) {
        spelling_consider(&search, table->labels[j]);
    }
    if (search.nearest) {
        return FAIL(s->error, TAILOPT_INVALID, field, "there is no column '%s'; did you mean '%s'?",
                    text_excerpt(label).text, text_excerpt(search.nearest).text);
    }
    return FAIL(s->error, TAILOPT_INVALID, field,
                "there is no column '%s'; the %zu columns of numbers run from '%s' to '%s'",
                text_excerpt(label).text, table->columns, text_excerpt(table->labels[0]).text,
                text_excerpt(table->labels[table->columns - 1]).text);
}

static tailopt_status find_column(const selection *s, const column_choice *choice,
                                  const char *field, size_t *found)
{
    if (choice->label && s->table->labels) {
        return find_label(s, choice->label, field, found);
    }
    if (choice->label || choice->position >= s->table->columns) {
        return FAIL(s->error, TAILOPT_INVALID, field, "choose a column by a position from 0 to %zu",
                    s->table->columns - 1);
    }
    *found = choice->position;
    return TAILOPT_OK;
}

static bool has_part(const char *label, label_part part, const char *text)
{
    const size_t length = strlen(text), joint = strlen(LABEL_JOINT), whole = strlen(label);
    if (part == WHOLE_LABEL || whole <= length + joint) {
        return part == WHOLE_LABEL && strcasecmp(label, text) == 0;
    }
    const char *rest = label + whole - length;
    return part == FIRST_PART
               ? strncasecmp(label, text, length) == 0 &&
                     strncmp(label + length, LABEL_JOINT, joint) == 0
               : strcasecmp(rest, text) == 0 && strncmp(rest - joint, LABEL_JOINT, joint) == 0;
}

static label_part part_named(const dataset *table, const char *text)
{
    for (label_part part = WHOLE_LABEL; text && table->labels && part <= LAST_PART; part++) {
        for (size_t j = 0; j < table->columns; j++) {
            if (has_part(table->labels[j], part, text)) {
                return part;
            }
        }
    }
    return WHOLE_LABEL;
}

static tailopt_status take_column(selection *s, size_t entry, size_t column, bool *taken)
{
    if (taken[column]) {
        return FAIL(s->error, TAILOPT_INVALID, "columns",
                    "entry %zu chooses a column for the second time", entry);
    }
    taken[column] = true;
    s->columns[s->column_count++] = column;
    return TAILOPT_OK;
}

static tailopt_status take_choice(selection *s, size_t entry, bool *taken)
{
    const column_choice *choice = &s->request->columns[entry];
    const label_part part = part_named(s->table, choice->label);
    const bool all =
        choice->label && s->table->quantity && strcasecmp(choice->label, s->table->quantity) == 0;
    if (part == WHOLE_LABEL && !all) {
        size_t column = 0;
        TRY(find_column(s, choice, "columns", &column));
        return take_column(s, entry, column, taken);
    }
    for (size_t j = 0; j < s->table->columns; j++) {
        if (all || has_part(s->table->labels[j], part, choice->label)) {
            TRY(take_column(s, entry, j, taken));
        }
    }
    s->group = s->request->column_count == 1 && !all ? part : WHOLE_LABEL;
    return TAILOPT_OK;
}

static tailopt_status choose_columns(selection *s)
{
    const scenario_request *request = s->request;
    const size_t available = s->table->columns;
    s->columns = arena_alloc(&s->scratch, available + 1, sizeof *s->columns);
    bool *taken = arena_alloc(&s->scratch, available, sizeof *taken);
    if (!s->columns || !taken) {
        return FAIL_NO_MEMORY(s->error);
    }
    size_t weights = available;
    if (request->weights_column) {
        TRY(find_column(s, request->weights_column, "weights", &weights));
    }
    for (size_t k = 0; k < (request->columns ? request->column_count : available); k++) {
        if (request->columns) {
            TRY(take_choice(s, k, taken));
        } else if (k != weights) {
            TRY(take_column(s, k, k, taken));
        }
    }
    s->columns[s->column_count] = weights;
    s->columns_read = s->column_count + (weights < available);
    return s->column_count > 0
               ? TAILOPT_OK
               : FAIL(s->error, TAILOPT_INVALID, "columns", "no column is left for the scenarios");
}

/* ---- Rows ---- */

/* The first chosen column in which the row has a gap, or SIZE_MAX. */
static size_t find_gap(const selection *s, size_t row)
{
    for (size_t k = 0; k < s->columns_read; k++) {
        if (isnan(cell(s->table, row, s->columns[k]))) {
            return s->columns[k];
        }
    }
    return SIZE_MAX;
}

static tailopt_status refuse_too_few_rows(const selection *s)
{
    const dataset *table = s->table;
    if (s->row_count == table->rows) {
        return FAIL(s->error, TAILOPT_INVALID, "transform", "returns need at least two rows");
    }
    size_t row = table->rows - 1;
    while (find_gap(s, row) == SIZE_MAX) {
        row--;
    }
    return FAIL(s->error, TAILOPT_INVALID, "columns",
                "%zu of the %zu rows have gaps, the last at %s, which leaves no scenario; choose "
                "fuller columns with \"columns\"",
                table->rows - s->row_count, table->rows,
                dataset_cell_name(table, row, find_gap(s, row)).text);
}

/* A gap in a row that `last` leaves out does no harm. */
static tailopt_status refuse_gaps(const selection *s)
{
    size_t count = 0, first = 0;
    for (size_t k = s->row_count; k-- > 0;) {
        if (find_gap(s, s->rows[k]) != SIZE_MAX) {
            first = s->rows[k];
            count++;
        }
    }
    if (count == 0) {
        return TAILOPT_OK;
    }
    size_t complete = 0;
    for (size_t row = 0; row < s->table->rows; row++) {
        complete += find_gap(s, row) == SIZE_MAX;
    }
    const bool enough = complete >= s->lag + (s->request->last > 0 ? s->request->last : 1);
    return FAIL(s->error, TAILOPT_INVALID, "missing",
                "%s has no value (rows with a gap: %zu of %zu); %schoose other \"columns\"",
                dataset_cell_name(s->table, first, find_gap(s, first)).text, count, s->row_count,
                enough ? "set \"missing\": \"drop_rows\" to leave them out, or "
                       : "too few rows are complete, so ");
}

static tailopt_status choose_rows(selection *s, scenario_set *set)
{
    s->rows = arena_alloc(&s->scratch, s->table->rows, sizeof *s->rows);
    if (!s->rows) {
        return FAIL_NO_MEMORY(s->error);
    }
    for (size_t row = 0; row < s->table->rows; row++) {
        if (!s->request->drop_rows || find_gap(s, row) == SIZE_MAX) {
            s->rows[s->row_count++] = row;
        }
    }
    if (s->row_count <= s->lag) {
        return refuse_too_few_rows(s);
    }
    const size_t scenarios = s->row_count - s->lag, last = s->request->last;
    if (last > scenarios) {
        return FAIL(s->error, TAILOPT_INVALID, "last",
                    "%zu is more than the %zu scenarios that there are", last, scenarios);
    }
    set->rows = last > 0 ? last : scenarios;
    s->rows += scenarios - set->rows;
    s->row_count = set->rows + s->lag;
    set->dropped_rows = s->table->rows - (last > 0 ? s->rows[0] : 0) - s->row_count;
    return refuse_gaps(s);
}

/* ---- Values ---- */

/* A price may fall to zero in the last row of simple returns, but no return starts from zero. */
static tailopt_status take_return(const selection *s, size_t k, size_t column, double *value)
{
    const bool logarithm = s->request->transform == TRANSFORM_LOG_RETURNS;
    const double before = cell(s->table, s->rows[k], column);
    const double after = cell(s->table, s->rows[k + 1], column);
    *value = logarithm ? log(after / before) : after / before - 1;
    if (before > 0 && after >= 0 && isfinite(*value)) {
        return TAILOPT_OK;
    }
    return FAIL(s->error, TAILOPT_INVALID, "transform",
                "%s holds %g, but returns are taken of positive prices; if the values are returns "
                "already, leave \"transform\" out",
                dataset_cell_name(s->table, s->rows[k + (before > 0)], column).text,
                before > 0 ? after : before);
}

static tailopt_status take_values(const selection *s, size_t count, double *values)
{
    for (size_t k = 0; k < count; k++) {
        for (size_t j = 0; j < s->column_count; j++, values++) {
            if (s->lag > 0) {
                TRY(take_return(s, k, s->columns[j], values));
            } else {
                *values = cell(s->table, s->rows[k], s->columns[j]);
            }
        }
    }
    return TAILOPT_OK;
}

static tailopt_status take_weights(const selection *s, size_t count, double *weights)
{
    const scenario_request *request = s->request;
    const bool by_row = request->weight_count == s->table->rows;
    if (!request->weights_column && !by_row && request->weight_count != count) {
        return FAIL(s->error, TAILOPT_INVALID, "weights",
                    "there are %zu weights for %zu scenarios, from a table of %zu rows",
                    request->weight_count, count, s->table->rows);
    }
    double total = 0;
    for (size_t k = 0; k < count; k++) {
        const size_t row = s->rows[k + s->lag], column = s->columns[s->column_count];
        const size_t entry = by_row ? row : k;
        weights[k] =
            request->weights_column ? cell(s->table, row, column) : request->weights[entry];
        if (weights[k] < 0 && request->weights_column) {
            return FAIL(s->error, TAILOPT_INVALID, "weights", "%s holds the negative weight %g",
                        dataset_cell_name(s->table, row, column).text, weights[k]);
        }
        if (weights[k] < 0) {
            return FAIL(s->error, TAILOPT_INVALID, "weights", "weight %zu is negative: %g", entry,
                        weights[k]);
        }
        total += weights[k];
    }
    return total > 0 ? TAILOPT_OK
                     : FAIL(s->error, TAILOPT_INVALID, "weights", "the weights are all zero");
}

static tailopt_status take_labels(const selection *s, arena *memory, scenario_set *set)
{
    const char **labels = arena_alloc(memory, s->column_count, sizeof *labels);
    for (size_t j = 0; labels && j < s->column_count; j++) {
        const char *label = s->table->labels[s->columns[j]];
        const size_t cut =
            s->group == WHOLE_LABEL ? 0 : strlen(s->request->columns->label) + strlen(LABEL_JOINT);
        const size_t length = strlen(label) - cut;
        char *copy = arena_copy(memory, label + (s->group == FIRST_PART ? cut : 0), length + 1, 1);
        if (copy) {
            copy[length] = '\0';
        }
        labels[j] = copy;
    }
    set->labels = labels;
    if (memory->failed) {
        return FAIL_NO_MEMORY(s->error);
    }
    return s->group == WHOLE_LABEL
               ? TAILOPT_OK
               : dataset_check_labels(&(dataset){.columns = s->column_count, .labels = labels},
                                      "columns", s->error);
}

static tailopt_status take_origins(const selection *s, arena *memory, scenario_set *set)
{
    scenario_span *spans = arena_alloc(memory, set->rows, sizeof *spans);
    const double *dates = s->table->dates;
    for (size_t k = 0; spans && k < set->rows; k++) {
        const uint32_t start = s->rows[k], end = s->rows[k + s->lag];
        spans[k] =
            (scenario_span){{start, end}, {dates ? dates[start] : 0, dates ? dates[end] : 0}};
    }
    set->spans = spans;
    set->table_columns = arena_copy(memory, s->columns, s->column_count, sizeof *s->columns);
    set->table_rows = s->table->rows;
    set->dated = s->table->dated;
    return memory->failed ? FAIL_NO_MEMORY(s->error) : TAILOPT_OK;
}

/* Squared steps between independent draws average twice the variance, and those of a random walk
 * far less. A few rows cannot show that; there, small steps well above a gross return count. */
static bool column_drifts(const scenario_set *set, size_t column)
{
    enum { FEW_ROWS = 30 };
    const double *values = set->values + column;
    double mean = values[0], scatter = 0, steps = 0;
    bool gentle = set->rows < FEW_ROWS;
    for (size_t k = 1; k < set->rows; k++) {
        const double value = values[k * set->columns], before = values[(k - 1) * set->columns];
        scatter += (value - mean) * (value - mean) * (double)k / (double)(k + 1);
        mean += (value - mean) / (double)(k + 1);
        steps += (value - before) * (value - before);
        gentle = gentle && value > 2 && fabs(value - before) < 0.1 * before;
    }
    return gentle || (steps < scatter && (set->rows >= FEW_ROWS || mean > 2));
}

static bool look_like_prices(const scenario_set *set)
{
    for (size_t k = 0; k < set->rows * set->columns; k++) {
        if (set->values[k] <= 0) {
            return false;
        }
    }
    size_t drifting = 0;
    for (size_t j = 0; j < set->columns; j++) {
        drifting += column_drifts(set, j);
    }
    return set->rows > 2 && 2 * drifting > set->columns;
}

date_repeats scenarios_repeated_dates(const scenario_set *set)
{
    date_repeats repeats = {0};
    const bool changes = scenarios_are_changes(set);
    for (size_t k = !changes; set->dated != DATES_NONE && k < set->rows; k++) {
        const double before = set->spans[k - !changes].dates[SPAN_START];
        if (set->spans[k].dates[SPAN_END] == before && repeats.count++ == 0) {
            repeats.first = k;
        }
    }
    return repeats;
}

static tailopt_status select_scenarios(selection *s, arena *memory, scenario_set *set)
{
    TRY(choose_columns(s));
    TRY(choose_rows(s, set));
    const bool weighted = s->request->weights_column || s->request->weights;
    double *values = arena_doubles(memory, set->rows * s->column_count);
    double *weights = weighted ? arena_doubles(memory, set->rows) : NULL;
    if (!values || (weighted && !weights)) {
        return FAIL_NO_MEMORY(s->error);
    }
    TRY(take_values(s, set->rows, values));
    if (weighted) {
        TRY(take_weights(s, set->rows, weights));
    }
    TRY(take_origins(s, memory, set));
    set->columns = s->column_count;
    set->values = values;
    set->weights = weights;
    set->look_like_prices = s->lag == 0 && look_like_prices(set);
    return s->table->labels ? take_labels(s, memory, set) : TAILOPT_OK;
}

tailopt_status scenarios_select(const dataset *table, const scenario_request *request,
                                arena *memory, scenario_set *set, tailopt_error *error)
{
    *set = (scenario_set){0};
    selection s = {table, request, error, .lag = request->transform != TRANSFORM_NONE};
    const tailopt_status status = select_scenarios(&s, memory, set);
    arena_release(&s.scratch);
    return status;
}
