/* A job's log: by the page, thinned for a plot, or whole as CSV. */
#include "server/http/job_view.h"
#include "server/http/routes.h"

#include <inttypes.h>
#include <math.h>
#include <microhttpd.h>
#include <stdlib.h>

enum {
    DEFAULT_ROWS = 1000,
    MAX_ROWS = 10000,
    PAGE_BYTES = 32 << 20, /* a page ends with the row that passes this */
    CHUNK_BYTES = 64 << 10 /* the same, for one piece of a CSV stream */
};

typedef struct {
    job_id id;
    bool csv, with_x;
    size_t x_columns;
    int64_t after;     /* moves on with each row */
    int64_t rows_left; /* of the request's limit */
    size_t max_bytes;
    bool has_rows, has_more;
    buffer *out;
} log_reading;

static bool write_row(void *context, const log_row *row)
{
    log_reading *reading = context;
    reading->has_more = reading->rows_left == 0 || reading->out->size > reading->max_bytes;
    if (reading->has_more) {
        return false;
    }
    if (reading->csv) {
        write_iteration_csv(reading->out, row, reading->x_columns);
    } else {
        buffer_text(reading->out, reading->has_rows ? "," : "");
        write_iteration_json(reading->out, row, reading->with_x);
    }
    reading->has_rows = true;
    reading->after = (int64_t)row->figures.iteration;
    reading->rows_left--;
    return true;
}

static store_status read_rows(store *db, log_reading *reading)
{
    reading->has_more = false;
    return store_read_log(db, reading->id, (uint64_t)reading->after, reading->with_x, write_row,
                          reading);
}

/* Fills picks[count] with iterations from first to last. Their gaps grow from 1 to twice the mean,
 * which keeps the early rows, where most happens, and suits logarithmic axes as well as even ones.
 */
static void spread(uint64_t first, uint64_t last, size_t count, uint64_t *picks)
{
    double skipped = (double)(last - first + 1 - count);
    for (size_t i = 0; i < count; i++) {
        double share = (double)i / (double)(count - 1);
        picks[i] = first + i + (uint64_t)llround(skipped * share * share);
    }
}

static store_status read_thinned(store *db, log_reading *reading, uint64_t last, size_t points)
{
    uint64_t after = (uint64_t)reading->after;
    reading->rows_left = (int64_t)points;
    if (last <= after + points) {
        reading->rows_left = last > after ? (int64_t)(last - after) : 0;
        return read_rows(db, reading);
    }
    uint64_t *picks = calloc(points, sizeof *picks);
    if (!picks) {
        reading->out->failed = true;
        return STORE_OK;
    }
    spread(after + 1, last, points, picks);
    store_status status =
        store_pick_log(db, reading->id, picks, points, reading->with_x, write_row, reading);
    free(picks);
    return status;
}

static bool continue_csv(exchange *call)
{
    log_reading *reading = call->state;
    job_summary job;
    /* A job that is deleted meanwhile must not pass for one whose log ends here. */
    if (read_rows(call->settings->db, reading) != STORE_OK ||
        store_summarize_job(call->settings->db, reading->id, &job) != STORE_OK) {
        call->reply.failed = true;
    }
    call->complete = !reading->has_more || reading->rows_left == 0;
    return true;
}

static bool begin_csv(exchange *call, log_reading *reading)
{
    buffer text = {0};
    json_t *names = NULL;
    bool named = !reading->with_x || (accept_stored(store_get_spec(call->settings->db, reading->id,
                                                                   SPEC_PART_VARIABLE_NAMES, &text),
                                                    "job", &call->why) &&
                                      accept_json(&text, NULL, &names, &call->why));
    reading->x_columns = json_array_size(names);
    write_csv_header(&call->reply, names);
    json_decref(names);
    buffer_release(&text);
    reply_header(call, "Content-Disposition", "attachment; filename=\"job-%" PRId64 ".csv\"",
                 reading->id);
    return named && reply_bytes(call, "text/csv; charset=utf-8", "", 0);
}

/* The rows are those that existed when it began, so that a running job cannot keep it going. */
static bool stream_csv(exchange *call, const log_reading *reading, uint64_t last)
{
    log_reading *state = exchange_watch(call, continue_csv, sizeof *state);
    if (!state) {
        return false;
    }
    int64_t rows = (int64_t)last > reading->after ? (int64_t)last - reading->after : 0;
    *state = *reading;
    state->max_bytes = CHUNK_BYTES;
    state->rows_left = rows < reading->rows_left ? rows : reading->rows_left;
    return true;
}

static bool read_parameters(exchange *call, log_reading *reading, int64_t *points)
{
    static const char *const FORMATS[] = {"json", "csv"};
    static const char *const PARTS[] = {"x"};
    size_t format = 0;
    size_t part = 1;
    if (!query_choice(call, "format", FORMATS, 2, &format) ||
        !query_choice(call, "include", PARTS, 1, &part)) {
        return false;
    }
    reading->csv = format == 1;
    reading->with_x = part == 0;
    reading->rows_left = reading->csv ? INT64_MAX : DEFAULT_ROWS;
    return query_count(call, "after", 0, INT64_MAX / 2, &reading->after) &&
           query_count(call, "limit", 1, reading->csv ? INT64_MAX : MAX_ROWS,
                       &reading->rows_left) &&
           query_count(call, "points", 2, MAX_ROWS, points);
}

bool handle_iterations(exchange *call)
{
    store *db = call->settings->db;
    log_reading reading = {.id = requested_job(call), .max_bytes = PAGE_BYTES, .out = &call->reply};
    int64_t points = 0;
    job_summary job;
    if (!read_parameters(call, &reading, &points) || !find_requested_job(call, &job) ||
        (reading.csv && !begin_csv(call, &reading))) {
        return false;
    }
    if (reading.csv && points == 0) {
        return stream_csv(call, &reading, job.iteration);
    }
    buffer_text(reading.out, reading.csv ? "" : "{\"iterations\":[");
    store_status status = points ? read_thinned(db, &reading, job.iteration, (size_t)points)
                                 : read_rows(db, &reading);
    if (!accept_stored(status, "job", &call->why)) {
        return false;
    }
    bool cut_short = reading.has_more && (points == 0 || reading.rows_left > 0);
    if (reading.csv) {
        return !cut_short ||
               REFUSE(&call->why, REFUSAL_BAD_REQUEST,
                      "So many points with x pass %d bytes; ask for fewer.", PAGE_BYTES);
    }
    if (cut_short) {
        buffer_format(reading.out, "],\"next\":%" PRId64 "}", reading.after);
    } else {
        buffer_text(reading.out, "],\"next\":null}");
    }
    return reply_json_text(call, MHD_HTTP_OK);
}
