#include "server/refusal.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>

void refusal_describe(refusal *why, refusal_code code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    why->code = code;
    vsnprintf(why->detail, sizeof why->detail, format, arguments);
    va_end(arguments);
}

void refusal_point_at(refusal *why, const char *pointer)
{
    why->members = json_pack("{s:[{s:o,s:o}]}", "errors", "pointer", json_text(pointer), "detail",
                             json_text(why->detail));
}

void refusal_release(refusal *why)
{
    json_decref(why->members);
    why->members = NULL;
}

bool accept_stored(store_status status, const char *what, refusal *why)
{
    switch (status) {
    case STORE_OK:
        return true;
    case STORE_NOT_FOUND:
        return REFUSE(why, REFUSAL_NOT_FOUND, "There is no such %s.", what);
    case STORE_FULL:
        return REFUSE(why, REFUSAL_STORAGE_FULL,
                      "%s Nothing was changed. Free some space and try again.",
                      store_trouble(status));
    case STORE_LOCKED:
        return REFUSE(why, REFUSAL_BUSY, "%s Nothing was changed. Try again.",
                      store_trouble(status));
    default:
        return REFUSE(why, REFUSAL_INTERNAL, "%s", store_trouble(status));
    }
}

bool accept_spec(spec_status status, json_t *faults, refusal *why)
{
    if (status != SPEC_INVALID) {
        return status == SPEC_OK || REFUSE_NO_MEMORY(why);
    }
    const char *pointer = "";
    const char *detail = "The spec is not valid.";
    json_unpack(faults, "[{s:s,s:s}]", "pointer", &pointer, "detail", &detail);
    char others[48] = "";
    if (json_array_size(faults) > 1) {
        snprintf(others, sizeof others, " (and %zu more)", json_array_size(faults) - 1);
    }
    refusal_describe(why, REFUSAL_INVALID_SPEC, "%.200s%s%.900s%s", pointer, *pointer ? ": " : "",
                     detail, others);
    why->members = json_pack("{s:o}", "errors", faults);
    return false;
}

bool accept_allowance(const allowance *room, const char *what, refusal *why)
{
    if (!allowance_is_exceeded(room)) {
        return true;
    }
    refusal_describe(why, REFUSAL_OVER_BUDGET,
                     "Reading the %s may take %.0f MiB of memory or more, and the daemon's budget "
                     "allows %.1f MiB for that. Make it smaller, or raise the daemon's --memory.",
                     what, ceil(ldexp(room->asked, -20)), ldexp(room->limit, -20));
    refusal_point_at(why, "");
    return false;
}

bool accept_json(const buffer *text, allowance *room, json_t **document, refusal *why)
{
    if (room && !allowance_take(room, footprint_of_json(text->bytes, text->size))) {
        return accept_allowance(room, "JSON", why);
    }
    document_error error = {0};
    switch (document_decode(text->bytes ? text->bytes : "", text->size, document, &error)) {
    case DOCUMENT_OK:
        return true;
    case DOCUMENT_NO_MEMORY:
        return REFUSE_NO_MEMORY(why);
    case DOCUMENT_TOO_LARGE:
        return REFUSE(why, REFUSAL_TOO_LARGE, "%s", error.detail);
    default:
        why->members = json_pack("{s:i,s:i}", "line", error.line, "column", error.column);
        return REFUSE(why, REFUSAL_MALFORMED_JSON, "line %d, column %d: %s", error.line,
                      error.column, error.detail);
    }
}
