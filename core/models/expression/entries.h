/* Takes arrays apart, so that an analysis of a formula meets only operations on scalars. */
#ifndef TAILOPT_EXPRESSION_ENTRIES_H
#define TAILOPT_EXPRESSION_ENTRIES_H

#include "core/models/expression/graph.h"

enum { ANALYSIS_MAX_DEPTH = 128 }; /* of recursion; a long sum is as deep as it is long */

/* The scalar `a` with the same bits, as an elementwise operation on scalars if it is an entry of
 * one, or the maximum of at most `most` entries. */
node *graph_unfold_extreme(graph *g, node *a, size_t most);
/* The same, and for sums, products and matrix products too, whose rounding may change. */
node *graph_unfold(graph *g, node *a, size_t most);

#endif
