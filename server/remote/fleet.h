/* The workers of one simulator, and how far each is trusted. */
#ifndef TAILOPT_REMOTE_FLEET_H
#define TAILOPT_REMOTE_FLEET_H

#include "server/remote/pace.h"
#include "server/remote/protocol.h"
#include "server/remote/session.h"

typedef enum { TRUST_DOUBTFUL, TRUST_UNTRIED, TRUST_PROVEN, TRUST_LEVELS } trust;

typedef struct peer {
    endpoint address;
    host_name name;
    seat place;
    uint64_t serial; /* in its pool */
    double arrived;
    bool departed; /* from its pool; it finishes its requests and gets no more */

    /* A worker describes its model before it gets samples, and again after losing contact. */
    worker_description description;
    worker_description draft; /* of the description under way */
    bool described, ever_described, describing;
    bool mismatched; /* by its last answer */
    unsigned misses; /* failed attempts at contact, in a row */

    unsigned flights;
    unsigned strikes; /* failures since its last good sample */
    bool lagging;     /* it has been overdue since its last good sample */
    bool overtaken;   /* and another worker has done that sample meanwhile */
    bool held;        /* a request has hung there during this call */
    bool stalls;      /* one hung there whose runs others could do, so its hangs prove nothing */
    bool declining;   /* its last reply to a request for samples said "not now" */
    double struck_at, rest_until, last_used;
    size_t run_bytes[2]; /* of its last good reply, for each run; without and with gradients */
    pace speed[2];       /* likewise */

    uint64_t samples, requests, failures;
    double busy_seconds;
    char last_error[REMOTE_MESSAGE_SIZE];
} peer;

typedef struct {
    remote_session *session;
    peer **peers;
    size_t count, capacity;
    unsigned concurrency; /* from the spec, or 0 */
    pace typical[2];      /* of the worker that answered last */

    const char *pool; /* or NULL */
    const char *token;
    uint64_t pool_version;
} fleet;

bool fleet_add(fleet *workers, const endpoint *address, uint64_t serial);
/* Takes in who has joined or left the pool, and seats newcomers. False if memory is short. */
bool fleet_refresh(fleet *workers);
/* Frees the peers that have left and fallen idle, so nothing may point to them. */
void fleet_forget_departed(fleet *workers);
void fleet_leave_queues(fleet *workers);
void fleet_release(fleet *workers);

unsigned fleet_slots(const fleet *workers, const peer *worker);
/* The worker's own pace, or else the typical one. */
const pace *fleet_pace(const fleet *workers, const peer *worker, bool gradient);
/* Whether some other worker is more likely to be sound, so that this one's failure proves nothing
 * about the sample. */
bool fleet_has_better(const fleet *workers, const peer *worker, double now);
/* Says why no worker is reachable. */
void fleet_explain(const fleet *workers, char *text, size_t size);

/* It answers, or has only just been asked for the first time. */
bool peer_is_reachable(const peer *worker, double now);
trust peer_trust(const peer *worker, double now);
remote_health peer_health(const peer *worker, double now);

/* How long a worker or a sample rests after this many failures in a row. */
double rest_seconds(unsigned failures);

/* What happens to a worker. A request that `started` before its last strike adds no other. */
void fleet_note_described(fleet *workers, peer *worker);
void fleet_note_success(fleet *workers, peer *worker, size_t samples);
void fleet_note_strike(fleet *workers, peer *worker, double started, const char *why);
void fleet_note_miss(fleet *workers, peer *worker, const char *why);
void fleet_note_mismatch(fleet *workers, peer *worker, const char *why);
/* Counts a failure that is no sign of a broken worker. */
void peer_note_error(peer *worker, const char *why);

#endif
