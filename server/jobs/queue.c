/* The queued and running jobs: their threads, and their shares of the memory budget. */
#include "server/jobs/queue.h"

#include "core/problem.h"
#include "server/clock.h"
#include "server/jobs/run.h"
#include "server/log.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* How long one round of maintenance may spend deleting old jobs. */
static const double EXPIRY_SECONDS = 0.1;

static active_job *job_of(memory_claim *claim)
{
    return (active_job *)claim;
}

/* The link that holds the job, or the list's end. */
static memory_claim **link_of(job_queue *queue, job_id id)
{
    memory_claim **link = &queue->active;
    while (*link && job_of(*link)->id != id) {
        link = &(*link)->next;
    }
    return link;
}

static void interrupt(active_job *job)
{
    atomic_store(&job->interrupted, true);
    compute_hurry(&job->turn, true);
}

static void start_jobs(job_queue *queue);

/* Needs both locks. The job keeps its place in the order of arrival. */
static void put_back(job_queue *queue, active_job *job)
{
    job->claim = (memory_claim){
        .bytes = job->claim.bytes, .waiting_since = clock_seconds(), .next = job->claim.next};
    job->has_thread = false;
    job->was_evicted = true;
    job->progress = (job_progress){.seconds_left = NAN};
    atomic_store(&job->interrupted, job->requested != JOB_STATES);
    compute_hurry(&job->turn, job->requested != JOB_STATES);
    queue_announce(queue, job);
    start_jobs(queue);
}

static void retire(job_queue *queue, active_job *job, job_state state)
{
    pthread_mutex_lock(&queue->mutex);
    *link_of(queue, job->id) = job->claim.next;
    queue->active_count--;
    queue->totals.ended[state]++;
    queue_announce(queue, NULL);
    start_jobs(queue);
    pthread_mutex_unlock(&queue->mutex);
}

/* Stores the end of a run and, if that succeeds, takes the job off the queue. An outcome of
 * JOB_QUEUED yields to a state that was requested; otherwise the job stays, to run again. */
static store_status end_run(active_job *job, const run_steps *steps, run_outcome *outcome)
{
    job_queue *queue = job->queue;
    pthread_mutex_lock(&queue->transition);
    bool interrupted = outcome->state == JOB_QUEUED || outcome->state == JOB_PAUSED;
    if (interrupted && job->requested != JOB_STATES) {
        outcome->state = job->requested;
    }
    store_status status = store_end_run(queue->settings.db, job->id, steps, outcome);
    if (status == STORE_OK && outcome->state != JOB_QUEUED) {
        retire(queue, job, outcome->state);
    }
    pthread_mutex_unlock(&queue->transition);
    return status;
}

static void log_outcome(job_id id, const run_outcome *outcome)
{
    char event[32];
    snprintf(event, sizeof event, "job_%s",
             outcome->state == JOB_QUEUED ? "suspended" : JOB_STATE_NAMES[outcome->state]);
    if (outcome->state == JOB_FAILED) {
        log_event(LOG_LEVEL_WARNING, event, "id=%" PRId64 " code=%s %s", id, outcome->error_code,
                  outcome->error_detail);
    } else {
        log_event(LOG_LEVEL_INFO, event, "id=%" PRId64, id);
    }
}

static void see_through(active_job *job, bool admitted)
{
    job_run run;
    tailopt_error error = {0};
    run_outcome outcome = run_job(&run, job, admitted, &error);
    const run_steps steps = journal_steps(&run.log);
    bool refused = false;
    do {
        refused = run_must_retry(&run, end_run(job, &steps, &outcome));
    } while (refused && !queue_is_halted(job->queue));
    if (!refused) {
        log_outcome(job->id, &outcome);
    }
    journal_release(&run.log);
}

static void *job_thread(void *argument)
{
    active_job *job = argument;
    job_queue *queue = job->queue;
    pthread_mutex_lock(&queue->mutex);
    bool admitted = job->claim.admitted;
    pthread_mutex_unlock(&queue->mutex);

    see_through(job, admitted);

    pthread_mutex_lock(&queue->transition);
    pthread_mutex_lock(&queue->mutex);
    if (job_of(*link_of(queue, job->id)) != job) {
        active_job_free(job);
    } else if (!queue->halted) {
        put_back(queue, job);
    }
    pthread_mutex_unlock(&queue->transition);
    queue->thread_count--;
    pthread_cond_signal(&queue->thread_ended);
    pthread_mutex_unlock(&queue->mutex);
    return NULL;
}

static bool start_thread(job_queue *queue, active_job *job)
{
    pthread_t thread;
    job->has_thread = pthread_create(&thread, NULL, job_thread, job) == 0;
    if (job->has_thread) {
        pthread_detach(thread);
        queue->thread_count++;
    }
    return job->has_thread;
}

static void start_jobs(job_queue *queue)
{
    size_t budget = queue->settings.memory_budget;
    double now = clock_seconds();
    memory_claim *claim = NULL;
    while (!queue->halted && (claim = admission_decide(queue->active, budget, now))) {
        if (claim->admitted) {
            claim->leaving = true;
            interrupt(job_of(claim));
        } else if (start_thread(queue, job_of(claim))) {
            claim->admitted = true;
            claim->trial_end = claim->is_new ? now + TRIAL_SECONDS : now;
        } else {
            return;
        }
    }
    /* Some that get no memory need a thread only to end: those told to stop, and those from a
     * daemon with a larger budget. */
    for (claim = queue->active; claim && !queue->halted; claim = claim->next) {
        active_job *job = job_of(claim);
        const bool is_too_large = claim->bytes > budget && !job->is_asleep;
        if (!job->has_thread && (is_too_large || atomic_load(&job->interrupted))) {
            job->is_asleep = false;
            claim->withdrawn = start_thread(queue, job);
        }
    }
}

void queue_add(job_queue *queue, active_job *job, loaded_spec *loaded)
{
    /* Only a job that is known to be local can be put back after a trial. */
    bool is_local = loaded->spec && !problem_is_costly(loaded->spec->problem);
    job->claim.is_new = is_local;
    pthread_mutex_lock(&queue->mutex);
    *link_of(queue, job->id) = &job->claim;
    queue->active_count++;
    queue_announce(queue, job);
    start_jobs(queue);
    /* A waiting job has no share of the budget to keep it in, and simulators need the run as
     * their host. */
    if (job->claim.admitted && is_local) {
        job->handed = *loaded;
        *loaded = (loaded_spec){0};
    }
    pthread_mutex_unlock(&queue->mutex);
}

active_job *queue_find(job_queue *queue, job_id id)
{
    pthread_mutex_lock(&queue->mutex);
    active_job *job = job_of(*link_of(queue, id));
    pthread_mutex_unlock(&queue->mutex);
    return job;
}

void queue_wake(active_job *job)
{
    pthread_mutex_lock(&job->queue->mutex);
    if (job->is_asleep) {
        job->is_asleep = job->claim.withdrawn = false;
        job->claim.waiting_since = clock_seconds();
        start_jobs(job->queue);
    }
    pthread_mutex_unlock(&job->queue->mutex);
}

void queue_interrupt(active_job *job, job_state requested)
{
    job->requested = requested;
    interrupt(job);
    pthread_mutex_lock(&job->queue->mutex);
    start_jobs(job->queue);
    pthread_mutex_unlock(&job->queue->mutex);
}

bool queue_has_room(job_queue *queue, refusal *why)
{
    pthread_mutex_lock(&queue->mutex);
    size_t count = queue->active_count;
    pthread_mutex_unlock(&queue->mutex);
    return count < queue->settings.max_jobs ||
           REFUSE(why, REFUSAL_QUEUE_FULL,
                  "%zu jobs are queued or running, and --max-jobs allows %zu. Try again later.",
                  count, queue->settings.max_jobs);
}

void queue_note_state(job_queue *queue)
{
    pthread_mutex_lock(&queue->mutex);
    queue_announce(queue, NULL);
    pthread_mutex_unlock(&queue->mutex);
}

typedef struct {
    job_queue *queue;
    bool failed;
} recovery;

/* Jobs come newest first, so each goes to the front. */
static void recover_job(void *context, const job_record *record)
{
    recovery *found = context;
    job_queue *queue = found->queue;
    active_job *job = active_job_create(queue, record->id, record->memory_bytes);
    if (!job) {
        found->failed = true;
        return;
    }
    job->requested = record->requested;
    atomic_store(&job->interrupted, record->requested != JOB_STATES);
    job->is_asleep = job->claim.withdrawn = queue->settings.start_asleep;
    job->revision = ++queue->revision;
    job->claim.next = queue->active;
    queue->active = &job->claim;
    queue->active_count++;
    log_event(LOG_LEVEL_INFO, "job_recovered", "id=%" PRId64 " iteration=%" PRIu64, record->id,
              record->iteration);
}

/* Those that were running end up ahead of those that were queued. */
static bool recover_jobs(job_queue *queue)
{
    store *db = queue->settings.db;
    recovery found = {.queue = queue};
    if (store_list_jobs(db, JOB_QUEUED, INT64_MAX, INT64_MAX, recover_job, &found) != STORE_OK ||
        store_list_jobs(db, JOB_RUNNING, INT64_MAX, INT64_MAX, recover_job, &found) != STORE_OK) {
        return false;
    }
    store_requeue_running(db); /* on a full disk they merely go on showing as running */
    return !found.failed;
}

/* A job that was being cancelled is cancelled. */
static bool pause_recovered_jobs(job_queue *queue)
{
    queue->halted = true; /* or the end of one job would start the others */
    for (memory_claim *next = queue->active; next;) {
        active_job *job = job_of(next);
        next = next->next;
        run_outcome outcome = {.state = JOB_PAUSED};
        if (end_run(job, &(run_steps){0}, &outcome) != STORE_OK) {
            return false;
        }
        log_event(LOG_LEVEL_INFO, outcome.state == JOB_PAUSED ? "job_paused" : "job_cancelled",
                  "id=%" PRId64, job->id);
        active_job_free(job);
    }
    queue->halted = false;
    return true;
}

job_queue *jobs_create(const queue_settings *settings)
{
    job_queue *queue = calloc(1, sizeof *queue);
    if (!queue) {
        return NULL;
    }
    queue->settings = *settings;
    pthread_mutex_init(&queue->transition, NULL);
    pthread_mutex_init(&queue->mutex, NULL);
    pthread_cond_init(&queue->thread_ended, NULL);
    queue->pool = compute_create(settings->threads);
    if (!queue->pool || !recover_jobs(queue) ||
        (settings->start_paused && !pause_recovered_jobs(queue))) {
        jobs_free(queue);
        return NULL;
    }
    jobs_maintain(queue);
    return queue;
}

void jobs_halt(job_queue *queue)
{
    pthread_mutex_lock(&queue->mutex);
    queue->halted = true;
    for (memory_claim *claim = queue->active; claim; claim = claim->next) {
        interrupt(job_of(claim));
    }
    pthread_mutex_unlock(&queue->mutex);
}

void jobs_free(job_queue *queue)
{
    if (!queue) {
        return;
    }
    jobs_halt(queue);
    pthread_mutex_lock(&queue->mutex);
    while (queue->thread_count > 0) {
        pthread_cond_wait(&queue->thread_ended, &queue->mutex);
    }
    pthread_mutex_unlock(&queue->mutex);
    while (queue->active) {
        active_job *job = job_of(queue->active);
        queue->active = job->claim.next;
        active_job_free(job);
    }
    compute_free(queue->pool);
    pthread_cond_destroy(&queue->thread_ended);
    pthread_mutex_destroy(&queue->mutex);
    pthread_mutex_destroy(&queue->transition);
    free(queue);
}

static void expire_jobs(job_queue *queue)
{
    int64_t before = clock_unix_ms() - (int64_t)(1000 * queue->settings.retention);
    double deadline = clock_seconds() + EXPIRY_SECONDS;
    int count = 0;
    while (store_expire_jobs(queue->settings.db, before, &count) == STORE_OK && count > 0) {
        log_event(LOG_LEVEL_INFO, "jobs_expired", "count=%d", count);
        if (clock_seconds() > deadline) {
            break;
        }
    }
}

void jobs_maintain(job_queue *queue)
{
    pthread_mutex_lock(&queue->mutex);
    start_jobs(queue);
    pthread_mutex_unlock(&queue->mutex);
    if (queue->settings.retention > 0) {
        expire_jobs(queue);
    }
}

job_progress jobs_progress(job_queue *queue, job_id id)
{
    job_progress progress = {.seconds_left = NAN};
    pthread_mutex_lock(&queue->mutex);
    active_job *job = job_of(*link_of(queue, id));
    if (job && !job->has_thread) {
        progress.waiting = job->is_asleep
                               ? "It was interrupted, and waits to be resumed."
                               : "Waiting for other jobs to leave room in the memory budget.";
    } else if (job) {
        pthread_mutex_lock(&job->mutex);
        progress = job->progress;
        if (job->session && remote_session_status(job->session, &progress.remote) != TAILOPT_OK) {
            progress.remote = (remote_status){0};
        }
        pthread_mutex_unlock(&job->mutex);
    }
    pthread_mutex_unlock(&queue->mutex);
    return progress;
}

json_t *jobs_design(job_queue *queue, job_id id)
{
    pthread_mutex_lock(&queue->mutex);
    active_job *job = job_of(*link_of(queue, id));
    json_t *design = job ? active_design(job) : json_null();
    pthread_mutex_unlock(&queue->mutex);
    return design;
}

uint64_t jobs_revision(job_queue *queue, job_id id)
{
    pthread_mutex_lock(&queue->mutex);
    const active_job *job = job_of(*link_of(queue, id));
    uint64_t revision = job ? job->revision : queue->stopped_revision;
    pthread_mutex_unlock(&queue->mutex);
    return revision;
}

void jobs_listen(job_queue *queue, void (*changed)(void *context), void *context)
{
    pthread_mutex_lock(&queue->mutex);
    queue->changed = changed;
    queue->listener = context;
    pthread_mutex_unlock(&queue->mutex);
}

bool jobs_are_under_way(job_queue *queue)
{
    bool found = false;
    pthread_mutex_lock(&queue->mutex);
    for (memory_claim *claim = queue->active; claim && !found; claim = claim->next) {
        found = !job_of(claim)->is_asleep;
    }
    pthread_mutex_unlock(&queue->mutex);
    return found;
}

queue_totals jobs_totals(job_queue *queue)
{
    pthread_mutex_lock(&queue->mutex);
    queue_totals totals = queue->totals;
    for (const memory_claim *claim = queue->active; claim; claim = claim->next) {
        totals.memory_reserved += claim->admitted ? claim->bytes : 0;
    }
    pthread_mutex_unlock(&queue->mutex);
    totals.awaiting_processor = compute_waiting(queue->pool);
    return totals;
}
