/* The shape of a block, the memory for one, and drawing its points. */
#ifndef TAILOPT_EVALUATION_WORKSPACE_H
#define TAILOPT_EVALUATION_WORKSPACE_H

#include "core/evaluation/sample.h"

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

/* The points in a local model's block, and in any model's. */
size_t local_block_size(const tailopt_problem *problem);
size_t block_size(const tailopt_problem *problem, const problem_term *term);
size_t workspace_bytes(const tailopt_problem *problem, const problem_term *term, size_t points);
/* For blocks of at most `points`. The caller frees space->memory. */
bool workspace_allocate(workspace *space, const evaluation *sample, size_t points);

/* Fills space->xi and space->weights for points[count]. */
void block_draw(const evaluation *sample, workspace *space, const size_t *points, size_t count,
                bool fresh);

#endif
