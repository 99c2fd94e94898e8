/*
 * Simulators on other machines, as models.
 *
 * The daemon has one client, which holds the allow-list, the pools and what is known of each
 * worker. Each run of a job has a session, and its remote models belong to that session. All
 * traffic and all callbacks happen on the thread that calls a model; there is no other thread.
 */
#ifndef TAILOPT_REMOTE_REMOTE_H
#define TAILOPT_REMOTE_REMOTE_H

#include "core/tailopt.h"

enum {
    REMOTE_MAX_URLS = 1024,   /* in one model */
    REMOTE_MAX_POOLED = 4096, /* workers in all pools together */
    REMOTE_MAX_CONCURRENCY = 1024,
    REMOTE_MAX_RETRIES = 100,
    REMOTE_MAX_CONFIG = 1 << 20, /* bytes of JSON */
    REMOTE_MAX_TOKEN = 4096,
    REMOTE_MAX_NAME = 64, /* of a pool: letters, digits, '.', '_' and '-' */
    REMOTE_URL_SIZE = 512,
    REMOTE_MESSAGE_SIZE = 512,
    REMOTE_ID_SIZE = 17,
    REMOTE_KEY_SIZE = 16,
    REMOTE_DEFAULT_LEASE = 30, /* seconds */
    REMOTE_MAX_LEASE = 86400,
    REMOTE_MAX_SECONDS = 30 * 86400 /* of a time-out or a wait */
};

/* ---- The client; any thread may call these ---- */

typedef struct remote_client remote_client;

/* allowed[count] are addresses or CIDR ranges; with none, loopback alone is allowed. Call it
 * before other threads start, since it sets up libcurl. The process must ignore SIGPIPE. */
tailopt_status remote_client_create(const char *const *allowed, size_t count,
                                    remote_client **client, tailopt_error *error);
/* After every session. */
void remote_client_free(remote_client *client);

/* The URL without its user name and password; safe to show even if the URL is malformed. */
void remote_public_url(const char *url, char shown[REMOTE_URL_SIZE]);

/* ---- Pools; they live in memory, and workers that renew their leases refill them ---- */

typedef struct {
    char id[REMOTE_ID_SIZE];   /* a function of the public URL */
    char url[REMOTE_URL_SIZE]; /* public */
    double expires_in;         /* seconds */
} remote_member;

/* Joins, or renews the lease. `token` may be NULL. Fails with TAILOPT_INVALID and the field "pool",
 * "url", "token" or "lease_seconds", or with TAILOPT_NO_MEMORY if the pools are full. */
tailopt_status remote_pool_join(remote_client *client, const char *pool, const char *url,
                                const char *token, double lease_seconds, remote_member *member,
                                bool *is_new, tailopt_error *error);
/* Takes a member's id or URL. False if there is no such member. */
bool remote_pool_leave(remote_client *client, const char *pool, const char *id_or_url);
/* The caller frees *members. An unknown pool is empty. */
tailopt_status remote_pool_list(remote_client *client, const char *pool, remote_member **members,
                                size_t *count);

typedef struct {
    uint64_t requests, failed_requests, samples; /* since the start */
    size_t requests_in_flight, pooled_workers;
} remote_totals;

remote_totals remote_client_totals(remote_client *client);

/* ---- Sessions ---- */

/* A paid result. The key is a hash of the model, x and xi; the bytes mean nothing to the host. */
typedef struct {
    unsigned char key[REMOTE_KEY_SIZE];
    const void *bytes;
    size_t size;
    /* Kept as long as the job. Other records may go once two more steps have been saved. */
    bool lasting;
} remote_record;

/* Receives the record under keys[index]; the bytes need last only for the call. */
typedef void remote_found(void *argument, size_t index, const void *bytes, size_t size);

/* What a job lends to its remote models. Every callback may be NULL. A failure of `store` or
 * `look_up` ends the evaluation with that status and error. */
typedef struct {
    void *context;
    /* Stores records[count] in one transaction, replacing any with the same keys. It is called for
     * every reply, so it should survive a killed process but need not wait for the disk. */
    tailopt_status (*store)(void *context, const remote_record *records, size_t count,
                            tailopt_error *error);
    /* Calls `found` for those of keys[count * REMOTE_KEY_SIZE] that this job has stored. */
    tailopt_status (*look_up)(void *context, const unsigned char *keys, size_t count,
                              remote_found *found, void *argument, tailopt_error *error);
    /* The job gives up its turn at the processor, and takes it again; always in pairs. */
    void (*release)(void *context);
    void (*retake)(void *context);
    /* Polled ten times a second at least. */
    bool (*interrupted)(void *context);
    /* Writes one line to the log: a worker failed, rests, or is back. It holds no credentials. */
    void (*log)(void *context, const char *message);
} remote_host;

typedef struct remote_session remote_session;

/* `host` is copied, and is NULL where models are made only to check a spec. NULL without memory. */
remote_session *remote_session_create(remote_client *client, const remote_host *host);
/* After its models. */
void remote_session_free(remote_session *session);
/* For a job that has failed: withdraws the stored verdicts on failed samples, so that resuming it
 * asks the simulator again. */
void remote_session_retract_failures(remote_session *session);

typedef struct {
    char url[REMOTE_URL_SIZE]; /* public */
    const char *state;         /* "connecting", "idle", "busy", "resting" or "mismatched" */
    uint64_t samples, requests, failures;
    double seconds_per_sample;            /* NaN until measured */
    char last_error[REMOTE_MESSAGE_SIZE]; /* UTF-8; may be empty */
} remote_health;

typedef struct {
    uint64_t done, total;              /* pairs of the call under way; both 0 between calls */
    double seconds_left;               /* of that call; NaN if not known */
    char waiting[REMOTE_MESSAGE_SIZE]; /* why no worker is at work, in UTF-8; usually empty */
    size_t worker_count;
    remote_health *workers; /* the caller frees it */
} remote_status;

/* Any thread may call it, while the session lives. */
tailopt_status remote_session_status(remote_session *session, remote_status *status);

/* ---- Models ---- */

typedef enum { REMOTE_TAILOPT, REMOTE_UMBRIDGE } remote_protocol;

/* How x and xi make up a UM-Bridge model's input vectors. The spec's field is `inputs`. */
typedef enum {
    REMOTE_INPUTS_AUTO,     /* "auto": whichever of the others fits the model's sizes */
    REMOTE_INPUTS_SEPARATE, /* "separate": [x, xi] */
    REMOTE_INPUTS_JOINED    /* "joined": [x followed by xi] */
} remote_inputs;

/* Members have the names of the spec's fields. Start from remote_default_config. */
typedef struct {
    const char *const *urls; /* [url_count]; may hold a user name and password */
    size_t url_count;
    const char *pool; /* instead of urls */
    remote_protocol protocol;
    const char *name;   /* of the UM-Bridge model; NULL if the server has only one */
    const char *output; /* NULL for the first. A name, or an index from 0 in decimal digits */
    const char *config; /* a JSON object, as text; NULL for an empty one */
    const char *token;  /* sent as a bearer token; may be NULL. Never show it */
    remote_inputs inputs;
    double timeout_seconds; /* of one request */
    double wait_seconds;    /* for a reachable worker, before the job fails */
    unsigned retries;       /* of one sample, after its first attempt */
    unsigned concurrency;   /* requests at once on each worker; 0 for what the worker declares */
    bool drop_failures;     /* leave failed samples out, in place of failing the job */
    bool deterministic;     /* not a field: true for a constraint that has no `risk` */
} remote_config;

remote_config remote_default_config(void);

/* Copies the config and contacts nobody. A fault is TAILOPT_INVALID with the member's name as the
 * field, or "urls/3" for one URL. Evaluation fails with TAILOPT_MODEL_FAILED and the field "sample"
 * (the simulator cannot do this x and xi), "unreachable" (no worker for wait_seconds), "mismatch"
 * (the workers do not serve this model) or "worker" (retries ran out). */
tailopt_status remote_model_create(remote_session *session, const remote_config *config, size_t n,
                                   size_t d, tailopt_model **model, tailopt_error *error);

#endif
