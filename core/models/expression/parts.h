/* Gives the model of a formula its events, its modes and its smooth part, as models of their own.
 */
#ifndef TAILOPT_EXPRESSION_PARTS_H
#define TAILOPT_EXPRESSION_PARTS_H

#include "core/models/expression/expression.h"
#include "core/models/expression/graph.h"

/* `root` is the model's scalar node in the graph, already planned. False if memory is short. */
bool parts_attach(tailopt_model *model, const graph *compiled, node *root,
                  const formula_scope *scope);

#endif
