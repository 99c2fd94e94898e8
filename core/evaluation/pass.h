/*
 * Inside an evaluation. All work is a pass over some of the sample's points, cut into blocks whose
 * bounds depend on the problem and the points alone. Blocks run in any lane and in any order, and
 * their partial results are combined in the order of the points.
 */
#ifndef TAILOPT_EVALUATION_PASS_H
#define TAILOPT_EVALUATION_PASS_H

#include "core/evaluation/evaluation.h"

enum {
    EXTERNAL_BATCH_BYTES = 64 << 20, /* of the arrays in one call of an external model */
    WAVE_BYTES = 16 << 20            /* of the partial results that wait to be combined */
};

/* What is known of a point's gradient. */
enum { POINT_COUNTED = 1, POINT_KEPT = 2, POINT_DROPPED = 4 };

struct evaluation {
    evaluator *shared;
    const problem_term *term;
    sample_design design;
    gradient_need need;
    double *x;
    size_t n, d;
    size_t count;
    double *values, *weights; /* [count]; weights is NULL if they are all 1 */
    unsigned char *flags;     /* [count] */
    size_t room;              /* the first points, whose gradients have a place in `kept` */
    double *kept;             /* [room * n], of f and not of the loss */
};

/* One lane's room for a block, and what the lane has spent. */
typedef struct {
    void *memory;
    double *xi, *weights, *values, *gradients, *coefficients; /* for each point of a block */
    double *piece_xi, *piece_weights;                         /* for one aligned draw */
    double *row;                                              /* [n] */
    size_t *asked;
    const double **rows;
    void *draw_scratch, *model_scratch;
    tailopt_evaluations spent;
    tailopt_error error;
} workspace;

typedef struct {
    size_t count;
    const size_t *points; /* [count], increasing */
    size_t position;      /* how many points the pass took before these */
    workspace *space;     /* rows[count] are the gradients of f, if asked for; NULL if dropped */
} point_block;

typedef struct {
    size_t first, end;     /* the points, or the entries of `indices`, that are candidates */
    const size_t *indices; /* or NULL */
    /* If there are filters, only points at which one of them is not 0 are taken. */
    size_t filter_count;
    const double *const *filters;
    bool fresh; /* the points have no values yet */
    bool gradients;
    /* Both may be NULL. `visit` runs in a lane and fills partial[partial_size], which it gets
     * zeroed; `combine` runs in the stepping thread. */
    void (*visit)(const void *context, const point_block *block, double *partial);
    void (*combine)(void *context, const double *partial);
    size_t partial_size;
    void *context;
} pass;

static inline size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

tailopt_status pass_run(evaluation *sample, const pass *plan);
/* Makes room for `count` points, and afterwards takes them into the sample. */
tailopt_status sample_reserve(evaluation *sample, size_t count, bool with_gradients);
tailopt_status sample_commit(evaluation *sample, size_t count);

/* Refuses `values` more if they would pass the budget. */
tailopt_status evaluator_admit(evaluator *shared, uint64_t values);
void evaluator_charge(evaluator *shared, const problem_term *term,
                      const tailopt_evaluations *spent);
size_t evaluator_allowance(const tailopt_problem *problem);

/* The points in a local model's block, and in any model's. */
size_t local_block_size(const tailopt_problem *problem);
size_t block_size(const tailopt_problem *problem, const problem_term *term);
size_t workspace_bytes(const tailopt_problem *problem, const problem_term *term, size_t points);
/* For blocks of at most `points`. The caller frees space->memory. */
bool workspace_allocate(workspace *space, const evaluation *sample, size_t points);

/* Fills space->xi and space->weights for points[count]. */
void block_draw(const evaluation *sample, workspace *space, const size_t *points, size_t count,
                bool fresh);
/* Calls the model for x[x_count * n] and the `count` points that were drawn. */
tailopt_status block_call(const evaluation *sample, workspace *space, const double *x,
                          size_t x_count, size_t count, double *values, double *gradients);
/* Fails unless `value`, the model's `what` at the k-th point drawn, is finite or may be dropped. */
tailopt_status block_check(const evaluation *sample, workspace *space, const char *what,
                           double value, size_t point, size_t k);
/* Does what the pass asks for on one block. */
tailopt_status block_evaluate(evaluation *sample, const pass *plan, const point_block *block);

/* Fills space->gradients for the points[count] that were drawn, whose f is in space->values. */
tailopt_status difference_gradients(const evaluation *sample, workspace *space,
                                    const size_t *points, size_t count);

#endif
