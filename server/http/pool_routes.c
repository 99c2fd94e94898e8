/* /v1/pools/{name}/workers */
#include "server/http/routes.h"

#include "server/log.h"

#include <microhttpd.h>
#include <stdlib.h>
#include <string.h>

static json_t *member_json(const remote_member *member)
{
    return json_pack("{s:s,s:o,s:f}", "id", member->id, "url", json_text(member->url), "expires_in",
                     member->expires_in);
}

static bool refuse_worker(exchange *call, const char *field, const char *detail)
{
    char pointer[48] = "";
    if (*field && strcmp(field, "pool") != 0) {
        snprintf(pointer, sizeof pointer, "/%s", field);
    }
    refusal_describe(&call->why, REFUSAL_INVALID_WORKER, "%s", detail);
    refusal_point_at(&call->why, pointer);
    return false;
}

static bool join_pool(exchange *call, json_t *request)
{
    const char *pool = call->arguments[0];
    const char *url = NULL;
    json_t *token = NULL;
    double lease = REMOTE_DEFAULT_LEASE;
    if (json_unpack(request, "{s:s,s?F,s?o!}", "url", &url, "lease_seconds", &lease, "token",
                    &token) != 0 ||
        (token && !json_is_string(token) && !json_is_null(token))) {
        return refuse_worker(call, "",
                             "The body must be an object with the string url, and may have the "
                             "number lease_seconds and the string token.");
    }
    remote_member member;
    bool is_new = false;
    tailopt_error error = {0};
    tailopt_status status =
        remote_pool_join(call->settings->remote, pool, url, json_string_value(token), lease,
                         &member, &is_new, &error);
    if (status != TAILOPT_OK) {
        return status == TAILOPT_INVALID ? refuse_worker(call, error.field, error.detail)
                                         : REFUSE(&call->why, REFUSAL_BUSY, "%s", error.detail);
    }
    if (is_new) {
        log_event(LOG_LEVEL_INFO, "worker_joined", "pool=%s id=%s url=%s", pool, member.id,
                  member.url);
    }
    return reply_json(call, is_new ? MHD_HTTP_CREATED : MHD_HTTP_OK, member_json(&member));
}

bool handle_join_pool(exchange *call)
{
    json_t *request = NULL;
    bool joined = accept_json(&call->body, NULL, &request, &call->why) && join_pool(call, request);
    json_decref(request);
    return joined;
}

bool handle_list_pool(exchange *call)
{
    remote_member *members = NULL;
    size_t count = 0;
    if (remote_pool_list(call->settings->remote, call->arguments[0], &members, &count) !=
        TAILOPT_OK) {
        return REFUSE_NO_MEMORY(&call->why);
    }
    buffer_text(&call->reply, "{\"workers\":[");
    for (size_t i = 0; i < count; i++) {
        buffer_text(&call->reply, i ? "," : "");
        buffer_json(&call->reply, member_json(&members[i]));
    }
    buffer_text(&call->reply, "]}");
    free(members);
    return reply_json_text(call, MHD_HTTP_OK);
}

bool handle_leave_pool(exchange *call)
{
    const char *pool = call->arguments[0];
    const char *worker = *call->arguments[1] ? call->arguments[1] : request_query(call, "url");
    if (!worker) {
        return REFUSE(&call->why, REFUSAL_BAD_REQUEST,
                      "Name the worker: by its id in the path, or with ?url=.");
    }
    if (!remote_pool_leave(call->settings->remote, pool, worker)) {
        return REFUSE(&call->why, REFUSAL_NOT_FOUND, "There is no such worker in this pool.");
    }
    char shown[REMOTE_URL_SIZE];
    remote_public_url(worker, shown);
    log_event(LOG_LEVEL_INFO, "worker_left", "pool=%s worker=%s", pool, shown);
    return reply_no_content(call);
}
