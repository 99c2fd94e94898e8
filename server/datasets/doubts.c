#include "server/datasets/doubts.h"

#include <jansson.h>
#include <math.h>
#include <string.h>
#include <strings.h>

#include "formats/text.h"
#include "server/datasets/labels.h"
#include "server/datasets/sentinels.h"

/* A price that moves by the first factor in one row is suspect in any market. One that moves by
 * the second, as at a split, is suspect if that is many times its usual move. */
static const double WILD_FACTOR = 4, SPLIT_FACTOR = 1.9, USUAL_MOVES = 20;

static cell_name name_cell(const dataset *table, const scenario_set *set, size_t row, size_t column)
{
    return dataset_cell_name(table, set->spans[row].rows[SPAN_END], set->table_columns[column]);
}

static void doubt_dates(const dataset *table, const scenario_set *set, buffer *doubts)
{
    const date_repeats repeats = scenarios_repeated_dates(set);
    if (repeats.count > 0) {
        buffer_format(
            doubts,
            "the date %s has more than one row (repeats: %zu), and %s; if the rows belong "
            "to several series, upload the file with pivot set to the column that names them\n",
            dataset_date(table, set->spans[repeats.first].rows[SPAN_END]).text, repeats.count,
            scenarios_are_changes(set) ? "returns are taken between them" : "each is a scenario");
    }
}

static void doubt_sentinels(const dataset *table, const scenario_set *set, buffer *doubts)
{
    const sentinel found =
        sentinel_find(&(dataset){set->rows, set->columns, .values = set->values}, "");
    if (found.certainty != SENTINEL_NONE) {
        buffer_format(doubts,
                      "%s holds %.15g, which is used as data but looks like the mark of a missing "
                      "value; if it is, %s\n",
                      name_cell(table, set, found.row, found.column).text, found.value,
                      table->cautions ? "upload the file with gap set to it" : "write null for it");
    }
}

/* The size of the logarithm of the price's change. */
static double move_of(const scenario_request *request, double value)
{
    return fabs(request->transform == TRANSFORM_LOG_RETURNS ? value : log1p(value));
}

/* The mean of the moves that are no jumps. */
static double usual_move(const scenario_request *request, const scenario_set *set, size_t column)
{
    double sum = 0, count = 0;
    for (size_t k = 0; k < set->rows; k++) {
        const double move = move_of(request, set->values[k * set->columns + column]);
        sum += move < log(SPLIT_FACTOR) ? move : 0;
        count += move < log(SPLIT_FACTOR);
    }
    return count > 0 ? sum / count : INFINITY;
}

static void doubt_jumps(const dataset *table, const scenario_request *request,
                        const scenario_set *set, buffer *doubts)
{
    size_t count = 0, row = 0, column = 0;
    double largest = 0;
    for (size_t j = 0; j < set->columns; j++) {
        double limit = 0; /* not yet known */
        for (size_t k = 0; k < set->rows; k++) {
            const double value = set->values[k * set->columns + j];
            const double move = fabs(value) > 1 - 1 / SPLIT_FACTOR ? move_of(request, value) : 0;
            if (move > 0 && limit == 0) {
                limit = fmax(log(SPLIT_FACTOR),
                             fmin(USUAL_MOVES * usual_move(request, set, j), log(WILD_FACTOR)));
            }
            count += move > limit;
            if (move > limit && move > largest) {
                largest = move;
                row = k;
                column = j;
            }
        }
    }
    if (count > 0) {
        const double *prices = table->values + set->table_columns[column];
        buffer_format(
            doubts,
            "%s goes from %g to %g in one row, which markets hardly do (such jumps: %zu); "
            "look for a split, a slip, or a column that holds no prices\n",
            name_cell(table, set, row, column).text,
            prices[set->spans[row].rows[SPAN_START] * table->columns],
            prices[set->spans[row].rows[SPAN_END] * table->columns], count);
    }
}

/* No holding loses more than all, and hardly one gains so much. Prices have their own warning. */
static void doubt_returns(const dataset *table, const scenario_set *set, buffer *doubts)
{
    size_t count = 0, first = 0;
    bool any_loss = false;
    for (size_t k = 0; k < set->rows * set->columns; k++) {
        any_loss |= set->values[k] < 0;
        if ((set->values[k] < -1 || set->values[k] > WILD_FACTOR - 1) && count++ == 0) {
            first = k;
        }
    }
    if (count > 0 && any_loss) {
        buffer_format(
            doubts,
            "%s holds %g, which as a return is %+.4g%% (such cells: %zu); if the table is in "
            "percent or in money, so are the objective and every limit on it\n",
            name_cell(table, set, first / set->columns, first % set->columns).text,
            set->values[first], 100 * set->values[first], count);
    }
}

/* Such as closing prices and volumes of the same tickers. */
static void doubt_groups(const scenario_set *set, buffer *doubts)
{
    const char *joint = set->labels ? strstr(set->labels[0], LABEL_JOINT) : NULL;
    for (size_t j = 1; joint && j < set->columns; j++) {
        const char *other = strstr(set->labels[j], LABEL_JOINT);
        if (other && strcmp(other, joint) == 0) {
            buffer_format(doubts,
                          "all columns are used, such as '%s' and '%s'; to choose one kind, give "
                          "\"columns\" one part of its labels\n",
                          text_excerpt(set->labels[0]).text, text_excerpt(set->labels[j]).text);
            return;
        }
    }
}

/* One file may say Price where the others say Close. */
static void doubt_absent_names(const dataset *table, const char *kind, const scenario_set *set,
                               buffer *doubts)
{
    const char *first = table->labels[*set->table_columns];
    if (strlen(first) == strlen(*set->labels) || strncasecmp(first, kind, strlen(kind)) != 0) {
        return;
    }
    json_t *chosen = json_object();
    for (size_t j = 0; j < set->columns; j++) {
        doubts->failed |= json_object_set_new(chosen, set->labels[j], json_null()) != 0;
    }
    for (size_t j = 0; j < table->columns; j++) {
        const char *joint = strstr(table->labels[j], LABEL_JOINT);
        if (joint && !json_object_get(chosen, joint + strlen(LABEL_JOINT))) {
            buffer_format(doubts, "'%s' is left out, as it has no column '%s', only such as '%s'\n",
                          text_excerpt(joint + strlen(LABEL_JOINT)).text, text_excerpt(kind).text,
                          text_excerpt(table->labels[j]).text);
            break;
        }
    }
    json_decref(chosen);
}

void scenarios_doubt(const dataset *table, const scenario_request *request, const scenario_set *set,
                     bool are_returns, buffer *doubts)
{
    buffer_text(doubts, table->cautions ? table->cautions : "");
    doubt_dates(table, set, doubts);
    if (!request->columns) {
        doubt_groups(set, doubts);
    } else if (request->column_count == 1 && request->columns->label && table->labels) {
        doubt_absent_names(table, request->columns->label, set, doubts);
    }
    if (request->transform != TRANSFORM_NONE) {
        doubt_jumps(table, request, set, doubts);
        return;
    }
    doubt_sentinels(table, set, doubts);
    if (are_returns) {
        doubt_returns(table, set, doubts);
    }
}
