/* `uncertainty` and `correlation`: the law of xi. */
#include <string.h>

#include "server/spec/draft.h"

/* The first ten are in the order of tailopt_family. */
static const char distributions[] =
    "normal|gaussian uniform lognormal triangular beta gamma exponential weibull gumbel student_t "
    "multivariate_normal discrete scenarios";
enum { MULTIVARIATE_NORMAL = TAILOPT_STUDENT_T + 1, DISCRETE, SCENARIOS };

#define SPREAD "covariance|cov|factor"

static size_t read_multivariate_normal(const node *at, law *drawn)
{
    static const char *const vectors[] = {"labels", "mean", SPREAD, NULL};
    check_fields(at, "name size labels distribution mean covariance|cov factor");
    const bool has_factor = node_has(at, "factor");
    const size_t size = read_size(at, vectors, 1, has_factor ? MAX_RANDOM : MAX_JOINT_RANDOM);
    double *mean = arena_doubles(&at->reader->memory, size);
    if (size == 0 || !mean) {
        return 0;
    }
    node_fill(at, "mean", json_integer(0));
    read_vector(node_member(at, "mean"), size, "the block's size", &ANY_NUMBER, mean);
    const node given = node_required(at, SPREAD, "a matrix, unless factor is given");
    matrix spread;
    if (has_factor && node_has(at, "covariance|cov")) {
        node_fault(given, "covariance and factor are both given; give one of them");
    } else if (!read_matrix(given, false, &spread)) {
        return size;
    } else if (spread.rows != size || (!has_factor && spread.columns != size)) {
        node_fault(given, "%s is %zu by %zu, but the block's size is %zu; it must have %zu rows%s",
                   node_name(given).text, spread.rows, spread.columns, size, size,
                   has_factor ? "" : " and as many columns");
    } else if (reader_reserve(at->reader, size * spread.columns, FOOTPRINT_FACTORED)) {
        *drawn = (law){
            .mean = mean, .matrix = spread.values, .factors = has_factor ? spread.columns : 0};
    }
    return size;
}

static size_t read_law(const node *at, draft *problem, law *drawn, json_t **labels)
{
    if (node_has(at, "rows|dataset")) {
        node_fill(at, "distribution", json_string("scenarios"));
    }
    size_t kind;
    if (!read_kind(at, "distribution", distributions, &kind)) {
        return 0;
    }
    if (kind < DISCRETE && !arrange_parameters(at)) {
        return 0;
    }
    switch (kind) {
    case MULTIVARIATE_NORMAL:
        return read_multivariate_normal(at, drawn);
    case DISCRETE:
        return read_discrete(at, problem, drawn);
    case SCENARIOS:
        return read_scenarios(at, problem, drawn, labels);
    default:
        return read_marginals(at, (tailopt_family)kind, drawn);
    }
}

/* The block's own labels if it has any, and otherwise those of its table's columns. */
static json_t *relabel(node own, size_t size, json_t *columns)
{
    json_t *labels = own.value ? read_labels(own, size) : columns;
    const char *label = own.value ? displaced_label(labels, columns) : NULL;
    if (label) {
        node_fault(own,
                   "%s is the name of another column, and labels only rename columns; to choose "
                   "their order, use `columns`",
                   phrase_quoted(label).text);
    }
    return labels;
}

void read_uncertainty(const node *root, draft *problem)
{
    layout *random = &problem->random;
    if (node_has(root, "simulators")) {
        node_fill(root, "uncertainty", json_array());
    }
    const node list = node_required(root, "uncertainty", "an array of blocks, which may be empty");
    layout_start(list, 0, random);
    problem->laws = arena_alloc(&root->reader->memory, random->count, sizeof *problem->laws);
    if (!problem->laws) {
        *random = (layout){0};
        return;
    }
    for (size_t i = 0; i < random->count; i++) {
        const node at = node_item(&list, i);
        if (!read_object(at)) {
            random->known = false;
            continue;
        }
        layout_name(&at, i, "xi", random, &problem->variables);
        json_t *labels = NULL;
        const size_t size = read_law(&at, problem, &problem->laws[i], &labels);
        if (layout_place(&at, i, size, MAX_RANDOM, random)) {
            layout_label(root->reader, i, relabel(node_member(&at, "labels"), size, labels),
                         random);
        } else if (size > 0) {
            problem->laws[i] = (law){0};
            return;
        }
    }
}

/* The library names a field by its first spelling, which may not be the user's. */
static void respell(const node *at, tailopt_error *error)
{
    static const char *const fields[] = {SPREAD, LOWER, UPPER, "weights|probabilities"};
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++) {
        const size_t length = strcspn(fields[i], "|");
        if (strlen(error->field) == length && memcmp(error->field, fields[i], length) == 0) {
            snprintf(error->field, sizeof error->field, "%.31s",
                     node_name(node_member(at, fields[i])).text);
        }
    }
}

/* False if the block has no law, or the library refuses it. */
static bool add_law(const node *at, tailopt_problem *problem, const law *drawn, size_t size)
{
    tailopt_error error = {0};
    tailopt_status status = TAILOPT_OK;
    for (size_t i = 0; drawn->marginals && i < size && status == TAILOPT_OK; i++) {
        status = tailopt_add_distribution(problem, &drawn->marginals[i], &error);
    }
    for (size_t i = 0; i < drawn->copies && status == TAILOPT_OK; i++) {
        status = tailopt_add_scenarios(problem, drawn->rows, drawn->columns, drawn->values,
                                       drawn->weights, &error);
    }
    if (drawn->matrix) {
        status = tailopt_add_multivariate_normal(problem, size, drawn->mean, drawn->matrix,
                                                 drawn->factors, &error);
    }
    respell(at, &error);
    return node_accepts(at, status, &error) &&
           (drawn->marginals || drawn->copies || drawn->matrix || drawn->is_paired);
}

/* The coordinates of xi that `between` names; returns their number, or 0 after a fault. */
static size_t read_between(node at, const layout *random, size_t coordinates[MAX_JOINT_RANDOM])
{
    const size_t faults = at.reader->fault_count;
    size_t count = 0;
    if (!read_array(at, 1, MAX_JOINT_RANDOM) || !random->known) {
        return 0;
    }
    for (size_t i = 0; i < json_array_size(at.value); i++) {
        const node entry = node_item(&at, i);
        const char *name;
        block slice;
        if (!read_text(entry, MAX_NAME, &name) || !layout_find(entry, random, name, &slice)) {
            continue;
        }
        if (count + slice.size > MAX_JOINT_RANDOM) {
            node_fault(entry, "with %s, %zu coordinates are correlated; at most %d may be",
                       phrase_quoted(name).text, count + slice.size, MAX_JOINT_RANDOM);
            return 0;
        }
        for (size_t k = 0; k < count; k++) {
            if (coordinates[k] - slice.offset < slice.size) {
                node_fault(entry, "%s is named twice; name each once", phrase_quoted(name).text);
                return 0;
            }
        }
        for (size_t k = 0; k < slice.size; k++) {
            coordinates[count++] = slice.offset + k;
        }
    }
    return at.reader->fault_count == faults ? count : 0;
}

/* A label for each coordinate: its own, or its block's name if it is alone there. */
static const char *coordinate_label(const layout *random, size_t coordinate, const json_t *keys)
{
    const block *slice = random->blocks;
    while (coordinate - slice->offset >= slice->size) {
        slice++;
    }
    if (slice->size == 1 && (!slice->label_list || json_object_get(keys, slice->name))) {
        return slice->name;
    }
    return slice->label_list ? slice->label_list[coordinate - slice->offset] : NULL;
}

static bool arrange_correlations(const node *at, const layout *random, size_t count,
                                 const size_t *coordinates)
{
    const node given = node_member(at, "matrix");
    if (!json_is_object(given.value)) {
        return true;
    }
    json_t *labels = reader_keep(at->reader, json_object());
    for (size_t k = 0; k < count; k++) {
        const char *label = coordinate_label(random, coordinates[k], given.value);
        if (!label || json_object_get(labels, label)) {
            node_fault(given, "matrix goes by label, so each entry that `between` names needs a "
                              "label of its own");
            return false;
        }
        reader_check(at->reader, json_object_set_new(labels, label, json_integer((json_int_t)k)));
    }
    return count > 0 && arrange_member(at, "matrix", labels, labels);
}

static void read_correlation(const node *at, draft *problem, bool has_every_law)
{
    check_fields(at, "type between matrix");
    const size_t faults = at->reader->fault_count;
    const bool is_pearson = read_option(at, "type", "spearman|rank pearson") == 1;
    const bool has_type = at->reader->fault_count == faults;
    size_t coordinates[MAX_JOINT_RANDOM];
    const size_t count = read_between(node_required(at, "between", "an array of blocks' names"),
                                      &problem->random, coordinates);
    if (!arrange_correlations(at, &problem->random, count, coordinates)) {
        return;
    }
    const node given = node_required(at, "matrix", "a matrix of correlations");
    matrix table;
    if (!read_matrix(given, false, &table) || count == 0) {
        return;
    }
    const size_t row_bytes = count * FOOTPRINT_FACTORED + (is_pearson ? FOOTPRINT_EXPANSION : 0);
    if (table.rows != count || table.columns != count) {
        node_fault(given, "matrix is %zu by %zu; it must be %zu by %zu, for what `between` names",
                   table.rows, table.columns, count, count);
    } else if (has_every_law && has_type && reader_reserve(at->reader, count, row_bytes)) {
        tailopt_error error;
        const tailopt_status status =
            (is_pearson ? tailopt_set_pearson_correlation : tailopt_set_correlation)(
                problem->spec->problem, count, coordinates, table.values, &error);
        node_accepts(at, status, &error);
    }
}

void add_uncertainty(const node *root, draft *problem)
{
    const node list = node_member(root, "uncertainty");
    bool has_every_law = true;
    for (size_t i = 0; i < problem->random.count; i++) {
        const node at = node_item(&list, i);
        has_every_law &=
            add_law(&at, problem->spec->problem, &problem->laws[i], problem->random.blocks[i].size);
    }
    layout_list_labels(root->reader, &problem->random, problem->spec->random_labels);
    const node correlation = node_member(root, "correlation");
    if (read_object(correlation)) {
        read_correlation(&correlation, problem, has_every_law);
    }
}
