#ifndef TAILOPT_BASE_ERROR_H
#define TAILOPT_BASE_ERROR_H

#include "core/tailopt.h"

/* Fills `error` unless it is NULL. */
void error_describe(tailopt_error *error, const char *field, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Describes the error and yields `status`; a macro, so that static analysis sees the status. */
#define FAIL(error, status, field, ...) (error_describe(error, field, __VA_ARGS__), (status))
#define FAIL_NO_MEMORY(error) FAIL(error, TAILOPT_NO_MEMORY, "", "out of memory")

/* Returns from the calling function unless `call` succeeds. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        const tailopt_status tried_status = (call);                                                \
        if (tried_status != TAILOPT_OK) {                                                          \
            return tried_status;                                                                   \
        }                                                                                          \
    } while (0)

#endif
