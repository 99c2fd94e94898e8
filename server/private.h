/*
 * A private daemon serves one user's commands, and ends with the last of them.
 *
 * A client starts `tailoptd --private` with a stream socket as its three standard files, and keeps
 * the other end open for as long as it needs a daemon. Of the processes started so on a database,
 * one becomes the daemon; the others hand it their socket and exit. The client then reads the line
 * "private URL TOKEN", or else the end of the stream after a line that says why. Any byte that it
 * writes asks the daemon to stay until no job is under way.
 */
#ifndef SERVER_PRIVATE_H
#define SERVER_PRIVATE_H

#include <limits.h>
#include <poll.h>

#include "core/tailopt.h"

enum { PRIVATE_MAX_CLIENTS = 1024, PRIVATE_TOKEN_BYTES = 24 };

typedef struct {
    char folder[PATH_MAX]; /* beside the database: the lock, the socket and the log */
    int folder_file;
    char token[2 * PRIVATE_TOKEN_BYTES + 1], greeting[400];
    struct pollfd watched[1 + PRIVATE_MAX_CLIENTS]; /* the socket, then the clients */
    size_t client_count;
    bool stays;
} private_service;

typedef enum { PRIVATE_ELECTED, PRIVATE_HANDED_OVER, PRIVATE_FAILED } private_role;

/* If this process is elected, it has a token, and must start the daemon and call private_open. */
private_role private_elect(private_service *service, const char *db_path, tailopt_error *error);
/* Greets the first client, and turns standard error into the log. */
bool private_open(private_service *service, const char *url, tailopt_error *error);
/* Sees clients in and out, for up to a second. False once the daemon should end. */
bool private_attend(private_service *service, bool (*is_busy)(void *context), void *context);

#endif
