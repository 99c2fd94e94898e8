/* `variables`: the blocks of x, with their bounds and start. */
#include <math.h>
#include <string.h>

#include "core/problem.h"
#include "server/spec/draft.h"

typedef struct {
    double *lower, *upper, *start; /* [variables.size] */
} columns;

/* The labels of the block of xi that the variables stand beside: in a portfolio the one at the
 * same place, and otherwise the first of the same size. A scalar is not an entry of a vector, so
 * it borrows a label only in a portfolio. */
static json_t *borrowed_labels(const draft *problem, const block *slice)
{
    for (size_t i = 0; i < problem->random.count; i++) {
        const block *other = &problem->random.blocks[i];
        const bool beside =
            problem->is_portfolio ? other->offset == slice->offset : slice->size > 1;
        if (other->labels && other->size == slice->size && beside) {
            return other->labels;
        }
    }
    return NULL;
}

static void check_label_order(node at, const draft *problem, const block *slice)
{
    const char *stranger = NULL;
    for (size_t i = 0; slice->label_list && i < slice->size; i++) {
        const char *label = slice->label_list[i];
        const json_t *other = json_object_get(problem->random.labels, label);
        const json_int_t mine = (json_int_t)slice->offset + (json_int_t)i;
        if (json_is_integer(other) && json_integer_value(other) != mine) {
            node_fault(at,
                       "%s is entry %lld of the variables but entry %lld of the uncertainty, and a "
                       "portfolio pairs them by position; list `columns` in the order of `labels`, "
                       "or leave `labels` out",
                       phrase_quoted(label).text, mine, json_integer_value(other));
            return;
        }
        stranger = other || stranger ? stranger : label;
    }
    if (stranger && json_object_size(problem->random.labels) == problem->random.size) {
        reader_warn(at.reader,
                    "The uncertainty has no label %s, so the portfolio pairs it with the variables "
                    "by position.",
                    phrase_quoted(stranger).text);
    }
}

void check_portfolio_labels(const node *model, draft *problem)
{
    const node *root = model;
    while (root->parent) {
        root = root->parent;
    }
    const node list = node_member(root, "variables");
    for (size_t i = 0; !problem->has_portfolio && i < problem->variables.count; i++) {
        const node at = node_item(&list, i);
        if (!problem->sources->is_stored) {
            check_label_order(node_member(&at, "labels"), problem, &problem->variables.blocks[i]);
        }
    }
    problem->has_portfolio = true;
}

static void warn_of_block_order(reader *in, const draft *problem, const block *slice)
{
    for (size_t i = 0; i < problem->random.count; i++) {
        const block *other = &problem->random.blocks[i];
        const char *label =
            other->size == slice->size ? displaced_label(slice->labels, other->labels) : NULL;
        if (label) {
            reader_warn(
                in,
                "The label %s has different places in %s and %s, and a simulator gets entries by "
                "position. List `columns` in the order of `labels`, or leave `labels` out.",
                phrase_quoted(label).text, phrase_quoted(slice->name).text,
                phrase_quoted(other->name).text);
            return;
        }
    }
}

void warn_of_label_order(reader *in, const draft *problem)
{
    for (size_t i = 0; problem->spec->problem->simulator_count > 0 && i < problem->variables.count;
         i++) {
        warn_of_block_order(in, problem, &problem->variables.blocks[i]);
    }
}

/* The largest of the block's vectors that is an object by label. */
static node largest_by_label(const node *at)
{
    node largest = node_member(at, "lower");
    for (size_t k = 0; k < 2; k++) {
        const node given = node_member(at, k == 0 ? "upper" : "start");
        largest = json_object_size(given.value) > json_object_size(largest.value) ? given : largest;
    }
    return largest;
}

/* A block that has no other labels takes those of a vector that names all of its entries. */
static void label_by_vector(const node *at, node given, const draft *problem, const block *slice)
{
    if (json_object_size(given.value) != slice->size || !problem->random.known) {
        return;
    }
    /* One of the uncertainty's labels is more likely an exception in a block that lacks its size.
     */
    const char *first = json_object_iter_key(json_object_iter(given.value));
    if (slice->size == 1 && json_object_get(problem->random.labels, first)) {
        return;
    }
    adopt_labels(at, given);
    for (size_t i = 0; i < problem->random.count && slice->size > 1 && slice->name; i++) {
        const block *other = &problem->random.blocks[i];
        if (other->size == slice->size) {
            reader_warn(at->reader,
                        "The entries of %s take their order from the labels of its %s, and are "
                        "paired with those of %s by "
                        "position, since these have no labels.",
                        phrase_quoted(slice->name).text, node_name(given).text,
                        phrase_quoted(other->name).text);
            return;
        }
    }
}

/* Each entry's name repeats the block's, as a string and in the text that is stored. */
static bool reserve_block(reader *in, const block *slice, bool has_labels)
{
    const size_t name_bytes = slice->name ? 3 * strlen(slice->name) : 0;
    return reader_reserve(in, slice->size,
                          FOOTPRINT_VARIABLE + name_bytes + (has_labels ? FOOTPRINT_LABEL : 0));
}

static void read_shape(const node *at, size_t index, draft *problem)
{
    static const char *const vectors[] = {"labels", "lower", "upper", "start", NULL};
    layout *variables = &problem->variables;
    check_fields(at, "name size labels lower upper start");
    layout_name(at, index, "x", variables, &problem->random);
    const node by_label = largest_by_label(at);
    size_t fallback = json_object_size(by_label.value) > 0 ? json_object_size(by_label.value) : 1;
    if (problem->is_portfolio && variables->count == 1) {
        fallback = !problem->random.known ? 0 : problem->random.size + !problem->random.size;
    }
    const size_t size = read_size(at, vectors, fallback, MAX_VARIABLES);
    if (!layout_place(at, index, size, MAX_VARIABLES, variables)) {
        return;
    }
    const block *slice = &variables->blocks[index];
    if (!node_has(at, "labels") && !borrowed_labels(problem, slice)) {
        label_by_vector(at, by_label, problem, slice);
    }
    const node own = node_member(at, "labels");
    json_t *labels = own.value ? read_labels(own, size) : borrowed_labels(problem, slice);
    variables->known &= labels || !own.value;
    if (!reserve_block(at->reader, slice, labels != NULL)) {
        return;
    }
    layout_label(at->reader, index, labels, variables);
}

static void check_order(const node *at, const block *slice, const double *lower,
                        const double *upper)
{
    const node given = node_member(at, "lower");
    for (size_t i = 0; i < slice->size; i++) {
        if (lower[i] > upper[i]) {
            const node entry = json_is_array(given.value) ? node_item(&given, i) : given;
            node_fault(entry, "%s is %s; it must be at most upper, which is %s",
                       node_name(entry).text, phrase_number(lower[i]).text,
                       phrase_number(upper[i]).text);
            return;
        }
    }
}

static void read_values(const node *at, const draft *problem, const block *slice, const columns *x)
{
    static const char *const keys[] = {"lower", "upper", "start"};
    double *const values[] = {x->lower + slice->offset, x->upper + slice->offset,
                              x->start + slice->offset};
    for (size_t i = 0; i < slice->size; i++) {
        values[0][i] = -INFINITY;
        values[1][i] = INFINITY;
    }
    node_fill(at, "start", json_integer(0));
    for (size_t k = 0; k < 3; k++) {
        const node given = node_member(at, keys[k]);
        /* Labels may be lacking only because the table that has them is faulty. */
        if (!json_is_object(given.value) || slice->labels || problem->random.known) {
            read_block_vector(given, slice, k < 2 ? &BOUND : &ANY_NUMBER, values[k]);
        }
    }
    check_order(at, slice, values[0], values[1]);
}

void read_variables(const node *root, draft *problem)
{
    reader *in = root->reader;
    layout *variables = &problem->variables;
    const size_t faults = in->fault_count;
    const node list =
        node_required(root, "variables", "an array of blocks, as [{\"name\": \"x\"}]");
    layout_start(list, 1, variables);
    for (size_t i = 0; i < variables->count; i++) {
        const node at = node_item(&list, i);
        if (read_object(at)) {
            read_shape(&at, i, problem);
        } else {
            variables->known = false;
        }
    }
    if (allowance_is_exceeded(in->room)) {
        return;
    }
    columns x = {arena_doubles(&in->memory, variables->size),
                 arena_doubles(&in->memory, variables->size),
                 arena_doubles(&in->memory, variables->size)};
    if (!x.lower || !x.upper || !x.start) {
        return;
    }
    for (size_t i = 0; i < variables->count; i++) {
        const node at = node_item(&list, i);
        if (variables->blocks[i].size > 0) {
            read_values(&at, problem, &variables->blocks[i], &x);
        }
    }
    if (in->fault_count > faults || !variables->known) {
        x = (columns){0};
    }
    job_spec *spec = problem->spec;
    spec->n = variables->known ? variables->size : 1;
    layout_list_labels(in, variables, spec->labels);
    tailopt_error error;
    node_accepts(&list,
                 tailopt_problem_create(spec->n, x.lower, x.upper, x.start, &spec->problem, &error),
                 &error);
}
