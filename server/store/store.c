/* The connections, and the health of the file. One connection writes and checkpoints, because
 * SQLite before 3.51.3 can corrupt a write-ahead log when two do. */
#include "server/store/files.h"

#include "core/base/error.h"
#include "server/log.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    IDLE_READERS = 8,
    SPARE_PAGES = 1024,     /* free pages that are worth keeping for new rows */
    LONG_LOG_FRAMES = 8192, /* beyond which a checkpoint is not left to store_maintain */
    INSPECTION_WAIT_MILLISECONDS = 200,
    INSPECTION_STRIDE = 1000 /* of SQLite's instructions, between looks at `closing` */
};

/* Script i, from schema/migrations, takes a database from version i to i + 1. */
static const char *const MIGRATIONS[] = {
#include "migrations.inc"
};

static const char DISPLACED[] = "the file was moved or overwritten while it was in use";

struct store {
    database_file file;
    _Atomic store_status last_write;
    atomic_bool damaged, closing, inspected;
    pthread_t inspector;
    bool has_inspector;

    pthread_mutex_t write_mutex; /* guards the next five */
    connection *writer;
    durability mode;
    bool unflushed;
    bool is_checkpointed; /* the file holds all that was committed */
    int changes_before;   /* the transaction under way */

    pthread_mutex_t read_mutex; /* guards the next two */
    connection *idle_readers;
    int idle_count;
};

int store_format(void)
{
    return (int)(sizeof MIGRATIONS / sizeof *MIGRATIONS);
}

static void note_damage(store *db, const char *finding)
{
    if (!atomic_exchange(&db->damaged, true)) {
        log_event(LOG_LEVEL_ERROR, "store_damaged", "%s", finding);
    }
}

/* If so, no later start would find what is written. */
static bool is_displaced(const store *db)
{
    return file_has_moved(&db->file) || file_is_unlogged(&db->file);
}

/* Needs the write mutex. It leaves a backup that was copied over the file as it is. */
static void checkpoint(store *db)
{
    if (file_is_unlogged(&db->file)) {
        return;
    }
    int frames = 0;
    int copied = 0;
    int code = sqlite3_wal_checkpoint_v2(db->writer->handle, NULL, SQLITE_CHECKPOINT_PASSIVE,
                                         &frames, &copied);
    db->unflushed = code != SQLITE_OK || copied < frames;
    db->is_checkpointed = !db->unflushed;
}

/* It takes the place of SQLite's own checkpoints, which would begin logs without a stamp. */
static int note_commit(void *context, sqlite3 *handle, const char *name, int frames)
{
    (void)handle;
    (void)name;
    store *db = context;
    db->unflushed = true;
    db->is_checkpointed = false;
    if (frames >= LONG_LOG_FRAMES) {
        checkpoint(db);
    }
    return SQLITE_OK;
}

/* A backup has its original's stamp on other pages, and files of format 1 all have none. The second
 * round replaces the former stamp too. A failure leaves the renewal to the next transaction. */
static void stamp_as_new(store *db)
{
    for (int round = 0; round < 2 && db->is_checkpointed; round++) {
        connection *link = store_begin_write(db, FLUSH_LATER);
        sql_stamp(link, true);
        db->changes_before = sqlite3_total_changes(link->handle);
        store_end_write(db, link);
        checkpoint(db);
    }
}

static bool open_writer(store *db, tailopt_error *error)
{
    const bool was_unlogged = file_is_unlogged(&db->file);
    db->writer = connection_open(db->file.path, true, error);
    if (!db->writer || !connection_migrate(db->writer, MIGRATIONS, store_format(), error)) {
        return false;
    }
    db->mode = FLUSH_NOW;
    /* Checkpoints are mostly left to store_maintain, so that no request waits for its own. The
     * closing query creates the log's index, which read-only connections rely on. */
    sql_script(db->writer, "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                           "PRAGMA foreign_keys = ON; PRAGMA secure_delete = FAST;"
                           "PRAGMA journal_size_limit = 4194304; PRAGMA cache_size = -8192;"
                           "PRAGMA temp_store = MEMORY; SELECT max(id) FROM jobs");
    const bool is_stamped = sql_present_stamp(db->writer) != 0;
    if (db->writer->status != STORE_OK) {
        return FAIL(error, false, "", "%s", db->writer->message);
    }
    sqlite3_wal_hook(db->writer->handle, note_commit, db);
    checkpoint(db);
    if (was_unlogged || !is_stamped) {
        stamp_as_new(db);
    }
    return true;
}

/* On closing, SQLite would make no checkpoint in a file that has moved, and would make one in a
 * backup that has been copied over it. */
static void close_writer(store *db)
{
    if (db->writer && is_displaced(db)) {
        checkpoint(db);
        sqlite3_db_config(db->writer->handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    }
    connection_close(db->writer);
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
    if (!file_claim(&db->file, path, error) || !file_set_stray_log_aside(&db->file, error) ||
        !open_writer(db, error)) {
        if (db->writer && db->writer->status == STORE_DAMAGED) {
            error_describe(error, "", "%s; --restore puts a backup in its place",
                           db->writer->message);
        }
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
    atomic_store(&db->closing, true);
    if (db->has_inspector) {
        pthread_join(db->inspector, NULL);
    }
    while (db->idle_readers) {
        connection *link = db->idle_readers;
        db->idle_readers = link->next_idle;
        connection_close(link);
    }
    close_writer(db);
    file_release(&db->file);
    pthread_mutex_destroy(&db->write_mutex);
    pthread_mutex_destroy(&db->read_mutex);
    free(db);
}

void store_warn_of_network(store *db)
{
    const char *system = file_network_system(&db->file);
    if (system) {
        log_event(LOG_LEVEL_WARNING, "network_file_system",
                  "%s is on %s, where SQLite's write-ahead log is not safe and data may be lost; "
                  "keep the database on a local disk",
                  db->file.path, system);
    }
}

static int is_closing(void *db)
{
    return atomic_load(&((store *)db)->closing);
}

static void *inspect(void *context)
{
    store *db = context;
    connection *link = connection_open(db->file.path, false, NULL);
    if (link) {
        sqlite3_progress_handler(link->handle, INSPECTION_STRIDE, is_closing, db);
        sql_verify(link, "PRAGMA quick_check(1)");
        if (link->status == STORE_DAMAGED) {
            note_damage(db, link->message);
        }
    }
    connection_close(link);
    atomic_store(&db->inspected, true);
    return NULL;
}

void store_inspect(store *db)
{
    db->has_inspector = pthread_create(&db->inspector, NULL, inspect, db) == 0;
    for (int left = INSPECTION_WAIT_MILLISECONDS; left > 0 && !atomic_load(&db->inspected);
         left--) {
        usleep(1000);
    }
}

/* Ends the transaction whatever became of it; a full disk may have rolled it back already. */
static store_status end_transaction(store *db, connection *link)
{
    connection_reset(link);
    SQL_RUN(link, "COMMIT", "");
    if (!sqlite3_get_autocommit(link->handle)) {
        sqlite3_exec(link->handle, "ROLLBACK", NULL, NULL, NULL);
    }
    store_status status = link->status;
    link->status = STORE_OK;
    if (status == STORE_DAMAGED) {
        note_damage(db, link->message);
    }
    return status;
}

connection *store_begin_write(store *db, durability when)
{
    pthread_mutex_lock(&db->write_mutex);
    connection *link = db->writer;
    if (is_displaced(db)) {
        link->status = STORE_DAMAGED;
        snprintf(link->message, sizeof link->message, "%s", DISPLACED);
    }
    if (db->mode != when) {
        sql_script(link,
                   when == FLUSH_NOW ? "PRAGMA synchronous = FULL" : "PRAGMA synchronous = NORMAL");
        db->mode = link->status == STORE_OK ? when : db->mode;
    }
    /* Or each writer in line would wait out the same lock in its turn. */
    connection_set_patience(link, atomic_load(&db->last_write) != STORE_LOCKED);
    SQL_RUN(link, "BEGIN IMMEDIATE", "");
    db->changes_before = sqlite3_total_changes(link->handle);
    return link;
}

store_status store_end_write(store *db, connection *link)
{
    if (sqlite3_total_changes(link->handle) != db->changes_before) {
        sql_stamp(link, db->is_checkpointed);
    }
    store_status status = end_transaction(db, link);
    if (status == STORE_OK && atomic_exchange(&db->last_write, status) != status) {
        log_event(LOG_LEVEL_INFO, "store_recovered", "the database takes writes again");
    } else if (status >= STORE_FULL && atomic_exchange(&db->last_write, status) != status) {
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
    if (!link && !(link = connection_open(db->file.path, false, &error))) {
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
    store_status status = end_transaction(db, link);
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
    if (is_displaced(db)) {
        note_damage(db, DISPLACED);
    }
    store_status status;
    bool shrink = read_integer(db, "SELECT * FROM pragma_freelist_count", &status) > SPARE_PAGES;
    if (shrink || atomic_load(&db->last_write) != STORE_OK) {
        /* The probe leaves nothing behind, but shows whether writes work again. */
        connection *link = store_begin_write(db, FLUSH_LATER);
        sql_script(link, "PRAGMA incremental_vacuum(1024);"
                         "INSERT INTO sqlite_sequence VALUES ('probe', 0);"
                         "DELETE FROM sqlite_sequence WHERE name = 'probe'");
        store_end_write(db, link);
    }
    pthread_mutex_lock(&db->write_mutex);
    if (db->unflushed) {
        checkpoint(db);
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

store_status store_condition(store *db)
{
    return atomic_load(&db->damaged) ? STORE_DAMAGED : atomic_load(&db->last_write);
}

const char *store_trouble(store_status status)
{
    switch (status) {
    case STORE_FULL:
        return "The database cannot be written: its disk is full.";
    case STORE_LOCKED:
        return "Another program holds the database's lock.";
    case STORE_DAMAGED:
        return "The database is damaged; tailoptd --restore puts a backup in its place.";
    default:
        return "The database failed; the daemon's log says why.";
    }
}

store_status store_size(store *db, int64_t *bytes)
{
    store_status status;
    *bytes = read_integer(
        db, "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size", &status);
    return status;
}
