/* Making a backup, and putting one in the database's place. */
#include "server/store/files.h"

#include "core/base/error.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct {
    database_file file;
    connection *link;
} original;

static const char *folder_of(const char *path, char name[PATH_MAX])
{
    snprintf(name, PATH_MAX, "%s", path);
    return dirname(name);
}

/* Whether it has no log, in a folder where SQLite would fail to begin one. */
static bool is_archived(const database_file *file)
{
    char path[PATH_MAX];
    return access(folder_of(file->path, path), W_OK) != 0 && !file_is_unlogged(file) &&
           file_sibling(file, "-wal", path, NULL) && access(path, F_OK) != 0 && errno == ENOENT;
}

/* A daemon that is using the file has seen to its log. */
static bool open_original(original *source, const char *path, tailopt_error *error)
{
    bool is_claimed = false;
    if (!file_visit(&source->file, path, &is_claimed, error) ||
        (is_claimed && !file_set_stray_log_aside(&source->file, error))) {
        return false;
    }
    if (is_claimed && is_archived(&source->file)) { /* the lock stays, in place of SQLite's */
        source->link = connection_open_without_log(source->file.path);
        return source->link || FAIL(error, false, "", "it cannot be opened");
    }
    flock(source->file.descriptor, LOCK_UN);
    source->link = connection_open(source->file.path, false, error);
    return source->link != NULL;
}

static void close_original(original *source)
{
    connection_close(source->link);
    file_release(&source->file);
}

static bool write_copy(connection *link, const char *copy, tailopt_error *error)
{
    int file = open(copy, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file < 0) {
        return FAIL(error, false, "", "%s", strerror(errno));
    }
    char name[PATH_MAX + 2]; /* never one that SQLite gives a meaning, such as :memory: */
    snprintf(name, sizeof name, "%s%s", *copy == '/' ? "" : "./", copy);
    SQL_RUN(link, "VACUUM INTO ?", "t", name);
    bool copied = link->status == STORE_OK && fsync(file) == 0;
    if (!copied) {
        error_describe(error, "", "%s", link->status ? link->message : strerror(errno));
        unlink(copy);
    }
    close(file);
    return copied;
}

static void flush_folder_of(const char *path)
{
    char name[PATH_MAX];
    const int folder = open(folder_of(path, name), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder >= 0) {
        fsync(folder);
        close(folder);
    }
}

bool store_backup(const char *path, const char *copy, tailopt_error *error)
{
    original source = {0};
    const bool copied = open_original(&source, path, error) && write_copy(source.link, copy, error);
    close_original(&source);
    if (copied) {
        flush_folder_of(copy);
    }
    return copied;
}

static bool is_fit_to_restore(connection *link, tailopt_error *error)
{
    int64_t format = 0;
    if (!connection_read_format(link, store_format(), &format, error)) {
        return false;
    }
    sql_verify(link, "PRAGMA integrity_check(1)");
    if (link->status != STORE_OK) {
        return FAIL(error, false, "", "%s", link->message);
    }
    return format > 0 || FAIL(error, false, "", "the copy is empty");
}

/* With no `former` path, the file is deleted. */
static bool move_sibling(const database_file *file, const char *suffix, const char *former,
                         tailopt_error *error)
{
    char from[PATH_MAX], to[PATH_MAX + 16];
    snprintf(to, sizeof to, "%s%s", former, suffix);
    return file_sibling(file, suffix, from, error) &&
           ((*former ? rename(from, to) : unlink(from)) == 0 || errno == ENOENT ||
            FAIL(error, false, "", "%s cannot be moved: %s", from, strerror(errno)));
}

/* The path always leads to a database, where links can be made. If this is cut short, a log that is
 * left with the new file is found to be stray. */
static bool exchange_files(const database_file *file, const char *fresh, const char *former,
                           tailopt_error *error)
{
    if ((*former && link(file->path, former) != 0 && rename(file->path, former) != 0) ||
        rename(fresh, file->path) != 0) {
        return FAIL(error, false, "", "%s", strerror(errno));
    }
    const bool moved = move_sibling(file, "-journal", former, error) &&
                       move_sibling(file, "-wal", former, error) &&
                       move_sibling(file, "-shm", "", error);
    flush_folder_of(file->path);
    return moved;
}

/* The new file is locked too, so that no daemon starts on it before the old log has gone. It gets
 * the old one's owner, or failing that the folder's, since root may be restoring a service's
 * database. */
static bool replace(const database_file *file, connection *source, char former[PATH_MAX],
                    tailopt_error *error)
{
    char path[PATH_MAX];
    struct stat old;
    if (fstat(file->descriptor, &old) != 0) {
        return FAIL(error, false, "", "%s", strerror(errno));
    }
    struct stat owner;
    if (old.st_size > 0 || old.st_uid != 0 || stat(folder_of(file->path, path), &owner) != 0) {
        owner = old;
    }
    if ((old.st_size > 0 && !file_spare_path(file, "replaced", former, error)) ||
        !file_spare_path(file, "restoring", path, error) || !write_copy(source, path, error)) {
        return false;
    }
    database_file fresh;
    const bool replaced =
        file_claim(&fresh, path, error) &&
        (geteuid() != 0 || fchown(fresh.descriptor, owner.st_uid, owner.st_gid) == 0 ||
         FAIL(error, false, "", "its owner cannot be kept: %s", strerror(errno))) &&
        exchange_files(file, path, former, error);
    unlink(path);
    file_release(&fresh);
    return replaced;
}

bool store_restore(const char *path, const char *copy, char former[PATH_MAX], tailopt_error *error)
{
    original source = {0};
    database_file file = {.descriptor = -1};
    *former = '\0';
    const bool restored = open_original(&source, copy, error) &&
                          is_fit_to_restore(source.link, error) && file_claim(&file, path, error) &&
                          (strcmp(file.path, source.file.path) != 0 ||
                           FAIL(error, false, "", "the copy is the database itself")) &&
                          file_set_stray_log_aside(&file, error) &&
                          replace(&file, source.link, former, error);
    close_original(&source);
    file_release(&file);
    return restored;
}
