#include "core/evaluation/workspace.h"

#include <stdlib.h>
#include <string.h>

enum {
    CACHED_NUMBERS = 1 << 14, /* in each array of a block, so that all stay in the core's cache */
    MOST_NUMBERS = 1 << 19,   /* in each array of a block that cannot stay there */
    WIDE_BLOCK = 32,          /* the points that make a matrix product efficient */
    FIRST_PIECE = 8,
    CACHE_LINE = 64
};

static size_t larger(size_t a, size_t b)
{
    return a > b ? a : b;
}

size_t local_block_size(const tailopt_problem *problem)
{
    const size_t width =
        larger(problem->n, larger(inputs_size(problem->inputs), inputs_drivers(problem->inputs)));
    size_t points = MODEL_BLOCK;
    while (points > 1 && points * width > (points > WIDE_BLOCK ? CACHED_NUMBERS : MOST_NUMBERS)) {
        points /= 2;
    }
    return points;
}

size_t block_size(const tailopt_problem *problem, const problem_term *term)
{
    if (!term->model->external) {
        return local_block_size(problem);
    }
    const size_t numbers = problem->n + inputs_size(problem->inputs) + 8;
    return EXTERNAL_BATCH_BYTES / (numbers * sizeof(double));
}

/* With a NULL base it only measures. */
typedef struct {
    char *base;
    size_t used;
} layout;

static void *place(layout *plan, size_t count, size_t size)
{
    const size_t start = plan->used;
    plan->used += (count * size / CACHE_LINE + 1) * CACHE_LINE;
    return plan->base ? plan->base + start : NULL;
}

static size_t lay_out(workspace *space, const tailopt_problem *problem, const problem_term *term,
                      size_t points)
{
    const size_t d = inputs_size(problem->inputs);
    const size_t piece = local_block_size(problem);
    layout plan = {space->memory, 0};
    space->xi = place(&plan, points * d, sizeof(double));
    space->weights = place(&plan, points, sizeof(double));
    space->values = place(&plan, points, sizeof(double));
    space->gradients = place(&plan, points * problem->n, sizeof(double));
    space->coefficients = place(&plan, points, sizeof(double));
    space->piece_xi = place(&plan, piece * d, sizeof(double));
    space->piece_weights = place(&plan, piece, sizeof(double));
    space->row = place(&plan, problem->n, sizeof(double));
    space->asked = place(&plan, points, sizeof(size_t));
    space->rows = place(&plan, points, sizeof(double *));
    space->draw_scratch = place(&plan, sample_scratch_bytes(problem->inputs, piece), 1);
    space->model_scratch = place(&plan, term->model->scratch_bytes, 1);
    return plan.used;
}

size_t workspace_bytes(const tailopt_problem *problem, const problem_term *term, size_t points)
{
    workspace measured = {0};
    return lay_out(&measured, problem, term, points);
}

bool workspace_allocate(workspace *space, const evaluation *sample, size_t points)
{
    const tailopt_problem *problem = sample->shared->problem;
    space->memory = aligned_alloc(CACHE_LINE, workspace_bytes(problem, sample->term, points));
    lay_out(space, problem, sample->term, points);
    return space->memory != NULL;
}

typedef struct {
    size_t first, count;
} piece;

/* A point is always drawn in the same piece, and so has the same bits. Pieces double up to the
 * size of a block, so that a small sample draws little in vain. */
static piece piece_around(const evaluation *sample, size_t point)
{
    const tailopt_problem *problem = sample->shared->problem;
    size_t size = local_block_size(problem);
    while (size > FIRST_PIECE && size > point) {
        size /= 2;
    }
    const size_t first = point - point % size;
    if (sample->design.kind == SAMPLE_WHOLE && first + size > inputs_outcomes(problem->inputs)) {
        size = inputs_outcomes(problem->inputs) - first;
    }
    return (piece){first, size};
}

/* Draws the piece around points[at], and returns the position of the first point beyond it. */
static size_t draw_piece(const evaluation *sample, workspace *space, const size_t *points,
                         size_t count, size_t at)
{
    const size_t d = sample->d;
    const piece part = piece_around(sample, points[at]);
    const size_t last = at + part.count - 1;
    const bool all_wanted = last < count && points[last] == part.first + part.count - 1;
    const sample_block target = {all_wanted ? space->xi + at * d : space->piece_xi,
                                 all_wanted ? space->weights + at : space->piece_weights, NULL};
    sample_draw(sample->shared->problem->inputs, &sample->design, part.first, part.count, &target,
                space->draw_scratch);
    if (all_wanted) {
        return last + 1;
    }
    for (; at < count && points[at] < part.first + part.count; at++) {
        const size_t offset = points[at] - part.first;
        memcpy(space->xi + at * d, target.xi + offset * d, d * sizeof *target.xi);
        space->weights[at] = target.weights[offset];
    }
    return at;
}

void block_draw(const evaluation *sample, workspace *space, const size_t *points, size_t count,
                bool fresh)
{
    if (sample->term->deterministic) {
        return;
    }
    /* To a local model, which remembers nothing, rounding in a point drawn again is harmless. */
    if (!fresh && !sample->term->model->external) {
        sample_draw_at(sample->shared->problem->inputs, &sample->design, points, count,
                       &(sample_block){space->xi, NULL, NULL}, space->draw_scratch);
        return;
    }
    for (size_t at = 0; at < count;) {
        at = draw_piece(sample, space, points, count, at);
    }
}
