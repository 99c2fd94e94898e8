/*
 * Everything that outlives the process, in one SQLite file. Any thread may call any function.
 *
 * Each function that writes is one transaction. What a user is told has been accepted is flushed
 * to the disk before the call returns. A running job's own writes survive a killed process at once,
 * and a power cut after the next store_maintain.
 */
#ifndef SERVER_STORE_STORE_H
#define SERVER_STORE_STORE_H

#include <limits.h>

#include "core/tailopt.h"
#include "formats/buffer.h"
#include "server/runs.h"

typedef struct store store;

typedef enum {
    STORE_OK,
    STORE_NOT_FOUND,
    STORE_CONFLICT, /* it would break a reference or repeat a key */
    STORE_FULL,
    STORE_LOCKED, /* by another program */
    STORE_DAMAGED,
    STORE_FAILED /* the cause is in the log */
} store_status;

/* Creates or upgrades the file, and locks out other daemons. NULL on failure. */
store *store_open(const char *path, tailopt_error *error);
void store_close(store *db);
/* Copies a database, which a daemon may be using, to a new file. */
bool store_backup(const char *path, const char *copy, tailopt_error *error);
/* Puts a sound copy in the place of a database that no daemon is using. `former` gets the path at
 * which the old one is kept, or "" if there was none. */
bool store_restore(const char *path, const char *copy, char former[PATH_MAX], tailopt_error *error);

/* Logs a warning if the file is on a network file system. */
void store_warn_of_network(store *db);
/* Begins to look for damage in the whole file, and waits a moment, which does for a small one. */
void store_inspect(store *db);
/* Flushes recent writes and gives free pages back. Call it about once a second. */
void store_maintain(store *db);
/* STORE_DAMAGED once any damage has shown; else why the last write failed, or STORE_OK. */
store_status store_condition(store *db);
/* A sentence for users about STORE_FULL or a later status. */
const char *store_trouble(store_status status);
/* The size of the database, without its write-ahead log. */
store_status store_size(store *db, int64_t *bytes);

/* ---- Jobs ---- */

typedef int64_t job_id; /* from 1, in order of arrival, never used twice */

typedef enum {
    JOB_QUEUED,
    JOB_RUNNING,
    JOB_PAUSED,
    JOB_SUCCEEDED,
    JOB_FAILED,
    JOB_CANCELLED,
    JOB_STATES /* their number; also "any" or "none" */
} job_state;

extern const char *const JOB_STATE_NAMES[JOB_STATES];

/* JOB_STATES for NULL or an unknown name. */
job_state job_state_named(const char *name);
bool job_has_ended(job_state state);

enum { DIGEST_SIZE = 32 };

/* A spec as it is kept. The texts are JSON. */
typedef struct {
    const char *spec;
    const char *shown; /* NULL if the spec holds no credentials */
    const char *warnings;
    size_t memory_bytes;
} stored_spec;

/* A simulator of an earlier job. */
typedef struct {
    job_id job;
    size_t simulator;
} run_source;

typedef struct {
    const char *description, *config; /* JSON */
    const run_source *sources;        /* whose runs it is to copy */
    size_t source_count;
} stored_simulator;

typedef struct {
    const char *name;
    stored_spec spec;
    const char *variable_names;  /* JSON */
    const json_t *datasets;      /* ids */
    const char *idempotency_key; /* may be NULL */
    const unsigned char *digest; /* [DIGEST_SIZE], with a key */
    const stored_simulator *simulators;
    size_t simulator_count;
} new_job;

/* STORE_CONFLICT if one of its datasets is gone, and STORE_NOT_FOUND if a job that it reuses is. */
store_status store_add_job(store *db, const new_job *job, job_id *id);
store_status store_find_key(store *db, const char *key, const unsigned char *digest, job_id *id,
                            bool *same_digest);

/* Its texts last for one visit. Times are 0 until they happen. */
typedef struct {
    job_id id;
    const char *name;
    job_state state;
    job_state requested; /* JOB_STATES if none */
    int64_t created_at, started_at, finished_at;
    size_t memory_bytes;
    uint64_t iteration, sample_size;
    double objective, seconds;
    tailopt_evaluations evaluations;
    const char *error_code, *error_detail; /* may be NULL */
    const char *warnings;                  /* JSON */
    const char *result;                    /* JSON or NULL; in a list, its summary */
    /* The objective's, as JSON. NULL without a result, in a list, or if the spec is very long. */
    const char *risk;
} job_record;

typedef void job_visitor(void *context, const job_record *job);

store_status store_get_job(store *db, job_id id, job_visitor *visit, void *context);
/* Visits up to `limit` jobs below the id `before`, newest first. */
store_status store_list_jobs(store *db, job_state state, job_id before, int64_t limit,
                             job_visitor *visit, void *context);
store_status store_count_jobs(store *db, int64_t counts[JOB_STATES]);

typedef struct {
    job_state state;
    uint64_t iteration;
    int64_t finished_at; /* 0 unless it has ended */
    size_t memory_bytes;
} job_summary;

store_status store_summarize_job(store *db, job_id id, job_summary *summary);

typedef enum { SPEC_PART_FULL, SPEC_PART_SHOWN, SPEC_PART_VARIABLE_NAMES } spec_part;

/* Appends JSON to `out`. */
store_status store_get_spec(store *db, job_id id, spec_part part, buffer *out);

/* Marks the jobs that were running when the last daemon ended as queued. */
store_status store_requeue_running(store *db);
store_status store_start_job(store *db, job_id id);
store_status store_request_state(store *db, job_id id, job_state state);
store_status store_cancel_paused(store *db, job_id id);
/* Queues a stopped job again, with a changed spec unless that is NULL. */
store_status store_requeue_job(store *db, job_id id, const stored_spec *spec);
/* STORE_NOT_FOUND also if the job has not ended. */
store_status store_delete_job(store *db, job_id id);
/* Deletes some of the jobs that ended before a time, and says how many. One whose runs are yet to
 * be copied stays. */
store_status store_expire_jobs(store *db, int64_t before, int *count);

/* ---- Steps ---- */

typedef struct {
    tailopt_iteration figures;
    const double *x; /* [n], or NULL if it is not kept */
    size_t n;
} log_row;

/* New rows of the log, and the solver's state after the last of them. */
typedef struct {
    const log_row *rows;
    size_t row_count;
    const void *state; /* NULL if there is nothing to save */
    size_t state_size;
    uint64_t step; /* how many the solver had taken by then */
    tailopt_evaluations evaluations;
    const char *result, *summary; /* JSON; NULL leaves the stored ones */
} run_steps;

typedef struct {
    job_state state;
    const char *warnings;                  /* JSON; may be NULL */
    const char *error_code, *error_detail; /* may be NULL */
    bool retracts; /* its failed runs stay on record, but are asked for again if it goes on */
} run_outcome;

/* Also drops the gradients that have expired. */
store_status store_save_steps(store *db, job_id id, const run_steps *steps);
store_status store_end_run(store *db, job_id id, const run_steps *steps,
                           const run_outcome *outcome);
/* Appends JSON, whatever the job's state. */
store_status store_get_result(store *db, job_id id, buffer *result);
store_status store_get_checkpoint(store *db, job_id id, buffer *state, uint64_t *step);

/* Returns false to stop. `row->x` lasts for the visit. */
typedef bool row_visitor(void *context, const log_row *row);

/* Visits the rows after iteration `after`, in order. */
store_status store_read_log(store *db, job_id id, uint64_t after, bool with_x, row_visitor *visit,
                            void *context);
/* Visits those of iterations[count] that exist. */
store_status store_pick_log(store *db, job_id id, const uint64_t *iterations, size_t count,
                            bool with_x, row_visitor *visit, void *context);

/* ---- Simulators and their runs ---- */

/* Adds those that the job lacks, as one from format 1 does. */
store_status store_add_simulators(store *db, job_id id, const stored_simulator *simulators,
                                  size_t count);
/* Returns false if memory is short. */
typedef bool simulator_visitor(void *context, size_t number, const stored_simulator *found);
store_status store_list_simulators(store *db, job_id id, bool with_config, simulator_visitor *visit,
                                   void *context);
store_status store_get_traits(store *db, job_id id, size_t simulator, simulator_traits *traits);
store_status store_save_traits(store *db, job_id id, size_t simulator,
                               const simulator_traits *traits);

/* Copies some more of the runs that the job reuses, or sets *done. */
store_status store_copy_reused(store *db, job_id id, bool *done);

/* `step` is the number that the solver has taken before the one under way. */
store_status store_save_runs(store *db, job_id id, uint64_t step, run_record *runs, size_t count);
/* Takes back the marks of this step and later ones, which are to be taken again. */
store_status store_rewind_runs(store *db, job_id id, uint64_t step);
/* Each visits those of keys[count * RUN_KEY_SIZE], or runs[count], that the job has. A run comes
 * with its id, marks, outputs, error, worker and `reused`. Paid results are format 1's. */
store_status store_find_runs(store *db, job_id id, size_t simulator, const unsigned char *keys,
                             size_t count, run_found *visit, void *context);
store_status store_find_gradients(store *db, job_id id, int64_t part, const int64_t *runs,
                                  size_t count, run_found *visit, void *context);
store_status store_find_paid(store *db, job_id id, const unsigned char *keys, size_t count,
                             bytes_found *visit, void *context);

/* Visits the runs that the job paid for, with ids above `after`, in order. */
store_status store_read_runs(store *db, job_id id, int64_t after, run_visitor *visit,
                             void *context);
/* Visits the inputs and outputs of up to 1,024 runs that earlier jobs paid for, as if at random. */
store_status store_read_reused(store *db, job_id id, size_t simulator, run_visitor *visit,
                               void *context);
/* The last of the paid runs' ids, or 0. */
store_status store_last_run(store *db, job_id id, int64_t *last);

/* ---- Datasets ---- */

typedef void dataset_visitor(void *context, int64_t position, const char *description);
typedef void content_visitor(void *context, const void *content, size_t size);

/* The description is JSON. */
store_status store_add_dataset(store *db, const char *id, const char *description,
                               const void *content, size_t size);
store_status store_describe_dataset(store *db, const char *id, buffer *description);
/* Content above `max_size` is not read, and is visited as NULL with its size. */
store_status store_read_dataset(store *db, const char *id, size_t max_size, content_visitor *visit,
                                void *context);
/* Visits up to `limit` datasets below the position `before`, newest first. */
store_status store_list_datasets(store *db, int64_t before, int64_t limit, dataset_visitor *visit,
                                 void *context);
/* STORE_CONFLICT if a job uses it; *user is then one such job. */
store_status store_delete_dataset(store *db, const char *id, job_id *user);

#endif
