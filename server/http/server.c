/* Starts and stops libmicrohttpd, and the threads around it. */
#include "server/http/server.h"

#include "server/clock.h"

#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

/* How long a stopping server waits for its last replies to go out. */
static const double GRACE_SECONDS = 0.5;
enum { GRACE_STEP_MICROSECONDS = 2000 };
/* libmicrohttpd reads into half of it. The rest takes a copy of the cookies, and a record of each
 * field. */
static const size_t CONNECTION_BYTES = 3 * (size_t)MAX_HEADER_BYTES;

static void note_connection(void *context, struct MHD_Connection *connection, void **socket,
                            enum MHD_ConnectionNotificationCode event)
{
    const http_server *server = context;
    if (event == MHD_CONNECTION_NOTIFY_STARTED) {
        int descriptor =
            MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
        *socket = guard_add(server->guard, descriptor);
    } else {
        guard_drop(*socket);
        *socket = NULL;
    }
}

/* Half of the process's descriptors stay free for the database and the workers. */
static unsigned connection_limit(void)
{
    struct rlimit files;
    bool scarce = getrlimit(RLIMIT_NOFILE, &files) == 0 && files.rlim_cur / 2 < MAX_CONNECTIONS;
    return scarce ? (unsigned)(files.rlim_cur / 2) : MAX_CONNECTIONS;
}

static struct MHD_Daemon *start_daemon(http_server *server, int socket)
{
    const http_settings *settings = &server->settings;
    struct MHD_OptionItem tls[] = {
        {MHD_OPTION_HTTPS_MEM_CERT, 0, (void *)settings->certificate},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, (void *)settings->key},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, "NORMAL:-VERS-TLS1.0:-VERS-TLS1.1"},
        {MHD_OPTION_END, 0, NULL},
    };
    struct MHD_OptionItem plain[] = {{MHD_OPTION_END, 0, NULL}};
    unsigned flags = MHD_USE_EPOLL_INTERNAL_THREAD | MHD_ALLOW_SUSPEND_RESUME |
                     (settings->certificate ? MHD_USE_TLS : 0);
    unsigned limit = connection_limit();
    server->max_open = limit / 2;
    return MHD_start_daemon(
        flags, 0, NULL, NULL, dispatch_request, server, MHD_OPTION_LISTEN_SOCKET, socket,
        MHD_OPTION_CONNECTION_LIMIT, limit, MHD_OPTION_CONNECTION_MEMORY_LIMIT, CONNECTION_BYTES,
        MHD_OPTION_CONNECTION_TIMEOUT, settings->idle_seconds, MHD_OPTION_NOTIFY_COMPLETED,
        dispatch_completed, server, MHD_OPTION_NOTIFY_CONNECTION, note_connection, server,
        MHD_OPTION_ARRAY, settings->certificate ? tls : plain, MHD_OPTION_END);
}

http_server *http_start(const http_settings *settings, int socket)
{
    http_server *server = calloc(1, sizeof *server);
    if (!server) {
        return NULL;
    }
    server->settings = *settings;
    server->lanes = lanes_start(dispatch_suspended, settings->reads_in_turn);
    server->watch = watch_start(settings->jobs);
    server->guard = guard_start(settings->idle_seconds);
    if (server->lanes && server->watch && server->guard) {
        server->daemon = start_daemon(server, socket);
    }
    if (!server->daemon) {
        http_stop(server);
        return NULL;
    }
    return server;
}

/* libmicrohttpd aborts if it is stopped with a connection suspended, so those come first. */
void http_stop(http_server *server)
{
    if (server->lanes) {
        lanes_close(server->lanes);
    }
    if (server->watch) {
        watch_close(server->watch);
    }
    double deadline = clock_seconds() + GRACE_SECONDS;
    while (atomic_load(&server->exchange_count) > 0 && clock_seconds() < deadline) {
        usleep(GRACE_STEP_MICROSECONDS);
    }
    if (server->daemon) {
        MHD_stop_daemon(server->daemon);
    }
    if (server->guard) {
        guard_stop(server->guard);
    }
    if (server->watch) {
        watch_free(server->watch);
    }
    if (server->lanes) {
        lanes_free(server->lanes);
    }
    free(server);
}
