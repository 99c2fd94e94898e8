/* SQL for the store's own files: cached statements, and one check for a whole transaction. */
#ifndef SERVER_STORE_CONNECTION_H
#define SERVER_STORE_CONNECTION_H

#include <sqlite3.h>

#include "server/store/store.h"

enum { CACHED_STATEMENTS = 64 };

/* After a failure, and on a NULL connection, the calls below do nothing. */
typedef struct connection {
    sqlite3 *handle;
    store_status status; /* the first failure of this transaction */
    char message[160];   /* SQLite's account of it */
    struct {
        const char *sql;
        sqlite3_stmt *statement;
    } cache[CACHED_STATEMENTS];
    struct connection *next_idle;
} connection;

/* NULL on failure. */
connection *connection_open(const char *path, bool writable, tailopt_error *error);
/* Reads what the file itself holds, and takes no lock. NULL on failure. */
connection *connection_open_without_log(const char *path);
/* Whether it waits a while for a lock that another program holds, as a new one does. */
void connection_set_patience(connection *link, bool waits);
void connection_close(connection *link);
/* Lets go of every statement's rows and arguments. */
void connection_reset(connection *link);

/*
 * Readies a statement, which is cached by the address of `sql`. Each letter of `types` takes
 * arguments, which are borrowed until the transaction ends:
 *   i  int64_t    d  double    t  text or NULL    b  a pointer or NULL, and a size_t
 */
sqlite3_stmt *sql_query(connection *link, const char *sql, const char *types, ...);
/* Moves to the next row, if there is one. */
bool sql_next(connection *link, sqlite3_stmt *statement);
/* As sql_next, but a missing row fails the transaction with STORE_NOT_FOUND. */
bool sql_expect(connection *link, sqlite3_stmt *statement);
/* Runs a statement to its end, and returns the number of rows that it changed. */
int sql_finish(connection *link, sqlite3_stmt *statement);
#define SQL_RUN(link, ...) sql_finish(link, sql_query(link, __VA_ARGS__))
/* As sql_finish, but it fails the transaction with STORE_NOT_FOUND if it changes no row. */
void sql_change(connection *link, sqlite3_stmt *statement);
/* Runs statements without arguments, and does not cache them. */
void sql_script(connection *link, const char *sql);
/* The single value of a query, or 0. */
int64_t sql_integer(connection *link, const char *sql);
/* Runs one of SQLite's checks, and fails with STORE_DAMAGED if that finds a fault. */
void sql_verify(connection *link, const char *pragma);

/* NULL for NULL. */
const char *sql_text(sqlite3_stmt *statement, int column);
/* NaN for NULL. */
double sql_figure(sqlite3_stmt *statement, int column);
/* Appends the first column of the row that the statement must give. */
void sql_copy(connection *link, sqlite3_stmt *statement, buffer *out);
void sql_fail_no_memory(connection *link);

/* ---- Transactions ---- */

typedef enum { FLUSH_LATER, FLUSH_NOW } durability;

/* Waits for the one writing connection. */
connection *store_begin_write(store *db, durability when);
store_status store_end_write(store *db, connection *link);
/* Never waits for a writer. */
connection *store_begin_read(store *db);
store_status store_end_read(store *db, connection *link);

/* As store_add_simulators, within a transaction. */
void sql_add_simulators(connection *link, job_id id, const stored_simulator *simulators,
                        size_t count);
/* Notes that the job is to copy the source's runs, and those that the source has yet to copy. */
void sql_add_source(connection *link, job_id id, size_t simulator, const run_source *source);
/* Finishes every copy that is due from this job, before it is deleted. */
void sql_hand_on_runs(connection *link, job_id id);

/* ---- Migrations ---- */

/* The format that this daemon writes. */
int store_format(void);
/* 0 for an empty file. False for another program's, or a format above `newest`. */
bool connection_read_format(connection *link, int newest, int64_t *format, tailopt_error *error);
/* Brings a database to version `count` by the scripts that it lacks, all or none. */
bool connection_migrate(connection *link, const char *const *scripts, int count,
                        tailopt_error *error);

#endif
