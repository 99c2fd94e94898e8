#include "server/store/files.h"

#include "core/base/error.h"
#include "server/clock.h"
#include "server/log.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

enum {
    LOCK_ATTEMPTS = 20, /* a daemon that was just killed holds the lock for a moment */
    LOCK_PAUSE_MICROSECONDS = 25000,
    VERSION_OFFSET = 18, /* in SQLite's header */
    VERSION_WITHOUT_LOG = 1
};

/* Only the owner may read the file, since specs hold workers' credentials. */
static bool open_file(database_file *file, const char *path, int flags, tailopt_error *error)
{
    file->descriptor = open(path, flags | O_CLOEXEC, 0600);
    file->path = file->descriptor < 0 ? NULL : realpath(path, NULL);
    return file->path || FAIL(error, false, "", "%s", strerror(errno));
}

static bool refuse_lock(const database_file *file, tailopt_error *error)
{
    const char *cause = strerror(errno), *system = file_network_system(file);
    return system ? FAIL(error, false, "", "it cannot be locked on %s (%s); put it on a local disk",
                         system, cause)
                  : FAIL(error, false, "", "it cannot be locked: %s", cause);
}

bool file_claim(database_file *file, const char *path, tailopt_error *error)
{
    if (!open_file(file, path, O_RDWR | O_CREAT, error)) {
        return false;
    }
    for (int attempt = 1; flock(file->descriptor, LOCK_EX | LOCK_NB) != 0; attempt++) {
        if (errno != EWOULDBLOCK) {
            return refuse_lock(file, error);
        }
        if (attempt == LOCK_ATTEMPTS) {
            return FAIL(error, false, "", "it is in use by another tailoptd");
        }
        usleep(LOCK_PAUSE_MICROSECONDS);
    }
    return !file_has_moved(file) || FAIL(error, false, "", "it has just been replaced; try again");
}

bool file_visit(database_file *file, const char *path, bool *is_claimed, tailopt_error *error)
{
    const bool opened = open_file(file, path, O_RDONLY, error);
    *is_claimed = opened && flock(file->descriptor, LOCK_SH | LOCK_NB) == 0;
    return opened;
}

void file_release(database_file *file)
{
    if (file->descriptor >= 0) {
        close(file->descriptor);
    }
    free(file->path);
    *file = (database_file){.descriptor = -1};
}

bool file_has_moved(const database_file *file)
{
    struct stat held, named;
    if (stat(file->path, &named) != 0) {
        return errno == ENOENT;
    }
    return fstat(file->descriptor, &held) == 0 &&
           (held.st_dev != named.st_dev || held.st_ino != named.st_ino);
}

bool file_is_unlogged(const database_file *file)
{
    static const char MAGIC[] = "SQLite format 3";
    char header[VERSION_OFFSET + 1];
    const ssize_t size = pread(file->descriptor, header, sizeof header, 0);
    if (size != sizeof header) {
        return size >= 0;
    }
    return memcmp(header, MAGIC, sizeof MAGIC) == 0 &&
           header[VERSION_OFFSET] == VERSION_WITHOUT_LOG;
}

const char *file_network_system(const database_file *file)
{
    static const struct {
        uint32_t magic;
        const char *name;
    } SYSTEMS[] = {
        {0x6969, "NFS"},        {0x517b, "SMB"},        {0xff534d42, "CIFS"},
        {0xfe534d42, "SMB"},    {0x0bd00bd0, "Lustre"}, {0x47504653, "GPFS"},
        {0x19830326, "BeeGFS"}, {0x00c36400, "Ceph"},   {0x5346414f, "AFS"},
        {0x6b414653, "AFS"},    {0xaad7aaea, "PanFS"},  {0x01021997, "9P"},
        {0x01161970, "GFS2"},   {0x7461636f, "OCFS2"},  {0x65735546, "FUSE, which may be remote"},
    };
    struct statfs system;
    const bool known = fstatfs(file->descriptor, &system) == 0;
    for (size_t i = 0; known && i < sizeof SYSTEMS / sizeof *SYSTEMS; i++) {
        if ((uint32_t)system.f_type == SYSTEMS[i].magic) {
            return SYSTEMS[i].name;
        }
    }
    return NULL;
}

bool file_sibling(const database_file *file, const char *suffix, char path[PATH_MAX],
                  tailopt_error *error)
{
    return snprintf(path, PATH_MAX, "%s%s", file->path, suffix) < PATH_MAX ||
           FAIL(error, false, "", "%s", strerror(ENAMETOOLONG));
}

bool file_spare_path(const database_file *file, const char *word, char path[PATH_MAX],
                     tailopt_error *error)
{
    for (int64_t time = clock_unix_ms();; time++) {
        char when[TIMESTAMP_SIZE], suffix[2 * TIMESTAMP_SIZE];
        clock_format(time, when);
        snprintf(suffix, sizeof suffix, ".%s-%s", word, when);
        for (char *colon = NULL; (colon = strchr(suffix, ':'));) {
            *colon = '-'; /* or scp and tar would take the name for a host's */
        }
        const bool fits = file_sibling(file, suffix, path, error);
        if (!fits || access(path, F_OK) != 0) {
            return fits;
        }
    }
}

/* The stamp is in sqlite_sequence, which is on the same page in a database of any format. */
void sql_stamp(connection *link, bool renews)
{
    if (!renews) {
        SQL_RUN(link, "UPDATE sqlite_sequence SET seq = seq + 1 WHERE name = 'stamp'", "");
        return;
    }
    SQL_RUN(link, "DELETE FROM sqlite_sequence WHERE name = 'former stamp'", "");
    SQL_RUN(link, "UPDATE sqlite_sequence SET name = 'former stamp' WHERE name = 'stamp'", "");
    SQL_RUN(link, "INSERT INTO sqlite_sequence VALUES ('stamp', random() << 32)", "");
}

int64_t sql_present_stamp(connection *link)
{
    return sql_integer(link, "SELECT seq FROM sqlite_sequence WHERE name = 'stamp'");
}

typedef struct {
    store_status status;
    int64_t present, former; /* 0 if there is none */
} stamp;

/* Takes the connection, which may be NULL. */
static stamp read_stamp(connection *link)
{
    stamp found = {
        .present = sql_present_stamp(link),
        .former = sql_integer(link, "SELECT seq FROM sqlite_sequence WHERE name = 'former stamp'")};
    found.status = link ? link->status : STORE_FAILED;
    connection_close(link);
    return found;
}

static bool is_sound_alone(const database_file *file)
{
    connection *link = connection_open_without_log(file->path);
    sql_verify(link, "PRAGMA quick_check(1)");
    const bool is_sound = link && link->status == STORE_OK;
    connection_close(link);
    return is_sound;
}

/* A file that is unsound alone may have been left in the middle of a checkpoint, even with its
 * stamp's page torn, and only the log can mend it. */
static bool log_is_stray(const database_file *file)
{
    if (file_is_unlogged(file)) {
        return true;
    }
    const stamp alone = read_stamp(connection_open_without_log(file->path));
    if (alone.status != STORE_OK) {
        return false;
    }
    const stamp logged = read_stamp(connection_open(file->path, false, NULL));
    const bool differs = logged.status == STORE_DAMAGED ||
                         (logged.status == STORE_OK && alone.present != logged.former &&
                          (uint64_t)(alone.present ^ logged.present) >> 32 != 0);
    return differs && is_sound_alone(file);
}

bool file_set_stray_log_aside(const database_file *file, tailopt_error *error)
{
    char log[PATH_MAX], index[PATH_MAX], aside[PATH_MAX];
    if (!file_sibling(file, "-wal", log, error) || !file_sibling(file, "-shm", index, error)) {
        return false;
    }
    struct stat found;
    if (stat(log, &found) != 0 || found.st_size == 0 || !log_is_stray(file)) {
        return true;
    }
    if (!file_spare_path(file, "stray-log", aside, error)) {
        return false;
    }
    if ((unlink(index) != 0 && errno != ENOENT) || rename(log, aside) != 0) {
        return FAIL(error, false, "",
                    "its -wal file is another database's, and cannot be set aside: %s",
                    strerror(errno));
    }
    log_event(LOG_LEVEL_WARNING, "stray_log",
              "the -wal file was left by another database, or another state of this one; it is "
              "kept as %s",
              aside);
    return true;
}
