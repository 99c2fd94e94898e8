/* Simulators' runs, and their gradients. */
#include "server/store/connection.h"

enum { MOST_LISTED_RUNS = 1024 };

static size_t bytes_of(packed_numbers numbers)
{
    return numbers.count * sizeof(double);
}

static packed_numbers column_numbers(sqlite3_stmt *row, int column)
{
    const void *bytes = sqlite3_column_blob(row, column);
    return (packed_numbers){bytes, (size_t)sqlite3_column_bytes(row, column) / sizeof(double)};
}

typedef struct {
    connection *link;
    job_id job;
    int64_t step;
    int64_t gradient_bytes;
    const void *last_head;
} saving;

static void add_run(saving *work, run_record *run)
{
    if (run->replaces && run->key) {
        SQL_RUN(work->link, "DELETE FROM runs WHERE id = ?", "i", run->replaces);
        SQL_RUN(work->link, "DELETE FROM run_gradients WHERE job = ? AND run = ?", "ii", work->job,
                run->replaces);
    }
    if (run->head_key && run->head.bytes != work->last_head) {
        SQL_RUN(work->link, "INSERT OR IGNORE INTO run_heads VALUES (?, ?, ?)", "ibb", work->job,
                run->head_key, (size_t)RUN_KEY_SIZE, run->head.bytes, bytes_of(run->head));
        work->last_head = run->head.bytes;
    }
    SQL_RUN(work->link,
            "INSERT INTO runs (job, simulator, key, reused, validating, marks, marked_at, seconds,"
            " worker, error, head, outputs, inputs) VALUES (?, ?, ?, 0, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            "iibiiidttbbb", work->job, (int64_t)run->simulator, run->key, (size_t)RUN_KEY_SIZE,
            (int64_t)run->validating, (int64_t)run->marks, work->step, run->seconds, run->worker,
            run->error, run->head_key, (size_t)RUN_KEY_SIZE, run->outputs.bytes,
            bytes_of(run->outputs), run->inputs.bytes, bytes_of(run->inputs));
    run->id = sqlite3_last_insert_rowid(work->link->handle);
}

static void mark_run(const saving *work, const run_record *run)
{
    SQL_RUN(work->link,
            "UPDATE runs SET earlier_marks = iif(marked_at < ?1, marks, earlier_marks), marks = ?2,"
            " marked_at = ?1, error = coalesce(error, ?3) WHERE id = ?4",
            "iiti", work->step, (int64_t)run->marks, run->gradient.error, run->id);
}

static void add_gradient(saving *work, const run_record *run)
{
    const run_gradient *gradient = &run->gradient;
    const int64_t bytes = (int64_t)bytes_of(gradient->numbers);
    const bool lasts = work->gradient_bytes + bytes <= LASTING_GRADIENT_BYTES;
    work->gradient_bytes += lasts ? bytes : 0;
    SQL_RUN(work->link,
            "INSERT OR IGNORE INTO run_gradients VALUES (?, ?, ?, 0, nullif(?, 0), ?, ?)", "iiiitb",
            work->job, run->id, gradient->part, lasts ? 0 : work->step + 3, gradient->error,
            gradient->numbers.bytes, (size_t)bytes);
}

store_status store_save_runs(store *db, job_id id, uint64_t step, run_record *runs, size_t count)
{
    saving work = {.link = store_begin_write(db, FLUSH_LATER), .job = id, .step = (int64_t)step};
    sqlite3_stmt *row =
        sql_query(work.link, "SELECT gradient_bytes FROM jobs WHERE id = ?", "i", id);
    const int64_t before = sql_expect(work.link, row) ? sqlite3_column_int64(row, 0) : 0;
    work.gradient_bytes = before;
    for (run_record *run = runs; run < runs + count; run++) {
        if (run->inputs.bytes) {
            add_run(&work, run);
        } else {
            mark_run(&work, run);
        }
        if (run->gradient.numbers.bytes || run->gradient.error) {
            add_gradient(&work, run);
        }
    }
    if (work.gradient_bytes != before) {
        SQL_RUN(work.link, "UPDATE jobs SET gradient_bytes = ? WHERE id = ?", "ii",
                work.gradient_bytes, id);
    }
    return store_end_write(db, work.link);
}

store_status store_find_runs(store *db, job_id id, size_t simulator, const unsigned char *keys,
                             size_t count, run_found *visit, void *context)
{
    connection *link = store_begin_read(db);
    for (size_t i = 0; i < count; i++) {
        sqlite3_stmt *row =
            sql_query(link,
                      "SELECT id, reused, marks, error, outputs, worker FROM runs"
                      " WHERE job = ? AND simulator = ? AND key = ?",
                      "iib", id, (int64_t)simulator, keys + i * RUN_KEY_SIZE, (size_t)RUN_KEY_SIZE);
        if (sql_next(link, row)) {
            visit(context, i,
                  &(run_record){.id = sqlite3_column_int64(row, 0),
                                .reused = sqlite3_column_int(row, 1),
                                .marks = (unsigned)sqlite3_column_int(row, 2),
                                .error = sql_text(row, 3),
                                .outputs = column_numbers(row, 4),
                                .worker = sql_text(row, 5)});
        }
    }
    return store_end_read(db, link);
}

store_status store_find_gradients(store *db, job_id id, int64_t part, const int64_t *runs,
                                  size_t count, run_found *visit, void *context)
{
    connection *link = store_begin_read(db);
    for (size_t i = 0; i < count; i++) {
        sqlite3_stmt *row = sql_query(link,
                                      "SELECT reused, error, numbers FROM run_gradients"
                                      " WHERE job = ? AND run = ? AND part = ?",
                                      "iii", id, runs[i], part);
        if (sql_next(link, row)) {
            visit(context, i,
                  &(run_record){.gradient = {.reused = sqlite3_column_int(row, 0),
                                             .error = sql_text(row, 1),
                                             .numbers = column_numbers(row, 2)}});
        }
    }
    return store_end_read(db, link);
}

store_status store_find_paid(store *db, job_id id, const unsigned char *keys, size_t count,
                             bytes_found *visit, void *context)
{
    connection *link = store_begin_read(db);
    for (size_t i = 0; i < count; i++) {
        sqlite3_stmt *row =
            sql_query(link, "SELECT bytes FROM paid_results WHERE job = ? AND key = ?", "ib", id,
                      keys + i * RUN_KEY_SIZE, (size_t)RUN_KEY_SIZE);
        if (sql_next(link, row)) {
            const void *bytes = sqlite3_column_blob(row, 0);
            visit(context, i, bytes, (size_t)sqlite3_column_bytes(row, 0));
        }
    }
    return store_end_read(db, link);
}

store_status store_rewind_runs(store *db, job_id id, uint64_t step)
{
    connection *link = store_begin_write(db, FLUSH_LATER);
    SQL_RUN(link,
            "UPDATE runs SET marks = earlier_marks"
            " WHERE job = ? AND marked_at >= ? AND marks != earlier_marks",
            "ii", id, (int64_t)step);
    return store_end_write(db, link);
}

store_status store_read_runs(store *db, job_id id, int64_t after, run_visitor *visit, void *context)
{
    connection *link = store_begin_read(db);
    sqlite3_stmt *row =
        sql_query(link,
                  "SELECT id, simulator, validating, seconds, worker, error, outputs, inputs,"
                  " (SELECT inputs FROM run_heads WHERE job = ?1 AND key = head)"
                  " FROM runs INDEXED BY runs_paid WHERE job = ?1 AND reused = 0 AND id > ?2"
                  " ORDER BY id",
                  "ii", id, after);
    while (sql_next(link, row) &&
           visit(context, &(run_record){.id = sqlite3_column_int64(row, 0),
                                        .simulator = (size_t)sqlite3_column_int64(row, 1),
                                        .validating = sqlite3_column_int(row, 2),
                                        .seconds = sql_figure(row, 3),
                                        .worker = sql_text(row, 4),
                                        .error = sql_text(row, 5),
                                        .outputs = column_numbers(row, 6),
                                        .inputs = column_numbers(row, 7),
                                        .head = column_numbers(row, 8)})) {
    }
    return store_end_read(db, link);
}

/* A key starts with its design's, so the order is that of the rest. */
store_status store_read_reused(store *db, job_id id, size_t simulator, run_visitor *visit,
                               void *context)
{
    connection *link = store_begin_read(db);
    sqlite3_stmt *row = sql_query(
        link,
        "SELECT outputs, inputs, (SELECT inputs FROM run_heads WHERE job = ?1 AND key = head)"
        " FROM runs WHERE job = ?1 AND simulator = ?2 AND reused = 1 AND key NOTNULL"
        " ORDER BY substr(key, 5) LIMIT ?3",
        "iii", id, (int64_t)simulator, (int64_t)MOST_LISTED_RUNS);
    while (sql_next(link, row) && visit(context, &(run_record){.outputs = column_numbers(row, 0),
                                                               .inputs = column_numbers(row, 1),
                                                               .head = column_numbers(row, 2)})) {
    }
    return store_end_read(db, link);
}

store_status store_last_run(store *db, job_id id, int64_t *last)
{
    connection *link = store_begin_read(db);
    sqlite3_stmt *row = sql_query(
        link, "SELECT max(id) FROM runs INDEXED BY runs_paid WHERE job = ? AND reused = 0", "i",
        id);
    *last = sql_next(link, row) ? sqlite3_column_int64(row, 0) : 0;
    return store_end_read(db, link);
}
