/* The routes about the daemon itself, and the files that it carries. */
#include "server/http/server.h"

#include "server/dashboard/dashboard.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

static const char OPENAPI[] =
#include "openapi.inc"
    ;

static const char JOB_SCHEMA[] =
#include "job.schema.inc"
    ;

bool handle_openapi(exchange *call)
{
    return reply_bytes(call, "application/json", OPENAPI, sizeof OPENAPI - 1);
}

bool handle_job_schema(exchange *call)
{
    return reply_bytes(call, "application/json", JOB_SCHEMA, sizeof JOB_SCHEMA - 1);
}

bool handle_dashboard(exchange *call)
{
    const dashboard_file *file = dashboard_find(call->path);
    return reply_bytes(call, file->content_type, file->bytes, file->size);
}

bool handle_health(exchange *call)
{
    const store_status condition = store_condition(call->settings->db);
    if (condition != STORE_OK) {
        return REFUSE(&call->why, REFUSAL_BUSY, "%s", store_trouble(condition));
    }
    return reply_json(call, MHD_HTTP_OK,
                      json_pack("{s:s,s:s}", "status", "ok", "version", TAILOPT_VERSION));
}

static void describe(buffer *out, const char *name, const char *type, const char *help)
{
    buffer_format(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
}

static void metric(buffer *out, const char *name, const char *type, const char *help, double value)
{
    describe(out, name, type, help);
    buffer_format(out, "%s %.15g\n", name, value);
}

static void write_job_metrics(buffer *out, const http_settings *settings, const int64_t *counts)
{
    queue_totals totals = jobs_totals(settings->jobs);
    describe(out, "tailopt_jobs", "gauge", "Stored jobs.");
    for (job_state state = JOB_QUEUED; state < JOB_STATES; state++) {
        buffer_format(out, "tailopt_jobs{state=\"%s\"} %" PRId64 "\n", JOB_STATE_NAMES[state],
                      counts[state]);
    }
    describe(out, "tailopt_runs_total", "counter", "Runs of jobs, by the state they ended in.");
    for (job_state state = JOB_PAUSED; state < JOB_STATES; state++) {
        buffer_format(out, "tailopt_runs_total{state=\"%s\"} %" PRIu64 "\n", JOB_STATE_NAMES[state],
                      totals.ended[state]);
    }
    metric(out, "tailopt_iterations_total", "counter", "Iterations of all jobs.",
           (double)totals.iterations);
    metric(out, "tailopt_evaluations_total", "counter", "Model values that optimisations used.",
           (double)totals.evaluations);
    metric(out, "tailopt_compute_threads", "gauge", "Threads that may compute at once.",
           (double)settings->threads);
    metric(out, "tailopt_compute_waiting_jobs", "gauge", "Running jobs that await their turn.",
           (double)totals.awaiting_processor);
    metric(out, "tailopt_memory_budget_bytes", "gauge", "Memory that running jobs may reserve.",
           (double)settings->memory_budget);
    metric(out, "tailopt_memory_reserved_bytes", "gauge", "Memory that running jobs have reserved.",
           (double)totals.memory_reserved);
}

static void write_worker_metrics(buffer *out, remote_client *client)
{
    remote_totals totals = remote_client_totals(client);
    metric(out, "tailopt_worker_requests_total", "counter", "Requests to remote workers.",
           (double)totals.requests);
    metric(out, "tailopt_worker_failures_total", "counter", "Those requests that failed.",
           (double)totals.failed_requests);
    metric(out, "tailopt_worker_samples_total", "counter", "Samples that workers evaluated.",
           (double)totals.samples);
    metric(out, "tailopt_worker_requests_in_flight", "gauge", "Requests that await a worker.",
           (double)totals.requests_in_flight);
    metric(out, "tailopt_pooled_workers", "gauge", "Workers with a lease in some pool.",
           (double)totals.pooled_workers);
}

static void write_http_metrics(buffer *out, http_server *server)
{
    describe(out, "tailopt_http_replies_total", "counter", "Replies, by class of status.");
    for (int digit = 2; digit < STATUS_CLASSES; digit++) {
        buffer_format(out, "tailopt_http_replies_total{class=\"%dxx\"} %" PRIu64 "\n", digit,
                      (uint64_t)atomic_load(&server->replies[digit]));
    }
    metric(out, "tailopt_http_connections", "gauge", "Open connections.",
           (double)guard_socket_count(server->guard));
    metric(out, "tailopt_http_streams", "gauge", "Open streams, and requests that wait for a job.",
           (double)atomic_load(&server->open_count));
}

/* The second figure of statm, in pages. */
static double resident_bytes(void)
{
    FILE *file = fopen("/proc/self/statm", "re");
    if (!file) {
        return 0;
    }
    char line[128];
    const char *second = fgets(line, sizeof line, file) ? strchr(line, ' ') : NULL;
    fclose(file);
    return second ? strtod(second, NULL) * (double)sysconf(_SC_PAGESIZE) : 0;
}

static void write_process_metrics(buffer *out)
{
    struct rusage usage = {0};
    getrusage(RUSAGE_SELF, &usage);
    metric(out, "process_cpu_seconds_total", "counter", "Processor time, user and system.",
           (double)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) +
               1e-6 * (double)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec));
    metric(out, "process_resident_memory_bytes", "gauge", "Resident memory.", resident_bytes());
    describe(out, "tailopt_build_info", "gauge", "The daemon's version.");
    buffer_text(out, "tailopt_build_info{version=\"" TAILOPT_VERSION "\"} 1\n");
}

bool handle_metrics(exchange *call)
{
    const http_settings *settings = call->settings;
    int64_t counts[JOB_STATES];
    int64_t database_bytes = 0;
    if (!accept_stored(store_count_jobs(settings->db, counts), "job", &call->why) ||
        !accept_stored(store_size(settings->db, &database_bytes), "database", &call->why)) {
        return false;
    }
    buffer *out = &call->reply;
    write_job_metrics(out, settings, counts);
    write_worker_metrics(out, settings->remote);
    write_http_metrics(out, call->server);
    write_process_metrics(out);
    metric(out, "tailopt_database_bytes", "gauge", "The size of the database.",
           (double)database_bytes);
    metric(out, "tailopt_database_writable", "gauge",
           "0 while writes to the database fail, or if it is damaged.",
           store_condition(settings->db) == STORE_OK);
    return reply_bytes(call, "text/plain; version=0.0.4; charset=utf-8", "", 0);
}
