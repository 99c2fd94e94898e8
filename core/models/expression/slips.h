/* Formulas that can be computed, but that say something else than their writer is likely to mean.
 */
#ifndef TAILOPT_EXPRESSION_SLIPS_H
#define TAILOPT_EXPRESSION_SLIPS_H

#include "core/models/expression/graph.h"

/* A node's `marks`. A step is one in x that no random input moves; chance smooths out the others.
 */
enum {
    MARK_SLOPED = 1 << 0,      /* x reaches it other than through a step */
    MARK_STEPPED = 1 << 1,     /* x reaches it through a step */
    MARK_SWITCHED = 1 << 2,    /* which is a comparison or a sign */
    MARK_DISCRETE = 1 << 3,    /* it adds up such switches, or tests x for equality */
    MARK_WHOLE = 1 << 4,       /* it adds up rounded values, or takes one from its own argument */
    MARK_COLLAPSED = 1 << 5,   /* a scalar that was made from a random array */
    MARK_OF_MATRIX = 1 << 6,   /* a whole matrix's reduction, which other languages write twice */
    MARK_AVERAGED = 1 << 7,    /* it holds the `mean` of a collapsed scalar */
    MARK_MISAVERAGED = 1 << 8, /* and no expectation of it is what that mean would give */
    MARK_BY_CHANCE = 1 << 9,   /* x reaches it through a step that a random input does move */
    MARK_COUNTED = 1 << 10,    /* it sums an array of switches */
    MARK_MASKED = 1 << 11,     /* it holds a slope times a switch */
    MARK_PIECED = 1 << 12      /* and adds steps to that, which may cancel its jump */
};

/* As graph_fail, unless the scope is lenient. */
void slip_refuse(graph *g, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Keeps the first doubt in the scope's findings. */
void slip_doubt(graph *g, const char *format, ...) __attribute__((format(printf, 2, 3)));

typedef struct {
    char text[48];
} quotation;

/* In quotation marks, and cut between characters if it is long. */
quotation quote(const char *text);

/* Marks a node by its arguments. */
void slips_inherit(node *self);
/* Judges the call of `name` that has reduced every `run` entries of `a` to give `result`. Returns
 * the result, or NULL. */
node *slips_check_reduction(graph *g, const char *name, const node *a, size_t run, node *result);
/* Judges the whole formula, and fills in the findings. */
void slips_conclude(graph *g, const node *root);

#endif
