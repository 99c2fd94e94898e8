/* The functions that a formula may call. */
#ifndef TAILOPT_EXPRESSION_FUNCTIONS_H
#define TAILOPT_EXPRESSION_FUNCTIONS_H

#include "core/models/expression/graph.h"

typedef struct {
    const char *name;
    node **arguments; /* [count], none NULL; they may be replaced */
    size_t count;
    const node *axis; /* the value of axis=, or NULL */
} function_call;

/* The names in turn, and then NULL. */
const char *function_name(size_t index);
/* `call->name` is one of those names. */
node *graph_call(graph *g, const function_call *call);

#endif
