#include "core/models/expression/labels.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/spelling.h"
#include "core/models/expression/slips.h"

enum { LISTED = 6 }; /* labels, in the message about an unknown one */

static void *allocate(graph *g, size_t count, size_t size)
{
    void *room = arena_alloc(&g->passing, count, size);
    return room ? room : graph_no_memory(g);
}

axis_labels *labels_make(graph *g, const char *const *names, size_t count, labels_kind kind)
{
    axis_labels *made = names ? allocate(g, 1, sizeof *made) : NULL;
    if (made) {
        *made = (axis_labels){.names = names, .count = count, .kind = kind};
    }
    return made;
}

axis_labels *labels_of_constant(graph *g, const char *const *names, size_t count)
{
    axis_labels *made = labels_make(g, names, count, LABELS_UNORDERED);
    bool has_block = false, agrees = true;
    for (size_t k = 0; made && k < g->scope->symbol_count; k++) {
        const tailopt_symbol *symbol = &g->scope->symbols[k];
        const char *const *own = g->scope->labels[k].columns;
        if (own && symbol->kind != TAILOPT_CONSTANT && symbol->size == count) {
            has_block = true;
            for (size_t i = 0; agrees && i < count; i++) {
                agrees = strcmp(own[i], names[i]) == 0;
            }
        }
        made->follows_blocks = has_block && agrees;
    }
    return made;
}

node *labels_attach(node *a, value_labels labels)
{
    if (a) {
        a->labels = labels;
    }
    return a;
}

static bool is_unordered(const axis_labels *labels)
{
    return labels && labels->kind == LABELS_UNORDERED;
}

/* ---- Searching ---- */

static int compare_names(const void *a, const void *b)
{
    return strcmp(**(const char *const *const *)a, **(const char *const *const *)b);
}

static bool sort_names(graph *g, axis_labels *labels)
{
    if (labels->sorted) {
        return true;
    }
    labels->sorted = allocate(g, labels->count, sizeof *labels->sorted);
    if (!labels->sorted) {
        return false;
    }
    for (size_t i = 0; i < labels->count; i++) {
        if (labels->names[i]) {
            labels->sorted[labels->named++] = &labels->names[i];
        }
    }
    qsort(labels->sorted, labels->named, sizeof *labels->sorted, compare_names);
    return true;
}

/* Of sorted labels; their count if the name is not among them. */
static size_t place_of(const axis_labels *labels, const char *name)
{
    const char *const *key = &name;
    const char *const *const *found =
        name ? bsearch(&key, labels->sorted, labels->named, sizeof key, compare_names) : NULL;
    return found ? (size_t)(*found - labels->names) : labels->count;
}

static bool is_repeated(const axis_labels *labels, size_t place)
{
    size_t count = 0;
    for (size_t i = 0; labels->kind == LABELS_PICKED && i < labels->count; i++) {
        count += labels->names[i] && strcmp(labels->names[i], labels->names[place]) == 0;
    }
    return count > 1;
}

static node *fail_unknown(graph *g, const axis_labels *labels, const char *name)
{
    spelling_search search = spelling_start(name, strlen(name));
    char list[LISTED * (sizeof(quotation) + 2)] = "", *end = list;
    for (size_t i = 0, listed = 0; i < labels->count; i++) {
        if (labels->names[i]) {
            spelling_consider(&search, labels->names[i]);
        }
        if (labels->names[i] && listed < LISTED) {
            end = stpcpy(stpcpy(end, listed++ > 0 ? ", " : ""), quote(labels->names[i]).text);
        }
    }
    if (search.nearest) {
        return graph_fail(g, "unknown label %s; did you mean %s?", quote(name).text,
                          quote(search.nearest).text);
    }
    return graph_fail(g, "unknown label %s; the labels here are %s%s", quote(name).text, list,
                      labels->named > LISTED ? " and more" : "");
}

node *labels_find(graph *g, axis_labels *labels, const token *quoted)
{
    char *name = allocate(g, quoted->label_length + 1, 1);
    if (!name || (labels && !sort_names(g, labels))) {
        return NULL;
    }
    memcpy(name, quoted->label, quoted->label_length);
    if (!labels) {
        return graph_fail(
            g,
            "these entries have no labels, so %s names none; give the block `labels`, "
            "or index by position",
            quote(name).text);
    }
    const size_t place = place_of(labels, name);
    if (place == labels->count) {
        return fail_unknown(g, labels, name);
    }
    return is_repeated(labels, place)
               ? graph_fail(g, "several of these entries have the label %s", quote(name).text)
               : graph_number(g, (double)place);
}

void labels_doubt_position(graph *g, axis_labels *labels, size_t position)
{
    char name[24];
    snprintf(name, sizeof name, "%zu", position);
    const size_t place = sort_names(g, labels) ? place_of(labels, name) : labels->count;
    if (place < labels->count && place != position) {
        slip_doubt(g, "the index %s is a position, counted from 0; the label is [\"%s\"]", name,
                   name);
    }
}

bool labels_have_order(graph *g, const axis_labels *labels, const char *use)
{
    if (is_unordered(labels) && !labels->follows_blocks && labels->count > 1) {
        slip_refuse(
            g,
            "%s goes by position, but the entries labelled %s, %s and so on have no one "
            "order: they come from a constant, or from blocks in different orders. Give the "
            "blocks `labels`, or choose an order with an index such as [[%s, %s]]",
            use, quote(labels->names[0]).text, quote(labels->names[1]).text,
            quote(labels->names[0]).text, quote(labels->names[1]).text);
    }
    return g->status == TAILOPT_OK;
}

bool labels_all_have_order(graph *g, node *const *values, size_t count, const char *use)
{
    for (size_t k = 0; k < count; k++) {
        labels_have_order(g, values[k]->labels.rows, use);
        labels_have_order(g, values[k]->labels.columns, use);
    }
    return g->status == TAILOPT_OK;
}

/* ---- Matching two axes ---- */

static bool are_alike(const axis_labels *a, const axis_labels *b)
{
    bool alike = a->count == b->count;
    for (size_t i = 0; alike && a->names != b->names && i < a->count; i++) {
        alike = !a->names[i] || !b->names[i] ? !is_unordered(a) && !is_unordered(b)
                                             : strcmp(a->names[i], b->names[i]) == 0;
    }
    return alike;
}

/* The first label of `a` that `b` lacks or, if `displaced`, has at another place. */
static const char *odd_label(const axis_labels *a, const axis_labels *b, bool displaced)
{
    for (size_t i = 0; i < a->count; i++) {
        const size_t place = place_of(b, a->names[i]);
        if (a->names[i] && (displaced ? place < b->count && place != i : place == b->count)) {
            return a->names[i];
        }
    }
    return NULL;
}

/* Unless they are refused, the entries are then paired by position. */
static void judge_strangers(graph *g, const axis_labels *a, const axis_labels *b)
{
    const char *own = odd_label(a, b, false), *other = odd_label(b, a, false);
    const char *displaced = odd_label(a, b, true);
    const quotation odd = quote(own ? own : other ? other : displaced ? displaced : "");
    const bool are_blocks = a->kind == LABELS_OF_BLOCK && b->kind == LABELS_OF_BLOCK;
    if (is_unordered(a) || is_unordered(b) || (are_blocks && displaced)) {
        slip_refuse(g,
                    "entries are paired by label, but the two sides differ in %s; give both the "
                    "same labels, or choose entries with an index such as [[\"A\", \"B\"]]",
                    odd.text);
    } else if (a->kind != LABELS_PICKED || b->kind != LABELS_PICKED) {
        slip_doubt(g,
                   "the two sides have different labels, such as %s, so their entries are paired "
                   "by position",
                   odd.text);
    }
}

/* For each label of `wanted`, its place in `given`; NULL to leave the entries where they are. */
static const size_t *match(graph *g, axis_labels *wanted, axis_labels *given)
{
    if (are_alike(wanted, given) || !sort_names(g, wanted) || !sort_names(g, given)) {
        return NULL;
    }
    size_t *places = allocate(g, wanted->count, sizeof *places);
    bool same = places && wanted->count == given->count;
    for (size_t i = 0; same && i < wanted->count; i++) {
        places[i] = place_of(given, wanted->names[i]);
        same = places[i] < given->count && place_of(wanted, wanted->names[i]) == i;
    }
    if (!same) {
        judge_strangers(g, wanted, given);
    }
    return same ? places : NULL;
}

/* ---- Operations ---- */

static axis_labels *labels_along(const node *a, bool rows)
{
    return rows ? a->labels.rows : a->labels.columns;
}

static size_t extent_along(const node *a, bool rows)
{
    return rows ? a->shape.rows : a->shape.columns;
}

/* It keeps the labels that `a` had, of which the caller replaces those of this axis. */
static node *reordered(graph *g, node *a, bool rows, const size_t *places)
{
    const size_t columns = a->shape.columns;
    uint32_t *sources = graph_sources(g, a->shape);
    for (size_t k = 0; sources && k < a->size; k++) {
        const size_t i = k / columns, j = k % columns;
        sources[k] = (uint32_t)(rows ? places[i] * columns + j : i * columns + places[j]);
    }
    node *moved = labels_attach(graph_gather(g, a, sources, a->shape), a->labels);
    return moved ? moved : a;
}

/* The labels that the others follow: the first that have an order, or else the first. */
static axis_labels *leader_of(node *const *operands, size_t count, bool rows, size_t extent)
{
    axis_labels *leader = NULL;
    for (size_t k = 0; k < count; k++) {
        axis_labels *own = labels_along(operands[k], rows);
        if (own && own->count == extent &&
            (!leader || (is_unordered(leader) && !is_unordered(own)))) {
            leader = own;
        }
    }
    return leader;
}

static const char UNLABELLED[] = "pairing with entries that have no labels";

static axis_labels *pair_along(graph *g, node **operands, size_t count, bool rows)
{
    size_t extent = 1;
    for (size_t k = 0; k < count; k++) {
        const size_t own = extent_along(operands[k], rows);
        extent = own > extent ? own : extent;
    }
    axis_labels *leader = leader_of(operands, count, rows, extent), *joint = leader;
    bool has_unlabelled = false;
    for (size_t k = 0; k < count && g->status == TAILOPT_OK; k++) {
        axis_labels *own = labels_along(operands[k], rows);
        has_unlabelled |= !own && extent_along(operands[k], rows) > 1;
        if (!leader && is_unordered(own) && own->count == 1) {
            slip_refuse(g, "%s has a label of its own, and so does not stand for other entries",
                        quote(own->names[0]).text);
        }
        const bool meets =
            leader && own &&
            (own->count == extent || is_unordered(own) || (is_unordered(leader) && own->count > 1));
        const size_t *places = meets && (extent > 1 || (is_unordered(own) && own != leader))
                                   ? match(g, leader, own)
                                   : NULL;
        if (places) {
            operands[k] = reordered(g, operands[k], rows, places);
        }
        if (places && !is_unordered(own)) {
            joint = labels_make(g, leader->names, extent, LABELS_UNORDERED);
        }
    }
    return !has_unlabelled || labels_have_order(g, joint, UNLABELLED) ? joint : NULL;
}

/* A table with one column would meet every entry of a vector, and not just its namesake. */
static void refuse_lone_column(graph *g, const node *a, const node *b)
{
    axis_labels *down = a->labels.rows, *along = b->shape.rank == 1 ? b->labels.columns : NULL;
    if (a->shape.rank == 2 && a->shape.columns == 1 && is_unordered(down) && down->count > 1 &&
        along && sort_names(g, along) && place_of(along, down->names[0]) < along->count) {
        slip_refuse(g, "a table with one column would be paired with every entry of the vector; "
                       "give that column as a vector, which in pandas is a Series");
    }
}

value_labels labels_pair(graph *g, node **operands, size_t count)
{
    value_labels joint = {0};
    for (size_t k = 0; k < count; k++) {
        if (!operands[k]) {
            return joint;
        }
    }
    for (size_t k = 1; k < count; k++) {
        refuse_lone_column(g, operands[0], operands[k]);
        refuse_lone_column(g, operands[k], operands[0]);
    }
    joint.rows = pair_along(g, operands, count, true);
    joint.columns = pair_along(g, operands, count, false);
    return joint;
}

node *labelled_binary(graph *g, const char *name, node *a, node *b)
{
    node *operands[] = {a, b};
    const value_labels joint = labels_pair(g, operands, 2);
    return labels_attach(graph_apply(g, name, operands, 2), joint);
}

/* The order of the inner axis is lost in the sum, so it is the smaller factor that moves. */
static void pair_inner(graph *g, node **a, node **b)
{
    const bool by_rows = (*b)->shape.rank == 2;
    axis_labels *left = (*a)->labels.columns, *right = labels_along(*b, by_rows);
    if (!left || !right) {
        labels_have_order(g, left ? left : right, UNLABELLED);
        return;
    }
    if (left->count != right->count && !is_unordered(left) && !is_unordered(right)) {
        return;
    }
    const bool moves_left = (*a)->size < (*b)->size || ((*a)->size == (*b)->size && !(*a)->random);
    const size_t *places = moves_left ? match(g, right, left) : match(g, left, right);
    if (places) {
        node **moved = moves_left ? a : b;
        *moved = reordered(g, *moved, !moves_left && by_rows, places);
    }
}

node *labelled_matrix_product(graph *g, node *a, node *b)
{
    if (!a || !b) {
        return NULL;
    }
    axis_labels *rows = a->labels.rows, *columns = b->labels.columns;
    value_labels outer = {.columns = rows};
    if (b->shape.rank == 2) {
        outer = (value_labels){rows, columns};
    }
    pair_inner(g, &a, &b);
    return labels_attach(graph_matrix_product(g, a, b), outer);
}

node *labelled_transpose(graph *g, node *a)
{
    if (!a || a->shape.rank < 2) {
        return a;
    }
    return labels_attach(graph_transpose(g, a), (value_labels){a->labels.columns, a->labels.rows});
}

axis_labels *labels_join(graph *g, node *const *parts, size_t count, size_t size)
{
    const char **names = NULL;
    for (size_t k = 0, first = 0; k < count; first += parts[k++]->size) {
        const axis_labels *own = parts[k]->shape.rank < 2 ? parts[k]->labels.columns : NULL;
        names = own && !names ? allocate(g, size, sizeof *names) : names;
        if (own && names) {
            memcpy(names + first, own->names, own->count * sizeof *names);
        }
    }
    return labels_make(g, names, size, LABELS_PICKED);
}
