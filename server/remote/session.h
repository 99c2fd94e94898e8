/* One run of a job: its connections, its host's callbacks, and what other threads may see of it. */
#ifndef TAILOPT_REMOTE_SESSION_H
#define TAILOPT_REMOTE_SESSION_H

#include "server/remote/client.h"
#include "server/remote/digest.h"
#include "server/remote/network.h"

struct remote_session {
    remote_client *client;
    remote_host host;
    network net;
    struct remote_simulator *simulators; /* a list */
    size_t simulator_count;

    pthread_mutex_t lock; /* guards `shown`; no other lock is taken under it */
    remote_status shown;
};

/* Takes status->workers. */
void session_show(remote_session *session, const remote_status *status);
/* Logs "worker URL EVENT: DETAIL"; the detail may be empty. */
void session_log(const remote_session *session, const endpoint *worker, const char *event,
                 const char *detail);

#endif
