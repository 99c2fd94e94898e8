/* /v1/jobs, and what is done to one job. */
#include "server/http/job_view.h"
#include "server/http/routes.h"

#include "server/clock.h"

#include <inttypes.h>
#include <math.h>
#include <microhttpd.h>
#include <string.h>

static const double MAX_WAIT_SECONDS = 3600;
/* How long the reply to a pause or a cancel waits for the job to obey. */
static const double STOP_SECONDS = 5;
enum { MAX_KEY = 255 };

typedef struct {
    job_id id;
    double deadline;
    bool for_stop; /* a pause ends the wait too */
    uint64_t revision;
} job_wait;

static bool has_stopped(job_state state)
{
    return state != JOB_QUEUED && state != JOB_RUNNING;
}

static void write_reply(void *context, const job_record *job)
{
    exchange *call = context;
    const job_wait *wait = call->state;
    write_job(&call->reply, call->settings->jobs, job, true);
    if (wait && wait->for_stop && !has_stopped(job->state)) {
        call->status = MHD_HTTP_ACCEPTED;
    }
}

static bool reply_job(exchange *call, job_id id)
{
    return accept_stored(store_get_job(call->settings->db, id, write_reply, call), "job",
                         &call->why);
}

static bool finish_wait(exchange *call)
{
    const job_wait *wait = call->state;
    return reply_job(call, wait->id);
}

static bool wait_is_over(exchange *call)
{
    job_wait *wait = call->state;
    if (clock_seconds() >= wait->deadline) {
        return true;
    }
    uint64_t revision = jobs_revision(call->settings->jobs, wait->id);
    if (revision == wait->revision) {
        return false;
    }
    wait->revision = revision;
    job_summary job;
    return store_summarize_job(call->settings->db, wait->id, &job) != STORE_OK ||
           (wait->for_stop ? has_stopped(job.state) : job_has_ended(job.state));
}

/* Replies with the job once it has ended or the seconds have passed. */
static bool reply_job_after(exchange *call, unsigned status, job_id id, double seconds,
                            bool for_stop)
{
    reply_json_text(call, status);
    if (seconds == 0) {
        return reply_job(call, id);
    }
    job_wait *wait = exchange_watch(call, wait_is_over, sizeof *wait);
    if (!wait) {
        return false;
    }
    *wait = (job_wait){.id = id,
                       .deadline = clock_seconds() + seconds,
                       .for_stop = for_stop,
                       .revision = UINT64_MAX};
    call->finish = finish_wait;
    return true;
}

bool handle_submit_job(exchange *call)
{
    job_queue *jobs = call->settings->jobs;
    const char *key = request_header(call, "Idempotency-Key");
    double seconds = 0;
    bool dry_run = false;
    size_t included = SIZE_MAX;
    if (!query_seconds(call, "wait", MAX_WAIT_SECONDS, &seconds) ||
        !query_flag(call, "dry_run", &dry_run) ||
        !query_choice(call, "include", (const char *[]){"first_runs"}, 1, &included)) {
        return false;
    }
    if (included == 0 && !dry_run) {
        return REFUSE(&call->why, REFUSAL_BAD_REQUEST, "include=first_runs needs dry_run=true.");
    }
    if (dry_run) {
        return jobs_check(jobs, &call->body, included == 0, &call->room, &call->reply,
                          &call->why) &&
               reply_json_text(call, MHD_HTTP_OK);
    }
    if (key && (!*key || strlen(key) > MAX_KEY)) {
        return REFUSE(&call->why, REFUSAL_BAD_REQUEST, "An Idempotency-Key has 1 to %d bytes.",
                      MAX_KEY);
    }
    job_id id = 0;
    bool is_new = false;
    if (!jobs_submit(jobs, &call->body, &call->room, key, &id, &is_new, &call->why)) {
        return false;
    }
    reply_header(call, MHD_HTTP_HEADER_LOCATION, "/v1/jobs/%" PRId64, id);
    return reply_job_after(call, is_new ? MHD_HTTP_CREATED : MHD_HTTP_OK, id, seconds, false);
}

typedef struct {
    list_page page;
    job_queue *jobs;
} job_list;

static void write_listed(void *context, const job_record *job)
{
    job_list *list = context;
    if (page_admit(&list->page, job->id)) {
        write_job(list->page.out, list->jobs, job, false);
    }
}

bool handle_list_jobs(exchange *call)
{
    job_list list = {.jobs = call->settings->jobs};
    size_t state = JOB_STATES;
    if (!page_begin(call, "jobs", &list.page) ||
        !query_choice(call, "state", JOB_STATE_NAMES, JOB_STATES, &state)) {
        return false;
    }
    store_status status = store_list_jobs(call->settings->db, (job_state)state, list.page.before,
                                          list.page.limit + 1, write_listed, &list);
    page_end(&list.page);
    return accept_stored(status, "job", &call->why);
}

bool handle_get_job(exchange *call)
{
    double seconds = 0;
    return query_seconds(call, "wait", MAX_WAIT_SECONDS, &seconds) &&
           reply_job_after(call, MHD_HTTP_OK, requested_job(call), seconds, false);
}

bool handle_delete_job(exchange *call)
{
    return jobs_delete(call->settings->jobs, requested_job(call), &call->why) &&
           reply_no_content(call);
}

bool handle_get_spec(exchange *call)
{
    store_status status =
        store_get_spec(call->settings->db, requested_job(call), SPEC_PART_SHOWN, &call->reply);
    return accept_stored(status, "job", &call->why) && reply_json_text(call, MHD_HTTP_OK);
}

static bool stop_job(exchange *call, job_state target)
{
    job_id id = requested_job(call);
    double seconds = 0;
    return query_seconds(call, "wait", MAX_WAIT_SECONDS, &seconds) &&
           jobs_stop(call->settings->jobs, id, target, &call->why) &&
           reply_job_after(call, MHD_HTTP_OK, id, fmax(seconds, STOP_SECONDS), true);
}

bool handle_cancel_job(exchange *call)
{
    return stop_job(call, JOB_CANCELLED);
}

bool handle_pause_job(exchange *call)
{
    return stop_job(call, JOB_PAUSED);
}

bool handle_resume_job(exchange *call)
{
    job_id id = requested_job(call);
    double seconds = 0;
    return query_seconds(call, "wait", MAX_WAIT_SECONDS, &seconds) &&
           jobs_resume(call->settings->jobs, id, &call->body, &call->room, &call->why) &&
           reply_job_after(call, MHD_HTTP_OK, id, seconds, false);
}
