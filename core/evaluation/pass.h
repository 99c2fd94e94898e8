/*
 * Inside an evaluation. All work is a pass over some of the sample's points, cut into blocks whose
 * bounds depend on the problem and the points alone. Blocks run in any lane and in any order, and
 * their partial results are combined in the order of the points.
 */
#ifndef TAILOPT_EVALUATION_PASS_H
#define TAILOPT_EVALUATION_PASS_H

#include "core/evaluation/block.h"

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

tailopt_status pass_run(evaluation *sample, const pass *plan);
/* The most memory that a pass of the term over `points` takes. */
size_t pass_bytes(const tailopt_problem *problem, const problem_term *term, size_t lanes,
                  size_t points);

#endif
