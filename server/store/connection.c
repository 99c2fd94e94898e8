#include "server/store/connection.h"

#include "core/base/error.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    BUSY_MILLISECONDS = 5000,   /* for locks held by other programs, such as the sqlite3 shell */
    APPLICATION_ID = 0x7461696c /* "tail" */
};

static bool usable(const connection *link)
{
    return link && link->status == STORE_OK;
}

/* A quota or a limit on file size shows as a failed write, not as SQLITE_FULL. */
static store_status status_of(int code)
{
    if (code == SQLITE_FULL || code == SQLITE_IOERR_WRITE || code == SQLITE_IOERR_SHMSIZE) {
        return STORE_FULL;
    }
    switch (code & 0xff) {
    case SQLITE_CONSTRAINT:
        return STORE_CONFLICT;
    case SQLITE_BUSY:
        return STORE_LOCKED;
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
        return STORE_DAMAGED;
    default:
        return STORE_FAILED;
    }
}

static bool check(connection *link, int code)
{
    if (code != SQLITE_OK && code != SQLITE_ROW && code != SQLITE_DONE && usable(link)) {
        link->status = status_of(code);
        snprintf(link->message, sizeof link->message, "%s", sqlite3_errmsg(link->handle));
    }
    return usable(link);
}

static connection *open_with(const char *name, int flags, tailopt_error *error)
{
    connection *link = calloc(1, sizeof *link);
    if (!link) {
        error_describe(error, "", "out of memory");
        return NULL;
    }
    if (!check(link, sqlite3_open_v2(name, &link->handle, flags | SQLITE_OPEN_NOMUTEX, NULL))) {
        error_describe(error, "", "%s", link->message);
        connection_close(link);
        return NULL;
    }
    sqlite3_extended_result_codes(link->handle, true);
    connection_set_patience(link, true);
    return link;
}

connection *connection_open(const char *path, bool writable, tailopt_error *error)
{
    return open_with(path, writable ? SQLITE_OPEN_READWRITE : SQLITE_OPEN_READONLY, error);
}

connection *connection_open_without_log(const char *path)
{
    buffer uri = {0};
    buffer_text(&uri, "file:");
    for (const unsigned char *c = (const unsigned char *)path; *c; c++) {
        buffer_format(&uri, "%%%02x", *c);
    }
    buffer_text(&uri, "?immutable=1");
    connection *link =
        uri.failed ? NULL : open_with(uri.bytes, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI, NULL);
    buffer_release(&uri);
    return link;
}

void connection_set_patience(connection *link, bool waits)
{
    sqlite3_busy_timeout(link->handle, waits ? BUSY_MILLISECONDS : 0);
}

void connection_close(connection *link)
{
    if (!link) {
        return;
    }
    for (size_t i = 0; i < CACHED_STATEMENTS; i++) {
        sqlite3_finalize(link->cache[i].statement);
    }
    sqlite3_close(link->handle);
    free(link);
}

void connection_reset(connection *link)
{
    for (size_t i = 0; i < CACHED_STATEMENTS && link->cache[i].sql; i++) {
        sqlite3_reset(link->cache[i].statement);
        sqlite3_clear_bindings(link->cache[i].statement);
    }
}

static sqlite3_stmt *prepare(connection *link, const char *sql)
{
    size_t slot = 0;
    while (slot + 1 < CACHED_STATEMENTS && link->cache[slot].sql && link->cache[slot].sql != sql) {
        slot++;
    }
    sqlite3_stmt **statement = &link->cache[slot].statement;
    if (link->cache[slot].sql == sql) {
        sqlite3_reset(*statement);
        return *statement;
    }
    sqlite3_finalize(*statement); /* a full cache reuses its last slot */
    bool prepared = check(link, sqlite3_prepare_v2(link->handle, sql, -1, statement, NULL));
    link->cache[slot].sql = prepared ? sql : NULL;
    return *statement;
}

sqlite3_stmt *sql_query(connection *link, const char *sql, const char *types, ...)
{
    sqlite3_stmt *statement = usable(link) ? prepare(link, sql) : NULL;
    va_list arguments;
    va_start(arguments, types);
    for (int i = 0; statement && types[i]; i++) {
        if (types[i] == 'i') {
            check(link, sqlite3_bind_int64(statement, i + 1, va_arg(arguments, int64_t)));
        } else if (types[i] == 'd') {
            check(link, sqlite3_bind_double(statement, i + 1, va_arg(arguments, double)));
        } else if (types[i] == 't') {
            const char *text = va_arg(arguments, const char *);
            check(link, sqlite3_bind_text(statement, i + 1, text, -1, SQLITE_STATIC));
        } else {
            const void *bytes = va_arg(arguments, const void *);
            size_t size = va_arg(arguments, size_t);
            check(link, sqlite3_bind_blob64(statement, i + 1, bytes, size, SQLITE_STATIC));
        }
    }
    va_end(arguments);
    return statement;
}

bool sql_next(connection *link, sqlite3_stmt *statement)
{
    if (!usable(link)) {
        return false;
    }
    int code = sqlite3_step(statement);
    return check(link, code) && code == SQLITE_ROW;
}

bool sql_expect(connection *link, sqlite3_stmt *statement)
{
    if (!sql_next(link, statement) && usable(link)) {
        link->status = STORE_NOT_FOUND;
    }
    return usable(link);
}

int sql_finish(connection *link, sqlite3_stmt *statement)
{
    while (sql_next(link, statement)) {
    }
    return usable(link) ? sqlite3_changes(link->handle) : 0;
}

void sql_change(connection *link, sqlite3_stmt *statement)
{
    if (sql_finish(link, statement) == 0 && usable(link)) {
        link->status = STORE_NOT_FOUND;
    }
}

void sql_script(connection *link, const char *sql)
{
    if (usable(link)) {
        check(link, sqlite3_exec(link->handle, sql, NULL, NULL, NULL));
    }
}

int64_t sql_integer(connection *link, const char *sql)
{
    sqlite3_stmt *statement = sql_query(link, sql, "");
    int64_t value = sql_next(link, statement) ? sqlite3_column_int64(statement, 0) : 0;
    sqlite3_reset(statement);
    return value;
}

void sql_verify(connection *link, const char *pragma)
{
    sqlite3_stmt *row = sql_query(link, pragma, "");
    const char *finding = sql_next(link, row) ? sql_text(row, 0) : NULL;
    if (finding && strcmp(finding, "ok") != 0) {
        const char *last_line = strrchr(finding, '\n');
        link->status = STORE_DAMAGED;
        snprintf(link->message, sizeof link->message, "%s (%s)", sqlite3_errstr(SQLITE_CORRUPT),
                 last_line ? last_line + 1 : finding);
    }
    sqlite3_reset(row);
}

const char *sql_text(sqlite3_stmt *statement, int column)
{
    return (const char *)sqlite3_column_text(statement, column);
}

double sql_figure(sqlite3_stmt *statement, int column)
{
    bool known = sqlite3_column_type(statement, column) != SQLITE_NULL;
    return known ? sqlite3_column_double(statement, column) : NAN;
}

void sql_copy(connection *link, sqlite3_stmt *statement, buffer *out)
{
    if (!sql_expect(link, statement)) {
        return;
    }
    const void *bytes = sqlite3_column_blob(statement, 0);
    buffer_append(out, bytes, (size_t)sqlite3_column_bytes(statement, 0));
    if (out->failed) {
        sql_fail_no_memory(link);
    }
}

void sql_fail_no_memory(connection *link)
{
    link->status = STORE_FAILED;
    snprintf(link->message, sizeof link->message, "out of memory");
}

bool connection_read_format(connection *link, int newest, int64_t *format, tailopt_error *error)
{
    *format = sql_integer(link, "PRAGMA user_version");
    bool ours = sql_integer(link, "PRAGMA application_id") == APPLICATION_ID;
    bool empty = sql_integer(link, "SELECT count(*) FROM sqlite_schema") == 0 && *format == 0;
    if (!usable(link)) {
        return FAIL(error, false, "", "%s", link->message);
    }
    if (*format < 0 || (!ours && !empty)) {
        return FAIL(error, false, "", "it belongs to another program");
    }
    return *format <= newest ||
           FAIL(error, false, "",
                "it has format %lld, from a newer tailoptd; this one reads up to format %d",
                (long long)*format, newest);
}

bool connection_migrate(connection *link, const char *const *scripts, int count,
                        tailopt_error *error)
{
    int64_t version = 0;
    if (!connection_read_format(link, count, &version, error)) {
        return false;
    }
    if (version < count) {
        char stamp[96];
        snprintf(stamp, sizeof stamp, "PRAGMA application_id = %d; PRAGMA user_version = %d",
                 APPLICATION_ID, count);
        sql_script(link, "PRAGMA auto_vacuum = INCREMENTAL; BEGIN IMMEDIATE");
        for (int64_t next = version; next < count; next++) {
            sql_script(link, scripts[next]);
        }
        sql_script(link, stamp);
        sql_script(link, "COMMIT");
    }
    if (!usable(link)) {
        sqlite3_exec(link->handle, "ROLLBACK", NULL, NULL, NULL);
        return FAIL(error, false, "", "%s", link->message);
    }
    return true;
}
