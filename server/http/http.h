/* The daemon's HTTP front. */
#ifndef SERVER_HTTP_HTTP_H
#define SERVER_HTTP_HTTP_H

#include "server/http/access.h"
#include "server/jobs/jobs.h"

/* The threads that read specs and datasets. */
enum { HTTP_READERS = 5 };

typedef struct http_server http_server;

/* Everything is borrowed for the life of the server. */
typedef struct {
    store *db;
    job_queue *jobs;
    remote_client *remote;
    const access_rules *access;
    const char *certificate, *key; /* PEM text; NULL without TLS */
    unsigned idle_seconds;
    size_t threads, memory_budget;
    bool reads_in_turn; /* one spec or dataset at a time, instead of HTTP_READERS */
} http_settings;

/* Serves a listening socket, which it takes if it succeeds. NULL on failure. */
http_server *http_start(const http_settings *settings, int socket);
/* Answers the requests that wait, ends the streams, and frees the server. */
void http_stop(http_server *server);

#endif
