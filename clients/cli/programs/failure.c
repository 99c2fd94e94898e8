#include "clients/cli/programs/failure.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    MESSAGE_BYTES = 480, /* the daemon keeps a little more of a run's error */
    LEAST_LOG_BYTES = 80,
    TAIL_BYTES = 4096
};

char *explain_end(const program *what, process_end end)
{
    switch (end.how) {
    case PROCESS_UNSTARTED:
        return text_printf("cannot start %s: %s", what->command[0], strerror(end.code));
    case PROCESS_KILLED:
        return text_printf("the command was ended by signal %d (%s)", end.code,
                           strsignal(end.code));
    case PROCESS_TIMED_OUT:
        return text_printf("the command took over timeout_seconds, %g s, and was ended",
                           what->timeout_seconds);
    default:
        return end.code == 0 ? NULL : text_printf("the command exited with status %d", end.code);
    }
}

/* The end of a log on one line, in up to `room` bytes. */
static char *read_tail(const char *folder, const char *name, size_t room)
{
    char *path = text_printf("%s/%s", folder, name), tail[TAIL_BYTES + 1];
    const int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    const off_t end = file < 0 ? 0 : lseek(file, 0, SEEK_END);
    const ssize_t size =
        end <= 0 ? 0 : pread(file, tail, TAIL_BYTES, end > TAIL_BYTES ? end - TAIL_BYTES : 0);
    size_t kept = 0;
    for (ssize_t i = 0; i < size; i++) {
        const bool is_blank = (unsigned char)tail[i] <= ' ';
        if (tail[i] && (!is_blank || (kept > 0 && tail[kept - 1] != ' '))) {
            tail[kept++] = (char)(is_blank ? ' ' : tail[i]);
        }
    }
    kept -= kept > 0 && tail[kept - 1] == ' ';
    tail[kept] = '\0';
    if (file >= 0) {
        close(file);
    }
    free(path);
    return text_printf("%s%s", kept > room ? "..." : "",
                       tail + (kept > room ? kept - room + 3 : 0));
}

/* Standard error gets up to half of the room that is left, and all of it if it is alone. */
static void add_log(buffer *message, const char *folder)
{
    const size_t used = message->size + strlen("; its log ends:  | ");
    const size_t room =
        used + LEAST_LOG_BYTES < MESSAGE_BYTES ? MESSAGE_BYTES - used : LEAST_LOG_BYTES;
    char *half = read_tail(folder, STANDARD_OUTPUT, room / 2);
    char *errors = read_tail(folder, STANDARD_ERROR, room - strlen(half));
    char *output =
        read_tail(folder, STANDARD_OUTPUT, room - strlen(errors) > 3 ? room - strlen(errors) : 3);
    if (*output || *errors) {
        buffer_format(message, "; its log ends: %s%s%s", output, *output && *errors ? " | " : "",
                      errors);
    }
    free(half);
    free(errors);
    free(output);
}

json_t *describe_failure(const program *what, const char *fault, const char *folder, bool is_kept)
{
    buffer message = {0};
    char *missing = command_advice(what, folder);
    buffer_text(&message, fault);
    if (missing) {
        buffer_format(&message, "; %s", missing);
    }
    buffer_format(&message, is_kept ? "; see %s" : "; too many have failed to keep %s", folder);
    add_log(&message, folder);
    json_t *text = json_text(need(message.bytes));
    buffer_release(&message);
    free(missing);
    return text;
}
