/* Finds in a formula the form rest + the sum of price * factor * [margin > 0]. */
#ifndef TAILOPT_EXPRESSION_EVENTS_H
#define TAILOPT_EXPRESSION_EVENTS_H

#include "core/models/expression/graph.h"
#include "core/models/model.h"

/* As priced_event, in nodes. */
typedef struct {
    node *margin;
    double price;
    node *factor;
} event_nodes;

typedef struct {
    node *rest; /* NULL stands for 0 */
    size_t count;
    event_nodes events[MAX_EVENTS];
} event_form;

/* False if the scalar `root` has no such form, or if the graph has failed. */
bool events_find(graph *g, node *root, event_form *form);

#endif
