/* Blocks that draw from a table: `scenarios` and `discrete`. */
#include <math.h>
#include <string.h>

#include "server/datasets/doubts.h"
#include "server/spec/draft.h"

/* Probabilities such as 0.333 are rounded, but a sum further from 1 than this is a slip. */
static const double PROBABILITY_SLACK = 0.005;

/* Each coordinate has its own copy of the values, so a short spec could ask for much memory. */
static bool reserve_copies(const node *at, draft *problem, size_t size, size_t count)
{
    problem->discrete_values += size * count;
    if (problem->discrete_values > MAX_DISCRETE_VALUES) {
        node_fault(*at,
                   "with this block, size times the number of values adds up to %zu for the "
                   "discrete blocks; at most %d is allowed",
                   problem->discrete_values, MAX_DISCRETE_VALUES);
    }
    return problem->discrete_values <= MAX_DISCRETE_VALUES &&
           reader_reserve(at->reader, size, FOOTPRINT_COORDINATE + count * FOOTPRINT_ROW);
}

static bool read_probabilities(const node *at, size_t count, law *drawn)
{
    const node given = node_member(at, "probabilities|weights");
    if (!given.value) {
        return true;
    }
    double *weights = arena_doubles(&at->reader->memory, count);
    if (!weights || !read_vector(given, count, "the number of values", &NOT_NEGATIVE, weights)) {
        return false;
    }
    double sum = 0;
    for (size_t i = 0; i < count; i++) {
        sum += weights[i];
    }
    if (node_has(at, "probabilities") && !(fabs(sum - 1) <= PROBABILITY_SLACK)) {
        node_fault(given, "the probabilities sum to %g; they must sum to 1, or be given as weights",
                   sum);
        return false;
    }
    drawn->weights = weights;
    return true;
}

size_t read_discrete(const node *at, draft *problem, law *drawn)
{
    static const char *const vectors[] = {"labels", NULL};
    check_fields(at, "name size labels distribution values probabilities|weights");
    const size_t size = read_size(at, vectors, 1, MAX_RANDOM);
    const node given = node_required(at, "values", "an array of numbers");
    const double *values = read_list(given, &ANY_NUMBER);
    const size_t count = json_array_size(given.value);
    if (values && read_probabilities(at, count, drawn) &&
        reserve_copies(at, problem, size, count)) {
        drawn->values = values;
        drawn->rows = count;
        drawn->columns = 1;
        drawn->copies = size;
    }
    return size;
}

static bool read_column(node at, column_choice *column)
{
    if (json_is_string(at.value)) {
        return read_text(at, MAX_NAME, &column->label);
    }
    if (!json_is_integer(at.value) || json_integer_value(at.value) < 0) {
        node_refuse(at, "a column's name, or its position from 0");
        return false;
    }
    column->position = json_integer_value(at.value);
    return true;
}

/* Inline rows have no header, so there `columns` may be one: a name for every column. */
static void name_columns(node at, dataset *table)
{
    json_t *labels = read_labels(at, table->columns);
    const char **names = arena_alloc(&at.reader->memory, table->columns, sizeof *names);
    for (size_t i = 0; labels && names && i < table->columns; i++) {
        names[i] = json_string_value(json_array_get(at.value, i));
    }
    table->labels = labels ? names : NULL;
}

static void read_columns(node at, bool is_inline, dataset *table, scenario_request *request)
{
    if (!read_array(at, 1, DATASET_MAX_COLUMNS)) {
        return;
    }
    if (is_inline && json_is_string(json_array_get(at.value, 0))) {
        if (table->values) {
            name_columns(at, table);
        }
        return;
    }
    const size_t count = json_array_size(at.value);
    column_choice *columns = arena_alloc(&at.reader->memory, count, sizeof *columns);
    for (size_t i = 0; columns && i < count && read_column(node_item(&at, i), &columns[i]); i++) {
    }
    request->columns = columns;
    request->column_count = count;
}

static void read_request(const node *at, dataset *table, column_choice *weights_column,
                         scenario_request *request)
{
    read_columns(node_member(at, "columns"), node_has(at, "rows"), table, request);
    const node weights = node_member(at, "weights|probabilities");
    double even;
    if (json_is_string(weights.value)) {
        read_column(weights, weights_column);
        request->weights_column = weights_column;
    } else if (json_is_number(weights.value)) {
        read_number(weights, &POSITIVE, &even);
    } else {
        request->weights = read_list(weights, &NOT_NEGATIVE);
        request->weight_count = json_array_size(weights.value);
    }
    request->drop_rows = read_option(at, "missing", "error drop_rows") == 1;
    request->transform = read_option(at, "transform", "none returns log_returns");
    uint64_t last = 0;
    read_count(node_member(at, "last"), 1, DATASET_MAX_ROWS, &last);
    request->last = last;
}

/* Returns, even gross ones, have neither the sign nor the size of these. */
static bool is_positive_and_large(const scenario_set *set)
{
    const size_t cells = set->rows * set->columns;
    double sum = 0;
    for (size_t i = 0; i < cells; i++) {
        if (set->values[i] <= 0) {
            return false;
        }
        sum += set->values[i];
    }
    return sum > 10.0 * (double)cells;
}

static size_t adopt(const node *at, const scenario_request *request, const scenario_set *set,
                    law *drawn, json_t **labels)
{
    reader *in = at->reader;
    uint64_t size = set->columns;
    if (read_count(node_member(at, "size"), 1, MAX_RANDOM, &size) && size != set->columns) {
        node_fault(node_member(at, "size"), "size is %zu, but the scenarios have %zu columns",
                   (size_t)size, set->columns);
        return 0;
    }
    *drawn =
        (law){.values = set->values,
              .weights = set->weights,
              .rows = set->rows,
              .columns = set->columns,
              .copies = 1,
              .is_history = true,
              .scenarios = set,
              .source = node_member(at, "dataset|rows").value,
              .looks_like_prices = set->look_like_prices,
              .may_be_prices = request->transform == TRANSFORM_NONE && is_positive_and_large(set)};
    *labels = set->labels ? reader_keep(in, json_object()) : NULL;
    for (size_t i = 0; *labels && i < set->columns; i++) {
        reader_check(in, json_object_set_new(*labels, set->labels[i], json_integer((json_int_t)i)));
    }
    if (set->dropped_rows > 0) {
        reader_warn(in, "%zu rows of %s have gaps and are left out; %zu scenarios are used.",
                    set->dropped_rows, node_shown(node_member(at, "name")).text, set->rows);
    }
    return set->columns;
}

static void warn_of_doubts(const node *at, const draft *problem, const dataset *table,
                           const scenario_request *request, const scenario_set *set)
{
    buffer doubts = {0};
    scenarios_doubt(table, request, set, problem->is_portfolio, &doubts);
    at->reader->out_of_memory |= doubts.failed;
    char *rest = NULL;
    for (const char *line = doubts.failed ? NULL : strtok_r(doubts.bytes, "\n", &rest); line;
         line = strtok_r(NULL, "\n", &rest)) {
        reader_warn(at->reader, "In the table of %s, %s.", node_shown(node_member(at, "name")).text,
                    line);
    }
    buffer_release(&doubts);
}

size_t read_scenarios(const node *at, draft *problem, law *drawn, json_t **labels)
{
    reader *in = at->reader;
    check_fields(at, "name size labels distribution rows dataset columns weights|probabilities "
                     "missing transform last paired_with");
    const size_t faults = in->fault_count;
    dataset table = {0};
    scenario_request request = {0};
    column_choice weights_column = {0};
    const bool has_table = read_table(at, problem, &table);
    read_request(at, &table, &weights_column, &request);
    size_t size = 0;
    scenario_set *set = arena_alloc(&in->memory, 1, sizeof *set);
    tailopt_error error;
    if (has_table && in->fault_count == faults && !in->memory.failed &&
        node_accepts(at, scenarios_select(&table, &request, &in->memory, set, &error), &error)) {
        size = adopt(at, &request, set, drawn, labels);
        warn_of_doubts(at, problem, &table, &request, set);
    }
    dataset_release(&table);
    if (size > 0) {
        read_pairing(at, problem, drawn);
    }
    return size;
}
