/* The runs that a job has paid for: by the page, or whole as CSV. */
#include "server/http/job_view.h"
#include "server/http/routes.h"
#include "server/http/run_view.h"

#include <inttypes.h>
#include <microhttpd.h>

enum {
    DEFAULT_RUNS = 1000,
    MAX_RUNS = 10000,
    PAGE_BYTES = 32 << 20,  /* a page ends with the run that passes this */
    CHUNK_BYTES = 256 << 10 /* the same, for one piece of a CSV stream */
};

typedef struct {
    job_id id;
    bool csv;
    int64_t after;     /* moves on with each run */
    int64_t last;      /* when the request came, so that a running job cannot keep it going */
    int64_t runs_left; /* of the request's limit */
    bool has_begun, has_more;
    buffer *out;
    const run_view *view;
} run_reading;

static bool write_run(void *context, const run_record *run)
{
    run_reading *reading = context;
    if (run->id > reading->last || run->simulator >= reading->view->simulator_count) {
        return false;
    }
    reading->has_more =
        reading->runs_left == 0 || reading->out->size > (reading->csv ? CHUNK_BYTES : PAGE_BYTES);
    if (reading->has_more) {
        return false;
    }
    if (reading->csv) {
        write_run_csv(reading->out, reading->view, run);
    } else {
        buffer_text(reading->out, reading->has_begun ? "," : "");
        write_run_json(reading->out, reading->view, run);
    }
    reading->has_begun = true;
    reading->after = run->id;
    reading->runs_left--;
    return true;
}

static store_status read_runs(store *db, run_reading *reading)
{
    run_view view = {0};
    store_status status = run_view_load(&view, db, reading->id);
    reading->view = &view;
    reading->has_more = false;
    if (status == STORE_OK && reading->csv && !reading->has_begun) {
        write_runs_header(reading->out, &view);
        reading->has_begun = true;
    }
    if (status == STORE_OK) {
        status = store_read_runs(db, reading->id, reading->after, write_run, reading);
    }
    reading->view = NULL;
    run_view_release(&view);
    return status;
}

static bool continue_csv(exchange *call)
{
    run_reading *reading = call->state;
    job_summary job;
    /* A job that is deleted meanwhile must not pass for one whose runs end here. */
    call->reply.failed |= read_runs(call->settings->db, reading) != STORE_OK ||
                          store_summarize_job(call->settings->db, reading->id, &job) != STORE_OK;
    call->complete = !reading->has_more || reading->runs_left == 0;
    return true;
}

static bool stream_csv(exchange *call, const run_reading *reading)
{
    run_reading *state = exchange_watch(call, continue_csv, sizeof *state);
    if (!state) {
        return false;
    }
    *state = *reading;
    reply_header(call, "Content-Disposition", "attachment; filename=\"job-%" PRId64 "-runs.csv\"",
                 reading->id);
    return reply_bytes(call, "text/csv; charset=utf-8", "", 0);
}

static bool read_parameters(exchange *call, run_reading *reading)
{
    static const char *const FORMATS[] = {"json", "csv"};
    size_t format = 0;
    if (!query_choice(call, "format", FORMATS, 2, &format)) {
        return false;
    }
    reading->csv = format == 1;
    reading->runs_left = reading->csv ? INT64_MAX : DEFAULT_RUNS;
    return query_count(call, "after", 0, INT64_MAX, &reading->after) &&
           query_count(call, "limit", 1, reading->csv ? INT64_MAX : MAX_RUNS, &reading->runs_left);
}

bool handle_runs(exchange *call)
{
    store *db = call->settings->db;
    run_reading reading = {.id = requested_job(call), .out = &call->reply};
    job_summary job;
    if (!read_parameters(call, &reading) || !find_requested_job(call, &job) ||
        !accept_stored(store_last_run(db, reading.id, &reading.last), "job", &call->why)) {
        return false;
    }
    if (reading.csv) {
        return stream_csv(call, &reading);
    }
    buffer_text(reading.out, "{\"runs\":[");
    if (!accept_stored(read_runs(db, &reading), "job", &call->why)) {
        return false;
    }
    if (reading.has_more) {
        buffer_format(reading.out, "],\"next\":%" PRId64 "}", reading.after);
    } else {
        buffer_text(reading.out, "],\"next\":null}");
    }
    return reply_json_text(call, MHD_HTTP_OK);
}
