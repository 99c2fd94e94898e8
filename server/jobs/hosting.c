/* What a run lends to its solver and its simulators: processors, a store and an audience. */
#include "server/jobs/hosting.h"

#include "core/base/error.h"
#include "server/clock.h"
#include "server/log.h"

#include <inttypes.h>
#include <math.h>
#include <unistd.h>

/* Fast iterations share a transaction for this long, which is all that a crash can undo. */
static const double COMMIT_SECONDS = 0.05;
/* A sample must have run this long for its pace to mean anything. */
static const double PACE_SECONDS = 0.05;
enum { RETRY_MICROSECONDS = 250000 };

void run_take_permit(job_run *run)
{
    compute_acquire(&run->job->turn);
    run->has_permit = true;
}

void run_give_permit(job_run *run)
{
    compute_release(&run->job->turn);
    run->has_permit = false;
}

static bool is_interrupted(void *context)
{
    const job_run *run = context;
    return atomic_load_explicit(&run->job->interrupted, memory_order_relaxed);
}

bool run_must_retry(job_run *run, store_status status)
{
    active_job *job = run->job;
    const char *waiting = status == STORE_OK ? NULL : store_trouble(status);
    if (status == STORE_FULL) {
        waiting = "The database's disk is full. The job continues when there is space.";
    }
    pthread_mutex_lock(&job->mutex);
    job->progress.waiting = waiting;
    job->progress.storage_full = status == STORE_FULL;
    pthread_mutex_unlock(&job->mutex);
    if (status == STORE_OK) {
        return false;
    }
    bool had_permit = run->has_permit;
    if (had_permit) {
        run_give_permit(run);
    }
    usleep(RETRY_MICROSECONDS);
    if (had_permit) {
        run_take_permit(run);
    }
    return true;
}

bool run_commit_is_due(const job_run *run)
{
    return run->log.pending && clock_seconds() - run->committed_at >= COMMIT_SECONDS;
}

bool run_commit(job_run *run)
{
    run_steps steps = journal_steps(&run->log);
    while (run_must_retry(run, store_save_steps(run->db, run->job->id, &steps))) {
        if (is_interrupted(run)) {
            return false;
        }
    }
    active_note_steps(run->job, steps.row_count, steps.evaluations.values - run->committed_values);
    run->committed_values = steps.evaluations.values;
    run->committed_at = clock_seconds();
    journal_mark_committed(&run->log);
    return true;
}

static void run_parallel(void *context, size_t count, host_task *task, void *argument)
{
    job_run *run = context;
    compute_parallel(&run->job->turn, count, task, argument);
}

/* A long step must not hold back the rows of the quick ones before it. */
static void take_a_break(void *context)
{
    job_run *run = context;
    if (run_commit_is_due(run) && !is_interrupted(run)) {
        run_commit(run);
    }
    compute_yield(&run->job->turn);
}

static void note_progress(void *context, uint64_t done, uint64_t total, bool validating)
{
    job_run *run = context;
    job_progress *progress = &run->job->progress;
    double now = clock_seconds();
    pthread_mutex_lock(&run->job->mutex);
    if (done < progress->samples_done || total != progress->samples_total) {
        run->sample_began = now;
        run->sample_base = done;
    }
    double elapsed = now - run->sample_began;
    bool has_pace = done > run->sample_base && done <= total && elapsed >= PACE_SECONDS;
    progress->seconds_left =
        has_pace ? elapsed * (double)(total - done) / (double)(done - run->sample_base) : NAN;
    progress->samples_done = done;
    progress->samples_total = total;
    progress->validating = validating;
    pthread_mutex_unlock(&run->job->mutex);
    take_a_break(run);
}

solver_host run_solver_host(job_run *run)
{
    return (solver_host){.context = run,
                         .lanes = run->job->queue->settings.threads,
                         .parallel = run_parallel,
                         .interrupted = is_interrupted,
                         .yield = take_a_break,
                         .progress = note_progress};
}

static tailopt_status save_runs(void *context, run_record *runs, size_t count, tailopt_error *error)
{
    job_run *run = context;
    while (
        run_must_retry(run, store_save_runs(run->db, run->job->id, run->log.step, runs, count))) {
        if (is_interrupted(run)) {
            return FAIL(error, TAILOPT_INTERRUPTED, "", "interrupted");
        }
    }
    return TAILOPT_OK;
}

static tailopt_status save_traits(void *context, size_t number, const simulator_traits *traits,
                                  tailopt_error *error)
{
    job_run *run = context;
    while (run_must_retry(run, store_save_traits(run->db, run->job->id, number, traits))) {
        if (is_interrupted(run)) {
            return FAIL(error, TAILOPT_INTERRUPTED, "", "interrupted");
        }
    }
    return TAILOPT_OK;
}

static tailopt_status accept_read(store_status status, tailopt_error *error)
{
    return status == STORE_OK ? TAILOPT_OK
                              : FAIL(error, TAILOPT_INVALID, "",
                                     "the database cannot be read; the daemon's log says why");
}

static tailopt_status find_runs(void *context, size_t number, const unsigned char *keys,
                                size_t count, run_found *found, void *argument,
                                tailopt_error *error)
{
    const job_run *run = context;
    return accept_read(store_find_runs(run->db, run->job->id, number, keys, count, found, argument),
                       error);
}

static tailopt_status list_reused(void *context, size_t number, run_visitor *visit, void *argument,
                                  tailopt_error *error)
{
    const job_run *run = context;
    return accept_read(store_read_reused(run->db, run->job->id, number, visit, argument), error);
}

static tailopt_status find_gradients(void *context, int64_t part, const int64_t *runs, size_t count,
                                     run_found *found, void *argument, tailopt_error *error)
{
    const job_run *run = context;
    return accept_read(
        store_find_gradients(run->db, run->job->id, part, runs, count, found, argument), error);
}

static tailopt_status find_paid(void *context, const unsigned char *keys, size_t count,
                                bytes_found *found, void *argument, tailopt_error *error)
{
    const job_run *run = context;
    return accept_read(store_find_paid(run->db, run->job->id, keys, count, found, argument), error);
}

static tailopt_status get_traits(void *context, size_t number, simulator_traits *traits,
                                 tailopt_error *error)
{
    const job_run *run = context;
    return accept_read(store_get_traits(run->db, run->job->id, number, traits), error);
}

static void release_permit(void *context)
{
    run_give_permit(context);
}

static void retake_permit(void *context)
{
    run_take_permit(context);
}

static void log_worker_event(void *context, const char *message)
{
    const job_run *run = context;
    log_event(LOG_LEVEL_WARNING, "worker", "job=%" PRId64 " %s", run->job->id, message);
}

remote_host run_remote_host(job_run *run)
{
    return (remote_host){.context = run,
                         .save_runs = save_runs,
                         .find_runs = find_runs,
                         .list_reused = list_reused,
                         .find_gradients = find_gradients,
                         .find_paid = find_paid,
                         .get_traits = get_traits,
                         .save_traits = save_traits,
                         .release = release_permit,
                         .retake = retake_permit,
                         .interrupted = is_interrupted,
                         .log = log_worker_event};
}
