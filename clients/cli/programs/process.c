#include "clients/cli/programs/process.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "clients/cli/support.h"

/* After SIGTERM, a solver has this long to return its licence, or to end its ranks elsewhere. */
static const double GRACE_SECONDS = 2;
enum { PAUSE_MILLISECONDS = 10, OPEN_FOLDERS = 16 };

typedef struct {
    size_t slot;
    unsigned long number;
    long session; /* 0 while it has no process */
} note;

/* ---- Ending sessions ---- */

static bool is_zombie(const char *pid)
{
    char path[300], line[512] = "";
    snprintf(path, sizeof path, "/proc/%s/stat", pid);
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    const bool is_read = file >= 0 && read(file, line, sizeof line - 1) > 0;
    if (file >= 0) {
        close(file);
    }
    const char *name_end = strrchr(line, ')');
    return !is_read || (name_end && strncmp(name_end, ") Z", 3) == 0);
}

/* Whether any process of the session lives. Launchers such as mpirun leave the process group. */
static bool signal_session(pid_t session, int number)
{
    bool lives = false;
    DIR *processes = opendir("/proc");
    for (const struct dirent *entry; processes && (entry = readdir(processes));) {
        const pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);
        if (pid > 0 && getsid(pid) == session && !is_zombie(entry->d_name)) {
            lives |= getpgid(pid) == session || kill(pid, number) == 0;
        }
    }
    if (processes) {
        closedir(processes);
    }
    kill(-session, number);
    return lives;
}

static bool signal_all(const note *runs, size_t count, int number)
{
    bool lives = false;
    for (size_t i = 0; i < count; i++) {
        lives |= runs[i].session > 0 && signal_session((pid_t)runs[i].session, number);
    }
    return lives;
}

static void end_sessions(const note *runs, size_t count)
{
    const double began = seconds_now();
    for (int number = SIGTERM;
         signal_all(runs, count, number) && seconds_now() < began + 2 * GRACE_SECONDS;) {
        poll(NULL, 0, PAUSE_MILLISECONDS);
        number = seconds_now() < began + GRACE_SECONDS ? 0 : SIGKILL;
    }
}

/* ---- The guardian ---- */

static int remove_entry(const char *path, const struct stat *found, int kind, struct FTW *place)
{
    (void)found, (void)kind, (void)place;
    remove(path);
    return 0;
}

void remove_tree(const char *path)
{
    nftw(path, remove_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
}

char *guard_folder(const guard *watch, unsigned long number)
{
    return text_printf("%s/%lu", watch->root, number);
}

/* It must hold none of the command's locks and connections, nor get its terminal's signals. */
static void stand_apart(int lifeline)
{
    setsid();
    prctl(PR_SET_NAME, "run-guardian");
    signal(SIGTERM, SIG_IGN);
    dup2(lifeline, STDIN_FILENO);
    closefrom(STDERR_FILENO + 1);
}

static void keep_watch(const guard *watch)
{
    static note runs[MOST_SLOTS];
    note told;
    for (ssize_t size; (size = read(STDIN_FILENO, &told, sizeof told)) != 0;) {
        if (size == sizeof told) {
            runs[told.slot] = told;
        }
    }
    end_sessions(runs, MOST_SLOTS);
    for (size_t slot = 0; slot < MOST_SLOTS; slot++) {
        if (runs[slot].number > 0) {
            char *folder = guard_folder(watch, runs[slot].number);
            remove_tree(folder);
            free(folder);
        }
    }
    rmdir(watch->root);
}

bool guard_start(guard *watch)
{
    const char *scratch = getenv("TMPDIR");
    char *pattern = text_printf("%s/tailopt-XXXXXX", scratch && *scratch ? scratch : "/tmp");
    *watch = (guard){.root = mkdtemp(pattern) ? realpath(pattern, NULL) : NULL};
    free(pattern);
    int ends[2];
    if (!watch->root || pipe2(ends, O_CLOEXEC) != 0) {
        return false;
    }
    watch->guardian = fork();
    if (watch->guardian == 0) {
        stand_apart(ends[0]);
        keep_watch(watch);
        _exit(0);
    }
    watch->lifeline = ends[1];
    return close(ends[0]) == 0 && watch->guardian > 0;
}

void guard_stop(guard *watch)
{
    if (watch->guardian > 0) {
        close(watch->lifeline);
        while (waitpid(watch->guardian, NULL, 0) < 0 && errno == EINTR) {
        }
    }
    free(watch->root);
    *watch = (guard){0};
}

static bool tell(const guard *watch, note told)
{
    return write(watch->lifeline, &told, sizeof told) == sizeof told;
}

void guard_note(const guard *watch, size_t slot, unsigned long number)
{
    tell(watch, (note){slot, number, 0});
}

/* ---- A run ---- */

static pthread_mutex_t starts = PTHREAD_MUTEX_INITIALIZER;

void process_hold_starts(bool held)
{
    (held ? pthread_mutex_lock : pthread_mutex_unlock)(&starts);
}

static bool redirect(int standard, const char *path, int flags)
{
    const int file = open(path, flags | O_CLOEXEC, 0644);
    return file >= 0 && dup2(file, standard) >= 0;
}

/* In the child of a process with threads, so it makes only system calls. The guardian cannot see
 * the end of the lifeline before it has this note. */
static void become(const launch *order)
{
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    const pid_t session = setsid();
    tell(order->watch, (note){order->slot, order->number, session});
    signal(SIGPIPE, SIG_DFL);
    if (chdir(order->folder) == 0 && redirect(STDIN_FILENO, "/dev/null", O_RDONLY) &&
        redirect(STDOUT_FILENO, order->output, O_WRONLY | O_CREAT | O_TRUNC) &&
        redirect(STDERR_FILENO, order->errors, O_WRONLY | O_CREAT | O_TRUNC)) {
        execvpe(order->command[0], (char *const *)order->command,
                (char *const *)order->environment);
    }
}

/* Sets *failure to the errno that kept the program from starting, or to 0. */
static pid_t start(const launch *order, int *failure)
{
    int ends[2] = {-1, -1};
    process_hold_starts(true);
    const pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (child == 0) {
        become(order);
        _exit(write(ends[1], &(int){errno}, sizeof(int)) < 0 ? 126 : 127);
    }
    *failure = child < 0 ? errno : 0;
    if (ends[0] >= 0) {
        close(ends[1]);
        while (read(ends[0], failure, sizeof *failure) < 0 && errno == EINTR) {
        }
        close(ends[0]);
    }
    process_hold_starts(false);
    return child;
}

static bool wait_for_news(int caller, int stop, int child, int milliseconds)
{
    struct pollfd watched[] = {{caller, POLLRDHUP, 0}, {stop, POLLIN, 0}, {child, POLLIN, 0}};
    return poll(watched, 3, milliseconds) > 0 && (watched[0].revents || watched[1].revents);
}

bool process_is_unwanted(int caller, int stop)
{
    return wait_for_news(caller, stop, -1, 0);
}

/* Leaves the child unreaped, so that its number, which is the session's, is given to no other. */
static process_end await(const launch *order, pid_t child)
{
    const int handle = (int)syscall(SYS_pidfd_open, child, 0); /* old kernels have none */
    const double deadline = seconds_now() + order->timeout_seconds;
    process_end end = {.how = PROCESS_TIMED_OUT};
    do {
        siginfo_t found = {0};
        if (wait_for_news(order->caller, order->stop, handle,
                          PAUSE_MILLISECONDS * (handle < 0 ? 1 : 10))) {
            end.how = PROCESS_ABANDONED;
        } else if (waitid(P_PID, (id_t)child, &found, WEXITED | WNOHANG | WNOWAIT) == 0 &&
                   found.si_pid) {
            end = (process_end){found.si_code == CLD_EXITED ? PROCESS_EXITED : PROCESS_KILLED,
                                found.si_status};
        }
    } while (end.how == PROCESS_TIMED_OUT && seconds_now() < deadline);
    if (handle >= 0) {
        close(handle);
    }
    return end;
}

process_end process_run(const launch *order)
{
    int failure = 0;
    const pid_t child = start(order, &failure);
    const process_end end =
        failure ? (process_end){PROCESS_UNSTARTED, failure} : await(order, child);
    if (child > 0) {
        end_sessions(&(note){.session = child}, 1);
        guard_note(order->watch, order->slot, order->number);
        kill(child, SIGKILL);
        while (waitpid(child, NULL, 0) < 0 && errno == EINTR) {
        }
    }
    return end;
}
