#include "clients/shell/service.h"

#include "clients/shell/evaluate.h"
#include "clients/shell/runs.h"
#include "core/base/error.h"

#include <errno.h>
#include <microhttpd.h>
#include <netdb.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A full batch of runs, each with its own design, is under 6 MB. */
enum { MAX_BODY = 8 << 20, MAX_CONNECTIONS = 64, IDLE_SECONDS = 300 };

typedef struct {
    Worker worker;
    pthread_mutex_t busy; /* held through an evaluation, so that /v1/model never waits */
    const char *token;
} Service;

typedef struct {
    size_t size; /* above MAX_BODY, the rest is discarded */
    char bytes[MAX_BODY];
} Upload;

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
    return protocol_refusal(MHD_HTTP_CONTENT_TOO_LARGE, "the body exceeds %d bytes", MAX_BODY);
}

/* The refusal that the headers alone earn; its status is 0 if there is none. */
static Reply screen(const Service *service, struct MHD_Connection *connection)
{
    if (header(connection, MHD_HTTP_HEADER_ORIGIN)) {
        return protocol_refusal(MHD_HTTP_FORBIDDEN, "web pages may not call this worker");
    }
    if (service->token &&
        !bears_token(header(connection, MHD_HTTP_HEADER_AUTHORIZATION), service->token)) {
        return protocol_refusal(MHD_HTTP_UNAUTHORIZED, "this worker needs its bearer token");
    }
    const char *length = header(connection, MHD_HTTP_HEADER_CONTENT_LENGTH);
    return length && strtoull(length, NULL, 10) > MAX_BODY ? too_large() : (Reply){0};
}

static Reply route(Service *service, struct MHD_Connection *connection, const char *method,
                   const char *path, const Upload *upload)
{
    const bool describes = strcmp(path, "/v1/model") == 0;
    Route *answer = strcmp(path, "/v1/runs") == 0       ? runs_answer
                    : strcmp(path, "/v1/evaluate") == 0 ? evaluate_answer
                                                        : NULL;
    if (!describes && !answer) {
        return protocol_refusal(
            MHD_HTTP_NOT_FOUND,
            "the routes are GET /v1/model, POST /v1/runs and POST /v1/evaluate");
    }
    const char *allowed = describes ? MHD_HTTP_METHOD_GET : MHD_HTTP_METHOD_POST;
    if (strcmp(method, allowed) != 0) {
        return protocol_refusal(MHD_HTTP_METHOD_NOT_ALLOWED, "%s takes %s", path, allowed);
    }
    if (upload->size > MAX_BODY) {
        return too_large();
    }
    if (describes) {
        return protocol_model();
    }
    const int socket =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    pthread_mutex_lock(&service->busy);
    const Reply reply =
        protocol_call(answer, &service->worker, upload->bytes, upload->size, socket);
    pthread_mutex_unlock(&service->busy);
    return reply;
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
        return send_reply(connection, route(context, connection, method, path, upload));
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

static tailopt_status open_listener(const char *address, int *listener, tailopt_error *error)
{
    struct addrinfo *found;
    TRY(resolve(address, &found, error));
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

/* A handler, because sigwait would miss signals that go to the threads OpenBLAS starts at load. */
static sem_t stop_signal;

static void post_stop(int number)
{
    (void)number;
    sem_post(&stop_signal);
}

static void catch_stop_signals(void)
{
    const struct sigaction action = {.sa_handler = post_stop, .sa_flags = SA_RESTART};
    sem_init(&stop_signal, 0, 0);
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

tailopt_status service_run(Roof *roof, const char *address, const char *token, tailopt_error *error)
{
    int listener;
    TRY(open_listener(address, &listener, error));
    Service service = {.worker.roof = roof, .busy = PTHREAD_MUTEX_INITIALIZER, .token = token};
    signal(SIGPIPE, SIG_IGN);
    struct MHD_Daemon *daemon = MHD_start_daemon(
        MHD_USE_AUTO_INTERNAL_THREAD | MHD_USE_THREAD_PER_CONNECTION | MHD_USE_ITC, 0, NULL, NULL,
        handle, &service, MHD_OPTION_LISTEN_SOCKET, listener, MHD_OPTION_NOTIFY_COMPLETED, release,
        NULL, MHD_OPTION_CONNECTION_LIMIT, (unsigned)MAX_CONNECTIONS, MHD_OPTION_CONNECTION_TIMEOUT,
        (unsigned)IDLE_SECONDS, MHD_OPTION_END);
    if (!daemon) {
        return FAIL(error, TAILOPT_INVALID, "", "cannot start the HTTP server on %s", address);
    }
    catch_stop_signals();
    printf("listening on http://%.*s:%u\n", (int)(strrchr(address, ':') - address), address,
           (unsigned)MHD_get_daemon_info(daemon, MHD_DAEMON_INFO_BIND_PORT)->port);
    fflush(stdout);

    while (sem_wait(&stop_signal) != 0) {
    }
    MHD_stop_daemon(daemon);
    printf("stopped after %llu solves, %llu with gradients\n", service.worker.solves,
           service.worker.gradients);
    return TAILOPT_OK;
}
