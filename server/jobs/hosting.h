/* What one run of a job holds, and lends to its solver and its simulators. */
#ifndef SERVER_JOBS_HOSTING_H
#define SERVER_JOBS_HOSTING_H

#include "server/jobs/active.h"
#include "server/jobs/journal.h"
#include "server/jobs/loading.h"

/* It belongs to the job's thread. */
typedef struct {
    active_job *job;
    store *db;
    loaded_spec loaded;
    tailopt_solver *solver;
    bool has_permit;

    journal log;
    double committed_at;
    uint64_t committed_values;
    double report_due;
    buffer standing_result; /* the stored one, until a newer iterate outdates it; else empty */

    double sample_began; /* when `sample_base` samples of the current sample were done */
    uint64_t sample_base;
} job_run;

/* What the run lends to its solver and to its simulators. */
solver_host run_solver_host(job_run *run);
remote_host run_remote_host(job_run *run);

void run_take_permit(job_run *run);
void run_give_permit(job_run *run);

/* Whether the pending steps have waited long enough for others to share their transaction. */
bool run_commit_is_due(const job_run *run);
/* Stores the pending steps, waiting out a full disk. False if interrupted meanwhile. */
bool run_commit(job_run *run);
/* Shows whether the store refuses the job's writes. If so, it pauses for a moment, and returns true
 * for another attempt. */
bool run_must_retry(job_run *run, store_status status);

#endif
