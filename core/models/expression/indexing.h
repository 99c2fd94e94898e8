/* Subscripts and array literals. */
#ifndef TAILOPT_EXPRESSION_INDEXING_H
#define TAILOPT_EXPRESSION_INDEXING_H

#include "core/models/expression/graph.h"

/* One index or a vector of them, or else the slice start:stop:step with any part NULL. */
typedef struct {
    node *index;
    node *start, *stop, *step;
    bool by_label; /* the index holds the places of labels */
} subscript;

/* a[i] or a[i, j], as NumPy reads them. */
node *graph_index(graph *g, node *a, const subscript *subscripts, size_t count);
/* Scalars make a vector, and vectors of one length make the rows of a matrix. */
node *graph_literal(graph *g, node **items, size_t count);

#endif
