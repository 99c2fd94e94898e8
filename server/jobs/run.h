/* One run of a job: from its last saved state until it ends, pauses or the daemon stops. */
#ifndef SERVER_JOBS_RUN_H
#define SERVER_JOBS_RUN_H

#include "server/jobs/hosting.h"

/* Runs the job on the calling thread, and says how it ended. With `admitted` false it only obeys
 * the request that interrupted it in the queue. The caller stores the outcome, which may point into
 * `error`, with the steps that are pending in run->log, and then releases that. */
run_outcome run_job(job_run *run, active_job *job, bool admitted, tailopt_error *error);

#endif
