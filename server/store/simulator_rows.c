/* A job's simulators, and the runs that they take over from earlier jobs. */
#include "server/store/connection.h"

#include <stdio.h>

static void copy_runs(connection *link, job_id id, int64_t number, const run_source *source)
{
    const int64_t theirs = (int64_t)source->simulator;
    SQL_RUN(
        link,
        "INSERT OR IGNORE INTO runs (job, simulator, key, reused, validating, seconds, worker,"
        " error, head, outputs, inputs) SELECT ?, ?, key, 1, validating, seconds, worker, error,"
        " head, outputs, inputs FROM runs WHERE job = ? AND simulator = ? AND key NOTNULL"
        " ORDER BY id",
        "iiii", id, number, source->job, theirs);
    SQL_RUN(link,
            "INSERT OR IGNORE INTO run_heads SELECT ?, key, inputs FROM run_heads WHERE job = ?",
            "ii", id, source->job);
    SQL_RUN(link,
            "UPDATE simulators SET served = coalesce(served, (SELECT served FROM simulators"
            " WHERE job = ?3 AND number = ?4)) WHERE job = ?1 AND number = ?2",
            "iiii", id, number, source->job, theirs);
}

static void copy_gradients(connection *link, job_id id, int64_t number, const run_source *source)
{
    sqlite3_stmt *fits =
        sql_query(link, "SELECT sum(gradient_bytes) <= ? FROM jobs WHERE id IN (?, ?)", "iii",
                  (int64_t)LASTING_GRADIENT_BYTES, id, source->job);
    if (!sql_next(link, fits) || !sqlite3_column_int(fits, 0)) {
        return;
    }
    SQL_RUN(
        link,
        "INSERT OR IGNORE INTO run_gradients SELECT ?1, ours.id, part, 1, NULL, old.error, numbers"
        " FROM run_gradients AS old CROSS JOIN runs AS theirs ON theirs.id = old.run"
        " CROSS JOIN runs AS ours ON (ours.job, ours.simulator, ours.key) = (?1, ?2, theirs.key)"
        " WHERE old.job = ?3 AND theirs.simulator = ?4 AND expires ISNULL",
        "iiii", id, number, source->job, (int64_t)source->simulator);
    SQL_RUN(link,
            "UPDATE jobs SET gradient_bytes = (SELECT coalesce(sum(length(numbers)), 0)"
            " FROM run_gradients WHERE job = ?1) WHERE id = ?1",
            "i", id);
}

void sql_add_simulators(connection *link, job_id id, const stored_simulator *simulators,
                        size_t count)
{
    for (size_t k = 0; k < count; k++) {
        SQL_RUN(link,
                "INSERT OR IGNORE INTO simulators (job, number, description, config)"
                " VALUES (?, ?, ?, ?)",
                "iitt", id, (int64_t)k, simulators[k].description, simulators[k].config);
        for (size_t i = 0; i < simulators[k].source_count; i++) {
            const run_source *source = &simulators[k].sources[i];
            sql_expect(link, sql_query(link, "SELECT id FROM jobs WHERE id = ?", "i", source->job));
            copy_runs(link, id, (int64_t)k, source);
            copy_gradients(link, id, (int64_t)k, source);
        }
    }
}

store_status store_add_simulators(store *db, job_id id, const stored_simulator *simulators,
                                  size_t count)
{
    connection *link = store_begin_write(db, FLUSH_LATER);
    sql_add_simulators(link, id, simulators, count);
    return store_end_write(db, link);
}

store_status store_list_simulators(store *db, job_id id, bool with_config, simulator_visitor *visit,
                                   void *context)
{
    connection *link = store_begin_read(db);
    sql_expect(link, sql_query(link, "SELECT id FROM jobs WHERE id = ?", "i", id));
    sqlite3_stmt *row = sql_query(link,
                                  "SELECT number, description, iif(?, config, '{}') FROM simulators"
                                  " WHERE job = ? ORDER BY number",
                                  "ii", (int64_t)with_config, id);
    while (sql_next(link, row)) {
        const stored_simulator found = {.description = sql_text(row, 1),
                                        .config = sql_text(row, 2)};
        if (!found.description || !found.config ||
            !visit(context, (size_t)sqlite3_column_int64(row, 0), &found)) {
            sql_fail_no_memory(link);
        }
    }
    return store_end_read(db, link);
}

static void copy_label(sqlite3_stmt *row, int column, char label[MAX_LABEL + 1])
{
    const char *text = sql_text(row, column);
    snprintf(label, MAX_LABEL + 1, "%s", text ? text : "");
}

store_status store_get_traits(store *db, job_id id, size_t simulator, simulator_traits *traits)
{
    connection *link = store_begin_read(db);
    sqlite3_stmt *row = sql_query(link,
                                  "SELECT has_gradients NOTNULL, has_gradients, gradient_cost,"
                                  " order_assumed, output, served FROM simulators"
                                  " WHERE job = ? AND number = ?",
                                  "ii", id, (int64_t)simulator);
    if (sql_expect(link, row)) {
        *traits = (simulator_traits){.settled = sqlite3_column_int(row, 0),
                                     .has_gradients = sqlite3_column_int(row, 1),
                                     .gradient_cost = sqlite3_column_double(row, 2),
                                     .order_assumed = sqlite3_column_int(row, 3)};
        copy_label(row, 4, traits->output);
        copy_label(row, 5, traits->served);
    }
    return store_end_read(db, link);
}

store_status store_save_traits(store *db, job_id id, size_t simulator,
                               const simulator_traits *traits)
{
    connection *link = store_begin_write(db, FLUSH_LATER);
    SQL_RUN(link,
            "UPDATE simulators SET has_gradients = ?, gradient_cost = ?, order_assumed = ?,"
            " output = ?, served = nullif(?, '') WHERE job = ? AND number = ?",
            "idittii", (int64_t)traits->has_gradients, traits->gradient_cost,
            (int64_t)traits->order_assumed, traits->output, traits->served, id, (int64_t)simulator);
    return store_end_write(db, link);
}
