/* The commands that read and steer jobs. */
#include <stdlib.h>
#include <string.h>

#include "clients/cli/cli.h"

enum { PAGE = 100 };

bool lacked_workers(const json_t *job)
{
    return strcmp(text_at(json_object_get(job, "error"), "code"), "workers_unreachable") == 0;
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

void show_job(const invocation *call, json_t *job)
{
    if (call->json) {
        print_json(job);
    } else {
        print_job(job);
    }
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
        show_job(call, job);
    }
    json_decref(job);
    return code;
}

static void gather(json_t *entry, size_t index, void *entries)
{
    (void)index;
    append_new(entries, json_incref(entry));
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

exit_code steer_job(const invocation *call, const char *id, const char *action, const buffer *body)
{
    json_t *job = NULL;
    const exit_code code = ask_job(call, id, action, (request){"POST", .body = body}, &job);
    if (code == EXIT_DONE && call->json) {
        print_json(job);
    } else if (code == EXIT_DONE) {
        printf("Job %s is %s.\n", id, text_at(job, "state"));
    }
    json_decref(job);
    return code;
}

/* Tries every job, and returns the first failure. */
static exit_code steer(const invocation *call, const char *action)
{
    exit_code first = EXIT_DONE;
    for (size_t i = 0; i < call->operand_count; i++) {
        const exit_code code = steer_job(call, call->operands[i], action, NULL);
        first = first == EXIT_DONE ? code : first;
    }
    return first;
}

exit_code command_pause(const invocation *call)
{
    return steer(call, "/pause");
}

exit_code command_cancel(const invocation *call)
{
    return steer(call, "/cancel");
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
