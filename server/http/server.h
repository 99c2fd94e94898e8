/* What the files of the HTTP front share. */
#ifndef SERVER_HTTP_SERVER_H
#define SERVER_HTTP_SERVER_H

#include <microhttpd.h>
#include <stdatomic.h>

#include "server/http/lanes.h"
#include "server/http/sockets.h"
#include "server/http/watch.h"

enum {
    MAX_CONNECTIONS = 4096,
    MAX_HEADER_BYTES = 32 << 10,
    STATUS_CLASSES = 6 /* 1xx to 5xx, by their first digit */
};

struct http_server {
    http_settings settings;
    struct MHD_Daemon *daemon;
    lane_threads *lanes;
    watch_list *watch;
    socket_guard *guard;
    size_t max_open; /* streams and waiting requests; the other connections stay free for polling */

    atomic_size_t body_bytes; /* held for all requests */
    atomic_size_t open_count, exchange_count;
    atomic_uint_fast64_t replies[STATUS_CLASSES];
};

/* libmicrohttpd's callbacks for a request, and the lanes' for running its handler. */
enum MHD_Result dispatch_request(void *server, struct MHD_Connection *connection, const char *path,
                                 const char *method, const char *version, const char *upload,
                                 size_t *upload_size, void **slot);
void dispatch_completed(void *server, struct MHD_Connection *connection, void **slot,
                        enum MHD_RequestTerminationCode reason);
void dispatch_suspended(exchange *call);

/* Queues the exchange's reply, on the polling thread. */
enum MHD_Result send_reply(exchange *call);

#endif
