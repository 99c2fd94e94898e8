/* Functions that apply entry by entry, with their slopes. */
#ifndef TAILOPT_EXPRESSION_ELEMENTWISE_H
#define TAILOPT_EXPRESSION_ELEMENTWISE_H

#include <stddef.h>

enum { ELEMENTWISE_ARITY = 3 };

typedef void value_loop(size_t count, const double *const in[ELEMENTWISE_ARITY], double *out);
/* Adds adjoint times slope to `sum`. */
typedef void slope_loop(size_t count, const double *const in[ELEMENTWISE_ARITY], const double *out,
                        const double *adjoint, double *sum);

typedef struct elementwise {
    const char *name; /* as typed: a function's name or an operator */
    size_t arity;
    value_loop *value;
    slope_loop *slopes[ELEMENTWISE_ARITY]; /* NULL where the function is piecewise constant */
    enum {
        LINEAR_IN_NONE,
        LINEAR_IN_ALL,
        LINEAR_IN_EACH,
        LINEAR_IN_FIRST,
        LINEAR_AFTER_FIRST
    } linearity;
} elementwise;

/* Ends with a NULL name. */
extern const elementwise elementwise_functions[];

const elementwise *elementwise_find(const char *name, size_t arity);

#endif
