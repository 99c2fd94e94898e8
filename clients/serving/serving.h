/* The HTTP side of a worker: its address, its token, and the bodies of its requests. */
#ifndef TAILOPT_SERVING_SERVING_H
#define TAILOPT_SERVING_SERVING_H

#include "core/tailopt.h"

#include <jansson.h>

/* The receiver owns `body`, which is NULL if memory ran out. */
typedef struct {
    unsigned status;
    json_t *body;
} Reply;

/* An RFC 9457 problem document. */
Reply serving_refusal(unsigned status, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

typedef struct {
    const char *method, *path, *body;
    size_t size;
    int socket; /* shows when the caller has gone */
} Call;

typedef struct {
    const char *token; /* that callers must bear, or NULL */
    unsigned connections;
    /* Each connection calls it on a thread of its own. */
    Reply (*answer)(void *context, const Call *call);
    void *context;
    bool needs_token; /* to listen beyond loopback */

    struct MHD_Daemon *daemon;
    unsigned port;
} Serving;

/* `address` is HOST:PORT. Sets the members from `daemon` on. */
tailopt_status serving_start(Serving *serving, const char *address, tailopt_error *error);
/* Waits for the answers under way. */
void serving_stop(Serving *serving);

#endif
