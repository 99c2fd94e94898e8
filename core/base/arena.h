/* Allocations that are freed together, with one check for all of them. */
#ifndef TAILOPT_BASE_ARENA_H
#define TAILOPT_BASE_ARENA_H

#include <stdbool.h>
#include <stddef.h>

/* Is asked before each allocation, and may refuse it. */
typedef struct {
    bool (*allows)(void *context, size_t bytes);
    void *context;
} arena_meter;

/* Starts zeroed. */
typedef struct {
    struct arena_chunk *chunks;
    const arena_meter *meter; /* may be NULL */
    bool failed;              /* some allocation has returned NULL */
} arena;

/* Zeroed room for count items, even for none; NULL if memory is short or the size overflows. */
void *arena_alloc(arena *memory, size_t count, size_t size);
double *arena_doubles(arena *memory, size_t count);
void *arena_copy(arena *memory, const void *items, size_t count, size_t size);
/* Frees everything, and leaves the arena ready for use. */
void arena_release(arena *memory);

#endif
