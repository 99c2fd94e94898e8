/* The runs that a job takes over from earlier ones. They are copied a stretch of keys at a time, so
 * that other writes need not wait for all of them. */
#include "server/store/connection.h"

#include <string.h>

enum { STRETCH_BYTES = 1 << 20, ROW_BYTES = 512 /* what a run costs beyond its numbers */ };

/* A row of run_sources, and the next stretch of its runs: the keys above `after`, up to `until`. */
typedef struct {
    int64_t row, job, simulator, source, theirs;
    unsigned char after[RUN_KEY_SIZE], until[RUN_KEY_SIZE];
    size_t after_size;
    int64_t gradient_bytes;
} stretch;

void sql_add_source(connection *link, job_id id, size_t simulator, const run_source *source)
{
    sql_expect(link, sql_query(link, "SELECT id FROM jobs WHERE id = ?", "i", source->job));
    SQL_RUN(link,
            "INSERT OR IGNORE INTO run_sources (job, simulator, source, theirs)"
            " SELECT ?1, ?2, ?3, ?4 UNION ALL SELECT ?1, ?2, source, theirs FROM run_sources"
            " WHERE job = ?3 AND simulator = ?4",
            "iiii", id, (int64_t)simulator, source->job, (int64_t)source->simulator);
}

static size_t read_key(sqlite3_stmt *row, int column, unsigned char key[RUN_KEY_SIZE])
{
    const void *bytes = sqlite3_column_blob(row, column);
    if (!bytes || sqlite3_column_bytes(row, column) != RUN_KEY_SIZE) {
        return 0;
    }
    memcpy(key, bytes, RUN_KEY_SIZE);
    return RUN_KEY_SIZE;
}

/* False if the workers of the two jobs named different models. */
static bool take_name(connection *link, const stretch *part)
{
    return SQL_RUN(link,
                   "UPDATE simulators SET served = coalesce(served, name) FROM"
                   " (SELECT served AS name FROM simulators WHERE job = ?3 AND number = ?4)"
                   " WHERE job = ?1 AND number = ?2 AND coalesce(served = name, 1)",
                   "iiii", part->job, part->simulator, part->source, part->theirs) > 0;
}

/* False if no run is left. */
static bool measure(connection *link, stretch *part)
{
    sqlite3_stmt *row = sql_query(
        link,
        "SELECT key, length(inputs) + coalesce(length(outputs), 0) + coalesce((SELECT"
        " length(heads.inputs) FROM run_heads AS heads WHERE job = ?1 AND heads.key = head), 0),"
        " (SELECT sum(length(numbers)) FROM run_gradients"
        " WHERE job = ?1 AND run = runs.id AND expires ISNULL)"
        " FROM runs WHERE job = ?1 AND simulator = ?2 AND key > ?3 ORDER BY key",
        "iib", part->source, part->theirs, part->after, part->after_size);
    int64_t bytes = 0;
    while (bytes + part->gradient_bytes < STRETCH_BYTES && sql_next(link, row) &&
           read_key(row, 0, part->until) > 0) {
        bytes += ROW_BYTES + sqlite3_column_int64(row, 1);
        part->gradient_bytes += sqlite3_column_int64(row, 2);
    }
    sqlite3_reset(row);
    return bytes > 0;
}

/* A statement on the source's runs of the stretch, which it calls `theirs`. */
#define IN_STRETCH                                                                                 \
    " theirs.job = ?3 AND theirs.simulator = ?4 AND theirs.key > ?5 AND theirs.key <= ?6"

static sqlite3_stmt *on_stretch(connection *link, const stretch *part, const char *sql)
{
    return sql_query(link, sql, "iiiibb", part->job, part->simulator, part->source, part->theirs,
                     part->after, part->after_size, part->until, (size_t)RUN_KEY_SIZE);
}

static void copy_runs(connection *link, const stretch *part)
{
    static const char RUNS[] =
        "INSERT OR IGNORE INTO runs (job, simulator, key, reused, validating, seconds, worker,"
        " error, head, outputs, inputs) SELECT ?1, ?2, key, 1, validating, seconds, worker, error,"
        " head, outputs, inputs FROM runs AS theirs WHERE" IN_STRETCH;
    static const char HEADS[] =
        "INSERT OR IGNORE INTO run_heads SELECT ?1, key, inputs FROM run_heads WHERE job = ?3"
        " AND key IN (SELECT head FROM runs AS theirs WHERE" IN_STRETCH ")";
    sql_finish(link, on_stretch(link, part, RUNS));
    sql_finish(link, on_stretch(link, part, HEADS));
}

static void copy_gradients(connection *link, const stretch *part)
{
    static const char GRADIENTS[] =
        "INSERT OR IGNORE INTO run_gradients SELECT ?1, ours.id, part, 1, NULL, old.error, numbers"
        " FROM runs AS theirs CROSS JOIN run_gradients AS old ON (old.job, run) = (?3, theirs.id)"
        " CROSS JOIN runs AS ours ON (ours.job, ours.simulator, ours.key) = (?1, ?2, theirs.key)"
        " WHERE expires ISNULL AND" IN_STRETCH;
    static const char COUNT[] = "UPDATE jobs SET gradient_bytes = gradient_bytes + (SELECT "
                                "coalesce(sum(length(numbers)), 0)"
                                " FROM run_gradients WHERE rowid > ?2) WHERE id = ?1";
    sqlite3_stmt *kept =
        sql_query(link, "SELECT gradient_bytes FROM jobs WHERE id = ?", "i", part->job);
    int64_t bytes = sql_expect(link, kept) ? sqlite3_column_int64(kept, 0) : 0;
    if (bytes + part->gradient_bytes > LASTING_GRADIENT_BYTES) {
        return;
    }
    const int64_t last = sql_integer(link, "SELECT max(rowid) FROM run_gradients");
    sql_finish(link, on_stretch(link, part, GRADIENTS));
    SQL_RUN(link, COUNT, "ii", part->job, last);
}

#define SELECT_SOURCES "SELECT rowid, job, simulator, source, theirs, after FROM run_sources"

/* Takes one step with the first of some sources; false if there is none. */
static bool copy_stretch(connection *link, sqlite3_stmt *sources)
{
    if (!sql_next(link, sources)) {
        return false;
    }
    stretch part = {.row = sqlite3_column_int64(sources, 0),
                    .job = sqlite3_column_int64(sources, 1),
                    .simulator = sqlite3_column_int64(sources, 2),
                    .source = sqlite3_column_int64(sources, 3),
                    .theirs = sqlite3_column_int64(sources, 4)};
    part.after_size = read_key(sources, 5, part.after);
    sqlite3_reset(sources);
    if (take_name(link, &part) && measure(link, &part)) {
        copy_runs(link, &part);
        copy_gradients(link, &part);
        SQL_RUN(link, "UPDATE run_sources SET after = ? WHERE rowid = ?", "bi", part.until,
                (size_t)RUN_KEY_SIZE, part.row);
    } else {
        SQL_RUN(link, "DELETE FROM run_sources WHERE rowid = ?", "i", part.row);
    }
    return true;
}

store_status store_copy_reused(store *db, job_id id, bool *done)
{
    connection *link = store_begin_write(db, FLUSH_LATER);
    *done = !copy_stretch(link,
                          sql_query(link, SELECT_SOURCES " WHERE job = ? ORDER BY rowid", "i", id));
    return store_end_write(db, link);
}

void sql_hand_on_runs(connection *link, job_id id)
{
    while (copy_stretch(link, sql_query(link, SELECT_SOURCES " WHERE source = ?", "i", id))) {
    }
}
