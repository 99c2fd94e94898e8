#include "server/remote/session.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

remote_session *remote_session_create(remote_client *client, const remote_host *host)
{
    remote_session *session = calloc(1, sizeof *session);
    if (session) {
        session->client = client;
        session->host = host ? *host : (remote_host){0};
        session->shown.seconds_left = NAN;
        pthread_mutex_init(&session->lock, NULL);
    }
    return session;
}

void remote_session_free(remote_session *session)
{
    if (!session) {
        return;
    }
    network_close(&session->net);
    pthread_mutex_destroy(&session->lock);
    free(session->shown.workers);
    free(session);
}

void session_show(remote_session *session, const remote_status *status)
{
    pthread_mutex_lock(&session->lock);
    remote_health *earlier = session->shown.workers;
    session->shown = *status;
    pthread_mutex_unlock(&session->lock);
    free(earlier);
}

tailopt_status remote_session_status(remote_session *session, remote_status *status)
{
    pthread_mutex_lock(&session->lock);
    *status = session->shown;
    status->workers = malloc((status->worker_count + 1) * sizeof *status->workers);
    if (!status->workers) {
        status->worker_count = 0;
    } else if (status->worker_count > 0) {
        memcpy(status->workers, session->shown.workers,
               status->worker_count * sizeof *status->workers);
    }
    pthread_mutex_unlock(&session->lock);
    return status->workers ? TAILOPT_OK : TAILOPT_NO_MEMORY;
}

void session_log(const remote_session *session, const endpoint *worker, const char *event,
                 const char *detail)
{
    if (session->host.log) {
        char line[REMOTE_URL_SIZE + 2 * REMOTE_MESSAGE_SIZE];
        message_format(line, sizeof line, "worker %s %s%s%s", worker->shown, event,
                       *detail ? ": " : "", detail);
        session->host.log(session->host.context, line);
    }
}
