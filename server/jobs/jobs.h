/* The life of jobs, from a request's body to an ended row in the store. Any thread may call. */
#ifndef SERVER_JOBS_JOBS_H
#define SERVER_JOBS_JOBS_H

#include "server/refusal.h"
#include "server/remote/remote.h"

typedef struct job_queue job_queue;

typedef struct {
    store *db;
    remote_client *remote;
    size_t threads;
    size_t memory_budget; /* bytes, for all running jobs together */
    size_t max_jobs;      /* queued or running */
    double retention;     /* seconds for which an ended job is kept; 0 for ever */
    bool start_paused;    /* the store's unfinished jobs are paused, without being loaded */
    bool start_asleep;    /* they stay queued until they are resumed */
} queue_settings;

/* Resumes the unfinished jobs of the store. NULL on failure. */
job_queue *jobs_create(const queue_settings *settings);
/* Tells every job to save its state and leave off, to be resumed by the next daemon. */
void jobs_halt(job_queue *queue);
/* Halts, and waits for the jobs' threads. */
void jobs_free(job_queue *queue);
/* Applies the retention setting, and starts jobs that found no thread. Call it about once a second.
 */
void jobs_maintain(job_queue *queue);

/* ---- Requests; these may take long, and read their bodies within `room` ---- */

/* Validates a spec, and appends {valid, warnings, memory_bytes, spec}, with first_runs if asked. */
bool jobs_check(job_queue *queue, const buffer *body, bool with_runs, allowance *room,
                buffer *verdict, refusal *why);
/* `key` may be NULL. If it has made a job before, that is the one in *id. */
bool jobs_submit(job_queue *queue, const buffer *body, allowance *room, const char *key, job_id *id,
                 bool *is_new, refusal *why);
/* Records that a job is to be JOB_PAUSED or JOB_CANCELLED, which it becomes a moment later. */
bool jobs_stop(job_queue *queue, job_id id, job_state target, refusal *why);
/* The body is empty, or {"stop": {...}}. */
bool jobs_resume(job_queue *queue, job_id id, const buffer *body, allowance *room, refusal *why);
bool jobs_delete(job_queue *queue, job_id id, refusal *why);

/* ---- Watching; these are quick ---- */

/* What the store does not know of a queued or running job. */
typedef struct {
    bool running, validating;
    bool storage_full;
    const char *waiting; /* a constant sentence, or NULL */
    uint64_t samples_done, samples_total;
    double seconds_left; /* of the sample; NaN if not known */
    uint64_t max_iterations, max_evaluations;
    double max_seconds;
    remote_status remote; /* the caller frees its workers */
} job_progress;

/* For any other job, it is zero but for seconds_left. */
job_progress jobs_progress(job_queue *queue, job_id id);
/* The first variables of a running job's current design, as an object by name; otherwise null.
 * NULL if memory is short. */
json_t *jobs_design(job_queue *queue, job_id id);
/* A number that differs from its last value whenever the store has news of the job. */
uint64_t jobs_revision(job_queue *queue, job_id id);
/* `changed` is called when a job changes state, and must not call back. NULL removes it. */
void jobs_listen(job_queue *queue, void (*changed)(void *context), void *context);

typedef struct {
    size_t memory_reserved;
    size_t awaiting_processor;
    uint64_t iterations, evaluations; /* since the start */
    uint64_t ended[JOB_STATES];       /* runs since the start, by the state they ended in */
} queue_totals;

queue_totals jobs_totals(job_queue *queue);
/* Whether any job runs, or will without being asked. */
bool jobs_are_under_way(job_queue *queue);

#endif
