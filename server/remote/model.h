/*
 * A remote model, and the parts of the loop that runs while it is called.
 *
 * A request outlives its call if another worker answered first. It then keeps its worker's slot, so
 * a worker that hangs is sent nothing more, and it lands during some later call of the session.
 */
#ifndef TAILOPT_REMOTE_MODEL_H
#define TAILOPT_REMOTE_MODEL_H

#include "server/remote/ledger.h"

#include <sys/queue.h>

/* A request under way. */
typedef struct flight {
    exchange call; /* first, so that an exchange leads to its flight */
    LIST_ENTRY(flight) link;
    struct remote_model *model;
    peer *worker;
    double started;
    bool gradient;
    bool replaced; /* it was overdue, and its pairs were queued again */
    bool orphaned; /* its call has ended */
    size_t count;  /* 0 if it asks for the description */
    uint32_t pairs[];
} flight;

typedef struct remote_model {
    tailopt_model base;
    remote_session *session;
    struct remote_model *next; /* in the session */
    arena memory;
    const protocol *speaks;
    model_terms terms;
    digest identity;
    double timeout_seconds, wait_seconds;
    unsigned retries;
    bool settled; /* base.traits are final */
    bool resumed; /* an earlier run used the workers, which may still be busy with its requests */

    fleet workers;
    LIST_HEAD(, flight) flights;
    ledger *book; /* of the call under way, or NULL */
    bool scouted; /* this call has sent a pair twice without knowing how long one takes */
} remote_model;

/* flight.c */

/* Needs a slot at the worker, which is given back by flight_free or if this fails. */
flight *flight_create(remote_model *model, peer *worker, size_t room);
/* Frees the flight if it cannot start. */
bool flight_start(flight *request, const char *path);
void flight_free(flight *request, size_t samples, bool failed);

/* handshake.c */

/* Asks every worker that owes a description. False if memory is short. */
bool handshake_send(remote_model *model, double now);
void handshake_land(flight *request);
/* Whether the question may have to wait behind a sample that an earlier run abandoned, as it does
 * at a server that takes one request at a time. */
bool handshake_may_queue(const remote_model *model, const peer *worker);
/* Takes the traits from an earlier run of the job, if there was one. */
tailopt_status handshake_recall_traits(remote_model *model, tailopt_error *error);
/* Settles and stores the traits if enough workers have answered. */
tailopt_status handshake_settle_traits(remote_model *model, double now, tailopt_error *error);

/* dispatch.c */

/* Gives every free worker that it can some of the call's pairs; `favoured` may be NULL, or else
 * chooses first. False if memory is short. */
bool dispatch(remote_model *model, peer *favoured, double now);
/* The call's requests that, by their workers' measured pace, can still be expected to land. */
size_t dispatch_count_due(const remote_model *model, double now);

/* landing.c */

/* Enters a reply to a request for samples, or deals with its failure. Frees the flight. */
tailopt_status land(flight *request, tailopt_error *error);

/* health.c */

/* Fills status->workers, which stays NULL if memory is short. */
void list_workers(const remote_session *session, double now, remote_status *status);

/* loop.c */

/* Runs until the traits are settled and the ledger, if there is one, has no open pair. */
tailopt_status loop_run(remote_model *model, tailopt_error *error);

#endif
