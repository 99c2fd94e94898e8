/* Headers and query parameters. */
#include "server/http/exchange.h"

#include <inttypes.h>
#include <math.h>
#include <microhttpd.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { DEFAULT_PAGE = 50, MAX_PAGE = 1000, MAX_PAGE_BYTES = 16 << 20 };

const char *request_header(const exchange *call, const char *name)
{
    return MHD_lookup_connection_value(call->connection, MHD_HEADER_KIND, name);
}

const char *request_query(const exchange *call, const char *name)
{
    const char *value = NULL;
    bool found = MHD_lookup_connection_value_n(call->connection, MHD_GET_ARGUMENT_KIND, name,
                                               strlen(name), &value, NULL) == MHD_YES;
    return found && !value ? "" : value;
}

typedef struct {
    exchange *call;
    query_visitor *visit;
    void *context;
    bool accepted;
} query_walk;

static enum MHD_Result visit_parameter(void *argument, enum MHD_ValueKind kind, const char *name,
                                       const char *value)
{
    (void)kind;
    query_walk *walk = argument;
    walk->accepted = !*name || walk->visit(walk->call, name, value ? value : "", walk->context);
    return walk->accepted ? MHD_YES : MHD_NO;
}

bool request_each_query(exchange *call, query_visitor *visit, void *context)
{
    query_walk walk = {.call = call, .visit = visit, .context = context, .accepted = true};
    MHD_get_connection_values(call->connection, MHD_GET_ARGUMENT_KIND, visit_parameter, &walk);
    return walk.accepted;
}

static bool refuse_parameter(exchange *call, const char *name, const char *allowed)
{
    return REFUSE(&call->why, REFUSAL_BAD_REQUEST, "The parameter %s is \"%.80s\"; it must be %s.",
                  name, request_query(call, name), allowed);
}

bool parse_count(const char *text, int64_t *value)
{
    if (!*text || text[strspn(text, "0123456789")]) {
        return false;
    }
    *value = strtoll(text, NULL, 10);
    return true;
}

bool query_count(exchange *call, const char *name, int64_t least, int64_t most, int64_t *value)
{
    const char *text = request_query(call, name);
    int64_t number = 0;
    if (!text || !*text) {
        return true;
    }
    if (!parse_count(text, &number) || number < least) {
        char allowed[64];
        snprintf(allowed, sizeof allowed, "a whole number, %" PRId64 " or more", least);
        return refuse_parameter(call, name, allowed);
    }
    *value = number < most ? number : most;
    return true;
}

bool query_seconds(exchange *call, const char *name, double most, double *value)
{
    const char *text = request_query(call, name);
    if (!text || !*text) {
        return true;
    }
    char *end = NULL;
    double number = strtod(text, &end);
    if (end == text || *end || !isfinite(number) || number < 0) {
        return refuse_parameter(call, name, "a number of seconds, 0 or more");
    }
    *value = fmin(number, most);
    return true;
}

bool query_flag(exchange *call, const char *name, bool *value)
{
    const char *text = request_query(call, name);
    if (!text) {
        return true;
    }
    *value = !*text || strcasecmp(text, "true") == 0 || strcmp(text, "1") == 0;
    return *value || strcasecmp(text, "false") == 0 || strcmp(text, "0") == 0 ||
           refuse_parameter(call, name, "true or false");
}

bool query_choice(exchange *call, const char *name, const char *const *choices, size_t count,
                  size_t *value)
{
    const char *text = request_query(call, name);
    if (!text || !*text) {
        return true;
    }
    buffer allowed = {0};
    for (size_t i = 0; i < count; i++) {
        if (strcmp(text, choices[i]) == 0) {
            *value = i;
            buffer_release(&allowed);
            return true;
        }
        buffer_format(&allowed, "%s%s", i == 0 ? "" : i + 1 < count ? ", " : " or ", choices[i]);
    }
    refuse_parameter(call, name, allowed.bytes ? allowed.bytes : "something else");
    buffer_release(&allowed);
    return false;
}

bool page_begin(exchange *call, const char *member, list_page *page)
{
    *page = (list_page){.limit = DEFAULT_PAGE, .before = INT64_MAX, .out = &call->reply};
    buffer_format(page->out, "{\"%s\":[", member);
    return query_count(call, "limit", 1, MAX_PAGE, &page->limit) &&
           query_count(call, "after", 0, INT64_MAX, &page->before) &&
           reply_json_text(call, MHD_HTTP_OK);
}

bool page_admit(list_page *page, int64_t position)
{
    if (page->count == page->limit || page->out->size > MAX_PAGE_BYTES) {
        page->has_more = true;
        return false;
    }
    buffer_text(page->out, page->count++ ? "," : "");
    page->last = position;
    return true;
}

void page_end(list_page *page)
{
    if (page->has_more) {
        buffer_format(page->out, "],\"next\":\"%" PRId64 "\"}", page->last);
    } else {
        buffer_text(page->out, "],\"next\":null}");
    }
}
