#include "server/http/listener.h"

#include "core/base/error.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef union {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
} ip_address;

static bool is_loopback(const struct addrinfo *found)
{
    ip_address address = {0};
    memcpy(&address, found->ai_addr, found->ai_addrlen);
    return found->ai_family == AF_INET
               ? ntohl(address.v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET
               : IN6_IS_ADDR_LOOPBACK(&address.v6.sin6_addr);
}

bool listener_resolve(const char *text, listen_address *where, tailopt_error *error)
{
    const char *colon = strrchr(text, ':');
    size_t length = colon ? (size_t)(colon - text) : 0;
    bool bracketed = length > 2 && text[0] == '[' && text[length - 1] == ']';
    if (length == 0 || length >= sizeof where->host || (!bracketed && memchr(text, ':', length)) ||
        !colon[1] || colon[1 + strspn(colon + 1, "0123456789")] ||
        strtoul(colon + 1, NULL, 10) > UINT16_MAX) {
        return FAIL(error, false, "", "expected HOST:PORT, as in 127.0.0.1:8470 or [::1]:8470");
    }
    char name[sizeof where->host];
    snprintf(where->host, sizeof where->host, "%.*s", (int)length, text);
    snprintf(name, sizeof name, "%.*s", (int)length - 2 * bracketed, text + bracketed);

    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found = NULL;
    int code = getaddrinfo(name, colon + 1, &hints, &found);
    if (code != 0) {
        return FAIL(error, false, "", "%s", gai_strerror(code));
    }
    /* Of a name's addresses, IPv4 is the one that every client tries. */
    const struct addrinfo *chosen = found;
    while (chosen->ai_family != AF_INET && chosen->ai_next) {
        chosen = chosen->ai_next;
    }
    memcpy(&where->address, chosen->ai_addr, chosen->ai_addrlen);
    where->address_size = chosen->ai_addrlen;
    where->is_loopback = is_loopback(chosen);
    freeaddrinfo(found);
    return true;
}

int listener_open(const listen_address *where, unsigned *port, tailopt_error *error)
{
    int listener = socket(where->address.ss_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    int on = 1;
    ip_address bound = {0};
    socklen_t size = sizeof bound;
    if (listener < 0 || setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0 ||
        bind(listener, (const struct sockaddr *)&where->address, where->address_size) != 0 ||
        listen(listener, SOMAXCONN) != 0 || getsockname(listener, &bound.any, &size) != 0) {
        error_describe(error, "", "%s", strerror(errno));
        if (listener >= 0) {
            close(listener);
        }
        return -1;
    }
    *port = ntohs(bound.any.sa_family == AF_INET ? bound.v4.sin_port : bound.v6.sin6_port);
    return listener;
}
