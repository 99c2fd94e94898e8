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
    buffer_release(&session->verdicts);
    pthread_mutex_destroy(&session->lock);
    free(session->shown.workers);
    free(session);
}

tailopt_status session_store(remote_session *session, const remote_record *records, size_t count,
                             tailopt_error *error)
{
    const remote_host *host = &session->host;
    return host->store && count > 0 ? host->store(host->context, records, count, error)
                                    : TAILOPT_OK;
}

tailopt_status session_look_up(remote_session *session, const digest *keys, size_t count,
                               remote_found *found, void *argument, tailopt_error *error)
{
    const remote_host *host = &session->host;
    return host->look_up && count > 0 ? host->look_up(host->context, (const unsigned char *)keys,
                                                      count, found, argument, error)
                                      : TAILOPT_OK;
}

void session_note_verdict(remote_session *session, digest key)
{
    buffer_append(&session->verdicts, (const char *)key.bytes, sizeof key.bytes);
}

/* Each is replaced by a record too short to hold a result. */
void remote_session_retract_failures(remote_session *session)
{
    const size_t count = session->verdicts.size / REMOTE_KEY_SIZE;
    remote_record *records = calloc(count + 1, sizeof *records);
    if (!records) {
        return;
    }
    for (size_t i = 0; i < count; i++) {
        records[i] = (remote_record){.bytes = "", .size = 1};
        memcpy(records[i].key, session->verdicts.bytes + i * REMOTE_KEY_SIZE, REMOTE_KEY_SIZE);
    }
    tailopt_error ignored;
    session_store(session, records, count, &ignored);
    free(records);
    buffer_release(&session->verdicts);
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
