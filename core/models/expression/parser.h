/* Reads a formula into a graph. */
#ifndef TAILOPT_EXPRESSION_PARSER_H
#define TAILOPT_EXPRESSION_PARSER_H

#include "core/models/expression/names.h"

/* The node of g->formula's value; NULL on failure. */
node *parse_formula(graph *g, const name_table *names);

#endif
