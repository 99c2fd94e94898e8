/* Where workers are, which of them may be reached, and what may be said about them. */
#ifndef TAILOPT_REMOTE_ADDRESS_H
#define TAILOPT_REMOTE_ADDRESS_H

#include "server/remote/remote.h"

#include <sys/socket.h>

typedef struct {
    struct address_range *ranges;
    size_t count;
} allow_list;

/* With no texts, the list holds loopback. The caller frees list->ranges, even after a failure. */
tailopt_status allow_list_parse(const char *const *texts, size_t count, allow_list *list,
                                tailopt_error *error);
bool allow_list_admits(const allow_list *list, const struct sockaddr *address);

/* A worker's URL and credentials. */
typedef struct {
    char *url;                   /* with any user name and password, without a final slash */
    char *password, *token;      /* each may be NULL */
    char shown[REMOTE_URL_SIZE]; /* without credentials */
    bool literal;                /* its host is an address, not a name */
} endpoint;

/* A fault has the field "url" or "token". Nothing needs releasing after a failure. */
tailopt_status endpoint_parse(const allow_list *list, const char *url, const char *token,
                              endpoint *parsed, tailopt_error *error);
bool endpoint_copy(const endpoint *source, endpoint *copy);
void endpoint_release(endpoint *target);
tailopt_status token_check(const char *token, tailopt_error *error);

/* Makes what a worker said fit to show: cut short, on one line, and without its credentials. */
void endpoint_quote(const endpoint *speaker, const char *said, char quoted[REMOTE_MESSAGE_SIZE]);
/* As snprintf, but the result is one line of valid UTF-8. */
void message_format(char *message, size_t size, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
