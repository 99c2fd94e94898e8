/*
 * Two things that libmicrohttpd leaves undone for its connections.
 *
 * Its time-out starts again with every byte, so here each request also has a deadline by which it
 * must have arrived. And closing a socket with unread input resets it, which destroys a refusal
 * that a client has not read because it is still uploading; so such a socket is drained first.
 */
#ifndef SERVER_HTTP_SOCKETS_H
#define SERVER_HTTP_SOCKETS_H

#include <stdbool.h>
#include <stddef.h>

typedef struct socket_guard socket_guard;
typedef struct guarded_socket guarded_socket;

/* NULL on failure. */
socket_guard *guard_start(double request_seconds);
/* After every socket has been dropped. */
void guard_stop(socket_guard *guard);
size_t guard_socket_count(socket_guard *guard);

/* Starts the deadline of a first request. NULL if memory is short, which the others accept. */
guarded_socket *guard_add(socket_guard *guard, int descriptor);
/* Call it before the descriptor is closed. */
void guard_drop(guarded_socket *socket);

void guard_expect_request(guarded_socket *socket);
void guard_credit_upload(guarded_socket *socket, size_t bytes);
/* `unread` says that the reply comes before the request's body. */
void guard_end_request(guarded_socket *socket, bool unread);

#endif
