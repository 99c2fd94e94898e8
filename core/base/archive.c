/* Every member is eight bytes in the machine's order. */
#include "core/base/archive.h"

#include <stdlib.h>
#include <string.h>

static bool make_room(archive *store, size_t bytes)
{
    if (bytes <= store->size - store->position) {
        return true;
    }
    if (store->source) {
        store->status = TAILOPT_INVALID;
        return false;
    }
    const size_t size = 2 * store->position + bytes;
    unsigned char *grown = realloc(store->written, size);
    if (!grown) {
        store->status = TAILOPT_NO_MEMORY;
        return false;
    }
    store->written = grown;
    store->size = size;
    return true;
}

static void transfer(archive *store, void *member, size_t bytes)
{
    if (bytes == 0 || store->status != TAILOPT_OK || !make_room(store, bytes)) {
        return;
    }
    if (store->source) {
        memcpy(member, store->source + store->position, bytes);
    } else {
        memcpy(store->written + store->position, member, bytes);
    }
    store->position += bytes;
}

void archive_doubles(archive *store, double *values, size_t count)
{
    transfer(store, values, count * sizeof *values);
}

void archive_double(archive *store, double *value)
{
    transfer(store, value, sizeof *value);
}

void archive_integer(archive *store, uint64_t *value)
{
    transfer(store, value, sizeof *value);
}

void archive_flag(archive *store, bool *value)
{
    size_t count = !store->source && *value; /* one that is being loaded may be unset */
    archive_count(store, &count, 1);
    *value = count;
}

void archive_count(archive *store, size_t *value, size_t most)
{
    uint64_t count = *value;
    archive_integer(store, &count);
    if (count > most) {
        store->status = TAILOPT_INVALID;
        return;
    }
    *value = count;
}
