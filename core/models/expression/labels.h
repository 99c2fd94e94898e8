/*
 * The labels of a value's rows and columns. Where two values meet, entries with the same label are
 * paired. Labels that differ are refused or doubted: see docs/internals/formulas.md.
 */
#ifndef TAILOPT_EXPRESSION_LABELS_H
#define TAILOPT_EXPRESSION_LABELS_H

#include "core/models/expression/graph.h"
#include "core/models/expression/lexer.h"

typedef enum {
    LABELS_OF_BLOCK, /* in the block's order, which an array without labels is taken to share */
    LABELS_PICKED,   /* in an order that the formula has chosen */
    LABELS_UNORDERED /* a constant's, or those of blocks whose orders differ */
} labels_kind;

/* Lives in g->passing. */
struct axis_labels {
    const char *const *names; /* [count]; where picked, some may be NULL or repeated */
    size_t count;
    labels_kind kind;
    bool follows_blocks;        /* a constant's, in the order of every labelled block of its size */
    const char *const **sorted; /* [named]: pointers into `names`, made at the first search */
    size_t named;
};

/* Borrows the names. NULL if they are NULL, or after a failure. */
axis_labels *labels_make(graph *g, const char *const *names, size_t count, labels_kind kind);
/* The same for an axis of a constant. */
axis_labels *labels_of_constant(graph *g, const char *const *names, size_t count);
/* Returns `a`, which may be NULL. */
node *labels_attach(node *a, value_labels labels);
/* Doubts an index by position that is also the label of another entry. */
void labels_doubt_position(graph *g, axis_labels *labels, size_t position);

/* The place of a quoted label, as a number. `labels` may be NULL. */
node *labels_find(graph *g, axis_labels *labels, const token *quoted);
/* Refuses an axis that has no order, for a `use` of its positions. */
bool labels_have_order(graph *g, const axis_labels *labels, const char *use);
bool labels_all_have_order(graph *g, node *const *values, size_t count, const char *use);

/* Reorders the operands of an elementwise operation to match, and gives its result's labels. Any
 * operand may be NULL. */
value_labels labels_pair(graph *g, node **operands, size_t count);
/* As the graph_ functions of the same names, with labels. */
node *labelled_binary(graph *g, const char *name, node *a, node *b);
node *labelled_matrix_product(graph *g, node *a, node *b);
node *labelled_transpose(graph *g, node *a);
/* Of vectors and scalars, end to end. */
axis_labels *labels_join(graph *g, node *const *parts, size_t count, size_t size);

#endif
