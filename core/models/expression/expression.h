/* The expression model, for a host that keeps a budget of memory. */
#ifndef TAILOPT_EXPRESSION_EXPRESSION_H
#define TAILOPT_EXPRESSION_EXPRESSION_H

#include "core/base/arena.h"
#include "core/tailopt.h"

/* As tailopt_model_expression. `meter`, unless NULL, is asked for all that compiling allocates,
 * whether or not the model keeps it; a refusal gives TAILOPT_NO_MEMORY. */
tailopt_status expression_create(size_t n, size_t d, const char *formula,
                                 const tailopt_symbol *symbols, size_t symbol_count,
                                 const arena_meter *meter, tailopt_model **model,
                                 tailopt_error *error);

#endif
