/* Finds the known name that a misspelt one most likely meant. */
#ifndef TAILOPT_BASE_SPELLING_H
#define TAILOPT_BASE_SPELLING_H

#include <stddef.h>

typedef struct {
    const char *typed;
    size_t length;
    size_t distance;     /* that a candidate must beat */
    const char *nearest; /* NULL until a candidate is near enough to suggest */
} spelling_search;

/* `typed` has `length` bytes, and needs no terminator. It is borrowed, as are the candidates. */
spelling_search spelling_start(const char *typed, size_t length);
void spelling_consider(spelling_search *search, const char *candidate);

#endif
