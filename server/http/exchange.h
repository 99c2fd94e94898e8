/* One request and its reply, as the routes' handlers see them. */
#ifndef SERVER_HTTP_EXCHANGE_H
#define SERVER_HTTP_EXCHANGE_H

#include "server/http/http.h"

enum { PATH_ARGUMENTS = 2, PATH_ARGUMENT_SIZE = 128 };

typedef struct exchange exchange;
typedef struct route route;

/* Fills in the reply and returns true, or describes `why` and returns false. */
typedef bool route_handler(exchange *call);
/* Called again and again, off the polling thread; true when there is something to send. */
typedef bool exchange_watcher(exchange *call);

/* One thread has it at a time: the polling thread, or else the one it is suspended for. */
struct exchange {
    const http_settings *settings;
    http_server *server;
    struct MHD_Connection *connection;

    const route *route;
    const char *method, *path;
    char arguments[PATH_ARGUMENTS][PATH_ARGUMENT_SIZE]; /* what the route's {names} matched */
    buffer body;
    /* For reading the body. A handler that exceeds it must have changed nothing, since it may be
     * called again with more. */
    allowance room;

    unsigned status;
    const char *content_type;
    buffer reply;
    char header_name[32], header_value[96]; /* one more header; may be empty */
    refusal why;

    /* A handler that sets `watch` has its reply held back until that returns true; `finish` then
     * makes it. Without `finish` the reply is a stream: each true return of `watch` has put more
     * into `reply`, until it sets `complete`. */
    exchange_watcher *watch;
    route_handler *finish;
    bool complete;
    bool abandoned; /* the client has gone, or the daemon is stopping */
    void *state;    /* the watcher's; freed with the exchange */

    /* The server's own. */
    bool handled, counts_as_open;
    size_t body_reserved, body_received, reply_sent;
    int socket;
    exchange *next;
};

/* ---- Reading the request ---- */

/* NULL if absent. */
const char *request_header(const exchange *call, const char *name);
/* NULL if absent, and "" if it has no value. */
const char *request_query(const exchange *call, const char *name);

typedef bool query_visitor(exchange *call, const char *name, const char *value, void *context);
/* Stops, with false, at the first parameter for which `visit` returns false. */
bool request_each_query(exchange *call, query_visitor *visit, void *context);

/* Decimal digits alone; a number too large for int64_t gives the largest. */
bool parse_count(const char *text, int64_t *value);

/* These leave *value alone if the parameter is absent or empty, and refuse one that is malformed.
 * Values above `most` are lowered to it. An empty flag is true. */
bool query_count(exchange *call, const char *name, int64_t least, int64_t most, int64_t *value);
bool query_seconds(exchange *call, const char *name, double most, double *value);
bool query_flag(exchange *call, const char *name, bool *value);
/* *value becomes an index of choices[count]. */
bool query_choice(exchange *call, const char *name, const char *const *choices, size_t count,
                  size_t *value);

/* `limit` and `after`, for lists that go from the newest down. */
typedef struct {
    int64_t limit, before;
    int64_t count, last; /* of the items written */
    bool has_more;
    buffer *out;
} list_page;

/* Reads the parameters, and opens the reply's array. Ask the store for limit + 1 items. */
bool page_begin(exchange *call, const char *member, list_page *page);
/* Whether the item at this position belongs on the page; if so, append it next. */
bool page_admit(list_page *page, int64_t position);
void page_end(list_page *page);

/* ---- Replying; each returns true ---- */

/* The JSON text is, or will be, in call->reply. */
bool reply_json_text(exchange *call, unsigned status);
/* Takes the value. */
bool reply_json(exchange *call, unsigned status, json_t *value);
bool reply_bytes(exchange *call, const char *content_type, const void *bytes, size_t size);
bool reply_no_content(exchange *call);
void reply_header(exchange *call, const char *name, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* Replaces the reply with the problem document of call->why. */
void reply_problem(exchange *call);

/* Sets the watcher, with zeroed room for its state. NULL, with a refusal, if memory is short. */
void *exchange_watch(exchange *call, exchange_watcher *watch, size_t state_size);

#endif
