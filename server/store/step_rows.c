/* What a running job writes: its log, and its solver's state. */
#include "server/store/connection.h"

#include "server/clock.h"

static void add_row(connection *link, job_id id, const log_row *row)
{
    const tailopt_iteration *it = &row->figures;
    SQL_RUN(link, "INSERT INTO iterations VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            "iiiiddddddddt", id, (int64_t)it->iteration, (int64_t)it->sample_size,
            (int64_t)it->evaluations, it->objective, it->standard_error, it->gap,
            it->reduced_gradient_norm, it->test_ratio, it->step, it->constraint_violation,
            it->seconds, it->note);
    if (row->x) {
        SQL_RUN(link, "INSERT INTO iterates VALUES (?, ?, ?)", "iib", id, (int64_t)it->iteration,
                row->x, row->n * sizeof *row->x);
    }
}

static void add_steps(connection *link, job_id id, const run_steps *steps)
{
    if (!steps->state) {
        return;
    }
    int64_t last = 0;
    for (size_t i = 0; i < steps->row_count; i++) {
        add_row(link, id, &steps->rows[i]);
        last = (int64_t)steps->rows[i].figures.iteration;
    }
    const tailopt_evaluations *counts = &steps->evaluations;
    SQL_RUN(link,
            "UPDATE jobs SET iteration = max(iteration, ?), value_count = ?, gradient_count = ?,"
            " validation_count = ?, dropped_count = ?, failed_count = ?, reused_count = ?"
            " WHERE id = ?",
            "iiiiiiii", last, (int64_t)counts->values, (int64_t)counts->gradients,
            (int64_t)counts->validation, (int64_t)counts->dropped, (int64_t)counts->failed,
            (int64_t)counts->reused, id);
    SQL_RUN(link,
            "INSERT INTO checkpoints (job, state, step) VALUES (?1, ?2, ?3)"
            " ON CONFLICT (job) DO UPDATE SET state = ?2, step = ?3",
            "ibi", id, steps->state, steps->state_size, (int64_t)steps->step);
    SQL_RUN(link, "DELETE FROM run_gradients WHERE job = ? AND expires <= ?", "ii", id,
            (int64_t)steps->step);
    if (steps->result) {
        SQL_RUN(link, "INSERT OR REPLACE INTO results (job, summary, result) VALUES (?, ?, ?)",
                "itt", id, steps->summary, steps->result);
    }
}

store_status store_save_steps(store *db, job_id id, const run_steps *steps)
{
    connection *link = store_begin_write(db, FLUSH_LATER);
    add_steps(link, id, steps);
    return store_end_write(db, link);
}

static void retract_failures(connection *link, job_id id)
{
    SQL_RUN(link, "UPDATE runs SET key = NULL WHERE job = ? AND outputs ISNULL", "i", id);
    SQL_RUN(link, "DELETE FROM run_gradients WHERE job = ? AND numbers ISNULL", "i", id);
}

store_status store_end_run(store *db, job_id id, const run_steps *steps, const run_outcome *outcome)
{
    connection *link =
        store_begin_write(db, outcome->state == JOB_QUEUED ? FLUSH_LATER : FLUSH_NOW);
    add_steps(link, id, steps);
    SQL_RUN(link,
            "UPDATE jobs SET state = ?, requested_state = NULL, finished_at = nullif(?, 0),"
            " error_code = ?, error_detail = ?, warnings = coalesce(?, warnings) WHERE id = ?",
            "tittti", JOB_STATE_NAMES[outcome->state],
            job_has_ended(outcome->state) ? clock_unix_ms() : (int64_t)0, outcome->error_code,
            outcome->error_detail, outcome->warnings, id);
    if (outcome->retracts) {
        retract_failures(link, id);
    }
    return store_end_write(db, link);
}

store_status store_get_result(store *db, job_id id, buffer *result)
{
    connection *link = store_begin_read(db);
    sql_copy(link, sql_query(link, "SELECT result FROM results WHERE job = ?", "i", id), result);
    return store_end_read(db, link);
}

store_status store_get_checkpoint(store *db, job_id id, buffer *state, uint64_t *step)
{
    connection *link = store_begin_read(db);
    sqlite3_stmt *row =
        sql_query(link, "SELECT state, step FROM checkpoints WHERE job = ?", "i", id);
    sql_copy(link, row, state);
    *step = link && link->status == STORE_OK ? (uint64_t)sqlite3_column_int64(row, 1) : 0;
    return store_end_read(db, link);
}

/* The arguments are the job, whether x is wanted, and an iteration. */
#define SELECT_ROWS(comparison)                                                                    \
    "SELECT iteration, sample_size, evaluations, objective, standard_error, gap,"                  \
    " reduced_gradient_norm, test_ratio, step, constraint_violation, seconds, CASE WHEN ?2 THEN"   \
    " (SELECT x FROM iterates WHERE job = ?1 AND iteration = iterations.iteration) END, note"      \
    " FROM iterations WHERE job = ?1 AND iteration " comparison " ?3 ORDER BY iteration"

/* SQLite's blobs are not aligned, so x is copied through `scratch`. */
static bool visit_row(connection *link, sqlite3_stmt *from, buffer *scratch, row_visitor *visit,
                      void *context)
{
    log_row row = {.figures = {
                       .iteration = (uint64_t)sqlite3_column_int64(from, 0),
                       .sample_size = (uint64_t)sqlite3_column_int64(from, 1),
                       .evaluations = (uint64_t)sqlite3_column_int64(from, 2),
                       .objective = sql_figure(from, 3),
                       .standard_error = sql_figure(from, 4),
                       .gap = sql_figure(from, 5),
                       .reduced_gradient_norm = sql_figure(from, 6),
                       .test_ratio = sql_figure(from, 7),
                       .step = sql_figure(from, 8),
                       .constraint_violation = sql_figure(from, 9),
                       .seconds = sqlite3_column_double(from, 10),
                       .note = sql_text(from, 12),
                   }};
    const void *x = sqlite3_column_blob(from, 11);
    if (x) {
        scratch->size = 0;
        buffer_append(scratch, x, (size_t)sqlite3_column_bytes(from, 11));
        if (scratch->failed) {
            sql_fail_no_memory(link);
            return false;
        }
        row.x = (const double *)(const void *)scratch->bytes;
        row.n = scratch->size / sizeof *row.x;
    }
    return visit(context, &row);
}

store_status store_read_log(store *db, job_id id, uint64_t after, bool with_x, row_visitor *visit,
                            void *context)
{
    buffer scratch = {0};
    connection *link = store_begin_read(db);
    sqlite3_stmt *rows =
        sql_query(link, SELECT_ROWS(">"), "iii", id, (int64_t)with_x, (int64_t)after);
    while (sql_next(link, rows) && visit_row(link, rows, &scratch, visit, context)) {
    }
    buffer_release(&scratch);
    return store_end_read(db, link);
}

store_status store_pick_log(store *db, job_id id, const uint64_t *iterations, size_t count,
                            bool with_x, row_visitor *visit, void *context)
{
    buffer scratch = {0};
    connection *link = store_begin_read(db);
    for (size_t i = 0; i < count; i++) {
        sqlite3_stmt *row =
            sql_query(link, SELECT_ROWS("="), "iii", id, (int64_t)with_x, (int64_t)iterations[i]);
        if (sql_next(link, row) && !visit_row(link, row, &scratch, visit, context)) {
            break;
        }
    }
    buffer_release(&scratch);
    return store_end_read(db, link);
}
