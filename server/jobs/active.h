/* What the queue and the thread of a job share. Each of these files calls only those before it:
 * active, hosting, run, queue, requests. */
#ifndef SERVER_JOBS_ACTIVE_H
#define SERVER_JOBS_ACTIVE_H

#include <stdatomic.h>

#include "server/jobs/admission.h"
#include "server/jobs/compute.h"
#include "server/jobs/loading.h"

enum { SHOWN_VARIABLES = 100 };

/* A queued or running job. */
typedef struct {
    memory_claim claim; /* first, as the queue is a list of these; under the queue's `mutex` */
    job_queue *queue;
    job_id id;
    compute_turn turn;
    atomic_bool interrupted; /* by a request, to make room, or because the daemon stops */
    job_state requested;     /* JOB_STATES if none; under the queue's `transition` */

    /* Under the queue's `mutex`. */
    bool has_thread, is_local, was_evicted, is_asleep;
    uint64_t revision;

    loaded_spec handed; /* for its first run to take; set before that gets the queue's `mutex` */

    pthread_mutex_t mutex; /* guards the rest */
    job_progress progress; /* without its `remote` */
    remote_session *session;
    json_t *design_names; /* of the first variables; NULL until the job is loaded */
    double design[SHOWN_VARIABLES];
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

/* NULL if memory is short. */
active_job *active_job_create(job_queue *queue, job_id id, size_t memory_bytes);
void active_job_free(active_job *job);

/* Needs the queue's `mutex`. Tells watchers of a change in the job; if NULL, in one that has
 * stopped. */
void queue_announce(job_queue *queue, active_job *job);
bool queue_is_halted(job_queue *queue);

/* False if memory is short. */
bool active_name_design(active_job *job, const job_spec *spec);
/* As jobs_design. */
json_t *active_design(active_job *job);

void active_note_start(active_job *job);
/* The job calls no simulator, so it may be put back in the queue. */
void active_note_local(active_job *job);
void active_note_steps(active_job *job, uint64_t iterations, uint64_t evaluations);

#endif
