/* The file, its lock and its connections. One connection writes and checkpoints, because SQLite
 * before 3.51.3 can corrupt a write-ahead log when two do. */
#include "server/store/connection.h"

#include "core/base/error.h"
#include "server/log.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

enum {
    IDLE_READERS = 8,
    LOCK_ATTEMPTS = 20, /* a daemon that was just killed holds the lock for a moment */
    LOCK_PAUSE_MICROSECONDS = 25000,
    SPARE_PAGES = 1024 /* free pages that are worth keeping for new rows */
};

/* Script i, from schema/migrations, takes a database from version i to i + 1. */
static const char *const MIGRATIONS[] = {
#include "migrations.inc"
};

struct store {
    char *path;
    int lock_file; /* closed last: closing any descriptor of a file drops SQLite's locks on it */
    atomic_bool writable;

    pthread_mutex_t write_mutex; /* guards the next three */
    connection *writer;
    durability mode;
    bool unflushed;

    pthread_mutex_t read_mutex; /* guards the next two */
    connection *idle_readers;
    int idle_count;
};

/* Only the owner may read the file, since specs hold workers' credentials. */
static bool lock_database(store *db, const char *path, tailopt_error *error)
{
    db->lock_file = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    db->path = db->lock_file < 0 ? NULL : realpath(path, NULL);
    if (!db->path) {
        return FAIL(error, false, "", "%s", strerror(errno));
    }
    for (int attempt = 1; flock(db->lock_file, LOCK_EX | LOCK_NB) != 0; attempt++) {
        if (errno != EWOULDBLOCK) {
            return FAIL(error, false, "", "it cannot be locked: %s", strerror(errno));
        }
        if (attempt == LOCK_ATTEMPTS) {
            return FAIL(error, false, "", "it is in use by another tailoptd");
        }
        usleep(LOCK_PAUSE_MICROSECONDS);
    }
    return true;
}

static bool open_writer(store *db, tailopt_error *error)
{
    int version = (int)(sizeof MIGRATIONS / sizeof *MIGRATIONS);
    db->writer = connection_open(db->path, true, error);
    if (!db->writer || !connection_migrate(db->writer, MIGRATIONS, version, error)) {
        return false;
    }
    db->mode = FLUSH_NOW;
    /* Checkpoints are mostly left to store_maintain, so that no request waits for its own. The
     * closing query creates the log's index, which read-only connections rely on. */
    sql_script(db->writer, "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                           "PRAGMA foreign_keys = ON; PRAGMA secure_delete = FAST;"
                           "PRAGMA wal_autocheckpoint = 8192; PRAGMA journal_size_limit = 4194304;"
                           "PRAGMA cache_size = -8192;"
                           "PRAGMA temp_store = MEMORY; SELECT max(id) FROM jobs");
    return db->writer->status == STORE_OK || FAIL(error, false, "", "%s", db->writer->message);
}

store *store_open(const char *path, tailopt_error *error)
{
    store *db = calloc(1, sizeof *db);
    if (!db) {
        error_describe(error, "", "out of memory");
        return NULL;
    }
    pthread_mutex_init(&db->write_mutex, NULL);
    pthread_mutex_init(&db->read_mutex, NULL);
    atomic_init(&db->writable, true);
    if (!lock_database(db, path, error) || !open_writer(db, error)) {
        store_close(db);
        return NULL;
    }
    return db;
}

void store_close(store *db)
{
    if (!db) {
        return;
    }
    while (db->idle_readers) {
        connection *link = db->idle_readers;
        db->idle_readers = link->next_idle;
        connection_close(link);
    }
    connection_close(db->writer);
    if (db->lock_file >= 0) {
        close(db->lock_file);
    }
    pthread_mutex_destroy(&db->write_mutex);
    pthread_mutex_destroy(&db->read_mutex);
    free(db->path);
    free(db);
}

bool store_backup(const char *path, const char *copy, tailopt_error *error)
{
    connection *link = connection_open(path, false, error);
    if (!link) {
        return false;
    }
    int file = open(copy, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file < 0) {
        error_describe(error, "", "%s", strerror(errno));
        connection_close(link);
        return false;
    }
    SQL_RUN(link, "VACUUM INTO ?", "t", copy);
    bool copied = link->status == STORE_OK && fsync(file) == 0;
    if (!copied) {
        error_describe(error, "", "%s", link->status ? link->message : strerror(errno));
        unlink(copy);
    }
    close(file);
    connection_close(link);
    return copied;
}

/* Ends the transaction whatever became of it; a full disk may have rolled it back already. */
static store_status end_transaction(connection *link)
{
    connection_reset(link);
    SQL_RUN(link, "COMMIT", "");
    if (!sqlite3_get_autocommit(link->handle)) {
        sqlite3_exec(link->handle, "ROLLBACK", NULL, NULL, NULL);
    }
    store_status status = link->status;
    link->status = STORE_OK;
    return status;
}

connection *store_begin_write(store *db, durability when)
{
    pthread_mutex_lock(&db->write_mutex);
    connection *link = db->writer;
    if (db->mode != when) {
        sql_script(link,
                   when == FLUSH_NOW ? "PRAGMA synchronous = FULL" : "PRAGMA synchronous = NORMAL");
        db->mode = link->status == STORE_OK ? when : db->mode;
    }
    SQL_RUN(link, "BEGIN IMMEDIATE", "");
    return link;
}

store_status store_end_write(store *db, connection *link)
{
    store_status status = end_transaction(link);
    if (status == STORE_OK) {
        db->unflushed = true;
        if (!atomic_exchange(&db->writable, true)) {
            log_event(LOG_LEVEL_INFO, "store_recovered", "the database takes writes again");
        }
    } else if (status >= STORE_FULL && atomic_exchange(&db->writable, false)) {
        log_event(LOG_LEVEL_ERROR, "store_write_failed", "%s", link->message);
    }
    pthread_mutex_unlock(&db->write_mutex);
    return status;
}

connection *store_begin_read(store *db)
{
    pthread_mutex_lock(&db->read_mutex);
    connection *link = db->idle_readers;
    if (link) {
        db->idle_readers = link->next_idle;
        db->idle_count--;
    }
    pthread_mutex_unlock(&db->read_mutex);
    tailopt_error error;
    if (!link && !(link = connection_open(db->path, false, &error))) {
        log_event(LOG_LEVEL_ERROR, "store_read_failed", "%s", error.detail);
    }
    SQL_RUN(link, "BEGIN", "");
    return link;
}

store_status store_end_read(store *db, connection *link)
{
    if (!link) {
        return STORE_FAILED;
    }
    store_status status = end_transaction(link);
    if (status >= STORE_FULL) {
        log_event(LOG_LEVEL_ERROR, "store_read_failed", "%s", link->message);
    }
    pthread_mutex_lock(&db->read_mutex);
    bool kept = db->idle_count < IDLE_READERS;
    if (kept) {
        link->next_idle = db->idle_readers;
        db->idle_readers = link;
        db->idle_count++;
    }
    pthread_mutex_unlock(&db->read_mutex);
    if (!kept) {
        connection_close(link);
    }
    return status;
}

static int64_t read_integer(store *db, const char *sql, store_status *status)
{
    connection *link = store_begin_read(db);
    int64_t value = sql_integer(link, sql);
    *status = store_end_read(db, link);
    return value;
}

void store_maintain(store *db)
{
    store_status status;
    bool shrink = read_integer(db, "SELECT * FROM pragma_freelist_count", &status) > SPARE_PAGES;
    if (shrink || !store_is_writable(db)) {
        /* The probe leaves nothing behind, but shows whether writes work again. */
        connection *link = store_begin_write(db, FLUSH_LATER);
        sql_script(link, "PRAGMA incremental_vacuum(1024);"
                         "INSERT INTO sqlite_sequence VALUES ('probe', 0);"
                         "DELETE FROM sqlite_sequence WHERE name = 'probe'");
        store_end_write(db, link);
    }
    pthread_mutex_lock(&db->write_mutex);
    if (db->unflushed) {
        int frames = 0;
        int copied = 0;
        int code = sqlite3_wal_checkpoint_v2(db->writer->handle, NULL, SQLITE_CHECKPOINT_PASSIVE,
                                             &frames, &copied);
        db->unflushed = code != SQLITE_OK || copied < frames;
        if (db->unflushed) {
            /* A reader, such as a backup, holds the checkpoint back, which then flushes nothing. */
            sqlite3_file *log = NULL;
            sqlite3_file_control(db->writer->handle, NULL, SQLITE_FCNTL_JOURNAL_POINTER, &log);
            if (log && log->pMethods) {
                log->pMethods->xSync(log, SQLITE_SYNC_NORMAL);
            }
        }
    }
    pthread_mutex_unlock(&db->write_mutex);
}

bool store_is_writable(store *db)
{
    return atomic_load(&db->writable);
}

store_status store_size(store *db, int64_t *bytes)
{
    store_status status;
    *bytes = read_integer(
        db, "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size", &status);
    return status;
}
