/*
 * A remote simulator, and the parts of the loop that runs while it is called.
 *
 * A request outlives its call if another worker answered first. It then keeps its worker's slot, so
 * a worker that hangs is sent nothing more, and it lands during some later call of the session.
 */
#ifndef TAILOPT_REMOTE_SIMULATOR_H
#define TAILOPT_REMOTE_SIMULATOR_H

#include "server/remote/ledger.h"

#include <sys/queue.h>

/* A request under way. */
typedef struct flight {
    exchange call; /* first, so that an exchange leads to its flight */
    LIST_ENTRY(flight) link;
    struct remote_simulator *source;
    peer *worker;
    double started;
    errand wants;
    bool replaced; /* it was overdue, and its runs were queued again */
    bool holds;    /* it counts among its runs' holds */
    bool orphaned; /* its call has ended */
    size_t count;  /* 0 if it asks for the description */
    uint32_t runs[];
} flight;

typedef struct remote_simulator {
    simulator base;
    remote_session *session;
    struct remote_simulator *next; /* in the session */
    size_t number;
    const protocol *speaks;
    model_terms terms;
    digest kinship; /* remote models that have the same share one simulator */
    digest former_identity;
    double timeout_seconds, wait_seconds;
    unsigned retries;
    simulator_traits traits;
    bool has_former; /* the job began under database format 1 */
    bool resumed; /* an earlier run used the workers, which may still be busy with its requests */

    fleet workers;
    LIST_HEAD(, flight) flights;
    const solver_host *caller; /* of the call under way; may be NULL */
    ledger *book;              /* of the call under way, or NULL */
    bool scouted; /* this call has sent a run twice without knowing how long one takes */
} remote_simulator;

/* flight.c */

/* Needs a slot at the worker, which is given back by flight_free or if this fails. */
flight *flight_create(remote_simulator *source, peer *worker, size_t room);
/* Frees the flight if it cannot start. */
bool flight_start(flight *request, const char *path);
void flight_free(flight *request, size_t samples, bool failed);
/* The place among the flight's runs of the first that its call still awaits from it; or `count`. */
size_t flight_first_awaited(const flight *request);
/* Counts the flight among the holds of its runs, which then travel alone. */
void flight_hangs(flight *request);

/* handshake.c */

/* Asks every worker that owes a description. False if memory is short. */
bool handshake_send(remote_simulator *source, double now);
void handshake_land(flight *request);
/* Whether the question may have to wait behind a sample that an earlier run abandoned, as it does
 * at a server that takes one request at a time. */
bool handshake_may_queue(const remote_simulator *source, const peer *worker);
/* Takes the traits from an earlier run of the job, if there was one. */
tailopt_status handshake_recall_traits(remote_simulator *source, tailopt_error *error);
/* Settles and stores the traits if enough workers have answered. */
tailopt_status handshake_settle_traits(remote_simulator *source, double now, tailopt_error *error);

/* dispatch.c */

/* Gives every free worker that it can some of the call's runs; `favoured` may be NULL, or else
 * chooses first. False if memory is short. */
bool dispatch(remote_simulator *source, peer *favoured, double now);
/* The call's requests that, by their workers' measured pace, can still be expected to land, and
 * to do so before the time `by`. */
size_t dispatch_count_due(const remote_simulator *source, double now, double by);
/* Says which run has been overdue for longest; false if none is. */
bool dispatch_explain_overdue(const remote_simulator *source, double now, char *text, size_t size);

/* landing.c */

/* Enters a reply to a request for samples, or deals with its failure. Frees the flight. */
tailopt_status land(flight *request, tailopt_error *error);

/* health.c */

/* Fills status->workers, which stays NULL if memory is short. */
void list_workers(const remote_session *session, double now, remote_status *status);

/* loop.c */

/* Runs until the traits are settled and the ledger, if there is one, has no open run. */
tailopt_status loop_run(remote_simulator *source, tailopt_error *error);

#endif
