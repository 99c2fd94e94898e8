/* Uploaded tables. */
#include "server/store/connection.h"

store_status store_add_dataset(store *db, const char *id, const char *description,
                               const void *content, size_t size)
{
    connection *link = store_begin_write(db, FLUSH_NOW);
    SQL_RUN(link, "INSERT INTO datasets (id, description, content) VALUES (?, ?, ?)", "ttb", id,
            description, content, size);
    return store_end_write(db, link);
}

store_status store_describe_dataset(store *db, const char *id, buffer *description)
{
    connection *link = store_begin_read(db);
    sql_copy(link, sql_query(link, "SELECT description FROM datasets WHERE id = ?", "t", id),
             description);
    return store_end_read(db, link);
}

store_status store_read_dataset(store *db, const char *id, size_t max_size, content_visitor *visit,
                                void *context)
{
    connection *link = store_begin_read(db);
    sqlite3_stmt *row = sql_query(link,
                                  "SELECT CASE WHEN length(content) <= ? THEN content END, "
                                  "length(content) FROM datasets WHERE id = ?",
                                  "it", (int64_t)max_size, id);
    if (sql_expect(link, row)) {
        visit(context, sqlite3_column_blob(row, 0), (size_t)sqlite3_column_int64(row, 1));
    }
    return store_end_read(db, link);
}

store_status store_list_datasets(store *db, int64_t before, int64_t limit, dataset_visitor *visit,
                                 void *context)
{
    connection *link = store_begin_read(db);
    sqlite3_stmt *row = sql_query(link,
                                  "SELECT position, description FROM datasets WHERE position < ?"
                                  " ORDER BY position DESC LIMIT ?",
                                  "ii", before, limit);
    while (sql_next(link, row)) {
        const char *description = sql_text(row, 1);
        if (description) {
            visit(context, sqlite3_column_int64(row, 0), description);
        } else {
            sql_fail_no_memory(link);
        }
    }
    return store_end_read(db, link);
}

store_status store_delete_dataset(store *db, const char *id, job_id *user)
{
    connection *link = store_begin_write(db, FLUSH_NOW);
    sqlite3_stmt *use = sql_query(link, "SELECT job FROM dataset_uses WHERE dataset = ?", "t", id);
    *user = sql_next(link, use) ? sqlite3_column_int64(use, 0) : 0;
    sql_change(link, sql_query(link, "DELETE FROM datasets WHERE id = ?", "t", id));
    return store_end_write(db, link);
}
