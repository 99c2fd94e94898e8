/* The listening socket. */
#ifndef SERVER_HTTP_LISTENER_H
#define SERVER_HTTP_LISTENER_H

#include <sys/socket.h>

#include "core/tailopt.h"

typedef struct {
    char host[264]; /* as given, with the brackets of an IPv6 address */
    struct sockaddr_storage address;
    socklen_t address_size;
    bool is_loopback;
} listen_address;

/* Reads HOST:PORT. Nothing is bound yet. */
bool listener_resolve(const char *text, listen_address *where, tailopt_error *error);
/* The descriptor, or -1. */
int listener_open(const listen_address *where, unsigned *port, tailopt_error *error);

#endif
