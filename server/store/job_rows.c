/* Jobs as users see and direct them. */
#include "server/store/connection.h"

#include "server/clock.h"

#include <string.h>

const char *const JOB_STATE_NAMES[JOB_STATES] = {"queued",    "running", "paused",
                                                 "succeeded", "failed",  "cancelled"};

job_state job_state_named(const char *name)
{
    job_state state = name ? JOB_QUEUED : JOB_STATES;
    while (state < JOB_STATES && strcmp(name, JOB_STATE_NAMES[state]) != 0) {
        state++;
    }
    return state;
}

bool job_has_ended(job_state state)
{
    return state == JOB_SUCCEEDED || state == JOB_FAILED || state == JOB_CANCELLED;
}

store_status store_add_job(store *db, const new_job *job, job_id *id)
{
    connection *link = store_begin_write(db, FLUSH_NOW);
    SQL_RUN(link,
            "INSERT INTO jobs (name, state, created_at, memory_bytes, idempotency_key,"
            " request_digest, warnings) VALUES (?, 'queued', ?, ?, ?, ?, ?)",
            "tiitbt", job->name, clock_unix_ms(), (int64_t)job->spec.memory_bytes,
            job->idempotency_key, job->digest, (size_t)DIGEST_SIZE, job->spec.warnings);
    *id = sqlite3_last_insert_rowid(link->handle);
    SQL_RUN(link, "INSERT INTO specs (job, variable_names, shown, spec) VALUES (?, ?, ?, ?)",
            "ittt", *id, job->variable_names, job->spec.shown, job->spec.spec);
    for (size_t i = 0; i < json_array_size(job->datasets); i++) {
        SQL_RUN(link, "INSERT OR IGNORE INTO dataset_uses (job, dataset) VALUES (?, ?)", "it", *id,
                json_string_value(json_array_get(job->datasets, i)));
    }
    sql_add_simulators(link, *id, job->simulators, job->simulator_count);
    return store_end_write(db, link);
}

store_status store_find_key(store *db, const char *key, const unsigned char *digest, job_id *id,
                            bool *same_digest)
{
    connection *link = store_begin_read(db);
    sqlite3_stmt *row =
        sql_query(link, "SELECT id, request_digest = ? FROM jobs WHERE idempotency_key = ?", "bt",
                  digest, (size_t)DIGEST_SIZE, key);
    if (sql_expect(link, row)) {
        *id = sqlite3_column_int64(row, 0);
        *same_digest = sqlite3_column_int(row, 1);
    }
    return store_end_read(db, link);
}

/* Only a file that was changed by hand can hold an unknown state. */
static job_state stored_state(sqlite3_stmt *row, int column)
{
    job_state state = job_state_named(sql_text(row, column));
    return state == JOB_STATES ? JOB_FAILED : state;
}

#define SELECT_JOBS(result, risk)                                                                  \
    "SELECT id, name, state, requested_state, created_at, started_at, finished_at, memory_bytes,"  \
    " jobs.iteration, sample_size, objective, seconds, value_count, gradient_count,"               \
    " validation_count, dropped_count, error_code, error_detail,"                                  \
    " coalesce(results.warnings, jobs.warnings), " result ","                                      \
    " failed_count, reused_count, " risk " FROM jobs"                                              \
    " LEFT JOIN iterations ON iterations.job = id AND iterations.iteration = jobs.iteration"       \
    " LEFT JOIN results ON results.job = id AND state NOT IN ('queued', 'running') "

static void visit_job(sqlite3_stmt *row, job_visitor *visit, void *context)
{
    job_record job = {
        .id = sqlite3_column_int64(row, 0),
        .name = sql_text(row, 1),
        .state = stored_state(row, 2),
        .requested = job_state_named(sql_text(row, 3)),
        .created_at = sqlite3_column_int64(row, 4),
        .started_at = sqlite3_column_int64(row, 5),
        .finished_at = sqlite3_column_int64(row, 6),
        .memory_bytes = (size_t)sqlite3_column_int64(row, 7),
        .iteration = (uint64_t)sqlite3_column_int64(row, 8),
        .sample_size = (uint64_t)sqlite3_column_int64(row, 9),
        .objective = sql_figure(row, 10),
        .seconds = sqlite3_column_double(row, 11),
        .evaluations = {.values = (uint64_t)sqlite3_column_int64(row, 12),
                        .gradients = (uint64_t)sqlite3_column_int64(row, 13),
                        .validation = (uint64_t)sqlite3_column_int64(row, 14),
                        .dropped = (uint64_t)sqlite3_column_int64(row, 15),
                        .failed = (uint64_t)sqlite3_column_int64(row, 20),
                        .reused = (uint64_t)sqlite3_column_int64(row, 21)},
        .error_code = sql_text(row, 16),
        .error_detail = sql_text(row, 17),
        .warnings = sql_text(row, 18),
        .result = sql_text(row, 19),
        .risk = sql_text(row, 22),
    };
    job.warnings = job.warnings ? job.warnings : "[]"; /* SQLite had no memory for the text */
    visit(context, &job);
}

/* A spec may hold a table too large to parse at each look. Its size costs no reading. */
static bool has_short_spec(connection *link, job_id id)
{
    enum { SHORT_BYTES = 4 << 20 };
    sqlite3_blob *spec = NULL;
    const bool is_short =
        link &&
        sqlite3_blob_open(link->handle, "main", "specs", "spec", id, 0, &spec) == SQLITE_OK &&
        sqlite3_blob_bytes(spec) <= SHORT_BYTES;
    sqlite3_blob_close(spec);
    return is_short;
}

#define RISK_IF_WANTED                                                                             \
    "CASE WHEN ? AND results.job NOTNULL THEN"                                                     \
    " (SELECT json_extract(spec, '$.objective.risk') FROM specs WHERE specs.job = id) END"

store_status store_get_job(store *db, job_id id, job_visitor *visit, void *context)
{
    connection *link = store_begin_read(db);
    sqlite3_stmt *row = sql_query(link, SELECT_JOBS("result", RISK_IF_WANTED) "WHERE id = ?", "ii",
                                  (int64_t)has_short_spec(link, id), id);
    if (sql_expect(link, row)) {
        visit_job(row, visit, context);
    }
    return store_end_read(db, link);
}

store_status store_list_jobs(store *db, job_state state, job_id before, int64_t limit,
                             job_visitor *visit, void *context)
{
    static const char ANY[] =
        SELECT_JOBS("summary", "NULL") "WHERE id < ? ORDER BY id DESC LIMIT ?";
    static const char IN_STATE[] =
        SELECT_JOBS("summary", "NULL") "WHERE state = ? AND id < ? ORDER BY id DESC LIMIT ?";
    connection *link = store_begin_read(db);
    sqlite3_stmt *row = state == JOB_STATES ? sql_query(link, ANY, "ii", before, limit)
                                            : sql_query(link, IN_STATE, "tii",
                                                        JOB_STATE_NAMES[state], before, limit);
    while (sql_next(link, row)) {
        visit_job(row, visit, context);
    }
    return store_end_read(db, link);
}

store_status store_summarize_job(store *db, job_id id, job_summary *summary)
{
    connection *link = store_begin_read(db);
    sqlite3_stmt *row = sql_query(
        link, "SELECT state, iteration, memory_bytes, finished_at FROM jobs WHERE id = ?", "i", id);
    *summary = (job_summary){0};
    if (sql_expect(link, row)) {
        summary->state = stored_state(row, 0);
        summary->iteration = (uint64_t)sqlite3_column_int64(row, 1);
        summary->memory_bytes = (size_t)sqlite3_column_int64(row, 2);
        summary->finished_at = sqlite3_column_int64(row, 3);
    }
    return store_end_read(db, link);
}

store_status store_count_jobs(store *db, int64_t counts[JOB_STATES])
{
    connection *link = store_begin_read(db);
    for (job_state state = JOB_QUEUED; state < JOB_STATES; state++) {
        sqlite3_stmt *row = sql_query(link, "SELECT count(*) FROM jobs WHERE state = ?", "t",
                                      JOB_STATE_NAMES[state]);
        counts[state] = sql_next(link, row) ? sqlite3_column_int64(row, 0) : 0;
    }
    return store_end_read(db, link);
}

store_status store_get_spec(store *db, job_id id, spec_part part, buffer *out)
{
    static const char *const QUERIES[] = {
        [SPEC_PART_FULL] = "SELECT spec FROM specs WHERE job = ?",
        [SPEC_PART_SHOWN] = "SELECT coalesce(shown, spec) FROM specs WHERE job = ?",
        [SPEC_PART_VARIABLE_NAMES] = "SELECT variable_names FROM specs WHERE job = ?",
    };
    connection *link = store_begin_read(db);
    sql_copy(link, sql_query(link, QUERIES[part], "i", id), out);
    return store_end_read(db, link);
}

store_status store_requeue_running(store *db)
{
    connection *link = store_begin_write(db, FLUSH_LATER);
    SQL_RUN(link, "UPDATE jobs SET state = 'queued' WHERE state = 'running'", "");
    return store_end_write(db, link);
}

store_status store_start_job(store *db, job_id id)
{
    connection *link = store_begin_write(db, FLUSH_LATER);
    SQL_RUN(link,
            "UPDATE jobs SET state = 'running', started_at = coalesce(started_at, ?) WHERE id = ?",
            "ii", clock_unix_ms(), id);
    return store_end_write(db, link);
}

store_status store_request_state(store *db, job_id id, job_state state)
{
    connection *link = store_begin_write(db, FLUSH_NOW);
    SQL_RUN(link, "UPDATE jobs SET requested_state = ? WHERE id = ?", "ti", JOB_STATE_NAMES[state],
            id);
    return store_end_write(db, link);
}

store_status store_cancel_paused(store *db, job_id id)
{
    connection *link = store_begin_write(db, FLUSH_NOW);
    SQL_RUN(link, "UPDATE jobs SET state = 'cancelled', finished_at = ? WHERE id = ?", "ii",
            clock_unix_ms(), id);
    return store_end_write(db, link);
}

/* A result's figures still hold for its design, but not its verdict under other limits. */
#define UNFINISHED(result)                                                                         \
    "json_replace(json_remove(" result ", '$.objective.tolerance'), '$.stop_reason', NULL)"

store_status store_requeue_job(store *db, job_id id, const stored_spec *spec)
{
    connection *link = store_begin_write(db, FLUSH_NOW);
    sql_change(link, sql_query(link,
                               "UPDATE jobs SET state = 'queued', finished_at = NULL,"
                               " error_code = NULL, error_detail = NULL WHERE id = ?",
                               "i", id));
    SQL_RUN(link,
            "UPDATE results SET summary = " UNFINISHED("summary") ", result = " UNFINISHED(
                "result") " WHERE job = ?",
            "i", id);
    if (spec) {
        SQL_RUN(link, "UPDATE specs SET shown = ?, spec = ? WHERE job = ?", "tti", spec->shown,
                spec->spec, id);
        SQL_RUN(link,
                "UPDATE results SET warnings = (SELECT warnings FROM jobs WHERE id = ?1)"
                " WHERE job = ?1 AND warnings ISNULL",
                "i", id);
        SQL_RUN(link, "UPDATE jobs SET warnings = ?, memory_bytes = ? WHERE id = ?", "tii",
                spec->warnings, (int64_t)spec->memory_bytes, id);
    }
    return store_end_write(db, link);
}

store_status store_delete_job(store *db, job_id id)
{
    connection *link = store_begin_write(db, FLUSH_NOW);
    sql_hand_on_runs(link, id);
    sql_change(link,
               sql_query(link, "DELETE FROM jobs WHERE id = ? AND finished_at NOTNULL", "i", id));
    return store_end_write(db, link);
}

store_status store_expire_jobs(store *db, int64_t before, int *count)
{
    connection *link = store_begin_write(db, FLUSH_LATER);
    *count = SQL_RUN(link,
                     "DELETE FROM jobs WHERE id IN (SELECT id FROM jobs WHERE finished_at < ?"
                     " AND id NOT IN (SELECT source FROM run_sources) LIMIT 100)",
                     "i", before);
    return store_end_write(db, link);
}
