/* The daemon's command line. */
#ifndef SERVER_FLAGS_H
#define SERVER_FLAGS_H

#include <stdbool.h>
#include <stddef.h>

enum { MAX_REPEATS = 256 };

typedef struct {
    const char *items[MAX_REPEATS];
    size_t count;
} text_list;

/* Texts point into argv, and are NULL if not given. Numbers have their defaults, but
 * `memory` is 0 unless given. */
typedef struct {
    const char *listen, *db, *token_file, *tls_cert, *tls_key, *backup, *restore;
    text_list allowed_workers, allowed_hosts;
    double threads, memory, max_jobs, idle_timeout, retention;
    bool start_paused, is_private;
} daemon_flags;

/* False if the program is to exit with *status; it has then said why, or printed what was asked. */
bool flags_read(int argc, char **argv, daemon_flags *flags, int *status);

#endif
