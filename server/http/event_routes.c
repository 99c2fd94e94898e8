/* Server-sent events. A stream reads the store at its own pace, so no reader can slow a job. */
#include "server/http/job_view.h"
#include "server/http/routes.h"

#include "server/clock.h"

#include <gnutls/crypto.h>
#include <inttypes.h>
#include <math.h>
#include <string.h>

static const double PROGRESS_SECONDS = 0.5;
static const double HEARTBEAT_SECONDS = 5; /* or half the idle time-out, if that is less */
/* The closing event's id is ITERATION-ended-TIME. A job that is resumed ends at another time. */
#define ENDED "-ended-"
enum { CHUNK_BYTES = 16 << 10, ID_SIZE = 64 };

typedef struct {
    exchange *call;
    job_id id;
    uint64_t after;    /* the last iteration sent */
    uint64_t revision; /* up to which the store has been read */
    bool has_more;
    job_state state;                   /* of the last job event; JOB_STATES before the first */
    unsigned char digest[DIGEST_SIZE]; /* of its text */
    double job_read_at, sent_at;
} event_stream;

static bool write_iteration_event(void *context, const log_row *row)
{
    event_stream *stream = context;
    buffer *out = &stream->call->reply;
    stream->has_more = out->size > CHUNK_BYTES;
    if (!stream->has_more) {
        stream->after = row->figures.iteration;
        buffer_format(out, "id: %" PRIu64 "\nevent: iteration\ndata: ", stream->after);
        write_iteration_json(out, row, false);
        buffer_text(out, "\n\n");
    }
    return !stream->has_more;
}

/* An ended job is held back until the stream has sent all its iterations. */
static void write_job_event(void *context, const job_record *job)
{
    event_stream *stream = context;
    exchange *call = stream->call;
    if (job_has_ended(job->state) && job->iteration > stream->after) {
        stream->has_more = true;
        return;
    }
    buffer *out = &call->reply;
    size_t start = out->size;
    if (job_has_ended(job->state)) {
        buffer_format(out, "id: %" PRIu64 ENDED "%" PRId64 "\n", stream->after, job->finished_at);
    }
    buffer_text(out, "event: job\ndata: ");
    write_job(out, call->settings->jobs, job, true);
    buffer_text(out, "\n\n");
    unsigned char digest[DIGEST_SIZE];
    if (out->failed ||
        gnutls_hash_fast(GNUTLS_DIG_SHA256, out->bytes + start, out->size - start, digest) != 0) {
        return;
    }
    if (memcmp(digest, stream->digest, DIGEST_SIZE) == 0) {
        out->size = start;
    }
    memcpy(stream->digest, digest, DIGEST_SIZE);
    stream->state = job->state;
    call->complete = job_has_ended(job->state);
}

static store_status write_news(event_stream *stream, double now)
{
    const http_settings *settings = stream->call->settings;
    uint64_t revision = jobs_revision(settings->jobs, stream->id);
    bool is_active = stream->state == JOB_QUEUED || stream->state == JOB_RUNNING;
    bool job_is_due = is_active && now - stream->job_read_at >= PROGRESS_SECONDS;
    store_status status = STORE_OK;
    if (revision != stream->revision || stream->has_more) {
        job_summary job;
        stream->revision = revision;
        stream->has_more = false;
        status = store_summarize_job(settings->db, stream->id, &job);
        job_is_due = job_is_due || job.state != stream->state;
        if (status == STORE_OK && job.iteration > stream->after) {
            status = store_read_log(settings->db, stream->id, stream->after, false,
                                    write_iteration_event, stream);
        }
    }
    if (status == STORE_OK && job_is_due) {
        stream->job_read_at = now;
        status = store_get_job(settings->db, stream->id, write_job_event, stream);
    }
    return status;
}

static bool continue_events(exchange *call)
{
    event_stream *stream = call->state;
    double now = clock_seconds();
    if (write_news(stream, now) != STORE_OK) {
        call->complete = true;
    }
    double heartbeat = fmin(HEARTBEAT_SECONDS, call->settings->idle_seconds / 2.0);
    if (call->reply.size == 0 && now - stream->sent_at >= heartbeat) {
        buffer_text(&call->reply, ": heartbeat\n\n");
    }
    bool has_news = call->reply.size > 0 || call->reply.failed || call->complete;
    stream->sent_at = has_news ? now : stream->sent_at;
    return has_news;
}

/* Sets *ended_at only for the id of a closing event. */
static bool parse_event_id(const char *id, int64_t *iteration, int64_t *ended_at)
{
    const char *mark = strstr(id, ENDED);
    if (!mark) {
        return parse_count(id, iteration);
    }
    char digits[ID_SIZE];
    return snprintf(digits, sizeof digits, "%.*s", (int)(mark - id), id) < ID_SIZE &&
           parse_count(digits, iteration) && parse_count(mark + strlen(ENDED), ended_at);
}

bool handle_events(exchange *call)
{
    const char *last_event = request_header(call, "Last-Event-ID");
    int64_t after = 0, ended_at = -1;
    job_summary job;
    if (!query_count(call, "after", 0, INT64_MAX, &after) || !find_requested_job(call, &job)) {
        return false;
    }
    if (last_event && *last_event && !parse_event_id(last_event, &after, &ended_at)) {
        return REFUSE(&call->why, REFUSAL_BAD_REQUEST,
                      "Last-Event-ID is \"%.40s\"; it must be the id of an event.", last_event);
    }
    if (job_has_ended(job.state) && ended_at == job.finished_at) {
        return reply_no_content(call); /* which is what stops an EventSource from reconnecting */
    }
    event_stream *stream = exchange_watch(call, continue_events, sizeof *stream);
    if (!stream) {
        return false;
    }
    *stream = (event_stream){.call = call,
                             .id = requested_job(call),
                             .after = (uint64_t)after,
                             .has_more = true,
                             .state = JOB_STATES,
                             .sent_at = clock_seconds()};
    return reply_bytes(call, "text/event-stream", "", 0);
}
