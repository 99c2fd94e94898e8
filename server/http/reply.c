/* Replies and problem documents. */
#include "server/http/exchange.h"

#include <microhttpd.h>
#include <stdarg.h>
#include <stdlib.h>

static const struct {
    const char *name;
    unsigned status;
} PROBLEMS[REFUSAL_CODES] = {
    [REFUSAL_BAD_REQUEST] = {"bad_request", 400},
    [REFUSAL_MALFORMED_JSON] = {"malformed_json", 400},
    [REFUSAL_UNAUTHORIZED] = {"unauthorized", 401},
    [REFUSAL_READ_ONLY] = {"read_only", 403},
    [REFUSAL_FOREIGN_HOST] = {"foreign_host", 403},
    [REFUSAL_FOREIGN_ORIGIN] = {"foreign_origin", 403},
    [REFUSAL_NOT_FOUND] = {"not_found", 404},
    [REFUSAL_METHOD_NOT_ALLOWED] = {"method_not_allowed", 405},
    [REFUSAL_WRONG_STATE] = {"wrong_state", 409},
    [REFUSAL_DATASET_IN_USE] = {"dataset_in_use", 409},
    [REFUSAL_TOO_LARGE] = {"too_large", 413},
    [REFUSAL_HEADERS_TOO_LARGE] = {"headers_too_large", 431},
    [REFUSAL_INVALID_SPEC] = {"invalid_spec", 422},
    [REFUSAL_INVALID_DATASET] = {"invalid_dataset", 422},
    [REFUSAL_INVALID_WORKER] = {"invalid_worker", 422},
    [REFUSAL_KEY_REUSED] = {"key_reused", 422},
    [REFUSAL_OVER_BUDGET] = {"over_budget", 422},
    [REFUSAL_QUEUE_FULL] = {"queue_full", 429},
    [REFUSAL_INTERNAL] = {"internal", 500},
    [REFUSAL_BUSY] = {"busy", 503},
    [REFUSAL_STORAGE_FULL] = {"storage_full", 507},
};

bool reply_json_text(exchange *call, unsigned status)
{
    call->status = status;
    call->content_type = "application/json";
    return true;
}

bool reply_json(exchange *call, unsigned status, json_t *value)
{
    buffer_json(&call->reply, value);
    return reply_json_text(call, status);
}

bool reply_bytes(exchange *call, const char *content_type, const void *bytes, size_t size)
{
    buffer_append(&call->reply, bytes, size);
    call->status = MHD_HTTP_OK;
    call->content_type = content_type;
    return true;
}

bool reply_no_content(exchange *call)
{
    call->status = MHD_HTTP_NO_CONTENT;
    return true;
}

void reply_header(exchange *call, const char *name, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    snprintf(call->header_name, sizeof call->header_name, "%s", name);
    vsnprintf(call->header_value, sizeof call->header_value, format, arguments);
    va_end(arguments);
}

void reply_problem(exchange *call)
{
    const refusal *why = &call->why;
    call->status = PROBLEMS[why->code].status;
    call->content_type = "application/problem+json";
    call->watch = NULL;
    call->finish = NULL;
    if (why->code == REFUSAL_UNAUTHORIZED) {
        reply_header(call, MHD_HTTP_HEADER_WWW_AUTHENTICATE, "Bearer realm=\"tailopt\"");
    } else if (why->code == REFUSAL_QUEUE_FULL || why->code == REFUSAL_BUSY) {
        reply_header(call, MHD_HTTP_HEADER_RETRY_AFTER, "5");
    }
    json_t *problem =
        json_pack("{s:s,s:s,s:i,s:s,s:o}", "type", "about:blank", "title",
                  MHD_get_reason_phrase_for(call->status), "status", (int)call->status, "code",
                  PROBLEMS[why->code].name, "detail", json_text(why->detail));
    json_object_update(problem, why->members);
    buffer_release(&call->reply);
    buffer_json(&call->reply, problem);
}

void *exchange_watch(exchange *call, exchange_watcher *watch, size_t state_size)
{
    call->state = calloc(1, state_size);
    if (!call->state) {
        (void)REFUSE_NO_MEMORY(&call->why);
        return NULL;
    }
    call->watch = watch;
    return call->state;
}
