/* What all jobs share: the allow-list, the pools, and the turns that they take at each worker. */
#ifndef TAILOPT_REMOTE_CLIENT_H
#define TAILOPT_REMOTE_CLIENT_H

#include "server/remote/address.h"

#include <pthread.h>

typedef struct {
    uint64_t serial; /* grows with each arrival, and so orders the members */
    endpoint address;
    char pool[REMOTE_MAX_NAME + 1], id[REMOTE_ID_SIZE];
    double expiry;
} pool_member;

struct remote_client {
    allow_list allowed;   /* constant */
    pthread_mutex_t lock; /* guards the rest, and every seat; no other lock is taken under it */
    struct station *stations;
    uint64_t tickets;
    pool_member *members[REMOTE_MAX_POOLED];
    size_t member_count;
    uint64_t serials, pool_changes;
    remote_totals totals;
};

/* One simulator's place at one worker. Requests of all seats count against the worker's
 * concurrency, and a slot that comes free goes to the seat that has waited longest. */
typedef struct seat {
    struct station *station;
    struct seat *next;
    int bell;        /* an eventfd, rung when a slot comes free; one for each session */
    uint64_t ticket; /* 0 unless waiting; written only by the seat's own thread */
    bool shared;     /* another job used the worker too, at the last seat_take */
} seat;

bool seat_open(remote_client *client, seat *place, const char *url, int bell);
void seat_close(remote_client *client, seat *place);
/* Takes one of `slots`, or joins the queue. With 0 slots, the number that was last given holds. */
bool seat_take(remote_client *client, seat *place, unsigned slots);
void seat_leave_queue(remote_client *client, seat *place);
/* Returns a slot, and counts the request. */
void seat_give_back(remote_client *client, seat *place, size_t samples, bool failed);

tailopt_status pool_check_name(const char *pool, tailopt_error *error);
/* Called under the client's lock. */
typedef void pool_visitor(void *context, const pool_member *member);
/* If any pool has changed since *version, visits this one's members in order and returns true. */
bool pool_visit_if_changed(remote_client *client, const char *pool, uint64_t *version,
                           pool_visitor *visit, void *context);
/* Needs the lock. */
void pools_expire(remote_client *client, double now);

#endif
