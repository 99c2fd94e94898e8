#include "server/remote/network.h"

#include "core/base/error.h"
#include "formats/web.h"
#include "server/clock.h"

#include <jansson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum {
    EVENTS_AT_ONCE = 64,
    CONNECT_SECONDS = 10,
    KEEPALIVE_SECONDS = 20, /* nine unanswered probes reveal a machine that died mid-sample */
    MAX_ERROR_DOCUMENT = 1 << 16
};

/* A look-up is asked after this share of the time that it has taken so far. */
static const double LOOKUP_POLL_SHARE = 0.25, LOOKUP_POLL_SECONDS = 0.001;

static int watch_socket(CURL *handle, curl_socket_t socket, int what, void *context, void *unused)
{
    (void)handle;
    (void)unused;
    const network *net = context;
    struct epoll_event event = {.data.fd = socket};
    event.events = (what & CURL_POLL_IN ? EPOLLIN : 0) | (what & CURL_POLL_OUT ? EPOLLOUT : 0);
    if (what == CURL_POLL_REMOVE) {
        epoll_ctl(net->poller, EPOLL_CTL_DEL, socket, NULL);
    } else if (epoll_ctl(net->poller, EPOLL_CTL_MOD, socket, &event) != 0) {
        epoll_ctl(net->poller, EPOLL_CTL_ADD, socket, &event);
    }
    return 0;
}

static void close_parts(network *net)
{
    curl_multi_cleanup(net->multi);
    net->multi = NULL;
    if (net->poller >= 0) {
        close(net->poller);
    }
    if (net->bell >= 0) {
        close(net->bell);
    }
}

tailopt_status network_open(network *net, tailopt_error *error)
{
    if (net->multi) {
        return TAILOPT_OK;
    }
    net->multi = curl_multi_init();
    net->poller = epoll_create1(EPOLL_CLOEXEC);
    net->bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    struct epoll_event event = {.events = EPOLLIN, .data.fd = net->bell};
    if (!net->multi || epoll_ctl(net->poller, EPOLL_CTL_ADD, net->bell, &event) != 0) {
        close_parts(net);
        return FAIL(error, TAILOPT_NO_MEMORY, "", "out of memory or file descriptors");
    }
    const char *authorities = getenv("SSL_CERT_FILE"); /* which libcurl does not read itself */
    net->authorities = authorities && *authorities ? authorities : NULL;
    curl_multi_setopt(net->multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(net->multi, CURLMOPT_SOCKETDATA, net);
    curl_multi_setopt(net->multi, CURLMOPT_MAXCONNECTS, (long)REMOTE_MAX_POOLED);
    return TAILOPT_OK;
}

void network_close(network *net)
{
    if (net->multi) {
        close_parts(net);
    }
}

static void unlist(exchange *call)
{
    if (call->is_listed) {
        LIST_REMOVE(call, link);
    }
    call->is_listed = false;
}

static void end_unresolved(network *net, exchange *call, const char *why)
{
    unlist(call);
    LIST_INSERT_HEAD(&net->unresolved, call, link);
    call->is_listed = true;
    call->code = CURLE_COULDNT_RESOLVE_HOST;
    snprintf(call->curl_message, sizeof call->curl_message, "cannot resolve its name: %s", why);
}

/* Hands the exchange to libcurl if its host's addresses are known, or ends it if there is no hope.
 */
static void attend_to_name(network *net, exchange *call, double now)
{
    const name_state state = name_consult(call->name, call->target->url, now);
    if (state == NAME_KNOWN) {
        unlist(call);
        call->addresses = curl_slist_append(NULL, call->name->entry);
        if (!call->addresses ||
            curl_easy_setopt(call->handle, CURLOPT_RESOLVE, call->addresses) != CURLE_OK ||
            curl_multi_add_handle(net->multi, call->handle) != CURLM_OK) {
            end_unresolved(net, call, "out of memory");
        }
    } else if (state == NAME_UNKNOWN) {
        end_unresolved(net, call, call->name->failure);
    } else if (now - call->began >= fmin(CONNECT_SECONDS, call->timeout_seconds)) {
        end_unresolved(net, call, "the resolver has not answered yet");
    }
}

/* Gives the seconds until they need attention again. */
static double attend_to_names(network *net)
{
    const double now = clock_seconds();
    double seconds = INFINITY;
    for (exchange *call = LIST_FIRST(&net->resolving), *next = NULL; call; call = next) {
        next = LIST_NEXT(call, link);
        seconds = fmin(seconds, fmax(LOOKUP_POLL_SECONDS, LOOKUP_POLL_SHARE * (now - call->began)));
        attend_to_name(net, call, now);
    }
    return LIST_EMPTY(&net->unresolved) ? seconds : 0;
}

void network_run(network *net, double seconds)
{
    seconds = fmin(seconds, attend_to_names(net));
    long milliseconds = lround(ceil(fmax(seconds, 0) * 1000)), due = -1;
    curl_multi_timeout(net->multi, &due);
    if (due >= 0 && due < milliseconds) {
        milliseconds = due;
    }
    struct epoll_event events[EVENTS_AT_ONCE];
    const int count = epoll_wait(net->poller, events, EVENTS_AT_ONCE, (int)milliseconds);
    int running = 0;
    for (int i = 0; i < count; i++) {
        const uint32_t seen = events[i].events;
        if (events[i].data.fd == net->bell) {
            eventfd_t rings = 0;
            eventfd_read(net->bell, &rings);
        } else {
            const int ready = (seen & (EPOLLIN | EPOLLHUP | EPOLLERR) ? CURL_CSELECT_IN : 0) |
                              (seen & EPOLLOUT ? CURL_CSELECT_OUT : 0);
            curl_multi_socket_action(net->multi, events[i].data.fd, ready, &running);
        }
    }
    curl_multi_socket_action(net->multi, CURL_SOCKET_TIMEOUT, 0, &running);
}

static exchange_outcome judge(const exchange *call)
{
    long sent = 0;
    curl_easy_getinfo(call->handle, CURLINFO_REQUEST_SIZE, &sent);
    if (call->code == CURLE_OK && !call->reply.failed) {
        return EXCHANGE_REPLIED;
    }
    if (call->refused && !call->admitted) {
        return EXCHANGE_FORBIDDEN;
    }
    return call->oversized ? EXCHANGE_OVERSIZED : sent > 0 ? EXCHANGE_LOST : EXCHANGE_UNSENT;
}

/* Some Windows tools put a byte-order mark before UTF-8; white space is harmless in its place. */
static void blank_byte_order_mark(const buffer *reply)
{
    if (reply->size >= 3 && memcmp(reply->bytes, "\xef\xbb\xbf", 3) == 0) {
        memset(reply->bytes, ' ', 3);
    }
}

exchange *network_next_ended(network *net)
{
    exchange *unresolved = LIST_FIRST(&net->unresolved);
    if (unresolved) {
        unlist(unresolved);
        unresolved->outcome = EXCHANGE_UNSENT;
        return unresolved;
    }
    int left = 0;
    const CURLMsg *news = curl_multi_info_read(net->multi, &left);
    if (!news) {
        return NULL;
    }
    char *owner = NULL;
    curl_easy_getinfo(news->easy_handle, CURLINFO_PRIVATE, &owner);
    exchange *call = (exchange *)owner;
    call->code = news->data.result;
    curl_off_t retry_after = 0;
    curl_easy_getinfo(call->handle, CURLINFO_RETRY_AFTER, &retry_after);
    call->retry_after = (double)retry_after;
    curl_easy_getinfo(call->handle, CURLINFO_RESPONSE_CODE, &call->status);
    buffer_text(&call->reply, "");
    blank_byte_order_mark(&call->reply);
    call->outcome = judge(call);
    return call;
}

/* The guard sees the address that is really dialled, however the URL spelt it. */
static curl_socket_t open_socket(void *context, curlsocktype purpose, struct curl_sockaddr *address)
{
    (void)purpose;
    exchange *call = context;
    if (!allow_list_admits(call->allowed, &address->addr)) {
        call->refused = true;
        return CURL_SOCKET_BAD;
    }
    call->admitted = true;
    return socket(address->family, address->socktype | SOCK_CLOEXEC, address->protocol);
}

static size_t receive(char *bytes, size_t one, size_t size, void *context)
{
    (void)one;
    exchange *call = context;
    call->oversized = call->reply.size + size > call->reply_limit;
    if (!call->oversized) {
        buffer_append(&call->reply, bytes, size);
    }
    return call->oversized || call->reply.failed ? 0 : size;
}

/* UM-Bridge's C++ server gives an exception's text in a header. */
static size_t receive_header(char *line, size_t one, size_t size, void *context)
{
    static const char NAME[] = "EXCEPTION_WHAT:";
    (void)one;
    exchange *call = context;
    const size_t start = sizeof NAME - 1;
    if (size > start && strncasecmp(line, NAME, start) == 0) {
        snprintf(call->exception, sizeof call->exception, "%.*s", (int)(size - start),
                 line + start);
    }
    return size;
}

static bool add_header(exchange *call, const char *line)
{
    struct curl_slist *longer = curl_slist_append(call->headers, line);
    call->headers = longer ? longer : call->headers;
    return longer != NULL;
}

static bool add_headers(exchange *call, bool reuse)
{
    char authorization[REMOTE_MAX_TOKEN + 32];
    if (call->target->token) {
        snprintf(authorization, sizeof authorization, "Authorization: Bearer %s",
                 call->target->token);
    }
    return add_header(call, "Expect:") &&
           add_header(call, "User-Agent: tailopt/" TAILOPT_VERSION) &&
           (call->request.size == 0 || add_header(call, "Content-Type: application/json")) &&
           (reuse || add_header(call, "Connection: close")) &&
           (!call->target->token || add_header(call, authorization));
}

static bool set_trust(const network *net, CURL *handle)
{
    return !net->authorities ||
           (curl_easy_setopt(handle, CURLOPT_CAINFO, net->authorities) == CURLE_OK &&
            curl_easy_setopt(handle, CURLOPT_CAPATH, NULL) == CURLE_OK);
}

bool exchange_start(network *net, exchange *call, const char *path)
{
    /* Only TLS connections are worth keeping. On a kept one, a simple server stalls 40 ms a reply
     * (Nagle's algorithm) or serves nobody else, and libcurl repeats a lost request unasked. */
    const bool reuse = strncasecmp(call->target->url, "https:", 6) == 0;
    char url[2 * REMOTE_URL_SIZE];
    snprintf(url, sizeof url, "%s%s", call->target->url, path);
    CURL *handle = call->handle = curl_easy_init();
    if (!handle || call->request.failed || !add_headers(call, reuse) ||
        curl_easy_setopt(handle, CURLOPT_URL, url) != CURLE_OK || !web_allow_only_http(handle) ||
        curl_easy_setopt(handle, CURLOPT_PROXY, "") != CURLE_OK || !set_trust(net, handle)) {
        return false;
    }
    curl_easy_setopt(handle, CURLOPT_PRIVATE, call);
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, call->curl_message);
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, call->headers);
    curl_easy_setopt(handle, CURLOPT_FORBID_REUSE, (long)!reuse);
    curl_easy_setopt(handle, CURLOPT_OPENSOCKETFUNCTION, open_socket);
    curl_easy_setopt(handle, CURLOPT_OPENSOCKETDATA, call);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, receive);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, call);
    curl_easy_setopt(handle, CURLOPT_HEADERFUNCTION, receive_header);
    curl_easy_setopt(handle, CURLOPT_HEADERDATA, call);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_SECONDS);
    curl_easy_setopt(handle, CURLOPT_TIMEOUT_MS, lround(ceil(call->timeout_seconds * 1000)));
    curl_easy_setopt(handle, CURLOPT_TCP_KEEPALIVE, 1L);
    curl_easy_setopt(handle, CURLOPT_TCP_KEEPIDLE, (long)KEEPALIVE_SECONDS);
    curl_easy_setopt(handle, CURLOPT_TCP_KEEPINTVL, (long)KEEPALIVE_SECONDS);
    if (call->target->literal) {
        /* libcurl walks its whole cache of names for each request, which thousands would slow. */
        curl_easy_setopt(handle, CURLOPT_DNS_CACHE_TIMEOUT, 0L);
    }
    if (call->request.size > 0) {
        curl_easy_setopt(handle, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)call->request.size);
        curl_easy_setopt(handle, CURLOPT_POSTFIELDS, call->request.bytes);
    }
    if (call->target->literal) {
        return curl_multi_add_handle(net->multi, handle) == CURLM_OK;
    }
    call->began = clock_seconds();
    LIST_INSERT_HEAD(&net->resolving, call, link);
    call->is_listed = true;
    attend_to_name(net, call, call->began);
    return true;
}

void exchange_release(network *net, exchange *call)
{
    if (call->handle) {
        curl_multi_remove_handle(net->multi, call->handle);
        curl_easy_cleanup(call->handle);
    }
    unlist(call);
    curl_slist_free_all(call->headers);
    curl_slist_free_all(call->addresses);
    buffer_release(&call->request);
    buffer_release(&call->reply);
}

/* The sentence in one of the usual error documents, or NULL. */
static const char *stated_reason(const json_t *document)
{
    const json_t *inner = json_object_get(document, "error");
    const json_t *places[] = {json_object_get(inner, "message"), inner,
                              json_object_get(document, "detail"),
                              json_object_get(document, "message")};
    for (size_t i = 0; i < sizeof places / sizeof(const json_t *); i++) {
        if (json_is_string(places[i])) {
            return json_string_value(places[i]);
        }
    }
    return NULL;
}

static void explain_status(const exchange *call, char why[REMOTE_MESSAGE_SIZE])
{
    json_t *document = call->reply.size <= MAX_ERROR_DOCUMENT
                           ? json_loadb(call->reply.bytes, call->reply.size, 0, NULL)
                           : NULL;
    const char *reason = *call->exception ? call->exception + strspn(call->exception, " \t")
                                          : stated_reason(document);
    char quoted[REMOTE_MESSAGE_SIZE];
    endpoint_quote(call->target, reason ? reason : call->reply.bytes, quoted);
    json_decref(document);
    message_format(why, REMOTE_MESSAGE_SIZE, "HTTP %ld%s%s%s", call->status,
                   call->status / 100 == 3 ? " (redirects are not followed)" : "",
                   *quoted ? ": " : "", quoted);
}

void exchange_explain(const exchange *call, char why[REMOTE_MESSAGE_SIZE])
{
    if (call->outcome == EXCHANGE_REPLIED) {
        explain_status(call, why);
    } else if (call->outcome == EXCHANGE_FORBIDDEN) {
        message_format(why, REMOTE_MESSAGE_SIZE,
                       "its address is not allowed; see the daemon's --allow-worker option");
    } else if (call->outcome == EXCHANGE_OVERSIZED) {
        message_format(why, REMOTE_MESSAGE_SIZE, "the reply is too large: over %zu bytes",
                       call->reply_limit);
    } else if (call->outcome == EXCHANGE_LOST && call->code == CURLE_OPERATION_TIMEDOUT) {
        message_format(why, REMOTE_MESSAGE_SIZE, "timed out after %g s; see timeout_seconds",
                       call->timeout_seconds);
    } else {
        char said[REMOTE_MESSAGE_SIZE];
        endpoint_quote(call->target,
                       *call->curl_message ? call->curl_message : curl_easy_strerror(call->code),
                       said);
        message_format(why, REMOTE_MESSAGE_SIZE, "%s%s", said,
                       call->code == CURLE_PEER_FAILED_VERIFICATION
                           ? "; the daemon's SSL_CERT_FILE names the certificates to trust"
                           : "");
    }
}
