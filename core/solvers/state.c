/* Saving a solver between steps, loading it, and extending a run that has ended. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/solver.h"

#define STATE_MAGIC UINT64_C(0x0074706f6c696174) /* "tailopt" */
/* Rises whenever the driver, the report or any method changes what it saves. */
enum { STATE_VERSION = 2 };

void solver_transfer_iterate(tailopt_solver *solver, archive *store)
{
    solver_run *run = &solver->run;
    archive_doubles(store, run->x, run->problem->n);
    archive_doubles(store, run->multipliers, run->problem->constraint_count);
    archive_double(store, &run->gap);
    archive_double(store, &run->tolerance);
    if (archive_has(store, 2)) {
        size_t engine = run->engine;
        archive_flag(store, &run->evaluator.central);
        archive_double(store, &run->evaluator.difference_step);
        archive_flag(store, &run->doubts_gradients);
        archive_flag(store, &run->is_erratic);
        archive_count(store, &engine, LAST_METHOD);
        run->engine = (tailopt_method)engine;
    } else if (solver->method == &auto_method) {
        run->engine = TAILOPT_GRADIENT;
    }
    for (size_t t = 0; archive_has(store, 2) && t <= run->problem->limit_count; t++) {
        archive_double(store, &run->estimates[t].value);
        archive_double(store, &run->estimates[t].standard_error);
        archive_doubles(store, run->mixed_losses[t], 2);
    }
    if (solver->method) {
        solver->method->transfer(solver->state, store);
    }
}

static bool transfer_constant(archive *store, uint64_t constant)
{
    uint64_t value = constant;
    archive_integer(store, &value);
    return store->status == TAILOPT_OK && value == constant;
}

static bool transfer_version(archive *store)
{
    const bool is_state = transfer_constant(store, STATE_MAGIC);
    store->version = STATE_VERSION;
    archive_integer(store, &store->version);
    return is_state && store->status == TAILOPT_OK && store->version >= 1 &&
           store->version <= STATE_VERSION;
}

static bool transfer_identity(const solver_run *run, archive *store)
{
    return transfer_constant(store, run->problem->n) &&
           transfer_constant(store, inputs_size(run->problem->inputs)) &&
           transfer_constant(store, run->problem->constraint_count) &&
           transfer_constant(store, run->options.task) &&
           transfer_constant(store, run->options.method) &&
           transfer_constant(store, run->options.seed);
}

/* `limits` are those under which the run got this far. */
static void transfer_run(tailopt_solver *solver, tailopt_options *limits, archive *store)
{
    archive_double(store, &limits->tolerance);
    archive_integer(store, &limits->max_evaluations);
    archive_integer(store, &limits->validation_samples);

    solver_run *run = &solver->run;
    size_t stop = run->stop;
    archive_count(store, &stop, TAILOPT_STALLED);
    run->stop = (tailopt_stop)stop;
    archive_integer(store, &solver->iterations);
    archive_double(store, &solver->seconds);
    archive_integer(store, &run->evaluator.spent.values);
    archive_integer(store, &run->evaluator.spent.gradients);
    archive_integer(store, &run->evaluator.spent.validation);
    archive_integer(store, &run->evaluator.spent.dropped);
    if (archive_has(store, 2)) {
        archive_integer(store, &run->evaluator.spent.failed);
        archive_integer(store, &run->evaluator.spent.reused);
        archive_integer(store, &run->evaluator.borrowed);
    } else {
        run->evaluator.spent.failed = run->evaluator.spent.dropped;
        run->evaluator.spent.reused = run->evaluator.borrowed = 0;
        solver->report.sample_size = run->evaluator.spent.validation;
    }
    restatement_transfer(&solver->restated, store);
    solver_transfer_iterate(solver, store);
    archive_flag(store, &solver->done);
    if (solver->done) {
        report_transfer(&solver->report, run->problem, store);
    }
}

/* Of whole words. Each round is one to one, so no change to a single word goes unseen. */
static uint64_t checksum(const unsigned char *bytes, size_t size)
{
    uint64_t sum = size, word;
    for (size_t at = 0; at + sizeof word <= size; at += sizeof word) {
        memcpy(&word, bytes + at, sizeof word);
        sum = (sum ^ word) * UINT64_C(0x9e3779b97f4a7c15);
        sum ^= sum >> 32;
    }
    return sum;
}

/* A state ends with the checksum of what comes before. */
static bool is_intact(const unsigned char *bytes, size_t size)
{
    uint64_t sum;
    memcpy(&sum, bytes + size - sizeof sum, sizeof sum);
    return sum == checksum(bytes, size - sizeof sum);
}

tailopt_status tailopt_solver_save(tailopt_solver *solver, void **bytes, size_t *size)
{
    archive store = {0};
    transfer_version(&store);
    transfer_identity(&solver->run, &store);
    transfer_run(solver, &solver->run.options, &store);
    transfer_constant(&store, checksum(store.written, store.position));
    if (store.status != TAILOPT_OK) {
        free(store.written);
        store = (archive){.status = store.status};
    }
    *bytes = store.written;
    *size = store.position;
    return store.status;
}

/* Whether what stopped the run has been lifted since. */
static bool may_continue(const tailopt_solver *solver, const tailopt_options *former)
{
    const solver_run *run = &solver->run;
    const tailopt_options *now = &run->options;
    const double reached = isnan(run->tolerance) ? former->tolerance : run->tolerance;
    switch (run->stop) {
    case TAILOPT_CONVERGED:
        return now->tolerance != former->tolerance && !(reached > 0 && reached <= now->tolerance);
    case TAILOPT_MAX_ITERATIONS:
        return now->max_iterations > solver->iterations;
    case TAILOPT_MAX_EVALUATIONS:
        /* For auto, a tolerance also sets the largest sample. */
        return now->max_evaluations > former->max_evaluations ||
               (!method_is_published(now->method) && now->tolerance != former->tolerance);
    case TAILOPT_STALLED:
        return now->tolerance != former->tolerance ||
               now->max_evaluations > former->max_evaluations;
    case TAILOPT_MAX_SECONDS:
        return now->max_seconds > solver->seconds;
    default:
        return false;
    }
}

tailopt_status tailopt_solver_load(tailopt_solver *solver, const void *bytes, size_t size,
                                   tailopt_error *error)
{
    solver_run *run = &solver->run;
    archive store = {.source = bytes, .size = size};
    if (!bytes || !transfer_version(&store)) {
        return FAIL(error, TAILOPT_INVALID, "bytes",
                    "this is not a saved state of version 1 to %d, those that tailopt %s reads",
                    STATE_VERSION, TAILOPT_VERSION);
    }
    if (!is_intact(bytes, size)) {
        return FAIL(error, TAILOPT_INVALID, "bytes", "the saved state is damaged");
    }
    if (!transfer_identity(run, &store)) {
        return FAIL(error, TAILOPT_INVALID, "bytes",
                    "the saved state is of another problem, task, method or seed");
    }
    tailopt_options former = run->options;
    transfer_run(solver, &former, &store);
    if (store.status == TAILOPT_NO_MEMORY) {
        return FAIL_NO_MEMORY(error);
    }
    if (store.status != TAILOPT_OK || store.position + sizeof(uint64_t) != size) {
        return FAIL(error, TAILOPT_INVALID, "bytes", "the saved state does not fit this problem");
    }
    if (may_continue(solver, &former)) {
        run->stop = TAILOPT_RUNNING;
    }
    if (run->stop == TAILOPT_RUNNING ||
        (solver->report.out_of_time && run->options.max_seconds > solver->seconds) ||
        former.validation_samples != run->options.validation_samples) {
        solver->done = false;
        /* An earlier report's runs stay paid for. */
        run->evaluator.spent.validation *= problem_counts_runs(run->problem);
    }
    return TAILOPT_OK;
}
