#include "server/http/routes.h"

#include "server/dashboard/dashboard.h"

#include <stdio.h>
#include <string.h>

enum { SPEC_BODY = 64 << 20, DATASET_BODY = 256 << 20 };

/* schema/openapi.json describes the same routes. */
static const route ROUTES[] = {
    {"POST", "/v1/jobs", handle_submit_job, RIGHT_WRITE, LANE_PARSE, SPEC_BODY,
     "wait, dry_run, include"},
    {"GET", "/v1/jobs", handle_list_jobs, RIGHT_READ, LANE_READ, SMALL_BODY, "state, limit, after"},
    {"GET", "/v1/jobs/{id}", handle_get_job, RIGHT_READ, LANE_POLLING, SMALL_BODY, "wait"},
    {"DELETE", "/v1/jobs/{id}", handle_delete_job, RIGHT_WRITE, LANE_CONTROL, SMALL_BODY, ""},
    {"GET", "/v1/jobs/{id}/spec", handle_get_spec, RIGHT_READ, LANE_READ, SMALL_BODY, ""},
    {"GET", "/v1/jobs/{id}/iterations", handle_iterations, RIGHT_READ, LANE_READ, SMALL_BODY,
     "after, limit, points, include, format"},
    {"GET", "/v1/jobs/{id}/runs", handle_runs, RIGHT_READ, LANE_READ, SMALL_BODY,
     "after, limit, format"},
    {"GET", "/v1/jobs/{id}/events", handle_events, RIGHT_READ, LANE_POLLING, SMALL_BODY, "after"},
    {"POST", "/v1/jobs/{id}/cancel", handle_cancel_job, RIGHT_WRITE, LANE_CONTROL, SMALL_BODY,
     "wait"},
    {"POST", "/v1/jobs/{id}/pause", handle_pause_job, RIGHT_WRITE, LANE_CONTROL, SMALL_BODY,
     "wait"},
    {"POST", "/v1/jobs/{id}/resume", handle_resume_job, RIGHT_WRITE, LANE_PARSE, SMALL_BODY,
     "wait"},

    {"POST", "/v1/datasets", handle_upload_dataset, RIGHT_WRITE, LANE_PARSE, DATASET_BODY, NULL},
    {"GET", "/v1/datasets", handle_list_datasets, RIGHT_READ, LANE_READ, SMALL_BODY,
     "limit, after"},
    {"GET", "/v1/datasets/{id}", handle_get_dataset, RIGHT_READ, LANE_POLLING, SMALL_BODY, ""},
    {"DELETE", "/v1/datasets/{id}", handle_delete_dataset, RIGHT_WRITE, LANE_CONTROL, SMALL_BODY,
     ""},

    {"POST", "/v1/pools/{name}/workers", handle_join_pool, RIGHT_WRITE, LANE_POLLING, SMALL_BODY,
     ""},
    {"GET", "/v1/pools/{name}/workers", handle_list_pool, RIGHT_READ, LANE_READ, SMALL_BODY, ""},
    {"DELETE", "/v1/pools/{name}/workers", handle_leave_pool, RIGHT_WRITE, LANE_POLLING, SMALL_BODY,
     "url"},
    {"DELETE", "/v1/pools/{name}/workers/{id}", handle_leave_pool, RIGHT_WRITE, LANE_POLLING,
     SMALL_BODY, ""},

    {"GET", "/healthz", handle_health, RIGHT_NONE, LANE_POLLING, SMALL_BODY, NULL},
    {"GET", "/metrics", handle_metrics, RIGHT_READ, LANE_READ, SMALL_BODY, NULL},
    {"GET", "/openapi.json", handle_openapi, RIGHT_READ, LANE_POLLING, SMALL_BODY, NULL},
    {"GET", "/job.schema.json", handle_job_schema, RIGHT_READ, LANE_POLLING, SMALL_BODY, NULL},
};

/* It stands for each of the dashboard's files. */
static const route DASHBOARD = {"GET",      "/", handle_dashboard, RIGHT_NONE, LANE_POLLING,
                                SMALL_BODY, NULL};

static bool match_path(exchange *call, const char *pattern)
{
    const char *path = call->path;
    size_t argument = 0;
    memset(call->arguments, 0, sizeof call->arguments);
    while (*pattern) {
        if (*pattern == '{') {
            size_t length = strcspn(path, "/");
            if (length == 0 || length >= PATH_ARGUMENT_SIZE) {
                return false;
            }
            memcpy(call->arguments[argument++], path, length);
            path += length;
            pattern += strcspn(pattern, "/");
        } else if (*pattern++ != *path++) {
            return false;
        }
    }
    return *path == '\0' || strcmp(path, "/") == 0;
}

bool route_request(exchange *call)
{
    const char *method = strcmp(call->method, "HEAD") == 0 ? "GET" : call->method;
    char allowed[64] = "";
    for (size_t i = 0; i < sizeof ROUTES / sizeof *ROUTES; i++) {
        if (!match_path(call, ROUTES[i].path)) {
            continue;
        }
        if (strcmp(method, ROUTES[i].method) == 0) {
            call->route = &ROUTES[i];
            return true;
        }
        size_t length = strlen(allowed);
        snprintf(allowed + length, sizeof allowed - length, "%s%s", length ? ", " : "",
                 ROUTES[i].method);
    }
    if (!*allowed && dashboard_find(call->path)) {
        if (strcmp(method, DASHBOARD.method) == 0) {
            call->route = &DASHBOARD;
            return true;
        }
        snprintf(allowed, sizeof allowed, "%s", DASHBOARD.method);
    }
    if (!*allowed) {
        return REFUSE(&call->why, REFUSAL_NOT_FOUND,
                      "There is no such route; /openapi.json lists them.");
    }
    reply_header(call, "Allow", "%s", allowed);
    return REFUSE(&call->why, REFUSAL_METHOD_NOT_ALLOWED, "This route takes %s.", allowed);
}

static bool check_parameter(exchange *call, const char *name, const char *value, void *context)
{
    (void)value;
    (void)context;
    const char *known = call->route->parameters;
    for (const char *next = known; *next; next += strspn(next, ", ")) {
        size_t length = strcspn(next, ",");
        if (length == strlen(name) && strncmp(next, name, length) == 0) {
            return true;
        }
        next += length;
    }
    return REFUSE(&call->why, REFUSAL_BAD_REQUEST,
                  "Unknown query parameter \"%.40s\"; this route takes %s.", name,
                  *known ? known : "none");
}

/* A misspelt dry_run must not start a job. */
bool route_check_parameters(exchange *call)
{
    return !call->route->parameters || request_each_query(call, check_parameter, NULL);
}
