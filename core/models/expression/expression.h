/* The expression model, with what the public header leaves out. */
#ifndef TAILOPT_EXPRESSION_EXPRESSION_H
#define TAILOPT_EXPRESSION_EXPRESSION_H

#include "core/base/arena.h"
#include "core/tailopt.h"

typedef enum {
    FORMULA_SCALAR,
    FORMULA_ENTRY, /* one entry of a formula of any size */
    FORMULA_VECTOR /* all its entries; only expression_apply takes such a model */
} formula_form;

/* Of a symbol; a vector has only columns. Each is NULL, or lists different strings. */
typedef struct {
    const char *const *rows, *const *columns;
} symbol_labels;

/* What compiling has noticed, for the caller to judge. Starts zeroed. */
typedef struct {
    char doubt[320];           /* a likely slip, with its column; or "" */
    bool has_steps;            /* in x, at places that no random input moves */
    bool has_random_steps;     /* at other places */
    bool steps_may_cancel;     /* they are added to masked slopes, as pieces of one function */
    bool is_discrete;          /* it counts such steps, or tests x for equality */
    bool counts_whole_numbers; /* it adds up rounded values, or holds x - round(x) */
    const char *entry_label;   /* of the entry that was asked for, or NULL; the scope's string */
    bool is_unordered;         /* its entries go by label alone */
} formula_findings;

typedef struct {
    size_t n, d;
    const tailopt_symbol *symbols;
    size_t symbol_count;
    const symbol_labels *labels; /* [symbol_count], or NULL */
    bool lenient;                /* slips pass, since the formula was accepted once */
    bool under_other_measure;    /* its value is known to go elsewhere than to an expectation */
    formula_findings *findings;  /* may be NULL */
    /* Simulators' outputs are random symbols that follow xi. They lengthen both of the model's
     * vectors: xi by their values, and x by zeros, in whose gradient their slopes appear. */
    size_t output_size;
    formula_form form;
    size_t entry;
    /* Unless NULL, it is asked for all that compiling allocates, whether or not the model keeps it;
     * a refusal gives TAILOPT_NO_MEMORY. */
    const arena_meter *meter;
} formula_scope;

/* As tailopt_model_expression. */
tailopt_status expression_create(const formula_scope *scope, const char *formula,
                                 tailopt_model **model, tailopt_error *error);
struct node;
/* A model of one scalar node, for a formula that is being compiled and that will outlast it. Only
 * if the node uses an output are its vectors lengthened. */
tailopt_status expression_part(const formula_scope *scope, struct node *root, tailopt_model **part);
/* The entries of the formula as it was written. */
size_t expression_size(const tailopt_model *model);
/* Marks in read[n] the entries of x that it may depend on, or with `random` those of xi in read[d].
 * Returns whether there are any. */
bool expression_mark_inputs(const tailopt_model *model, bool random, bool *read);

typedef struct {
    const double *x, *xi;
    void *scratch;
} expression_point;

/* Gives the model's values at one point and, unless it is NULL, the gradient[n] of their sum with
 * these weights. */
void expression_apply(const tailopt_model *model, const expression_point *point, double *values,
                      const double *weights, double *gradient);

#endif
