/* Waiting for a job: its progress, the leases of its programs, and what an interrupt leaves. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "clients/cli/hosting.h"

enum { POLL_GAP_MICROSECONDS = 50000, LINE_BYTES = 512 };
/* Between the lines of progress that a log gets. */
static const double LOG_SECONDS = 10;

static char parting_words[400];

static void leave_at_once(int signal_number)
{
    (void)signal_number;
    const ssize_t written = write(STDERR_FILENO, parting_words, strlen(parting_words));
    (void)written;
    _exit(EXIT_INTERRUPTED);
}

static void choose_parting_words(const char *id, const vigil *keeping)
{
    if (keeping->job_stops) {
        snprintf(parting_words, sizeof parting_words,
                 "\nJob %.40s is interrupted, and keeps what it has paid for. To take it up, give "
                 "the same command again, or `tailopt resume %.40s`.\n",
                 id, id);
    } else {
        snprintf(
            parting_words, sizeof parting_words,
            "\nJob %.40s goes on. Follow it with `tailopt watch %.40s`, or stop it with `tailopt "
            "cancel %.40s`.\n%s",
            id, id, id,
            keeping->unsent > 0 ? "The rest of the sweep has not been submitted.\n" : "");
    }
}

bool has_ended(const json_t *job)
{
    const char *state = text_at(job, "state");
    return strcmp(state, "queued") != 0 && strcmp(state, "running") != 0 &&
           strcmp(state, "paused") != 0;
}

/* A line that wrapped could not be drawn over. */
static void draw_progress(const json_t *job)
{
    char line[LINE_BYTES];
    struct winsize window = {0};
    ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
    const size_t width = window.ws_col > 0 ? window.ws_col : 80;
    describe_progress(job, line, width < sizeof line ? width : sizeof line);
    fputc('\r', stderr);
    print_plain(stderr, line, 0);
    fputs("\033[K", stderr);
}

typedef struct {
    double began, when, evaluations;
    bool waited; /* it told of something that holds the job up */
} last_line;

static void log_progress(const json_t *job, last_line *last)
{
    const json_t *counts = json_object_get(job, "evaluations");
    const double evaluations = number_at(counts, "values") + number_at(counts, "validation");
    const bool waits = *text_at(json_object_get(job, "progress"), "waiting");
    const bool is_news =
        waits ? seconds_now() > last->began + 1 && !last->waited : evaluations > last->evaluations;
    if (is_news && (waits || seconds_now() >= last->when + LOG_SECONDS)) {
        char line[LINE_BYTES];
        describe_progress(job, line, sizeof line);
        print_plain(stderr, line, 0);
        fputc('\n', stderr);
        *last = (last_line){last->began, seconds_now(), evaluations, waits};
    }
}

static exit_code follow(const invocation *call, const char *id, hosting *host, json_t **job)
{
    const bool is_live = isatty(STDERR_FILENO);
    const bool has_programs = host || call->pool;
    last_line last = {.began = seconds_now(), .when = -LOG_SECONDS};
    exit_code code = EXIT_DONE;
    while (code == EXIT_DONE && !has_ended(*job) && !is_interrupted()) {
        if (is_live) {
            draw_progress(*job);
        } else if (has_programs) {
            log_progress(*job, &last);
        }
        json_decref(*job);
        code = ask_job(call, id, is_live || has_programs ? "?wait=0.2" : "?wait=20",
                       (request){.patient = true}, job);
        fputs(is_live && host && host->service.changed ? "\r\033[K" : "", stderr);
        code = code == EXIT_DONE && host ? hosting_renew(host, call) : code;
        if (code == EXIT_DONE && !has_ended(*job)) {
            usleep(POLL_GAP_MICROSECONDS);
        }
    }
    fputs(is_live ? "\r\033[K" : "", stderr);
    return code;
}

static void introduce(const invocation *call, const json_t *job)
{
    print_warnings(stderr, json_object_get(job, "warnings"));
    if (call->own.link) {
        fprintf(stderr, "Watch it at %s/#/job?id=%s&token=%s\n", call->url, text_at(job, "id"),
                call->token);
    }
}

exit_code await_job(const invocation *call, const char *id, const vigil *keeping, json_t **job)
{
    if (!keeping->host) {
        signal(SIGINT, SIG_DFL);
    }
    choose_parting_words(id, keeping);
    if (!keeping->host) {
        signal(SIGINT, leave_at_once);
    }
    exit_code code = ask_job(call, id, isatty(STDERR_FILENO) ? "?wait=0.5" : "", (request){0}, job);
    if (code == EXIT_DONE && isatty(STDERR_FILENO) && !has_ended(*job)) {
        introduce(call, *job);
    }
    code = code == EXIT_DONE ? follow(call, id, keeping->host, job) : code;
    if (!keeping->host) {
        signal(SIGINT, SIG_DFL);
    }
    if (is_interrupted() && (code != EXIT_DONE || !has_ended(*job))) {
        fputs(parting_words, stderr);
        code = EXIT_INTERRUPTED;
    }
    if (code != EXIT_DONE) {
        json_decref(*job);
        *job = NULL;
    }
    return code;
}

void put_aside(const invocation *call, const char *id)
{
    json_t *job = NULL;
    ask_job(call, id, "/pause", (request){"POST", .spared = SPARE_ALL}, &job);
    json_decref(job);
}
