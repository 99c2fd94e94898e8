#include "core/models/expression/entries.h"

#include "core/models/expression/elementwise.h"

typedef struct {
    node *array;
    size_t index;
} entry;

static entry within_join(entry at)
{
    node *const *part = at.array->arguments;
    while (at.index >= (*part)->size) {
        at.index -= (*part++)->size;
    }
    return (entry){*part, at.index};
}

/* Follows an entry back through the nodes that only move it. */
static entry origin_of(entry at)
{
    for (;;) {
        const node *a = at.array;
        if (a->kind == &slice_kind) {
            at = (entry){a->arguments[0], a->offset + at.index};
        } else if (a->kind == &gather_kind) {
            at = (entry){a->arguments[0], a->sources[at.index]};
        } else if (a->kind == &repeat_kind) {
            at = (entry){a->arguments[0], at.index / a->run};
        } else if (a->kind == &join_kind) {
            at = within_join(at);
        } else {
            return at;
        }
    }
}

static bool may_unfold(const graph *g)
{
    return g->status == TAILOPT_OK && g->node_count < g->unfolding_limit;
}

/* The entry as a scalar that depends on as little else as can be seen. */
static node *scalar_of(graph *g, entry at, size_t depth)
{
    at = origin_of(at);
    node *a = at.array;
    if (a->size == 1) {
        return a;
    }
    if (!a->function || a->is_output || depth == ANALYSIS_MAX_DEPTH || !may_unfold(g)) {
        return graph_slice(g, a, at.index, scalar_shape());
    }
    node *arguments[ELEMENTWISE_ARITY];
    for (size_t k = 0; k < a->argument_count; k++) {
        arguments[k] = scalar_of(g, (entry){a->arguments[k], at.index}, depth + 1);
    }
    return graph_apply(g, a->function->name, arguments, a->argument_count);
}

/* One of the `run` terms that make the entry of a reduction or a matrix product. */
static node *term_of(graph *g, entry at, size_t k)
{
    const node *a = at.array;
    if (a->argument_count == 1) {
        return scalar_of(g, (entry){a->arguments[0], at.index * a->run + k}, 0);
    }
    const size_t columns = a->arguments[1]->size / a->run;
    node *left = scalar_of(g, (entry){a->arguments[0], at.index / columns * a->run + k}, 0);
    node *right = scalar_of(g, (entry){a->arguments[1], k * columns + at.index % columns}, 0);
    return graph_binary(g, "*", left, right);
}

/* The operation that joins its terms, or NULL if it has none. */
static const char *joiner_of(const node *a)
{
    if (a->kind == &sum_kind || a->kind == &matrix_product_kind || a->kind == &linear_map_kind) {
        return "+";
    }
    if (a->kind == &product_kind) {
        return "*";
    }
    return a->kind == &maximum_kind ? "maximum" : NULL;
}

node *graph_unfold(graph *g, node *a, size_t most)
{
    const entry at = origin_of((entry){a, 0});
    const char *joiner = joiner_of(at.array);
    if (most == 0 || !joiner || at.array->run > most || !may_unfold(g)) {
        return scalar_of(g, at, 0);
    }
    node *joined = term_of(g, at, 0);
    for (size_t k = 1; k < at.array->run; k++) {
        joined = graph_binary(g, joiner, joined, term_of(g, at, k));
    }
    return joined;
}

node *graph_unfold_extreme(graph *g, node *a, size_t most)
{
    return graph_unfold(g, a, origin_of((entry){a, 0}).array->kind == &maximum_kind ? most : 0);
}
