/* What the names in a formula stand for. */
#ifndef TAILOPT_EXPRESSION_NAMES_H
#define TAILOPT_EXPRESSION_NAMES_H

#include "core/models/expression/graph.h"
#include "core/models/expression/lexer.h"

typedef struct {
    struct named_value *values; /* sorted by name */
    size_t count;
} name_table;

/* Checks the symbols against n and d. They are borrowed, and the table lives in g->passing. */
tailopt_status names_index(graph *g, size_t n, size_t d, const tailopt_symbol *symbols,
                           size_t count, name_table *names);

/* Each fails with a suggestion if the name is unknown. */
node *names_value(graph *g, const name_table *names, const token *name);
const char *names_function(graph *g, const name_table *names, const token *name);

/* The bytes of a token to quote in a message: not too many, and whole characters. */
int token_quoted_length(const token *quoted);
bool token_spells(const token *name, const char *text);

#endif
