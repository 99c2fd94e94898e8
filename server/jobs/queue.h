/* What requests ask of the queue. */
#ifndef SERVER_JOBS_QUEUE_H
#define SERVER_JOBS_QUEUE_H

#include "server/jobs/active.h"

/* Takes the job, and starts it as soon as the memory budget allows. A local job that starts at
 * once also takes `loaded`, if that has a spec, and so need not read its spec again. */
void queue_add(job_queue *queue, active_job *job, loaded_spec *loaded);
/* These two need `transition`, which keeps their answers true. */
active_job *queue_find(job_queue *queue, job_id id);
/* Lets a job that a start left asleep run. */
void queue_wake(active_job *job);
void queue_interrupt(active_job *job, job_state requested);

bool queue_has_room(job_queue *queue, refusal *why);
void queue_note_state(job_queue *queue);

#endif
