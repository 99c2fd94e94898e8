/* What the libFuzzer targets share. */
#ifndef TAILOPT_TESTS_FUZZ_H
#define TAILOPT_TESTS_FUZZ_H

#include <jansson.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define REQUIRE(condition)                                                                         \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "%s:%d: not so: %s\n", __FILE__, __LINE__, #condition);                \
            abort();                                                                               \
        }                                                                                          \
    } while (0)

/* Whether the text is valid UTF-8, and so can go into a reply. */
static inline int fits_in_json(const char *text)
{
    json_t *string = json_string(text);
    const int fits = string != NULL;
    json_decref(string);
    return fits;
}

#endif
