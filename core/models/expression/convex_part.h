/* Finds in a formula the form smooth + sign * K(x), with K convex and piecewise linear. */
#ifndef TAILOPT_EXPRESSION_CONVEX_PART_H
#define TAILOPT_EXPRESSION_CONVEX_PART_H

#include "core/models/expression/graph.h"
#include "core/models/kinks.h"

typedef struct {
    node *smooth;       /* a copy of the formula, in the graph's memory, without K */
    signed_kinks kinks; /* in `kept` */
} convex_part;

/* False if the planned scalar `root` has no such form within so many visits to entries, or if the
 * graph has failed. */
bool convex_part_find(graph *g, node *root, double visits, arena *kept, convex_part *form);

#endif
