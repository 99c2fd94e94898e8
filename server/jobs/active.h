/* What the queue and the thread of a job share. */
#ifndef SERVER_JOBS_ACTIVE_H
#define SERVER_JOBS_ACTIVE_H

#include <stdatomic.h>

#include "server/jobs/admission.h"
#include "server/jobs/compute.h"
#include "server/jobs/loading.h"

/* A queued or running job. */
typedef struct {
    memory_claim claim; /* first, as the queue is a list of these; under the queue's `mutex` */
    job_queue *queue;
    job_id id;
    compute_turn turn;
    atomic_bool interrupted; /* by a request, to make room, or because the daemon stops */
    job_state requested;     /* JOB_STATES if none; under the queue's `transition` */

    /* Under the queue's `mutex`. */
    bool has_thread, is_local, was_evicted;
    uint64_t revision;

    loaded_spec handed; /* for its first run to take; set before that gets the queue's `mutex` */

    pthread_mutex_t mutex; /* guards the next two */
    job_progress progress; /* without its `remote` */
    remote_session *session;
} active_job;

/* Locks are taken in this order: transition, mutex, a job's mutex, then those of other modules. */
struct job_queue {
    queue_settings settings;
    compute_pool *pool;
    /* Held from reading a job's state until both the store and `active` show the new one. */
    pthread_mutex_t transition;

    pthread_mutex_t mutex; /* guards the rest */
    memory_claim *active;  /* oldest first */
    size_t active_count, thread_count;
    pthread_cond_t thread_ended;
    bool halted;
    uint64_t revision;         /* the last one given out */
    uint64_t stopped_revision; /* that of every job which is not active */
    queue_totals totals;
    void (*changed)(void *context);
    void *listener;
};

/* ---- From the queue ---- */

/* NULL if memory is short. */
active_job *active_job_create(job_queue *queue, job_id id, size_t memory_bytes);
void active_job_free(active_job *job);
/* Takes the job, and starts it as soon as the memory budget allows. A local job that starts at
 * once also takes `loaded`, if that has a spec, and so need not read its spec again. */
void queue_add(job_queue *queue, active_job *job, loaded_spec *loaded);
/* These two need `transition`, which keeps their answers true. */
active_job *queue_find(job_queue *queue, job_id id);
void queue_interrupt(active_job *job, job_state requested);

bool queue_has_room(job_queue *queue, refusal *why);
bool queue_is_halted(job_queue *queue);

void queue_note_state(job_queue *queue);
void queue_note_start(active_job *job);
/* The job calls no simulator, so it may be put back in the queue. */
void queue_note_local(active_job *job);
void queue_note_steps(active_job *job, uint64_t iterations, uint64_t evaluations);
/* Stores the end of a run and, if that succeeds, takes the job off the queue. An outcome of
 * JOB_QUEUED yields to a state that was requested; otherwise the job stays, to run again. */
store_status queue_end_run(active_job *job, const run_steps *steps, run_outcome *outcome);

/* ---- From the runner ---- */

/* Runs the job until it stops, on the calling thread. With `admitted` false it only obeys the
 * request that interrupted it in the queue. */
void run_job(active_job *job, bool admitted);

#endif
