/* The tailopt command. A function that returns a failure has already said why on standard error. */
#ifndef TAILOPT_CLI_CLI_H
#define TAILOPT_CLI_CLI_H

#include <curl/curl.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

typedef enum {
    EXIT_DONE = 0,
    EXIT_JOB_FAILED = 1,
    EXIT_BAD_INPUT = 2,
    EXIT_UNAVAILABLE = 3,
    EXIT_DENIED = 4,
    EXIT_NO_SUCH_JOB = 5,
    EXIT_CANCELLED = 6,
    EXIT_INTERRUPTED = 130
} exit_code;

enum { MOST_REPEATS = 64 }; /* of one option */

typedef struct {
    const char *items[MOST_REPEATS];
    size_t count;
} repeated;

typedef struct {
    const char *url, *token, *ca_file, *state;
    bool json, csv, spec;
    unsigned long limit;
    repeated sets, reads, reuses;
    char **operands;
    size_t operand_count;
    CURL *curl;
} invocation;

typedef struct {
    char *bytes; /* with a terminator; the owner frees it */
    size_t size;
} buffer;

/* ---- support.c ---- */

/* Ends the program if an allocation has given NULL. */
void *need(void *allocated);
char *text_printf(const char *format, ...) __attribute__((format(printf, 1, 2)));
exit_code complain(exit_code code, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* "-" is standard input. */
exit_code read_file(const char *path, buffer *contents);
/* Control characters, which could steer a terminal, become spaces. Pads to `width` characters. */
void print_plain(FILE *out, const char *text, size_t width);
size_t text_width(const char *text);
void print_json(json_t *value);
/* Members of a reply: "" and NaN stand for those that are missing or null. */
const char *text_at(const json_t *object, const char *key);
double number_at(const json_t *object, const char *key);

/* ---- connection.c ---- */

exit_code connection_open(invocation *call);

typedef struct {
    const char *method; /* NULL for GET */
    const char *path;
    const buffer *body; /* or NULL */
    bool patient;       /* ride out a restart of the daemon */
    FILE *out;          /* if not NULL, gets a successful reply as it arrives */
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

/* ---- Commands: specs.c, jobs.c and runs.c ---- */

exit_code command_run(const invocation *call);
exit_code command_submit(const invocation *call);
exit_code command_check(const invocation *call);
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
/* Waits until the job has ended, with a progress line on a terminal. An interrupt tells of the
 * `unsent` jobs that were to follow. */
exit_code await_job(const invocation *call, const char *id, size_t unsent, json_t **job);
/* What an ended job means for the exit code. */
exit_code job_outcome(const json_t *job);

#endif
