/* A job's simulators, and what it has settled with their workers. */
#include "server/store/connection.h"

#include <stdio.h>

void sql_add_simulators(connection *link, job_id id, const stored_simulator *simulators,
                        size_t count)
{
    for (size_t k = 0; k < count; k++) {
        SQL_RUN(link,
                "INSERT OR IGNORE INTO simulators (job, number, description, config)"
                " VALUES (?, ?, ?, ?)",
                "iitt", id, (int64_t)k, simulators[k].description, simulators[k].config);
        for (size_t i = 0; i < simulators[k].source_count; i++) {
            sql_add_source(link, id, k, &simulators[k].sources[i]);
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
