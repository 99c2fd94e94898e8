/* Finds in a formula its outermost nest of max and min. */
#ifndef TAILOPT_EXPRESSION_MODES_H
#define TAILOPT_EXPRESSION_MODES_H

#include "core/models/expression/graph.h"
#include "core/models/model.h"

typedef struct {
    size_t count, step_count;
    node *modes[MAX_MODES];
    nest_step steps[2 * MAX_MODES - 1];
} mode_form;

/* False if the scalar `root` is no such nest, or if the graph has failed. */
bool modes_find(graph *g, node *root, mode_form *form);

#endif
