/* Templates of input files. All but their placeholders is copied byte for byte. */
#ifndef TAILOPT_PROGRAMS_DECK_H
#define TAILOPT_PROGRAMS_DECK_H

#include "formats/buffer.h"

/* A fault is a sentence that starts with "line N: ", and that the caller frees. */

/* Makes each name that a placeholder has a key of `names`, with its first line as the value.
 * Returns NULL, or a fault. */
char *deck_survey(const buffer *deck, json_t *names);
/* `values` has a number or an array for each name. Returns NULL, or a fault. Unless it is NULL,
 * the array `doubts` gets a like sentence for each value that its format rounds coarsely. */
char *deck_fill(const buffer *deck, const json_t *values, buffer *filled, json_t *doubts);

#endif
