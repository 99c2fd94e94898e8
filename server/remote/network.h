/* HTTP exchanges with workers: many at once, on one thread, behind the allow-list. */
#ifndef TAILOPT_REMOTE_NETWORK_H
#define TAILOPT_REMOTE_NETWORK_H

#include "server/remote/address.h"
#include "server/remote/names.h"
#include "server/remote/wire.h"

#include <curl/curl.h>
#include <sys/queue.h>

/* Starts zeroed. */
typedef struct {
    CURLM *multi;            /* NULL until opened */
    const char *authorities; /* a file of certificates to trust; NULL for the system's */
    int poller;
    int bell; /* an eventfd, by which other threads end a wait */
    /* Exchanges that libcurl does not have: they await their host's addresses, or got none. */
    LIST_HEAD(, worker_exchange) resolving, unresolved;
} network;

typedef enum {
    EXCHANGE_REPLIED,   /* with any status */
    EXCHANGE_FORBIDDEN, /* by the allow-list */
    EXCHANGE_UNSENT,    /* the worker never saw the request */
    EXCHANGE_LOST,      /* it timed out, or the connection broke */
    EXCHANGE_OVERSIZED
} exchange_outcome;

typedef struct worker_exchange {
    /* Set by the caller; the rest starts zeroed. An empty request makes a GET. */
    const allow_list *allowed;
    const endpoint *target;
    host_name *name; /* the target's */
    buffer request;
    size_t reply_limit;
    double timeout_seconds;

    /* Valid once it has ended. */
    exchange_outcome outcome;
    long status;
    double retry_after; /* seconds; 0 if not given */
    buffer reply;

    CURL *handle;
    struct curl_slist *headers, *addresses;
    LIST_ENTRY(worker_exchange) link;
    bool is_listed;
    double began;
    char
        exception[REMOTE_MESSAGE_SIZE + REMOTE_MAX_TOKEN]; /* room to mask a token that it echoes */
    CURLcode code;
    bool refused, admitted, oversized;
    char curl_message[CURL_ERROR_SIZE];
} exchange;

/* Does nothing if it is open. */
tailopt_status network_open(network *net, tailopt_error *error);
void network_close(network *net);
/* Moves all exchanges on, after waiting at most `seconds` for something to happen. */
void network_run(network *net, double seconds);
/* An exchange that has ended and was not returned before, or NULL. */
exchange *network_next_ended(network *net);

/* False if memory is short. Release the exchange in either case. */
bool exchange_start(network *net, exchange *call, const char *path);
void exchange_release(network *net, exchange *call);
/* For an exchange without a reply of status 200: what happened, in words fit to show. */
void exchange_explain(const exchange *call, char why[REMOTE_MESSAGE_SIZE]);

#endif
