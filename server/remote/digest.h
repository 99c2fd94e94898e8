/* Content hashes. Stored runs are found by them, so the function must never change. */
#ifndef TAILOPT_REMOTE_DIGEST_H
#define TAILOPT_REMOTE_DIGEST_H

#include "server/remote/remote.h"

typedef struct {
    unsigned char bytes[RUN_KEY_SIZE];
} digest;

/* The hash of `before` followed by bytes[size]. */
digest digest_extend(digest before, const void *bytes, size_t size);
/* NULL counts as empty. */
digest digest_extend_text(digest before, const char *text);

#endif
