/*
 * Runs' processes. Each starts a session of its own, and all of that session ends with the run.
 *
 * A guardian process knows the runs under way. If this one dies, even by SIGKILL, the guardian ends
 * them and removes their folders.
 */
#ifndef TAILOPT_PROGRAMS_PROCESS_H
#define TAILOPT_PROGRAMS_PROCESS_H

#include <stdbool.h>
#include <sys/types.h>

enum { MOST_SLOTS = 1024 };

typedef struct {
    char *root;   /* the folder of the runs' folders */
    int lifeline; /* a pipe, whose end of file sets the guardian to work */
    pid_t guardian;
} guard;

/* Call it before starting threads. False, with errno, if the folder or the process cannot be made.
 */
bool guard_start(guard *watch);
/* Removes the root, unless it keeps a folder. */
void guard_stop(guard *watch);
/* The folder of the run with this number; the caller frees it. */
char *guard_folder(const guard *watch, unsigned long number);
/* Says that a slot has this run, or none if the number is 0. */
void guard_note(const guard *watch, size_t slot, unsigned long number);
void remove_tree(const char *path);

typedef struct {
    const guard *watch;
    size_t slot;
    unsigned long number;
    const char *const *command, *const *environment;
    const char *folder, *output, *errors; /* the last two are files in the first */
    double timeout_seconds;
    int caller; /* a socket, or -1; the run is abandoned when it closes */
    int stop;   /* and when this becomes readable */
} launch;

typedef struct {
    enum {
        PROCESS_EXITED,
        PROCESS_KILLED,
        PROCESS_UNSTARTED,
        PROCESS_TIMED_OUT,
        PROCESS_ABANDONED
    } how;
    int code; /* the exit status, the signal, or errno */
} process_end;

process_end process_run(const launch *order);
bool process_is_unwanted(int caller, int stop);
/* A process that starts while a file is being written holds it open for a moment, in which the file
 * cannot be executed. So starts are held while a program is written. */
void process_hold_starts(bool held);

#endif
