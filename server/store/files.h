/* The database as files: its lock, the write-ahead log beside it, and the disk that they are on. */
#ifndef SERVER_STORE_FILES_H
#define SERVER_STORE_FILES_H

#include <limits.h>

#include "server/store/connection.h"

/* Closing any descriptor of a file drops the process's SQLite locks on it, so this one must outlive
 * every connection. */
typedef struct {
    char *path; /* absolute, without links */
    int descriptor;
} database_file;

/* Opens the file and locks out other daemons. Release it even after a failure. */
bool file_claim(database_file *file, const char *path, tailopt_error *error);
/* As file_claim, but it neither creates nor waits; *is_claimed says whether it has the lock. */
bool file_visit(database_file *file, const char *path, bool *is_claimed, tailopt_error *error);
void file_release(database_file *file);

/* Whether its path leads to another file by now, or to none. */
bool file_has_moved(const database_file *file);
/* Whether it is empty, or its header says that it has no write-ahead log, as a backup's does. A
 * header that is spoilt or cannot be read says nothing. */
bool file_is_unlogged(const database_file *file);
/* The kind of network file system that it is on, or NULL. */
const char *file_network_system(const database_file *file);

/* The file's path and a suffix, such as "-wal". False if that is too long. */
bool file_sibling(const database_file *file, const char *suffix, char path[PATH_MAX],
                  tailopt_error *error);
/* An unused path of the form DATABASE.WORD-TIME. */
bool file_spare_path(const database_file *file, const char *word, char path[PATH_MAX],
                     tailopt_error *error);

/*
 * Nothing in a write-ahead log names its database, so SQLite applies it to any file that is put in
 * that one's place. A stamp ties the two together. Its upper half is drawn anew for each log, and
 * its lower half counts transactions. The log also keeps the stamp that it began from, so its own
 * file has either that one, or the log's upper half from a checkpoint.
 */

/* Ends each transaction that changes something. `renews` after a complete checkpoint, and only
 * then. */
void sql_stamp(connection *link, bool renews);
/* 0 if there is none. */
int64_t sql_present_stamp(connection *link);
/* Renames a log that is not this file's. Needs the lock, and no connection. */
bool file_set_stray_log_aside(const database_file *file, tailopt_error *error);

#endif
