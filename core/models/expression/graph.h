/*
 * Builds the nodes of a formula: checks shapes, folds constants and counts work. Every builder
 * returns NULL after a failure and accepts NULL, so calls nest and the first error stands.
 */
#ifndef TAILOPT_EXPRESSION_GRAPH_H
#define TAILOPT_EXPRESSION_GRAPH_H

#include "core/base/arena.h"
#include "core/models/expression/expression.h"
#include "core/models/expression/node.h"

enum {
    FORMULA_MAX_LENGTH = 100000, /* bytes */
    FORMULA_MAX_NESTING = 100,
    FORMULA_MAX_ENTRIES = 8000000,      /* in all intermediate values together */
    FORMULA_MAX_SAMPLE_WORK = 20000000, /* operations for each sample */
    FORMULA_MAX_WORK = 200000000        /* with those that all samples share */
};

typedef struct {
    arena *memory; /* for what the model keeps */
    arena passing; /* for what only compiling needs, the values of constants included */
    size_t n, d;   /* of x and xi, without the outputs that follow them */
    node *last;
    size_t node_count;
    size_t unfolding_limit; /* the node_count from which no array is taken apart; see entries.h */
    double entries, work, sample_work;
    const formula_scope *scope;
    const char *formula;
    const char *place; /* in the formula, to which errors point; NULL for the whole */
    tailopt_status status;
    tailopt_error *error;
} graph;

/* Both record the first failure only, and return NULL. */
node *graph_fail(graph *g, const char *format, ...) __attribute__((format(printf, 2, 3)));
node *graph_no_memory(graph *g);
/* Such as "column 5: ". */
void graph_describe_place(const graph *g, char *text, size_t size);

typedef struct {
    char text[64];
} shape_words;

/* Such as "a vector of 3 entries". */
shape_words shape_describe(value_shape shape);
value_shape scalar_shape(void);
value_shape vector_shape(size_t size);
value_shape matrix_shape(size_t rows, size_t columns);

node *graph_number(graph *g, double value);
node *graph_symbol(graph *g, const tailopt_symbol *symbol);
bool node_is_number(const node *a);
bool node_equals(const node *a, double number);
/* Whether it is the elementwise function of this name and arity. */
bool node_applies(const node *a, const char *name, size_t arity);

/* Elementwise, with NumPy's broadcasting. `name` must be in elementwise_functions. */
node *graph_apply(graph *g, const char *name, node *const *arguments, size_t count);
node *graph_unary(graph *g, const char *name, node *a);
node *graph_binary(graph *g, const char *name, node *a, node *b);
node *graph_power(graph *g, node *base, node *exponent);

/* The entries of `a` from `offset` on, in a new shape. */
node *graph_slice(graph *g, node *a, size_t offset, value_shape shape);
/* Room for the sources of a gather, if a value of that shape is within the limits. */
uint32_t *graph_sources(graph *g, value_shape shape);
node *graph_gather(graph *g, node *a, const uint32_t *sources, value_shape shape);
/* Each entry of `a` several times in a row, to fill the shape. */
node *graph_repeat(graph *g, node *a, value_shape shape);
node *graph_join(graph *g, node *const *parts, size_t count, value_shape shape);
node *graph_transpose(graph *g, node *a);

/* One entry for every `run` consecutive entries. */
node *graph_reduce(graph *g, const node_kind *kind, node *a, size_t run);
node *graph_cumulative_sum(graph *g, node *a, size_t run);
node *graph_matrix_product(graph *g, node *a, node *b);

/* Finds a copied node's degree again, and folds it if its arguments have become constants. */
void graph_reassess(graph *g, node *self);

/* A list of its own, yet to be planned, of `root` and the nodes beneath it. It borrows the arrays
 * of those that are live. NULL if memory is short. */
node *graph_copy(node *root, arena *memory);

#endif
