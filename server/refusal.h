/* Why a request was not carried out. */
#ifndef SERVER_REFUSAL_H
#define SERVER_REFUSAL_H

#include "server/spec/spec.h"
#include "server/store/store.h"

typedef enum {
    REFUSAL_BAD_REQUEST,
    REFUSAL_MALFORMED_JSON,
    REFUSAL_UNAUTHORIZED,
    REFUSAL_READ_ONLY,
    REFUSAL_FOREIGN_HOST,
    REFUSAL_FOREIGN_ORIGIN,
    REFUSAL_NOT_FOUND,
    REFUSAL_METHOD_NOT_ALLOWED,
    REFUSAL_WRONG_STATE,
    REFUSAL_DATASET_IN_USE,
    REFUSAL_TOO_LARGE,
    REFUSAL_HEADERS_TOO_LARGE,
    REFUSAL_INVALID_SPEC,
    REFUSAL_INVALID_DATASET,
    REFUSAL_INVALID_WORKER,
    REFUSAL_KEY_REUSED,
    REFUSAL_OVER_BUDGET,
    REFUSAL_QUEUE_FULL,
    REFUSAL_INTERNAL,
    REFUSAL_BUSY,
    REFUSAL_STORAGE_FULL,
    REFUSAL_CODES /* their number */
} refusal_code;

/* Starts zeroed. */
typedef struct {
    refusal_code code;
    char detail[1200]; /* empty until something is refused */
    json_t *members;   /* an object with more to say, such as `errors`; may be NULL */
} refusal;

void refusal_describe(refusal *why, refusal_code code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* Describes the refusal and yields false; a macro, so that static analysis sees the value. */
#define REFUSE(why, code, ...) (refusal_describe(why, code, __VA_ARGS__), false)
#define REFUSE_NO_MEMORY(why) REFUSE(why, REFUSAL_BUSY, "The daemon is short of memory.")

/* Adds `errors` with a single fault, whose text is the refusal's own. */
void refusal_point_at(refusal *why, const char *pointer);
void refusal_release(refusal *why);

/* Each of these is true for success, and otherwise describes the failure. */

/* `what` names the kind of thing that may be missing. */
bool accept_stored(store_status status, const char *what, refusal *why);
/* Takes the faults of a spec_read or a spec_change_stop. */
bool accept_spec(spec_status status, json_t *faults, refusal *why);
/* Refuses once the allowance is exceeded. `what` names the thing that is being read. */
bool accept_allowance(const allowance *room, const char *what, refusal *why);
/* The caller owns *document. `room` may be NULL. */
bool accept_json(const buffer *text, allowance *room, json_t **document, refusal *why);

#endif
