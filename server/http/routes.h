/* The routes: their table, and their handlers. */
#ifndef SERVER_HTTP_ROUTES_H
#define SERVER_HTTP_ROUTES_H

#include "server/http/exchange.h"

/* Which threads run a handler. Each lane has its own, so that one kind of work holds up no other.
 */
typedef enum {
    LANE_CONTROL, /* small writes */
    LANE_READ,    /* replies that may be long */
    LANE_PARSE,   /* specs and datasets */
    LANE_BULK,    /* the same, when they turn out large */
    LANES,
    LANE_POLLING = LANES /* quick reads, which the polling thread answers itself */
} work_lane;

enum { SMALL_BODY = 64 << 10 }; /* is taken however much other uploads hold */

struct route {
    const char *method;
    const char *path; /* {name} matches one segment */
    route_handler *handle;
    access_right needs;
    work_lane lane;
    size_t max_body;
    const char *parameters; /* the query's names, between ", "; NULL if the handler judges them */
};

/* Sets call->route and call->arguments, or refuses. */
bool route_request(exchange *call);
bool route_check_parameters(exchange *call);

route_handler handle_submit_job, handle_list_jobs, handle_get_job, handle_delete_job,
    handle_get_spec, handle_cancel_job, handle_pause_job, handle_resume_job;
route_handler handle_iterations, handle_runs, handle_events;
route_handler handle_upload_dataset, handle_list_datasets, handle_get_dataset,
    handle_delete_dataset;
route_handler handle_join_pool, handle_list_pool, handle_leave_pool;
route_handler handle_health, handle_metrics, handle_openapi, handle_job_schema, handle_dashboard;

#endif
