/* A reply's way from its handler to libmicrohttpd. */
#include "server/http/server.h"

#include "server/log.h"

#include <netdb.h>
#include <string.h>

enum { STREAM_BLOCK = 16 << 10 };

/* Every reply has them, so that no text of a user's can run as a page. */
static const char *const HEADERS[][2] = {
    {"Content-Security-Policy",
     "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
     "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"},
    {"X-Content-Type-Options", "nosniff"},
    {"Referrer-Policy", "same-origin"},
    {"Cache-Control", "no-store"},
};

/* Returning 0 without suspending would make libmicrohttpd spin. */
static ssize_t read_stream(void *context, uint64_t position, char *out, size_t room)
{
    (void)position;
    exchange *call = context;
    if (call->reply.failed) {
        return MHD_CONTENT_READER_END_WITH_ERROR;
    }
    size_t left = call->reply.size - call->reply_sent;
    if (left > 0) {
        size_t size = left < room ? left : room;
        memcpy(out, call->reply.bytes + call->reply_sent, size);
        call->reply_sent += size;
        return (ssize_t)size;
    }
    if (call->complete) {
        return MHD_CONTENT_READER_END_OF_STREAM;
    }
    buffer_release(&call->reply);
    call->reply_sent = 0;
    /* A stream that is cut short must not look whole. */
    bool waits = !call->abandoned && watch_take(call->server->watch, call, false);
    return waits ? 0 : MHD_CONTENT_READER_END_WITH_ERROR;
}

static struct MHD_Response *make_response(exchange *call)
{
    if (!call->watch) {
        return MHD_create_response_from_buffer(call->reply.size, call->reply.bytes,
                                               MHD_RESPMEM_PERSISTENT);
    }
    struct MHD_Response *response =
        MHD_create_response_from_callback(MHD_SIZE_UNKNOWN, STREAM_BLOCK, read_stream, call, NULL);
    if (response) {
        MHD_add_response_header(response, "X-Accel-Buffering", "no"); /* for nginx */
    }
    /* Some versions of libmicrohttpd would send the last chunk of a body even for HEAD. */
    if (response && strcmp(call->method, MHD_HTTP_METHOD_HEAD) == 0) {
        MHD_set_response_options(response, MHD_RF_HTTP_VERSION_1_0_ONLY, MHD_RO_END);
    }
    return response;
}

/* The route is named by its pattern: a path or a query might hold a token by mistake. */
static void log_refusal(const exchange *call)
{
    const struct sockaddr *address =
        MHD_get_connection_info(call->connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr;
    socklen_t size =
        address->sa_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
    char client[NI_MAXHOST] = "unknown";
    getnameinfo(address, size, client, sizeof client, NULL, 0, NI_NUMERICHOST);
    log_event(call->status >= 500 ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "request_refused",
              "status=%u client=%s method=%.16s route=%s", call->status, client, call->method,
              call->route ? call->route->path : "none");
}

enum MHD_Result send_reply(exchange *call)
{
    if (call->reply.failed && !*call->why.detail) {
        (void)REFUSE_NO_MEMORY(&call->why);
    }
    if (*call->why.detail) {
        reply_problem(call);
        log_refusal(call);
    }
    struct MHD_Response *response = call->reply.failed ? NULL : make_response(call);
    if (!response) {
        return MHD_NO;
    }
    for (size_t i = 0; i < sizeof HEADERS / sizeof *HEADERS; i++) {
        MHD_add_response_header(response, HEADERS[i][0], HEADERS[i][1]);
    }
    if (call->content_type) {
        MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, call->content_type);
    }
    if (*call->header_name) {
        MHD_add_response_header(response, call->header_name, call->header_value);
    }
    atomic_fetch_add(&call->server->replies[call->status / 100], 1);
    enum MHD_Result queued = MHD_queue_response(call->connection, call->status, response);
    MHD_destroy_response(response);
    return queued;
}
