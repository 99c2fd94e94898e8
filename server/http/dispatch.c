/* A request's way from its headers to its handler. */
#include "server/http/server.h"

#include <stdlib.h>

enum {
    BULK_BODY = 1 << 20,
    BODY_FRACTION = 4,      /* of the memory budget, for the bodies of all requests together */
    PARSE_FRACTION = 32,    /* for reading one body beside others */
    BULK_FRACTION = 2,      /* for reading one body in the bulk lane */
    DISCARD_BYTES = 1 << 30 /* of a refused body in chunks, before the connection is cut */
};

static guarded_socket *socket_of(struct MHD_Connection *connection)
{
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
}

static bool is_refused(const exchange *call)
{
    return call->why.detail[0] != '\0';
}

static bool check_body_size(exchange *call, uint64_t size)
{
    size_t share = call->settings->memory_budget / BODY_FRACTION;
    size_t limit = call->route->max_body;
    if (size > limit) {
        return REFUSE(&call->why, REFUSAL_TOO_LARGE, "This route takes a body of up to %zu bytes.",
                      limit);
    }
    return size <= share ||
           REFUSE(&call->why, REFUSAL_TOO_LARGE,
                  "This daemon's --memory allows a body of up to %zu bytes.", share);
}

static enum MHD_Result add_header_size(void *total, enum MHD_ValueKind kind, const char *name,
                                       size_t name_size, const char *value, size_t value_size)
{
    (void)kind;
    (void)name;
    (void)value;
    *(size_t *)total += name_size + value_size + sizeof ": \r\n" - 1;
    return MHD_YES;
}

/* libmicrohttpd's own count is wrong in 0.9.72. */
static bool check_header_size(exchange *call)
{
    size_t size = 0;
    MHD_get_connection_values_n(call->connection, MHD_HEADER_KIND, add_header_size, &size);
    return size <= MAX_HEADER_BYTES ||
           REFUSE(&call->why, REFUSAL_HEADERS_TOO_LARGE,
                  "A request's headers may have up to %d bytes.", MAX_HEADER_BYTES);
}

/* Even the lack of a route is told only to those with a token. */
static bool admit(exchange *call, uint64_t declared_size)
{
    const access_rules *rules = call->settings->access;
    if (!check_header_size(call) ||
        !access_check_site(rules, request_header(call, MHD_HTTP_HEADER_HOST),
                           request_header(call, MHD_HTTP_HEADER_ORIGIN), &call->why)) {
        return false;
    }
    bool routed = route_request(call);
    return access_check_token(rules, request_header(call, MHD_HTTP_HEADER_AUTHORIZATION),
                              routed ? call->route->needs : RIGHT_READ, &call->why) &&
           routed && route_check_parameters(call) && check_body_size(call, declared_size);
}

/* A refusal goes out before a body is uploaded, at the price of the connection. */
static enum MHD_Result receive_headers(exchange *call)
{
    const char *length = request_header(call, MHD_HTTP_HEADER_CONTENT_LENGTH);
    int64_t size = 0;
    bool has_body = (length && parse_count(length, &size) && size > 0) ||
                    request_header(call, MHD_HTTP_HEADER_TRANSFER_ENCODING);
    if (admit(call, (uint64_t)size) || !has_body) {
        return MHD_YES;
    }
    guard_end_request(socket_of(call->connection), true);
    return send_reply(call);
}

static void release_body(exchange *call)
{
    call->server->body_bytes -= call->body_reserved;
    call->body_reserved = 0;
    buffer_release(&call->body);
}

static bool keep_upload(exchange *call, const char *bytes, size_t size)
{
    http_server *server = call->server;
    if (!check_body_size(call, call->body_received)) {
        return false;
    }
    if (call->body_received > SMALL_BODY &&
        server->body_bytes + size > server->settings.memory_budget / BODY_FRACTION) {
        return REFUSE(&call->why, REFUSAL_BUSY, "Too many uploads are under way. Try again.");
    }
    server->body_bytes += size;
    call->body_reserved += size;
    buffer_append(&call->body, bytes, size);
    return !call->body.failed || REFUSE_NO_MEMORY(&call->why);
}

/* libmicrohttpd cannot reply in the middle of an upload, so a refused one is read to its end. */
static enum MHD_Result receive_upload(exchange *call, const char *bytes, size_t size)
{
    call->body_received += size;
    guard_credit_upload(socket_of(call->connection), size);
    if (!is_refused(call) && !keep_upload(call, bytes, size)) {
        release_body(call);
    }
    return call->body_received > DISCARD_BYTES ? MHD_NO : MHD_YES;
}

/* Where too many are open, a request that would wait is answered now, and a stream is refused. */
static void count_as_open(exchange *call)
{
    http_server *server = call->server;
    call->counts_as_open = true;
    if (atomic_fetch_add(&server->open_count, 1) < server->max_open) {
        return;
    }
    call->watch = NULL;
    if (!call->finish) {
        refusal_describe(&call->why, REFUSAL_BUSY, "%zu streams are open, which is the limit.",
                         server->max_open);
    }
}

static allowance allowance_in(const exchange *call, work_lane lane)
{
    double fraction = lane == LANE_BULK ? BULK_FRACTION : PARSE_FRACTION;
    return (allowance){.limit = (double)call->settings->memory_budget / fraction};
}

/* Starts afresh in the bulk lane if that has the memory which the handler lacked. True if the
 * exchange is no longer the caller's. */
static bool retry_in_bulk(exchange *call)
{
    allowance more = allowance_in(call, LANE_BULK);
    if (!allowance_is_exceeded(&call->room) || call->room.limit >= more.limit) {
        return false;
    }
    call->room = more;
    refusal_release(&call->why);
    call->why = (refusal){0};
    return lanes_pass(call->server->lanes, LANE_BULK, call) ||
           REFUSE(&call->why, REFUSAL_BUSY, "The daemon is stopping.");
}

/* True if the exchange has gone to the watch list, and is no longer the caller's. */
static bool handle(exchange *call, bool is_suspended)
{
    if (call->abandoned) {
        return REFUSE(&call->why, REFUSAL_BUSY, "The daemon is stopping.");
    }
    if (!call->route->handle(call) || !call->watch) {
        return false;
    }
    release_body(call);
    count_as_open(call);
    return call->watch && call->finish && watch_take(call->server->watch, call, is_suspended);
}

void dispatch_suspended(exchange *call)
{
    if (!handle(call, true) && !retry_in_bulk(call)) {
        MHD_resume_connection(call->connection);
    }
}

/* Called when the request is whole, and again each time that it is resumed. */
static enum MHD_Result answer(exchange *call)
{
    if (!call->handled) {
        call->handled = true;
        guard_end_request(socket_of(call->connection), false);
        if (is_refused(call)) {
            return send_reply(call);
        }
        work_lane lane = call->body.size > BULK_BODY ? LANE_BULK : call->route->lane;
        call->room = allowance_in(call, lane);
        if (lane != LANE_POLLING && lanes_take(call->server->lanes, lane, call)) {
            return MHD_YES;
        }
        call->abandoned = lane != LANE_POLLING;
        if (handle(call, false)) {
            return MHD_YES;
        }
    }
    if (call->finish && !is_refused(call)) {
        call->watch = NULL;
        call->finish(call);
    }
    return send_reply(call);
}

enum MHD_Result dispatch_request(void *server, struct MHD_Connection *connection, const char *path,
                                 const char *method, const char *version, const char *upload,
                                 size_t *upload_size, void **slot)
{
    (void)version;
    exchange *call = *slot;
    if (call && *upload_size > 0) {
        size_t size = *upload_size;
        *upload_size = 0;
        return receive_upload(call, upload, size);
    }
    if (call) {
        return answer(call);
    }
    *slot = call = calloc(1, sizeof *call);
    if (!call) {
        return MHD_NO;
    }
    call->server = server;
    call->settings = &call->server->settings;
    call->connection = connection;
    call->socket =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    call->method = method;
    call->path = path;
    atomic_fetch_add(&call->server->exchange_count, 1);
    return receive_headers(call);
}

void dispatch_completed(void *server, struct MHD_Connection *connection, void **slot,
                        enum MHD_RequestTerminationCode reason)
{
    (void)reason;
    http_server *owner = server;
    exchange *call = *slot;
    guard_expect_request(socket_of(connection));
    if (!call) {
        return;
    }
    *slot = NULL;
    atomic_fetch_sub(&owner->open_count, call->counts_as_open);
    atomic_fetch_sub(&owner->exchange_count, 1);
    release_body(call);
    buffer_release(&call->reply);
    refusal_release(&call->why);
    free(call->state);
    free(call);
}
