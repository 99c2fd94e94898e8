/* Cuts a pass into blocks and runs them, a wave at a time, on the host's lanes. */
#include "core/evaluation/pass.h"

#include <stdlib.h>
#include <string.h>

#include "core/base/arena.h"
#include "core/base/error.h"

/* Enough blocks to hide the wait at the end of a wave, and few enough to yield often. */
enum { BLOCKS_PER_LANE = 48 };
enum { WAVE_BYTES = 16 << 20 }; /* of the partial results that wait to be combined */

typedef struct {
    workspace space;
    size_t failed_block; /* the first of the wave that failed in this lane, if status says so */
    tailopt_status status;
    tailopt_error error;
} lane_state;

typedef struct {
    evaluation *sample;
    const pass *plan;
    size_t alignment, block_points; /* the size of a full block, and the most that one will hold */
    size_t capacity, count;         /* of the wave, in blocks */
    size_t next, taken;             /* the next candidate, and the points taken so far */
    point_block *blocks;
    size_t *points;
    double *partials;
    size_t lane_count;
    lane_state *lanes;
} wave;

static bool is_taken(const pass *plan, size_t point)
{
    for (size_t k = 0; k < plan->filter_count; k++) {
        if (plan->filters[k][point] != 0) {
            return true;
        }
    }
    return plan->filter_count == 0;
}

/* Finite differences are paid for when a gradient is first needed. */
static tailopt_status admit_differences(evaluation *sample, const pass *plan)
{
    const uint64_t price = evaluation_price(sample->shared, sample->term);
    if (plan->fresh || price <= 1) {
        return TAILOPT_OK;
    }
    uint64_t unpaid = 0;
    for (size_t i = plan->first; i < plan->end; i++) {
        const size_t point = plan->indices ? plan->indices[i] : i;
        unpaid +=
            is_taken(plan, point) && !(sample->flags[point] & (POINT_COUNTED | POINT_DROPPED));
    }
    return evaluator_admit(sample->shared, sample->term, unpaid * (price - 1));
}

/* Fresh points of a local model end a block where a draw ends, so that none is drawn twice. */
static size_t take_block(wave *work, size_t *points)
{
    const pass *plan = work->plan;
    const bool aligned = plan->fresh && !work->sample->term->model->external;
    const size_t most = work->alignment - (aligned ? work->next % work->alignment : 0);
    size_t count = 0;
    for (; count < most && work->next < plan->end; work->next++) {
        const size_t point = plan->indices ? plan->indices[work->next] : work->next;
        points[count] = point;
        count += is_taken(plan, point);
    }
    return count;
}

static void fill_wave(wave *work)
{
    for (work->count = 0; work->count < work->capacity; work->count++) {
        size_t *points = work->points + work->count * work->block_points;
        const size_t count = take_block(work, points);
        if (count == 0) {
            return;
        }
        work->blocks[work->count] = (point_block){count, points, work->taken, NULL};
        work->taken += count;
    }
}

static tailopt_status work_on_block(const wave *work, size_t index, workspace *space)
{
    if (host_interrupted(&work->sample->shared->host)) {
        return FAIL(&space->error, TAILOPT_INTERRUPTED, "", "the run was interrupted");
    }
    if (!space->memory && !workspace_allocate(space, work->sample, work->block_points)) {
        return FAIL_NO_MEMORY(&space->error);
    }
    const pass *plan = work->plan;
    point_block block = work->blocks[index];
    block.space = space;
    if (plan->fresh || plan->gradients) {
        TRY(block_evaluate(work->sample, &block, plan->fresh, plan->gradients));
    }
    if (plan->visit) {
        double *partial = work->partials + index * plan->partial_size;
        memset(partial, 0, plan->partial_size * sizeof *partial);
        plan->visit(plan->context, &block, partial);
    }
    return TAILOPT_OK;
}

static void run_block(void *argument, size_t index, size_t lane)
{
    const wave *work = argument;
    lane_state *state = &work->lanes[lane];
    if (state->status != TAILOPT_OK && state->failed_block < index) {
        return;
    }
    const tailopt_status status = work_on_block(work, index, &state->space);
    if (status != TAILOPT_OK) {
        state->status = status;
        state->failed_block = index;
        state->error = state->space.error;
    }
}

/* Counts what the lanes spent, and reports the failure that comes first in the sample. */
static tailopt_status settle_wave(wave *work)
{
    evaluator *shared = work->sample->shared;
    const lane_state *failed = NULL;
    for (size_t lane = 0; lane < work->lane_count; lane++) {
        lane_state *state = &work->lanes[lane];
        evaluator_charge(shared, work->sample->term, &state->space.spent);
        state->space.spent = (tailopt_evaluations){0};
        if (state->status != TAILOPT_OK &&
            (!failed || state->failed_block < failed->failed_block)) {
            failed = state;
        }
    }
    if (failed && shared->error) {
        *shared->error = failed->error;
    }
    return failed ? failed->status : TAILOPT_OK;
}

static void report_progress(const wave *work)
{
    const evaluator *shared = work->sample->shared;
    if (shared->host.progress && work->plan->fresh && !work->sample->term->deterministic) {
        shared->host.progress(shared->host.context, shared->drawn_before + work->next,
                              shared->drawn_before + work->plan->end + shared->drawn_after,
                              shared->validating);
    }
}

static tailopt_status run_waves(wave *work)
{
    const pass *plan = work->plan;
    evaluator *shared = work->sample->shared;
    report_progress(work);
    while (work->next < plan->end) {
        TRY(evaluator_poll(shared));
        fill_wave(work);
        host_parallel(&shared->host, work->count, run_block, work);
        TRY(settle_wave(work));
        for (size_t k = 0; plan->combine && k < work->count; k++) {
            plan->combine(plan->context, work->partials + k * plan->partial_size);
        }
        report_progress(work);
    }
    return TAILOPT_OK;
}

/* The size of a wave may depend on the host, since it moves no block's bounds. */
static void shape_wave(wave *work)
{
    const evaluation *sample = work->sample;
    const size_t candidates = work->plan->end - work->plan->first;
    work->alignment = block_size(sample->shared->problem, sample->term);
    work->block_points = smaller(work->alignment, candidates);
    work->lane_count = host_lanes(&sample->shared->host);
    work->capacity = 1;
    if (!sample->term->model->external) {
        const size_t fitting = WAVE_BYTES / ((work->plan->partial_size + 1) * sizeof(double));
        const size_t needed = candidates / work->alignment + 2;
        work->capacity = smaller(smaller(needed, fitting + 1), BLOCKS_PER_LANE * work->lane_count);
    }
}

tailopt_status pass_run(evaluation *sample, const pass *plan)
{
    if (plan->first >= plan->end) {
        return TAILOPT_OK;
    }
    TRY(admit_differences(sample, plan));
    wave work = {.sample = sample, .plan = plan, .next = plan->first};
    shape_wave(&work);
    arena memory = {0};
    work.blocks = arena_alloc(&memory, work.capacity, sizeof *work.blocks);
    work.points = arena_alloc(&memory, work.capacity * work.block_points, sizeof *work.points);
    work.partials = arena_doubles(&memory, work.capacity * plan->partial_size);
    work.lanes = arena_alloc(&memory, work.lane_count, sizeof *work.lanes);
    const tailopt_status status =
        memory.failed ? FAIL_NO_MEMORY(sample->shared->error) : run_waves(&work);
    for (size_t lane = 0; work.lanes && lane < work.lane_count; lane++) {
        free(work.lanes[lane].space.memory);
    }
    arena_release(&memory);
    return status;
}

size_t pass_bytes(const tailopt_problem *problem, const problem_term *term, size_t lanes,
                  size_t points)
{
    const size_t n = problem->n, block = smaller(block_size(problem, term), points);
    const size_t space = workspace_bytes(problem, term, block) + block * sizeof(size_t);
    /* Differences hold shifted copies of x and their values: one, or up to two a variable. */
    const size_t shifted = (n + block) * sizeof(double) + n * sizeof(shifted_point);
    if (!term->model->external) {
        return lanes * (space + shifted) + WAVE_BYTES;
    }
    const size_t pairs = smaller(2 * n * block, EXTERNAL_BATCH_BYTES);
    return space + shifted + smaller(2 * n * shifted, EXTERNAL_BATCH_BYTES) +
           smaller(pairs * model_pair_bytes(term->model, true), EXTERNAL_BATCH_BYTES);
}
