/*
 * A compiled formula is a list of nodes, each after its arguments. A node holds one row of `size`
 * entries for every sample of a tile. Broadcasting is a node of its own, so an elementwise
 * operation is one flat loop over the tile.
 */
#ifndef TAILOPT_EXPRESSION_NODE_H
#define TAILOPT_EXPRESSION_NODE_H

#include "core/tailopt.h"

/* Compiles a function for AVX2 as well, to be chosen when the program loads. With no fused
 * multiply-add both versions give the same bits. The choice runs too early for ThreadSanitizer. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) &&                            \
    !defined(__SANITIZE_THREAD__)
#define VECTORISED __attribute__((target_clones("avx2", "default")))
#else
#define VECTORISED
#endif

/* A scalar has rank 0. A vector has rank 1, and is one row. */
typedef struct {
    int rank;
    size_t rows, columns;
} value_shape;

/* How a value depends on x, for any fixed xi; or the other way round. */
typedef enum { DEGREE_NONE, DEGREE_AFFINE, DEGREE_NONLINEAR } x_degree;

typedef struct node node;
typedef struct axis_labels axis_labels;

/* Either may be NULL. A vector has only columns. */
typedef struct {
    axis_labels *rows, *columns;
} value_labels;

/* The samples that are being worked on. */
typedef struct {
    size_t count, n, d;
    const double *x;   /* [n] */
    const double *xi;  /* [count * d] */
    double *gradients; /* [count * n] */
    double *scratch;
} tile;

typedef struct {
    void (*forward)(const node *self, const tile *at);
    /* Adds to the adjoints of the arguments that depend on x. A zero adjoint adds nothing, whatever
     * the slope, which keeps the NaN of an unselected branch out of the gradient. */
    void (*backward)(const node *self, const tile *at);
    bool linear;           /* in all its arguments together */
    bool shares_arguments; /* reads a single row of an argument that does not depend on xi */
} node_kind;

/* Of the search for a formula's convex part, on a copy of it. */
typedef struct {
    bool polyhedral; /* made of constants, x, linear operations and kinks */
    bool reached, entangled;
    bool taken, holds_taken; /* it is a kink that leaves the formula; it or a node beneath is */
} split_marks;

struct node {
    const node_kind *kind; /* NULL for a constant */
    value_shape shape;
    size_t size;
    node **arguments;
    size_t argument_count;
    x_degree degree, random_degree;
    bool random;
    bool is_output;      /* the sum of an output's value, its first argument, and its zero */
    bool has_event;      /* here or beneath: a random comparison, or another random step in x */
    bool has_extreme;    /* here or beneath: a random max or min */
    bool borrows;        /* its constant or its sources are kept by a model that outlasts it */
    double subtree_work; /* operations for one sample, with its arguments' */
    double beneath;      /* the nodes under it, each as often as it is reached */
    split_marks split;
    node *previous;
    node *twin; /* its copy, while graph_copy runs */

    const double *constant;
    const struct elementwise *function;
    const uint32_t *sources; /* [size] the entries that a gather takes */
    size_t offset;           /* of an input or a slice */
    size_t run;              /* entries that reduce to one, or repeat one; a product's inner size */

    /* Only for reading the formula: see labels.h and slips.h. */
    value_labels labels;
    unsigned marks;

    /* Settled once the whole formula is known. */
    bool live;
    bool in_place;      /* an input that is all of x or of xi, and needs no copy */
    bool spread;        /* its one row is copied for every sample of the tile */
    bool swept;         /* it has an adjoint for every sample of the tile */
    size_t value_at;    /* in the scratch, as are the next two */
    size_t adjoint_at;  /* if it depends on x */
    bool summarised;    /* a scalar function of x alone, differentiated once a call */
    size_t gradient_at; /* if summarised */
};

static inline double *node_output(const node *self, const tile *at)
{
    return at->scratch + self->value_at;
}

static inline const double *node_values(const node *self, const tile *at)
{
    if (self->constant) {
        return self->constant;
    }
    return self->in_place && self->random ? at->xi : node_output(self, at);
}

static inline double *node_adjoints(const node *self, const tile *at)
{
    return self->in_place ? at->gradients : at->scratch + self->adjoint_at;
}

extern const node_kind variable_kind, random_kind;
extern const node_kind slice_kind, gather_kind, repeat_kind, join_kind;
extern const node_kind sum_kind, product_kind, maximum_kind, cumulative_sum_kind;
extern const node_kind matrix_product_kind, elementwise_kind;
/* Each run of the first argument times the second, a finite constant whose transpose is the third.
 */
extern const node_kind linear_map_kind;

/* Stands in for the backward step of a summarised node, and of all beneath it. */
void node_apply_summary(const node *self, const tile *at);

#endif
