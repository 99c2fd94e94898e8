#include "core/models/expression/indexing.h"

#include <math.h>

#include "core/models/expression/labels.h"
#include "core/models/expression/slips.h"

/* The positions that a subscript picks along one axis. */
typedef struct {
    size_t count, extent;
    bool keeps_axis;
    const double *listed; /* [count], negative ones counted from the end; NULL for a slice */
    double start, step;
} axis_choice;

static size_t position(const axis_choice *choice, size_t k)
{
    const double at = choice->listed ? choice->listed[k] : choice->start + (double)k * choice->step;
    return (size_t)(at < 0 ? at + (double)choice->extent : at);
}

static bool check_whole(graph *g, const node *index)
{
    if (!index->constant) {
        graph_fail(g, "an index must be constant, and this one depends on a %s",
                   index->random ? "random input" : "variable");
        return false;
    }
    for (size_t k = 0; k < index->size; k++) {
        if (!isfinite(index->constant[k]) || index->constant[k] != floor(index->constant[k])) {
            graph_fail(g, "an index must be a whole number, not %g", index->constant[k]);
            return false;
        }
    }
    return true;
}

static bool choose_listed(graph *g, const node *index, axis_choice *choice)
{
    if (index->shape.rank == 2) {
        graph_fail(g, "an index cannot be %s", shape_describe(index->shape).text);
        return false;
    }
    if (!check_whole(g, index)) {
        return false;
    }
    const double extent = (double)choice->extent;
    for (size_t k = 0; k < index->size; k++) {
        if (index->constant[k] < -extent || index->constant[k] >= extent) {
            graph_fail(g, "index %g is out of range: indices start at 0, and the last here is %zu",
                       index->constant[k], choice->extent - 1);
            return false;
        }
    }
    choice->count = index->size;
    choice->keeps_axis = index->shape.rank == 1;
    choice->listed = index->constant;
    return true;
}

/* Leaves *value alone if the part is absent. */
static bool read_part(graph *g, const node *part, double *value)
{
    if (part && part->size != 1) {
        graph_fail(g, "a slice takes numbers, not %s", shape_describe(part->shape).text);
    } else if (part && check_whole(g, part)) {
        *value = part->constant[0];
    }
    return g->status == TAILOPT_OK;
}

/* An end counts from the back if negative, and stops just beyond the entries. */
static double clamp_end(double end, double extent, double step)
{
    const double lowest = step > 0 ? 0 : -1;
    return fmin(fmax(end < 0 ? end + extent : end, lowest), lowest + extent);
}

static bool choose_slice(graph *g, const subscript *slice, axis_choice *choice)
{
    double step = 1;
    if (!read_part(g, slice->step, &step)) {
        return false;
    }
    if (step == 0) {
        graph_fail(g, "a slice's step cannot be 0");
        return false;
    }
    double start = step > 0 ? -INFINITY : INFINITY, stop = -start;
    if (!read_part(g, slice->start, &start) || !read_part(g, slice->stop, &stop)) {
        return false;
    }
    const double extent = (double)choice->extent;
    start = clamp_end(start, extent, step);
    const double count = ceil((clamp_end(stop, extent, step) - start) / step);
    if (count < 1) {
        graph_fail(g, "this slice takes none of the %zu entries; its end is not included",
                   choice->extent);
        return false;
    }
    *choice = (axis_choice){(size_t)count, choice->extent, true, NULL, start, step};
    return true;
}

static bool choose(graph *g, const subscript *given, size_t extent, axis_choice *choice)
{
    choice->extent = extent;
    return given->index ? choose_listed(g, given->index, choice) : choose_slice(g, given, choice);
}

/* A formula that shuffles entries by position means them to go by position. */
static axis_labels *picked_labels(graph *g, axis_labels *labels, const subscript *given,
                                  const axis_choice *choice)
{
    if (!labels || (!given->index && choice->count == choice->extent && choice->step == 1)) {
        return labels;
    }
    if (choice->listed && !given->by_label && choice->listed[0] >= 0) {
        labels_doubt_position(g, labels, position(choice, 0));
    }
    if (!(given->by_label || labels_have_order(g, labels, "this index")) || !choice->keeps_axis) {
        return NULL;
    }
    const char **names = arena_alloc(&g->passing, choice->count, sizeof *names);
    if (!names) {
        graph_no_memory(g);
        return NULL;
    }
    for (size_t k = 0; k < choice->count; k++) {
        if (!given->by_label && k > 0 && position(choice, k) <= position(choice, k - 1)) {
            return NULL;
        }
        names[k] = labels->names[position(choice, k)];
    }
    return labels_make(g, names, choice->count, LABELS_PICKED);
}

node *graph_index(graph *g, node *a, const subscript *subscripts, size_t count)
{
    const bool matrix = a->shape.rank == 2;
    if (count == 2 && !matrix) {
        return graph_fail(g, "%s takes one index, not two", shape_describe(a->shape).text);
    }
    const subscript everything = {0};
    const subscript *of_rows = matrix ? &subscripts[0] : &everything;
    const subscript *of_columns = matrix && count == 1 ? &everything : &subscripts[count - 1];
    axis_choice rows = {0}, columns = {0};
    if (!choose(g, of_rows, a->shape.rows, &rows) ||
        !choose(g, of_columns, a->shape.columns, &columns)) {
        return NULL;
    }
    const int rank = (matrix && rows.keeps_axis) + columns.keeps_axis;
    if (rank == 2 && rows.listed && columns.listed) {
        return graph_fail(g, "only one of two indices may be a vector; write A[rows][:, columns]");
    }
    value_shape shape = matrix_shape(rows.count, columns.count);
    if (rank < 2) {
        shape = rank == 1 ? vector_shape(rows.count * columns.count) : scalar_shape();
    }
    uint32_t *sources = graph_sources(g, shape);
    for (size_t i = 0; sources && i < rows.count; i++) {
        for (size_t j = 0; j < columns.count; j++) {
            sources[i * columns.count + j] =
                (uint32_t)(position(&rows, i) * a->shape.columns + position(&columns, j));
        }
    }
    value_labels labels = {0};
    axis_labels *down = picked_labels(g, a->labels.rows, of_rows, &rows);
    labels.columns = picked_labels(g, a->labels.columns, of_columns, &columns);
    *(columns.keeps_axis ? &labels.rows : &labels.columns) = down;
    node *picked = labels_attach(graph_gather(g, a, sources, shape), labels);
    if (picked && picked->random && rank == 0 && a->size > 1) {
        picked->marks |= MARK_COLLAPSED;
    }
    return picked;
}

node *graph_literal(graph *g, node **items, size_t count)
{
    const value_shape first = items[0]->shape;
    for (size_t k = 0; k < count; k++) {
        const value_shape own = items[k]->shape;
        if (own.rank == 2) {
            return graph_fail(g, "a list cannot hold %s", shape_describe(own).text);
        }
        if (own.columns != first.columns) {
            return graph_fail(g, "a list cannot mix %s and %s; concat() joins them end to end",
                              shape_describe(first).text, shape_describe(own).text);
        }
    }
    if (first.rank == 0) {
        return graph_join(g, items, count, vector_shape(count));
    }
    const value_labels labels = labels_pair(g, items, count);
    return labels_attach(graph_join(g, items, count, matrix_shape(count, first.columns)), labels);
}
