#include "clients/cli/batch.h"

#include <stdlib.h>
#include <string.h>

#include "formats/document.h"

enum { MOST_NAME_BYTES = 200 };

/* The jobs of a sweep are named after their values, so that lists and plots tell them apart. */
static void name_variant(const overrides *changes, size_t variant, json_t *spec)
{
    const char *name = text_at(spec, "name");
    char *description = overrides_describe(changes, variant);
    char *longer = text_printf("%s%s%s", name, *name ? " " : "", description);
    if (strlen(longer) <= MOST_NAME_BYTES) {
        json_object_set_new(spec, "name", need(json_string(longer)));
    }
    free(longer);
    free(description);
}

/* The spec is NULL if the file is to be sent as it is. */
static exit_code make_variant(batch *work, size_t variant, json_t **spec)
{
    const bool reuses = reuse_is_wanted(&work->reuse);
    if (work->changes.count == 0 && !reuses && !may_have_programs(&work->file)) {
        return EXIT_DONE;
    }
    document_error error;
    if (document_decode(work->file.bytes, work->file.size, spec, &error) != DOCUMENT_OK) {
        return complain(EXIT_BAD_INPUT, "%s, line %d, column %d: %s", work->path, error.line,
                        error.column, error.detail);
    }
    exit_code code = overrides_apply(&work->changes, variant, *spec);
    if (code == EXIT_DONE && work->changes.variants > 1) {
        name_variant(&work->changes, variant, *spec);
    }
    if (code == EXIT_DONE) {
        code = hosting_translate(&work->host, work->path, work->pool, work->is_local, *spec);
    }
    return code == EXIT_DONE && reuses ? reuse_apply(&work->reuse, *spec) : code;
}

static exit_code read_programs(batch *work)
{
    exit_code code = EXIT_DONE;
    const bool may = work->changes.count > 0 || may_have_programs(&work->file);
    for (size_t i = 0; may && i < work->changes.variants && code == EXIT_DONE; i++) {
        json_t *spec = NULL;
        code = make_variant(work, i, &spec);
        json_decref(spec);
    }
    return code;
}

exit_code batch_open(const invocation *call, batch *work)
{
    *work = (batch){.path = call->operands[0],
                    .pool = text_printf("%s", call->pool ? call->pool : "local"),
                    .is_local = !call->pool,
                    .replies = need(json_array())};
    exit_code code = overrides_parse(&call->sets, &work->changes);
    code = code == EXIT_DONE ? reuse_parse(&call->reuses, &work->reuse) : code;
    code = code == EXIT_DONE ? read_file(work->path, &work->file) : code;
    code = code == EXIT_DONE ? read_programs(work) : code;
    if (code == EXIT_DONE && work->host.service.count == 0 && (call->pool || call->jobs)) {
        return complain(EXIT_BAD_INPUT,
                        "--%s is for a spec with a simulator that has a \"command\"",
                        call->pool ? "pool" : "jobs");
    }
    return code;
}

void batch_release(const invocation *call, batch *work)
{
    hosting_release(&work->host, call);
    buffer_release(&work->file);
    overrides_release(&work->changes);
    reuse_release(&work->reuse);
    json_decref(work->replies);
    free(work->pool);
}

exit_code batch_expect_program(const batch *work, const char *command)
{
    if (work->changes.variants > 1) {
        return complain(EXIT_BAD_INPUT, "%s takes one value for each --set", command);
    }
    return work->host.service.count > 0
               ? EXIT_DONE
               : complain(EXIT_BAD_INPUT, "%s needs a spec with a simulator that has a \"command\"",
                          command);
}

static bool was_given_up(const json_t *job)
{
    return has_ended(job) && strcmp(text_at(job, "state"), "succeeded") != 0 &&
           !lacked_workers(job);
}

static exit_code take_up(const invocation *call, json_t *job)
{
    const char *id = text_at(job, "id");
    if (has_ended(job) && !lacked_workers(job)) {
        return complain(EXIT_DONE, "job %s, which this command began earlier, has ended", id);
    }
    complain(EXIT_DONE, "taking up job %s, which this command began earlier", id);
    json_t *resumed = NULL;
    const exit_code code = ask_job(call, id, "/resume", (request){.method = "POST"}, &resumed);
    json_decref(resumed);
    return code;
}

/* A job of this key that has since failed or been cancelled is passed over. */
static exit_code post_once(const invocation *call, const batch *work, const buffer *body,
                           json_t **job)
{
    fingerprint key = {0};
    fingerprint_extend(&key, work->key, strlen(work->key));
    fingerprint_extend(&key, &(size_t){json_array_size(work->replies)}, sizeof(size_t));
    long status = 0;
    exit_code code = EXIT_DONE;
    do {
        if (*job) {
            complain(EXIT_DONE,
                     "starting afresh, since job %s is %s; `tailopt resume %s` would go on with it",
                     text_at(*job, "id"), text_at(*job, "state"), text_at(*job, "id"));
        }
        json_decref(*job);
        fingerprint_extend(&key, body->bytes, body->size);
        code = exchange_json(
            call, &(request){"POST", "/v1/jobs", body, .key = key.text, .status = &status}, job);
    } while (code == EXIT_DONE && status == 200 && was_given_up(*job));
    return code == EXIT_DONE && status == 200 ? take_up(call, *job) : code;
}

static exit_code post_next(const invocation *call, batch *work, const char *check_path)
{
    json_t *spec = NULL, *reply = NULL;
    exit_code code = make_variant(work, json_array_size(work->replies), &spec);
    if (code == EXIT_DONE) {
        buffer changed = {0};
        changed.bytes = spec ? need(document_encode(spec, &changed.size)) : NULL;
        const buffer *body = spec ? &changed : &work->file;
        code =
            work->key && !check_path
                ? post_once(call, work, body, &reply)
                : exchange_json(
                      call, &(request){"POST", check_path ? check_path : "/v1/jobs", .body = body},
                      &reply);
        free(changed.bytes);
    }
    if (reply) {
        reuse_note(&work->reuse, spec, reply);
        append_new(work->replies, reply);
        code = code == EXIT_DONE && check_path ? hosting_check(&work->host, reply) : code;
    }
    json_decref(spec);
    return code;
}

exit_code batch_check(const invocation *call, batch *work)
{
    exit_code code = EXIT_DONE;
    while (code == EXIT_DONE && json_array_size(work->replies) < work->changes.variants) {
        code = post_next(call, work,
                         work->host.service.count > 0 ? "/v1/jobs?dry_run=true&include=first_runs"
                                                      : "/v1/jobs?dry_run=true");
    }
    return code;
}

exit_code batch_submit_next(const invocation *call, batch *work)
{
    return post_next(call, work, NULL);
}

void batch_print_replies(const batch *work)
{
    print_json(work->changes.variants > 1 ? work->replies : json_array_get(work->replies, 0));
}
