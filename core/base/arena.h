/* Allocations that are freed together, with one check for all of them. */
#ifndef TAILOPT_BASE_ARENA_H
#define TAILOPT_BASE_ARENA_H

#include <stdbool.h>
#include <stddef.h>

/* Starts zeroed. */
typedef struct {
    struct arena_chunk *chunks;
    bool failed; /* some allocation has returned NULL */
} arena;

/* Zeroed room for count items, even for none; NULL if memory is short or the size overflows. */
void *arena_alloc(arena *memory, size_t count, size_t size);
double *arena_doubles(arena *memory, size_t count);
void *arena_copy(arena *memory, const void *items, size_t count, size_t size);
/* Frees everything, and leaves the arena ready for use. */
void arena_release(arena *memory);

#endif
