/* Reads specs against what the daemon holds: its datasets and its workers. */
#ifndef SERVER_JOBS_LOADING_H
#define SERVER_JOBS_LOADING_H

#include "server/jobs/jobs.h"

/* Starts zeroed. */
typedef struct {
    job_spec *spec;
    remote_session *session;
} loaded_spec;

/* `host` is NULL if the spec is only to be checked, and `room` if a run has reserved the memory.
 * `is_stored` is as in spec_sources. Release the result even after a failure. */
bool load_spec(const queue_settings *settings, json_t *document, bool is_stored,
               const remote_host *host, allowance *room, loaded_spec *loaded, refusal *why);
void loaded_spec_release(loaded_spec *loaded);
/* A bound on the memory of a run, given what reading its spec took. Refuses if over budget. */
bool measure_memory(const queue_settings *settings, const job_spec *spec, double reading_bytes,
                    size_t *memory_bytes, refusal *why);

/* The filled spec of a stored job, which the caller owns. */
bool load_stored_document(store *db, job_id id, allowance *room, json_t **document, refusal *why);

#endif
