#include "clients/cli/records.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "formats/paths.h"

enum { MOST_TWINS = 1000 }; /* of one command, at once */

/* NULL if the user has no folder for data. */
static char *record_path(const char *name, const char *ending)
{
    char *inner = text_printf("commands/%s%s", name, ending), path[PATH_MAX];
    const bool has_folder = user_data_path(inner, path);
    free(inner);
    if (has_folder) {
        make_folders(path);
    }
    return has_folder ? need(strdup(path)) : NULL;
}

/* Each name is a byte of one file, which stays open, since closing it would drop the locks. */
bool ticket_claim(const char *name)
{
    static int file = -1;
    char *path = file < 0 ? record_path("claims", "") : NULL;
    file = path ? open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600) : file;
    free(path);
    char digits[8];
    snprintf(digits, sizeof digits, "%.7s", name);
    const struct flock byte = {.l_type = F_WRLCK, .l_start = strtol(digits, NULL, 16), .l_len = 1};
    return fcntl(file, F_SETLK, &byte) == 0 || (errno != EACCES && errno != EAGAIN);
}

/* A ticket is a symbolic link to its name, and so is made whole or not at all. */
ticket ticket_take(const fingerprint *command)
{
    ticket taken = {.name = fingerprint_at_random()};
    ticket_claim(taken.name.text);
    for (int twin = 0; twin < MOST_TWINS; twin++) {
        char ending[32];
        snprintf(ending, sizeof ending, ".%d.ticket", twin);
        taken.path = record_path(command->text, ending);
        if (taken.path && symlink(taken.name.text, taken.path) == 0) {
            return taken;
        }
        const bool exists = taken.path && errno == EEXIST;
        fingerprint left = {0};
        if (exists && readlink(taken.path, left.text, sizeof left.text - 1) > 0 &&
            ticket_claim(left.text)) {
            taken.name = left;
            return taken;
        }
        free(taken.path);
        taken.path = NULL;
        if (!exists) {
            break;
        }
        if (twin == 0) {
            complain(EXIT_DONE,
                     "the same command is running already; this one gets a job of its own");
        }
    }
    complain(EXIT_DONE, "cannot write in $XDG_DATA_HOME or ~/.local/share, so an interrupted job "
                        "cannot be taken up");
    return taken;
}

void ticket_release(ticket *held, bool is_spent)
{
    if (held->path && is_spent) {
        unlink(held->path);
    }
    free(held->path);
}

void record_program(const program *read, const char *pool)
{
    json_t *record = json_pack("{s:s, s:{s:O, s:[O]}}", "folder", read->folder, "spec", "variables",
                               read->variables, "simulators", read->entry);
    char *path = record ? record_path(pool, ".json") : NULL;
    char *draft = path ? text_printf("%s.%ld", path, (long)getpid()) : NULL;
    if (draft && (json_dump_file(record, draft, JSON_COMPACT) != 0 || rename(draft, path) != 0)) {
        unlink(draft);
    }
    free(draft);
    free(path);
    json_decref(record);
}

json_t *recall_program(const char *pool)
{
    char *path = strchr(pool, '/') ? NULL : record_path(pool, ".json");
    json_t *record = path ? json_load_file(path, 0, NULL) : NULL;
    free(path);
    return record;
}
