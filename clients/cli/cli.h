/* The tailopt command. */
#ifndef TAILOPT_CLI_CLI_H
#define TAILOPT_CLI_CLI_H

#include <curl/curl.h>
#include <stdint.h>
#include <sys/types.h>

#include "clients/cli/support.h"

#define DEFAULT_URL "http://127.0.0.1:8470"
enum { DEFAULT_PORT = 8470 };

enum { MOST_REPEATS = 64 }; /* of one option */

typedef struct {
    const char *items[MOST_REPEATS];
    size_t count;
} repeated;

/* Starts zeroed. */
typedef struct {
    FILE *link; /* NULL unless the command uses one */
    pid_t child;
    char url[64], token[64];
} private_daemon;

typedef struct {
    const char *url, *token, *ca_file, *state, *pool, *listen;
    bool json, csv, spec;
    unsigned long limit, jobs; /* the second is 0 if it is not given */
    repeated sets, reads, reuses;
    char **operands;
    size_t operand_count;
    CURL *curl;
    private_daemon own;
} invocation;

/* ---- private.c ---- */

bool default_daemon_listens(void);
/* Starts the user's private daemon, or joins the one that runs. Leave it even after a failure. */
exit_code private_start(private_daemon *own);
/* Has it stay, after the command, for the jobs under way. These two do nothing without one. */
void private_stay(const private_daemon *own);
/* Waits for its end, unless something else needs it. */
void private_leave(private_daemon *own);

/* ---- connection.c ---- */

exit_code connection_open(invocation *call);

typedef struct {
    const char *method; /* NULL for GET */
    const char *path;
    const buffer *body; /* or NULL */
    bool patient;       /* ride out a restart of the daemon */
    FILE *out;          /* if not NULL, gets a successful reply as it arrives */
    const char *key;    /* an Idempotency-Key, or NULL */
    long *status;       /* if not NULL, gets the reply's */
    enum {
        SPARE_NONE,
        SPARE_ABSENCE,
        SPARE_ALL
    } spared; /* the failures that it does not tell of */
} request;

exit_code exchange(const invocation *call, const request *asked, buffer *reply);
exit_code exchange_json(const invocation *call, const request *asked, json_t **reply);

typedef struct {
    const char *key; /* of the array in each page */
    size_t most, count;
    void (*take)(json_t *entry, size_t index, void *context);
    void *context;
} listing;

/* Follows `next` from page to page. `path` has a query already. */
exit_code read_pages(const invocation *call, const char *path, listing *entries);
/* Appends `start` and the percent-encoded `value` to `path`, which may be NULL, and frees it. */
char *path_append(char *path, const char *start, const char *value);
/* /v1/jobs/ID followed by `rest`; the caller frees it. */
char *job_path(const char *id, const char *rest);
exit_code ask_job(const invocation *call, const char *id, const char *rest, request asked,
                  json_t **reply);

/* ---- overrides.c ---- */

/* The --set options. Each has one value or several, and every combination is a variant. */
typedef struct {
    size_t count, variants;
    json_t *pointers; /* [count] strings */
    json_t *values;   /* [count] arrays */
} overrides;

exit_code overrides_parse(const repeated *sets, overrides *changes);
void overrides_release(overrides *changes);
exit_code overrides_apply(const overrides *changes, size_t variant, json_t *document);
/* What tells the variant from the others, as "level=0.9 seed=2"; the caller frees it. */
char *overrides_describe(const overrides *changes, size_t variant);

/* ---- reuse.c ---- */

/* The --reuse options. */
typedef struct {
    json_t *ids;
    bool chained;    /* each job of a sweep waits for the one before, and starts from its runs */
    json_t *earlier; /* the chain so far: {id, simulators} */
} reuse_plan;

exit_code reuse_parse(const repeated *options, reuse_plan *plan);
void reuse_release(reuse_plan *plan);
bool reuse_is_wanted(const reuse_plan *plan);
exit_code reuse_apply(const reuse_plan *plan, json_t *spec);
/* Adds a submitted job to the chain. */
void reuse_note(reuse_plan *plan, const json_t *spec, const json_t *job);

/* ---- report.c, lists.c and progress.c ---- */

void print_job(const json_t *job);
void print_warnings(FILE *out, const json_t *warnings);
void print_jobs(const json_t *jobs);
void print_sweep(const overrides *changes, const json_t *jobs);
void print_iterations(const json_t *iterations);
/* One line, without its end. */
void describe_progress(const json_t *job, char *line, size_t size);

/* ---- waiting.c ---- */

typedef struct hosting hosting;

typedef struct {
    hosting *host;  /* whose programs make the job's runs, or NULL */
    bool job_stops; /* with the command */
    size_t unsent;  /* the jobs that were to follow */
} vigil;

bool has_ended(const json_t *job);
/* Waits until the job has ended, and shows its progress. Without a host, an interrupt exits. */
exit_code await_job(const invocation *call, const char *id, const vigil *keeping, json_t **job);
/* Pauses a job, if it can be. */
void put_aside(const invocation *call, const char *id);

/* ---- Commands ---- */

exit_code command_run(const invocation *call);
exit_code command_submit(const invocation *call);
exit_code command_check(const invocation *call);
exit_code command_try(const invocation *call);
exit_code command_worker(const invocation *call);
exit_code command_upload(const invocation *call);
exit_code command_list(const invocation *call);
exit_code command_show(const invocation *call);
exit_code command_logs(const invocation *call);
exit_code command_runs(const invocation *call);
exit_code command_watch(const invocation *call);
exit_code command_pause(const invocation *call);
exit_code command_resume(const invocation *call);
exit_code command_cancel(const invocation *call);
exit_code command_delete(const invocation *call);

/* Copies a reply about the job in the first operand to standard output, as it is. */
exit_code relay(const invocation *call, const char *rest);
void show_job(const invocation *call, json_t *job);
/* Posts to one of a job's routes, and prints its state. */
exit_code steer_job(const invocation *call, const char *id, const char *action, const buffer *body);
bool lacked_workers(const json_t *job);
/* What an ended job means for the exit code. */
exit_code job_outcome(const json_t *job);

#endif
