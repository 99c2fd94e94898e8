/* The commands that read and steer jobs. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "clients/cli/cli.h"
#include "formats/document.h"

enum { PAGE = 100, POLL_GAP_MICROSECONDS = 50000 };

static char parting_words[320];

static void leave_running(int signal_number)
{
    (void)signal_number;
    const ssize_t written = write(STDERR_FILENO, parting_words, strlen(parting_words));
    (void)written;
    _exit(EXIT_INTERRUPTED);
}

static exit_code ask_job(const invocation *call, const char *id, const char *rest, request asked,
                         json_t **reply)
{
    char *path = job_path(id, rest);
    asked.path = path;
    const exit_code code = exchange_json(call, &asked, reply);
    free(path);
    return code;
}

static bool has_ended(const json_t *job)
{
    const char *state = text_at(job, "state");
    return strcmp(state, "queued") != 0 && strcmp(state, "running") != 0 &&
           strcmp(state, "paused") != 0;
}

exit_code job_outcome(const json_t *job)
{
    const char *state = text_at(job, "state");
    const json_t *check = json_object_get(json_object_get(job, "result"), "gradient_check");
    if (strcmp(state, "succeeded") == 0 && !json_is_false(json_object_get(check, "passed"))) {
        return EXIT_DONE;
    }
    return strcmp(state, "cancelled") == 0 ? EXIT_CANCELLED : EXIT_JOB_FAILED;
}

/* A line that wrapped could not be drawn over. */
static void draw_progress(const json_t *job)
{
    char line[512];
    struct winsize window = {0};
    ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
    const size_t width = window.ws_col > 0 ? window.ws_col : 80;
    describe_progress(job, line, width < sizeof line ? width : sizeof line);
    fputc('\r', stderr);
    print_plain(stderr, line, 0);
    fputs("\033[K", stderr);
}

exit_code await_job(const invocation *call, const char *id, size_t unsent, json_t **job)
{
    const bool is_live = isatty(STDERR_FILENO);
    signal(SIGINT, SIG_DFL);
    snprintf(parting_words, sizeof parting_words,
             "\nJob %.40s goes on. Follow it with `tailopt watch %.40s`, or stop it with `tailopt "
             "cancel %.40s`.\n%s",
             id, id, id, unsent > 0 ? "The rest of the sweep has not been submitted.\n" : "");
    signal(SIGINT, leave_running);
    exit_code code = ask_job(call, id, "", (request){0}, job);
    if (code == EXIT_DONE && is_live && !has_ended(*job)) {
        print_warnings(stderr, json_object_get(*job, "warnings"));
    }
    while (code == EXIT_DONE && !has_ended(*job)) {
        if (is_live) {
            draw_progress(*job);
        }
        json_decref(*job);
        code =
            ask_job(call, id, is_live ? "?wait=0.2" : "?wait=20", (request){.patient = true}, job);
        if (code == EXIT_DONE && !has_ended(*job)) {
            usleep(POLL_GAP_MICROSECONDS);
        }
    }
    fputs(is_live ? "\r\033[K" : "", stderr);
    signal(SIGINT, SIG_DFL);
    return code;
}

static void show(const invocation *call, json_t *job)
{
    if (call->json) {
        print_json(job);
    } else {
        print_job(job);
    }
}

exit_code command_watch(const invocation *call)
{
    json_t *job = NULL;
    exit_code code = await_job(call, call->operands[0], 0, &job);
    if (code == EXIT_DONE) {
        show(call, job);
        code = job_outcome(job);
    }
    json_decref(job);
    return code;
}

exit_code relay(const invocation *call, const char *rest)
{
    char *path = job_path(call->operands[0], rest);
    buffer reply;
    const exit_code code = exchange(call, &(request){.path = path, .out = stdout}, &reply);
    if (reply.size > 0) {
        fputs(reply.bytes[reply.size - 1] == '\n' ? "" : "\n", stdout);
    }
    free(reply.bytes);
    free(path);
    return code;
}

exit_code command_show(const invocation *call)
{
    if (call->spec) {
        return relay(call, "/spec");
    }
    json_t *job = NULL;
    const exit_code code = ask_job(call, call->operands[0], "", (request){0}, &job);
    if (code == EXIT_DONE) {
        show(call, job);
    }
    json_decref(job);
    return code;
}

static void gather(json_t *entry, size_t index, void *entries)
{
    (void)index;
    need(json_array_append(entries, entry) ? NULL : entries);
}

static exit_code print_pages(const invocation *call, char *path, const char *key, size_t most,
                             void (*print)(const json_t *entries))
{
    json_t *whole = need(json_pack("{s[]}", key));
    listing entries = {
        .key = key, .most = most, .take = gather, .context = json_object_get(whole, key)};
    const exit_code code = read_pages(call, path, &entries);
    if (code == EXIT_DONE && call->json) {
        print_json(whole);
    } else if (code == EXIT_DONE) {
        print(entries.context);
    }
    json_decref(whole);
    free(path);
    return code;
}

exit_code command_list(const invocation *call)
{
    char *path = text_printf("/v1/jobs?limit=%lu", call->limit < PAGE ? call->limit : PAGE);
    if (call->state) {
        path = path_append(path, "&state=", call->state);
    }
    return print_pages(call, path, "jobs", call->limit, print_jobs);
}

exit_code command_logs(const invocation *call)
{
    if (call->csv) {
        return relay(call, "/iterations?format=csv");
    }
    return print_pages(call, job_path(call->operands[0], "/iterations?limit=1000"), "iterations",
                       SIZE_MAX, print_iterations);
}

/* Tries every job, and returns the first failure. */
static exit_code steer(const invocation *call, const char *action, const buffer *body)
{
    exit_code first = EXIT_DONE;
    for (size_t i = 0; i < call->operand_count; i++) {
        json_t *job = NULL;
        const exit_code code =
            ask_job(call, call->operands[i], action, (request){"POST", .body = body}, &job);
        if (code == EXIT_DONE && call->json) {
            print_json(job);
        } else if (code == EXIT_DONE) {
            printf("Job %s is %s.\n", call->operands[i], text_at(job, "state"));
        }
        json_decref(job);
        first = first == EXIT_DONE ? code : first;
    }
    return first;
}

exit_code command_pause(const invocation *call)
{
    return steer(call, "/pause", NULL);
}

exit_code command_cancel(const invocation *call)
{
    return steer(call, "/cancel", NULL);
}

exit_code command_resume(const invocation *call)
{
    overrides changes;
    json_t *limits = need(json_object());
    exit_code code = overrides_parse(&call->sets, &changes);
    if (code == EXIT_DONE && changes.variants > 1) {
        code = complain(EXIT_BAD_INPUT, "resume takes one value for each --set");
    }
    if (code == EXIT_DONE) {
        code = overrides_apply(&changes, 0, limits);
    }
    if (code == EXIT_DONE) {
        buffer body = {0};
        body.bytes = need(document_encode(limits, &body.size));
        code = steer(call, "/resume", changes.count > 0 ? &body : NULL);
        free(body.bytes);
    }
    json_decref(limits);
    overrides_release(&changes);
    return code;
}

exit_code command_delete(const invocation *call)
{
    exit_code first = EXIT_DONE;
    for (size_t i = 0; i < call->operand_count; i++) {
        char *path = job_path(call->operands[i], "");
        buffer reply;
        const exit_code code = exchange(call, &(request){"DELETE", .path = path}, &reply);
        if (code == EXIT_DONE && !call->json) {
            printf("Job %s is deleted.\n", call->operands[i]);
        }
        free(reply.bytes);
        free(path);
        first = first == EXIT_DONE ? code : first;
    }
    return first;
}
