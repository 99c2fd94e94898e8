#include "clients/serving/serving.h"

#include "core/base/error.h"

#include <errno.h>
#include <microhttpd.h>
#include <netdb.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The daemon's largest run, or a full batch of the shell's, is under 6 MB. */
enum { MAX_BODY = 8 << 20, IDLE_SECONDS = 300 };

typedef struct {
    size_t size; /* above MAX_BODY, the rest is discarded */
    char bytes[MAX_BODY];
} Upload;

Reply serving_refusal(unsigned status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_t *detail = json_vsprintf(format, arguments);
    va_end(arguments);
    return (Reply){status, json_pack("{s:s, s:i, s:o*}", "title", MHD_get_reason_phrase_for(status),
                                     "status", (int)status, "detail", detail)};
}

static const char *header(struct MHD_Connection *connection, const char *name)
{
    return MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
}

/* The time taken depends only on the length of what the client sent. */
static bool bears_token(const char *authorization, const char *token)
{
    static const char SCHEME[] = "Bearer ";
    if (!authorization || strncasecmp(authorization, SCHEME, strlen(SCHEME)) != 0) {
        return false;
    }
    const char *given = authorization + strlen(SCHEME);
    const size_t given_length = strlen(given), length = strlen(token);
    volatile size_t difference = given_length ^ length;
    for (size_t k = 0; k < given_length; k++) {
        difference |= (unsigned char)(given[k] ^ token[k % length]);
    }
    return difference == 0;
}

static enum MHD_Result send_reply(struct MHD_Connection *connection, Reply reply)
{
    char *text = json_dumps(reply.body, JSON_COMPACT);
    json_decref(reply.body);
    struct MHD_Response *response =
        text ? MHD_create_response_from_buffer(strlen(text), text, MHD_RESPMEM_MUST_FREE) : NULL;
    if (!response) {
        free(text);
        return MHD_NO;
    }
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE,
                            reply.status == MHD_HTTP_OK ? "application/json"
                                                        : "application/problem+json");
    if (reply.status == MHD_HTTP_UNAUTHORIZED) {
        MHD_add_response_header(response, MHD_HTTP_HEADER_WWW_AUTHENTICATE, "Bearer");
    }
    const enum MHD_Result result = MHD_queue_response(connection, reply.status, response);
    MHD_destroy_response(response);
    return result;
}

static Reply too_large(void)
{
    return serving_refusal(413, "the body exceeds %d bytes", MAX_BODY);
}

/* The refusal that the headers alone earn; its status is 0 if there is none. */
static Reply screen(const Serving *service, struct MHD_Connection *connection)
{
    if (header(connection, MHD_HTTP_HEADER_ORIGIN)) {
        return serving_refusal(MHD_HTTP_FORBIDDEN, "web pages may not call this worker");
    }
    if (service->token &&
        !bears_token(header(connection, MHD_HTTP_HEADER_AUTHORIZATION), service->token)) {
        return serving_refusal(MHD_HTTP_UNAUTHORIZED, "this worker needs its bearer token");
    }
    const char *length = header(connection, MHD_HTTP_HEADER_CONTENT_LENGTH);
    return length && strtoull(length, NULL, 10) > MAX_BODY ? too_large() : (Reply){0};
}

/* An answer may take any time, which the connection's idle time must not count. */
static enum MHD_Result answer(const Serving *service, struct MHD_Connection *connection, Call *call)
{
    call->socket =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    MHD_set_connection_option(connection, MHD_CONNECTION_OPTION_TIMEOUT, 0U);
    const Reply reply =
        call->size > MAX_BODY ? too_large() : service->answer(service->context, call);
    MHD_set_connection_option(connection, MHD_CONNECTION_OPTION_TIMEOUT, (unsigned)IDLE_SECONDS);
    return send_reply(connection, reply);
}

static enum MHD_Result handle(void *context, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version, const char *data,
                              size_t *size, void **state)
{
    (void)version;
    Upload *upload = *state;
    if (!upload) {
        const Reply refusal = screen(context, connection);
        if (refusal.status) {
            return send_reply(connection, refusal);
        }
        *state = upload = malloc(sizeof *upload);
        if (!upload) {
            return MHD_NO;
        }
        upload->size = 0;
        return MHD_YES;
    }
    if (*size == 0) {
        return answer(context, connection, &(Call){method, path, upload->bytes, upload->size, -1});
    }
    if (upload->size + *size <= MAX_BODY) {
        memcpy(upload->bytes + upload->size, data, *size);
    }
    upload->size += *size;
    *size = 0;
    return MHD_YES;
}

static void release(void *context, struct MHD_Connection *connection, void **state,
                    enum MHD_RequestTerminationCode code)
{
    (void)context, (void)connection, (void)code;
    free(*state);
}

static tailopt_status resolve(const char *address, struct addrinfo **found, tailopt_error *error)
{
    const char *colon = strrchr(address, ':');
    const char *port = colon ? colon + 1 : "";
    if (!colon || colon == address || !*port || port[strspn(port, "0123456789")] ||
        strtoul(port, NULL, 10) > 65535) {
        return FAIL(error, TAILOPT_INVALID, "",
                    "--listen %s: expected HOST:PORT, with a port from 0 to 65535", address);
    }
    const int brackets = address[0] == '[' && colon[-1] == ']';
    char host[NI_MAXHOST];
    snprintf(host, sizeof host, "%.*s", (int)(colon - address) - 2 * brackets, address + brackets);
    const int code = getaddrinfo(host, port, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, found);
    return code == 0
               ? TAILOPT_OK
               : FAIL(error, TAILOPT_INVALID, "", "--listen %s: %s", address, gai_strerror(code));
}

static bool is_loopback(const struct addrinfo *found)
{
    char host[NI_MAXHOST] = "";
    getnameinfo(found->ai_addr, found->ai_addrlen, host, sizeof host, NULL, 0, NI_NUMERICHOST);
    return strncmp(host, "127.", 4) == 0 || strcmp(host, "::1") == 0;
}

static tailopt_status open_listener(const char *address, int *listener, bool *local,
                                    tailopt_error *error)
{
    struct addrinfo *found;
    TRY(resolve(address, &found, error));
    *local = is_loopback(found);
    *listener = socket(found->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const bool listening =
        *listener >= 0 &&
        setsockopt(*listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
        bind(*listener, found->ai_addr, found->ai_addrlen) == 0 &&
        listen(*listener, SOMAXCONN) == 0;
    const int cause = errno;
    freeaddrinfo(found);
    if (listening) {
        return TAILOPT_OK;
    }
    if (*listener >= 0) {
        close(*listener);
    }
    return FAIL(error, TAILOPT_INVALID, "", "cannot listen on %s: %s", address, strerror(cause));
}

tailopt_status serving_start(Serving *serving, const char *address, tailopt_error *error)
{
    int listener;
    bool local;
    TRY(open_listener(address, &listener, &local, error));
    if (serving->needs_token && !serving->token && !local) {
        close(listener);
        return FAIL(error, TAILOPT_INVALID, "",
                    "listening beyond loopback needs a token; set TAILOPT_WORKER_TOKEN");
    }
    signal(SIGPIPE, SIG_IGN);
    serving->daemon = MHD_start_daemon(
        MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_THREAD_PER_CONNECTION | MHD_USE_ITC, 0, NULL, NULL,
        handle, serving, MHD_OPTION_LISTEN_SOCKET, listener, MHD_OPTION_NOTIFY_COMPLETED, release,
        NULL, MHD_OPTION_CONNECTION_LIMIT, serving->connections, MHD_OPTION_CONNECTION_TIMEOUT,
        (unsigned)IDLE_SECONDS, MHD_OPTION_END);
    if (!serving->daemon) {
        return FAIL(error, TAILOPT_INVALID, "", "cannot start the HTTP server on %s", address);
    }
    serving->port = MHD_get_daemon_info(serving->daemon, MHD_DAEMON_INFO_BIND_PORT)->port;
    return TAILOPT_OK;
}

void serving_stop(Serving *serving)
{
    if (serving->daemon) {
        MHD_stop_daemon(serving->daemon);
        serving->daemon = NULL;
    }
}
