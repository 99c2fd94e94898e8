/*
 * Simulators on other machines.
 *
 * The daemon has one client, which holds the allow-list, the pools and what is known of each
 * worker. Each run of a job has a session, and its simulators belong to that session. All
 * traffic and all callbacks happen on the thread that calls a simulator; there is no other thread.
 */
#ifndef TAILOPT_REMOTE_REMOTE_H
#define TAILOPT_REMOTE_REMOTE_H

#include <jansson.h>

#include "core/simulation/simulator.h"
#include "server/runs.h"

enum {
    REMOTE_MAX_URLS = 1024,   /* of one simulator */
    REMOTE_MAX_POOLED = 4096, /* workers in all pools together */
    REMOTE_MAX_CONCURRENCY = 1024,
    REMOTE_MAX_RETRIES = 100,
    REMOTE_MAX_CONFIG = 1 << 20, /* bytes of JSON */
    REMOTE_MAX_TOKEN = 4096,
    REMOTE_MAX_NAME = 64, /* of a pool: letters, digits, '.', '_' and '-' */
    REMOTE_URL_SIZE = 512,
    REMOTE_MESSAGE_SIZE = 512,
    REMOTE_ID_SIZE = 17,
    REMOTE_WAITING_SIZE = 1536,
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

/* What a job lends to its simulators; those that reach its store mirror server/store/store.h. A
 * failure of one of them ends the evaluation with that status and error. */
typedef struct {
    void *context;
    /* It is called for every reply, so it should survive a killed process but need not wait for the
     * disk. */
    tailopt_status (*save_runs)(void *context, run_record *runs, size_t count,
                                tailopt_error *error);
    tailopt_status (*find_runs)(void *context, size_t simulator, const unsigned char *keys,
                                size_t count, run_found *found, void *argument,
                                tailopt_error *error);
    tailopt_status (*list_reused)(void *context, size_t simulator, run_visitor *visit,
                                  void *argument, tailopt_error *error);
    tailopt_status (*find_gradients)(void *context, int64_t part, const int64_t *runs, size_t count,
                                     run_found *found, void *argument, tailopt_error *error);
    tailopt_status (*find_paid)(void *context, const unsigned char *keys, size_t count,
                                bytes_found *found, void *argument, tailopt_error *error);
    tailopt_status (*get_traits)(void *context, size_t simulator, simulator_traits *traits,
                                 tailopt_error *error);
    tailopt_status (*save_traits)(void *context, size_t simulator, const simulator_traits *traits,
                                  tailopt_error *error);
    /* The job gives up its turn at the processor, and takes it again; always in pairs. */
    void (*release)(void *context);
    void (*retake)(void *context);
    /* Polled ten times a second at least. */
    bool (*interrupted)(void *context);
    /* Writes one line to the log: a worker failed, rests, or is back. It holds no credentials. */
    void (*log)(void *context, const char *message);
} remote_host;

typedef struct remote_session remote_session;

/* `host` is copied, and is NULL where simulators are made only to check a spec. NULL without
 * memory. */
remote_session *remote_session_create(remote_client *client, const remote_host *host);
/* After its simulators. */
void remote_session_free(remote_session *session);
/* The name of a simulator for which it was assumed that x comes before xi, or NULL. */
const char *remote_session_assumed_order(const remote_session *session);

typedef struct {
    char url[REMOTE_URL_SIZE]; /* public */
    const char *state;         /* "connecting", "idle", "busy", "resting" or "mismatched" */
    uint64_t samples, requests, failures;
    double seconds_per_sample;            /* NaN until measured */
    char last_error[REMOTE_MESSAGE_SIZE]; /* UTF-8; may be empty */
} remote_health;

typedef struct {
    uint64_t done, total;              /* runs of the call under way; both 0 between calls */
    double seconds_left;               /* of that call; NaN if not known */
    char waiting[REMOTE_WAITING_SIZE]; /* what holds the call up, in UTF-8; usually empty */
    size_t worker_count;
    remote_health *workers; /* the caller frees it */
} remote_status;

/* Any thread may call it, while the session lives. */
tailopt_status remote_session_status(remote_session *session, remote_status *status);

/* ---- Simulators ---- */

typedef enum { REMOTE_TAILOPT, REMOTE_UMBRIDGE } remote_protocol;

/* How the inputs make up a UM-Bridge model's vectors. A remote model's field is `inputs`. */
typedef enum {
    REMOTE_INPUTS_AUTO,     /* "auto": x and then xi, if the model's sizes speak for it */
    REMOTE_INPUTS_SEPARATE, /* "separate": [x, xi] */
    REMOTE_INPUTS_JOINED,   /* "joined": [x followed by xi] */
    REMOTE_INPUTS_STATED    /* by a simulator's `inputs` */
} remote_inputs;

typedef struct {
    const char *name;
    size_t size;
} remote_output;

/* Members have the names of the spec's fields. Start from remote_default_config. */
typedef struct {
    const char *const *urls; /* [url_count]; may hold a user name and password */
    size_t url_count;
    const char *pool; /* instead of urls */
    remote_protocol protocol;
    const char *model;  /* UM-Bridge's name for it; NULL if the server has only one */
    const char *config; /* a JSON object, as text; NULL for an empty one */
    const char *token;  /* sent as a bearer token; may be NULL. Never show it */
    remote_inputs order;
    double timeout_seconds; /* of one request */
    double wait_seconds;    /* for a reachable worker, before the job fails */
    unsigned retries;       /* of one run, after its first attempt */
    unsigned concurrency;   /* requests at once on each worker; 0 for what the worker declares */
    bool drop_failures;     /* leave failed runs out, in place of failing the job */

    const char *name;
    size_t n, d; /* the sizes of x and xi */
    simulator_input *inputs;
    size_t input_count;
    const remote_output *outputs; /* NULL for a remote model, whose inputs are the blocks */
    size_t output_count;
    bool reuses; /* the runs of earlier jobs */

    /* Of a remote model. */
    const char *output; /* NULL for the first. A name, or an index from 0 in decimal digits */
    bool deterministic; /* it is a constraint that has no `risk` */
} remote_config;

remote_config remote_default_config(void);

/* Copies the config, takes its inputs' formulas even if it fails, and contacts nobody. A fault is
 * TAILOPT_INVALID with the member's name as the field, or "urls/3" for one URL. Runs fail with
 * TAILOPT_MODEL_FAILED and the field "sample" (the simulator cannot do these inputs), "unreachable"
 * (no worker for wait_seconds), "mismatch" (the workers do not serve it) or "worker" (retries ran
 * out). Simulators are numbered in the order in which they are made. */
tailopt_status remote_simulator_create(remote_session *session, const remote_config *config,
                                       simulator **created, tailopt_error *error);
/* For a remote model: finds an earlier one's simulator whose runs give its value too, or NULL, and
 * the value's place among the outputs. It needs no inputs in the config. False if memory is short.
 */
bool remote_simulator_share(remote_session *session, const remote_config *config,
                            simulator **shared, size_t *output);
/* {name, inputs: [{name, size}], outputs: [{name, size}], seeded, protocol, model}, or NULL. */
json_t *remote_simulator_describe(const simulator *base);
const char *remote_simulator_config(const simulator *base);

#endif
