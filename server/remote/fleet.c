#include "server/remote/fleet.h"

#include "server/clock.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Rests grow fourfold with each failure in a row. Trying for contact wastes no sample, so it is
 * done more often. */
static const double FIRST_REST = 0.03, LONGEST_REST = 30, LONGEST_PAUSE_IN_CONTACT = 2;
static const double MISMATCH_REST = 10;
/* A newcomer counts as reachable for this long before its first answer. */
static const double BENEFIT_OF_DOUBT = 2;
/* A worker seems to hang after this many times a sample's time, but never sooner than the floor. */
static const double HANG_FACTOR = 30, HANG_FLOOR = 3;

bool fleet_add(fleet *workers, const endpoint *address, uint64_t serial)
{
    if (workers->count == workers->capacity) {
        const size_t capacity = 2 * workers->capacity + 8;
        peer **peers = realloc(workers->peers, capacity * sizeof(peer *));
        if (!peers) {
            return false;
        }
        workers->peers = peers;
        workers->capacity = capacity;
    }
    peer *worker = calloc(1, sizeof *worker);
    if (!worker || !endpoint_copy(address, &worker->address)) {
        free(worker);
        return false;
    }
    if (!address->token && !address->password && workers->token &&
        !(worker->address.token = strdup(workers->token))) {
        endpoint_release(&worker->address);
        free(worker);
        return false;
    }
    worker->serial = serial;
    workers->peers[workers->count++] = worker;
    return true;
}

static void free_peer(fleet *workers, peer *worker)
{
    if (worker->place.station) {
        seat_close(workers->session->client, &worker->place);
    }
    name_release(&worker->name);
    endpoint_release(&worker->address);
    free(worker);
}

/* Peers and members are both in the order of their serial numbers. */
typedef struct {
    fleet *workers;
    size_t next;
    bool failed;
} pool_merge;

static void depart_before(pool_merge *merge, uint64_t serial)
{
    const fleet *workers = merge->workers;
    while (merge->next < workers->count && workers->peers[merge->next]->serial < serial) {
        workers->peers[merge->next++]->departed = true;
    }
}

static void merge_member(void *context, const pool_member *member)
{
    pool_merge *merge = context;
    depart_before(merge, member->serial);
    if (merge->next < merge->workers->count ||
        fleet_add(merge->workers, &member->address, member->serial)) {
        merge->next++;
    } else {
        merge->failed = true;
    }
}

bool fleet_refresh(fleet *workers)
{
    pool_merge merge = {.workers = workers};
    if (workers->pool && pool_visit_if_changed(workers->session->client, workers->pool,
                                               &workers->pool_version, merge_member, &merge)) {
        depart_before(&merge, UINT64_MAX);
    }
    for (size_t i = 0; i < workers->count && !merge.failed; i++) {
        peer *worker = workers->peers[i];
        if (!worker->place.station) {
            worker->arrived = clock_seconds();
            merge.failed = !seat_open(workers->session->client, &worker->place,
                                      worker->address.shown, workers->session->net.bell);
        }
    }
    return !merge.failed;
}

void fleet_forget_departed(fleet *workers)
{
    size_t kept = 0;
    for (size_t i = 0; i < workers->count; i++) {
        peer *worker = workers->peers[i];
        if (worker->departed && worker->flights == 0) {
            free_peer(workers, worker);
        } else {
            workers->peers[kept++] = worker;
        }
    }
    workers->count = kept;
}

void fleet_leave_queues(fleet *workers)
{
    for (size_t i = 0; i < workers->count; i++) {
        seat_leave_queue(workers->session->client, &workers->peers[i]->place);
    }
}

void fleet_release(fleet *workers)
{
    for (size_t i = 0; i < workers->count; i++) {
        free_peer(workers, workers->peers[i]);
    }
    free(workers->peers);
}

unsigned fleet_slots(const fleet *workers, const peer *worker)
{
    const unsigned declared = worker->description.concurrency;
    return workers->concurrency ? workers->concurrency : declared ? declared : 1;
}

const pace *fleet_pace(const fleet *workers, const peer *worker, bool gradient)
{
    return pace_is_known(&worker->speed[gradient]) ? &worker->speed[gradient]
                                                   : &workers->typical[gradient];
}

bool peer_is_reachable(const peer *worker, double now)
{
    return !worker->departed && !worker->mismatched && worker->misses == 0 &&
           (worker->ever_described || now < worker->arrived + BENEFIT_OF_DOUBT);
}

trust peer_trust(const peer *worker, double now)
{
    if (worker->strikes > 0 || worker->lagging || !peer_is_reachable(worker, now)) {
        return TRUST_DOUBTFUL;
    }
    return worker->samples > 0 ? TRUST_PROVEN : TRUST_UNTRIED;
}

/* 0 until it has been timed. */
static double sample_seconds(const peer *worker)
{
    return fmax(worker->speed[0].first, worker->speed[1].first);
}

/* Only a worker that has been timed can tell, so one that never worked casts doubt on nobody. */
static bool seems_to_hang(const peer *other, const peer *judge, double now)
{
    const double usual = fmax(sample_seconds(judge), sample_seconds(other));
    return other->flights > 0 && sample_seconds(judge) > 0 &&
           now > other->last_used + fmax(HANG_FLOOR, HANG_FACTOR * usual);
}

/* No worker is excused for ever: not on account of one that fails as often, since an excused
 * failure earns a strike, nor of one that never answers. */
bool fleet_has_better(const fleet *workers, const peer *worker, double now)
{
    if (worker->strikes == 0 && worker->samples > 0) {
        return false;
    }
    for (size_t i = 0; i < workers->count; i++) {
        const peer *other = workers->peers[i];
        if (other != worker && !other->overtaken && !seems_to_hang(other, worker, now) &&
            peer_is_reachable(other, now) &&
            (other->strikes == 0 || other->strikes < worker->strikes)) {
            return true;
        }
    }
    return false;
}

void fleet_explain(const fleet *workers, char *text, size_t size)
{
    *text = '\0';
    for (size_t i = 0; i < workers->count; i++) {
        const peer *worker = workers->peers[i];
        const size_t used = strlen(text);
        if (!worker->departed) {
            message_format(text + used, size - used, "%s%s: %s", used ? "; " : "",
                           worker->address.shown,
                           *worker->last_error ? worker->last_error : "it has not answered yet");
        }
    }
    if (!*text) {
        message_format(text, size, "the pool \"%s\" is empty", workers->pool);
    }
}

static const char *state_name(const peer *worker, double now)
{
    if (worker->mismatched) {
        return "mismatched";
    }
    if (worker->flights > (unsigned)worker->describing) {
        return "busy";
    }
    if (now < worker->rest_until) {
        return "resting";
    }
    return worker->described ? "idle" : "connecting";
}

remote_health peer_health(const peer *worker, double now)
{
    remote_health health = {
        .state = state_name(worker, now),
        .samples = worker->samples,
        .requests = worker->requests,
        .failures = worker->failures,
        .seconds_per_sample =
            worker->samples ? worker->busy_seconds / (double)worker->samples : NAN,
    };
    memcpy(health.url, worker->address.shown, sizeof health.url);
    memcpy(health.last_error, worker->last_error, sizeof health.last_error);
    return health;
}

void fleet_note_described(fleet *workers, peer *worker)
{
    if (worker->misses > 0 || worker->mismatched) {
        session_log(workers->session, &worker->address, "is reachable again", "");
    }
    worker->description = worker->draft;
    worker->described = worker->ever_described = true;
    worker->mismatched = false;
    worker->misses = 0;
}

void fleet_note_success(fleet *workers, peer *worker, size_t samples)
{
    if (worker->strikes > 1) {
        session_log(workers->session, &worker->address, "works again", "");
    }
    worker->samples += samples;
    worker->strikes = 0;
    worker->lagging = worker->overtaken = false;
}

void peer_note_error(peer *worker, const char *why)
{
    worker->failures++;
    message_format(worker->last_error, sizeof worker->last_error, "%s", why);
}

static void rest(peer *worker, double seconds)
{
    worker->rest_until = fmax(worker->rest_until, clock_seconds() + seconds);
}

double rest_seconds(unsigned failures)
{
    return fmin(FIRST_REST * pow(4, failures - 1.0), LONGEST_REST);
}

void fleet_note_strike(fleet *workers, peer *worker, double started, const char *why)
{
    peer_note_error(worker, why);
    if (worker->strikes == 0 || started >= worker->struck_at) {
        worker->strikes++;
        worker->struck_at = clock_seconds();
        rest(worker, rest_seconds(worker->strikes));
        session_log(workers->session, &worker->address, "failed, and rests", why);
    }
}

void fleet_note_miss(fleet *workers, peer *worker, const char *why)
{
    peer_note_error(worker, why);
    if (worker->misses++ == 0) {
        session_log(workers->session, &worker->address, "is unreachable", why);
    }
    worker->described = worker->mismatched = false;
    rest(worker, fmin(rest_seconds(worker->misses), LONGEST_PAUSE_IN_CONTACT));
}

void fleet_note_mismatch(fleet *workers, peer *worker, const char *why)
{
    peer_note_error(worker, why);
    if (!worker->mismatched) {
        session_log(workers->session, &worker->address, "cannot serve the model", why);
    }
    worker->described = false;
    worker->mismatched = true;
    rest(worker, MISMATCH_REST);
}
