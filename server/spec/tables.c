/* Where the table of a `scenarios` block comes from: its rows, a dataset, or several joined. */
#include <math.h>

#include "formats/packed.h"
#include "server/datasets/joining.h"
#include "server/spec/draft.h"

enum { MAX_JOINED = 2000 };

static bool reserve_cells(const node *at, draft *problem, const dataset *table)
{
    problem->table_cells += table->rows * table->columns;
    if (problem->table_cells > DATASET_MAX_CELLS) {
        node_fault(*at, "with this block the tables hold %zu numbers; at most %d are allowed",
                   problem->table_cells, DATASET_MAX_CELLS);
    }
    return problem->table_cells <= DATASET_MAX_CELLS &&
           reader_reserve(at->reader, table->rows, FOOTPRINT_ROW) &&
           reader_reserve(at->reader, table->labels ? table->columns : 0, FOOTPRINT_LABEL);
}

double *read_list(node at, const number_range *range)
{
    if (!read_array(at, 1, DATASET_MAX_ROWS)) {
        return NULL;
    }
    const size_t size = json_array_size(at.value);
    double *values = arena_doubles(&at.reader->memory, size);
    return values && read_vector(at, size, "", range, values) ? values : NULL;
}

static bool unpack_rows(node at, const packed_table *packed, matrix *rows)
{
    const size_t cells = packed->rows * packed->columns;
    if (cells > DATASET_MAX_CELLS) {
        node_fault(at, "rows holds %zu numbers; at most %d are allowed", cells, DATASET_MAX_CELLS);
        return false;
    }
    if (!reader_reserve(at.reader, cells, sizeof(double) + FOOTPRINT_CELL)) {
        return false;
    }
    *rows = (matrix){packed->rows, packed->columns, arena_doubles(&at.reader->memory, cells)};
    if (!rows->values) {
        return false;
    }
    packed_convert(packed, rows->values);
    for (size_t i = 0; i < cells; i++) {
        if (isinf(rows->values[i])) {
            const node row = node_item(&at, i / rows->columns);
            const node entry = node_item(&row, i % rows->columns);
            node_fault(entry, "%s is too large; numbers end at 1.7e308", node_name(entry).text);
            return false;
        }
    }
    return true;
}

/* A flat array is one column. */
static bool read_rows(node at, dataset *table)
{
    matrix rows = {json_array_size(at.value), 1, NULL};
    packed_table packed;
    if (packed_unwrap(at.value, &packed)) {
        if (!unpack_rows(at, &packed, &rows)) {
            return false;
        }
    } else if (json_is_number(json_array_get(at.value, 0))) {
        rows.values = read_list(at, &ANY_NUMBER);
    } else {
        read_matrix(at, true, &rows);
    }
    *table = (dataset){.rows = rows.rows, .columns = rows.columns, .values = rows.values};
    return rows.values != NULL;
}

static bool load_dataset(node at, draft *problem, dataset *table)
{
    const spec_sources *sources = problem->sources;
    const char *id;
    if (!read_text(at, MAX_NAME, &id)) {
        return false;
    }
    const spec_status status =
        sources->load_dataset ? sources->load_dataset(sources->context, id, table) : SPEC_INVALID;
    if (status == SPEC_NO_MEMORY) {
        at.reader->out_of_memory = true;
    } else if (status != SPEC_OK) {
        node_fault(at, "there is no dataset %s; it must be the id that an upload returned",
                   phrase_quoted(id).text);
    }
    json_t *used = problem->spec->datasets;
    bool is_new = status == SPEC_OK;
    for (size_t i = 0; i < json_array_size(used); i++) {
        is_new &= !json_equal(json_array_get(used, i), at.value);
    }
    if (is_new) {
        reader_check(at.reader, json_array_append(used, at.value));
    }
    return status == SPEC_OK;
}

/* Of an array of ids, or an object from names to ids. Reading stops at a fault, since each member
 * takes memory. */
static bool load_members(const node *at, draft *problem, join_member *members, size_t count)
{
    void *entry = json_object_iter(at->value);
    size_t cells = problem->table_cells;
    for (size_t m = 0; m < count; m++, entry = json_object_iter_next(at->value, entry)) {
        const char *name = entry ? json_object_iter_key(entry) : NULL;
        const node id = name ? node_entry(at, name) : node_item(at, m);
        if (!id.value || (name && *name == '\0')) {
            node_fault(id, "each dataset to join needs an id, and in an object a name");
            return false;
        }
        if (!load_dataset(id, problem, &members[m].table)) {
            return false;
        }
        members[m].id = json_string_value(id.value);
        members[m].name = name;
        cells += members[m].table.rows * members[m].table.columns;
        if (cells > DATASET_MAX_CELLS) {
            node_fault(id, "with this dataset the tables hold %zu numbers; at most %d are allowed",
                       cells, DATASET_MAX_CELLS);
            return false;
        }
    }
    return reader_reserve(at->reader, cells - problem->table_cells, sizeof(double));
}

static bool join_datasets(const node *owner, const node *at, draft *problem, dataset *table)
{
    const size_t count = json_array_size(at->value) + json_object_size(at->value);
    if (count < 1 || count > MAX_JOINED) {
        node_fault(*at, "dataset has %zu entries; 1 to %d can be joined", count, MAX_JOINED);
        return false;
    }
    join_member *members = arena_alloc(&at->reader->memory, count, sizeof *members);
    tailopt_error error;
    const bool joined = members && load_members(at, problem, members, count) &&
                        node_accepts(owner, datasets_join(members, count, table, &error), &error);
    for (size_t m = 0; members && m < count; m++) {
        dataset_release(&members[m].table);
    }
    return joined;
}

bool read_table(const node *at, draft *problem, dataset *table)
{
    const node rows = node_member(at, "rows");
    const node id = node_member(at, "dataset");
    if (!rows.value == !id.value) {
        node_fault(*at, "scenarios take either rows or a dataset, and here %s given",
                   rows.value ? "both are" : "neither is");
        return false;
    }
    if (problem->table_cells > DATASET_MAX_CELLS) {
        return false;
    }
    if (json_is_array(id.value) || json_is_object(id.value)) {
        return join_datasets(at, &id, problem, table) && reserve_cells(at, problem, table);
    }
    return (rows.value ? read_rows(rows, table) : load_dataset(id, problem, table)) &&
           reserve_cells(at, problem, table);
}
