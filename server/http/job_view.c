#include "server/http/job_view.h"

#include "server/clock.h"
#include "server/http/summary.h"

#include <inttypes.h>
#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

job_id requested_job(const exchange *call)
{
    const char *text = call->arguments[0];
    job_id id = 0;
    return *text != '0' && parse_count(text, &id) ? id : 0;
}

bool find_requested_job(exchange *call, job_summary *summary)
{
    return accept_stored(store_summarize_job(call->settings->db, requested_job(call), summary),
                         "job", &call->why);
}

static json_t *json_time(int64_t unix_ms)
{
    char text[TIMESTAMP_SIZE];
    clock_format(unix_ms, text);
    return unix_ms ? json_string(text) : json_null();
}

static json_t *json_nonempty(const char *text)
{
    return json_text(text && *text ? text : NULL);
}

static json_t *workers_json(const remote_health *workers, size_t count)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++) {
        const remote_health *worker = &workers[i];
        json_array_append_new(
            list, json_pack("{s:o,s:s,s:I,s:I,s:I,s:o,s:o}", "url", json_text(worker->url), "state",
                            worker->state, "samples", (json_int_t)worker->samples, "requests",
                            (json_int_t)worker->requests, "failures", (json_int_t)worker->failures,
                            "seconds_per_sample", json_figure(worker->seconds_per_sample),
                            "last_error", json_nonempty(worker->last_error)));
    }
    return list;
}

/* Time is taken to grow with the evaluations; and with the iterations, at the latest sample size.
 */
static double seconds_to_limit(const job_record *job, const job_progress *live)
{
    double values = (double)job->evaluations.values;
    if (!live->running || live->validating || values == 0) {
        return NAN;
    }
    double iterations_left = (double)live->max_iterations - (double)job->iteration;
    double per_iteration = fmax((double)job->sample_size, values / fmax((double)job->iteration, 1));
    double values_left =
        fmin((double)live->max_evaluations - values, iterations_left * per_iteration);
    return fmax(0, fmin(live->max_seconds - job->seconds, values_left * job->seconds / values));
}

/* Takes the reference to `design`. */
static json_t *progress_json(const job_record *job, const job_progress *live, json_t *design,
                             bool in_full)
{
    const remote_status *remote = &live->remote;
    bool is_remote = remote->total > 0;
    const char *phase = !live->running ? NULL : live->validating ? "validating" : "optimizing";
    return json_pack("{s:I,s:I,s:o,s:o,s:f,s:s?,s:I,s:I,s:o,s:o,s:o,s:o}", "iteration",
                     (json_int_t)job->iteration, "sample_size", (json_int_t)job->sample_size,
                     "objective", json_figure(job->objective), "variables", design, "seconds",
                     job->seconds, "phase", phase, "samples_done",
                     (json_int_t)(is_remote ? remote->done : live->samples_done), "samples_total",
                     (json_int_t)(is_remote ? remote->total : live->samples_total), "seconds_left",
                     json_figure(is_remote ? remote->seconds_left : live->seconds_left),
                     "seconds_to_limit", json_figure(seconds_to_limit(job, live)), "waiting",
                     json_nonempty(live->waiting ? live->waiting : remote->waiting), "workers",
                     workers_json(remote->workers, in_full ? remote->worker_count : 0));
}

static json_t *error_json(const job_record *job, const job_progress *live)
{
    const char *code = live->storage_full ? "storage_full" : job->error_code;
    const char *detail = live->storage_full ? live->waiting : job->error_detail;
    return code ? json_pack("{s:s,s:o}", "code", code, "detail", json_text(detail)) : json_null();
}

void write_job(buffer *out, job_queue *jobs, const job_record *job, bool in_full)
{
    bool is_active = job->state == JOB_QUEUED || job->state == JOB_RUNNING;
    job_progress live =
        is_active ? jobs_progress(jobs, job->id) : (job_progress){.seconds_left = NAN};
    json_t *design = in_full && live.running ? jobs_design(jobs, job->id) : json_null();
    const tailopt_evaluations *counts = &job->evaluations;
    char id[24];
    snprintf(id, sizeof id, "%" PRId64, job->id);
    buffer_json(out,
                json_pack("{s:s,s:o,s:s,s:o,s:o,s:o,s:o,s:o,s:{s:I,s:I,s:I,s:I,s:I,s:I},s:o}", "id",
                          id, "name", json_text(job->name), "state", JOB_STATE_NAMES[job->state],
                          "summary", in_full ? summary_json(job) : json_null(), "created_at",
                          json_time(job->created_at), "started_at", json_time(job->started_at),
                          "finished_at", json_time(job->finished_at), "progress",
                          progress_json(job, &live, design, in_full), "evaluations", "values",
                          (json_int_t)counts->values, "gradients", (json_int_t)counts->gradients,
                          "validation", (json_int_t)counts->validation, "dropped",
                          (json_int_t)counts->dropped, "failed", (json_int_t)counts->failed,
                          "reused", (json_int_t)counts->reused, "error", error_json(job, &live)));
    free(live.remote.workers);
    /* The object is opened again for the stored texts, which may be large and need no parsing. */
    out->size -= !out->failed;
    buffer_text(out, ",\"warnings\":");
    buffer_text(out, job->warnings);
    buffer_text(out, ",\"result\":");
    buffer_text(out, job->result ? job->result : "null");
    buffer_text(out, "}");
}

static const struct {
    const char *name;
    size_t offset;
} FIGURES[] = {
    {"objective", offsetof(tailopt_iteration, objective)},
    {"standard_error", offsetof(tailopt_iteration, standard_error)},
    {"gap", offsetof(tailopt_iteration, gap)},
    {"reduced_gradient_norm", offsetof(tailopt_iteration, reduced_gradient_norm)},
    {"test_ratio", offsetof(tailopt_iteration, test_ratio)},
    {"step", offsetof(tailopt_iteration, step)},
    {"constraint_violation", offsetof(tailopt_iteration, constraint_violation)},
    {"seconds", offsetof(tailopt_iteration, seconds)},
};
enum { FIGURE_COUNT = sizeof FIGURES / sizeof *FIGURES };

static double figure_of(const log_row *row, size_t index)
{
    double value = 0;
    memcpy(&value, (const char *)&row->figures + FIGURES[index].offset, sizeof value);
    return value;
}

/* Seventeen digits give back the same double. */
void write_number(buffer *out, const char *before, double value, const char *missing)
{
    buffer_text(out, before);
    if (isfinite(value)) {
        buffer_format(out, "%.17g", value);
    } else {
        buffer_text(out, missing);
    }
}

void write_iteration_json(buffer *out, const log_row *row, bool with_x)
{
    const tailopt_iteration *it = &row->figures;
    buffer_format(out,
                  "{\"iteration\":%" PRIu64 ",\"sample_size\":%" PRIu64 ",\"evaluations\":%" PRIu64,
                  it->iteration, it->sample_size, it->evaluations);
    for (size_t i = 0; i < FIGURE_COUNT; i++) {
        buffer_text(out, ",\"");
        buffer_text(out, FIGURES[i].name);
        write_number(out, "\":", figure_of(row, i), "null");
    }
    if (it->note) {
        buffer_text(out, ",\"note\":");
        buffer_json(out, json_string(it->note));
    }
    if (with_x && row->x) {
        for (size_t i = 0; i < row->n; i++) {
            write_number(out, i ? "," : ",\"x\":[", row->x[i], "null");
        }
        buffer_text(out, "]");
    }
    buffer_text(out, with_x && !row->x ? ",\"x\":null}" : "}");
}

void write_iteration_csv(buffer *out, const log_row *row, size_t x_columns)
{
    const tailopt_iteration *it = &row->figures;
    buffer_format(out, "%" PRIu64 ",%" PRIu64 ",%" PRIu64, it->iteration, it->sample_size,
                  it->evaluations);
    for (size_t i = 0; i < FIGURE_COUNT; i++) {
        write_number(out, ",", figure_of(row, i), "");
    }
    for (size_t i = 0; i < x_columns; i++) {
        write_number(out, ",", row->x && i < row->n ? row->x[i] : NAN, "");
    }
    buffer_text(out, "\r\n");
}

/* A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. */
void write_csv_text(buffer *out, const char *before, const char *text)
{
    buffer_text(out, before);
    char first = text[strspn(text, " \t\r\n")];
    buffer_text(out, first && strchr("=+-@", first) ? "\"'" : "\"");
    for (; *text; text++) {
        buffer_append(out, *text == '"' ? "\"\"" : text, *text == '"' ? 2 : 1);
    }
    buffer_text(out, "\"");
}

void write_csv_header(buffer *out, const json_t *x_names)
{
    buffer_text(out, "iteration,sample_size,evaluations");
    for (size_t i = 0; i < FIGURE_COUNT; i++) {
        buffer_format(out, ",%s", FIGURES[i].name);
    }
    for (size_t i = 0; i < json_array_size(x_names); i++) {
        const char *name = json_string_value(json_array_get(x_names, i));
        write_csv_text(out, ",", name ? name : "");
    }
    buffer_text(out, "\r\n");
}
