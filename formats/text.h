/* Turns text as people save it into UTF-8. */
#ifndef TAILOPT_FORMATS_TEXT_H
#define TAILOPT_FORMATS_TEXT_H

#include "core/tailopt.h"

typedef struct {
    const char *text; /* [size] valid UTF-8, with no byte-order mark, no NUL and no terminator */
    size_t size;
    char encoding[32]; /* what the bytes were read as, such as "utf-8" or "utf-16le" */
    bool assumed;      /* they were not Unicode and no encoding was given: windows-1252 stood in */
    char *converted;   /* what text_release frees */
} decoded_text;

/* A byte-order mark decides; then `encoding`, an iconv name or NULL; then the bytes themselves.
 * UTF-8 is not copied, so `bytes` must outlive the result. TAILOPT_INVALID names the line. */
tailopt_status text_decode(const void *bytes, size_t size, const char *encoding,
                           decoded_text *decoded, tailopt_error *error);
void text_release(decoded_text *decoded);

/* The length of the well-formed UTF-8 character at the start of text[size], or 0 if there is none.
 * It reads nothing past a NUL, so `size` may be SIZE_MAX for a string. */
size_t text_character_length(const char *text, size_t size);

/* The start of some text, fit to quote in a message: valid UTF-8 on one line. */
typedef struct {
    char text[72];
} excerpt;

excerpt text_excerpt(const char *text);

#endif
