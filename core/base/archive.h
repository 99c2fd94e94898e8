/* Saving and loading by one list of members: the same calls write a state or read it back. */
#ifndef TAILOPT_BASE_ARCHIVE_H
#define TAILOPT_BASE_ARCHIVE_H

#include "core/tailopt.h"

/* Zeroed, it writes, and the caller frees `written`. With `source` and `size` set, it reads. */
typedef struct {
    const unsigned char *source;
    unsigned char *written;
    size_t size, position;
    uint64_t version;      /* of what is read, if that may be older than today's; otherwise 0 */
    tailopt_status status; /* the first failure; later calls then do nothing */
} archive;

/* Whether the archive holds the members that this version of the state brought. */
static inline bool archive_has(const archive *store, uint64_t version)
{
    return store->version == 0 || store->version >= version;
}

void archive_doubles(archive *store, double *values, size_t count);
void archive_double(archive *store, double *value);
void archive_integer(archive *store, uint64_t *value);
void archive_flag(archive *store, bool *value);
/* Reading fails if the count is above `most`. */
void archive_count(archive *store, size_t *value, size_t most);

#endif
