/* One block's work: getting what is not known of its points, and storing it. */
#ifndef TAILOPT_EVALUATION_BLOCK_H
#define TAILOPT_EVALUATION_BLOCK_H

#include "core/evaluation/workspace.h"

typedef struct {
    size_t count;
    const size_t *points; /* [count], increasing */
    size_t position;      /* how many points the pass took before these */
    workspace *space;     /* rows[count] are the gradients of f, if asked for; NULL if dropped */
} point_block;

/* `fresh` says that the points have no values yet. */
tailopt_status block_evaluate(evaluation *sample, const point_block *block, bool fresh,
                              bool gradients);

/* Charges for the point's gradient, at evaluation_price, unless that has been done. */
void block_count_gradient(evaluation *sample, workspace *space, size_t point, uint64_t price);

#endif
