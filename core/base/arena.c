#include "core/base/arena.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

struct arena_chunk {
    struct arena_chunk *next;
    max_align_t items[];
};

static bool is_allowed(const arena_meter *meter, size_t bytes)
{
    /* The allocator keeps about as much beside a chunk as the chunk's own header. */
    return !meter || meter->allows(meter->context, bytes + 2 * sizeof(struct arena_chunk));
}

void *arena_alloc(arena *memory, size_t count, size_t size)
{
    const bool fits = size == 0 || count <= (SIZE_MAX / 2) / size;
    struct arena_chunk *chunk = fits && is_allowed(memory->meter, count * size)
                                    ? calloc(1, sizeof *chunk + count * size)
                                    : NULL;
    if (!chunk) {
        memory->failed = true;
        return NULL;
    }
    chunk->next = memory->chunks;
    memory->chunks = chunk;
    return chunk->items;
}

double *arena_doubles(arena *memory, size_t count)
{
    return arena_alloc(memory, count, sizeof(double));
}

void *arena_copy(arena *memory, const void *items, size_t count, size_t size)
{
    void *copy = arena_alloc(memory, count, size);
    if (copy && count > 0) {
        memcpy(copy, items, count * size);
    }
    return copy;
}

void arena_release(arena *memory)
{
    while (memory->chunks) {
        struct arena_chunk *next = memory->chunks->next;
        free(memory->chunks);
        memory->chunks = next;
    }
    memory->failed = false;
}
