/* The commands that send a file: run, submit, check and upload. */
#include <stdlib.h>
#include <string.h>

#include "clients/cli/cli.h"
#include "formats/document.h"

enum { MOST_NAME_BYTES = 200 };

static const char submit_path[] = "/v1/jobs", check_path[] = "/v1/jobs?dry_run=true";

typedef struct {
    const char *path;
    buffer file;
    overrides changes;
    reuse_plan reuse;
    json_t *replies; /* one for each variant */
} batch;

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
static exit_code make_variant(const batch *work, size_t variant, json_t **spec)
{
    if (work->changes.count == 0 && !reuse_is_wanted(&work->reuse)) {
        return EXIT_DONE;
    }
    document_error error;
    if (document_decode(work->file.bytes, work->file.size, spec, &error) != DOCUMENT_OK) {
        return complain(EXIT_BAD_INPUT, "%s, line %d, column %d: %s", work->path, error.line,
                        error.column, error.detail);
    }
    const exit_code code = overrides_apply(&work->changes, variant, *spec);
    if (code == EXIT_DONE && work->changes.variants > 1) {
        name_variant(&work->changes, variant, *spec);
    }
    return code == EXIT_DONE && reuse_is_wanted(&work->reuse) ? reuse_apply(&work->reuse, *spec)
                                                              : code;
}

/* Posts the variant after those that have a reply, and keeps its reply. */
static exit_code post_next(const invocation *call, batch *work, const char *path)
{
    json_t *spec = NULL, *reply = NULL;
    exit_code code = make_variant(work, json_array_size(work->replies), &spec);
    if (code == EXIT_DONE) {
        buffer changed = {0};
        changed.bytes = spec ? need(document_encode(spec, &changed.size)) : NULL;
        code = exchange_json(call, &(request){"POST", path, .body = spec ? &changed : &work->file},
                             &reply);
        free(changed.bytes);
    }
    if (reply) {
        reuse_note(&work->reuse, spec, reply);
        need(json_array_append_new(work->replies, reply) ? NULL : reply);
    }
    json_decref(spec);
    return code;
}

static exit_code post_all(const invocation *call, batch *work, const char *path)
{
    exit_code code = EXIT_DONE;
    while (code == EXIT_DONE && json_array_size(work->replies) < work->changes.variants) {
        code = post_next(call, work, path);
    }
    return code;
}

static exit_code batch_open(const invocation *call, batch *work)
{
    *work = (batch){.path = call->operands[0], .replies = need(json_array())};
    exit_code code = overrides_parse(&call->sets, &work->changes);
    if (code == EXIT_DONE) {
        code = reuse_parse(&call->reuses, &work->reuse);
    }
    return code == EXIT_DONE ? read_file(work->path, &work->file) : code;
}

/* A sweep is checked whole first, so that a bad value leaves no jobs behind. */
static exit_code check_sweep(const invocation *call, batch *work)
{
    const exit_code code =
        work->changes.variants > 1 ? post_all(call, work, check_path) : EXIT_DONE;
    json_array_clear(work->replies);
    return code;
}

static void name_submitted(const batch *work, const char *fate)
{
    for (size_t i = 0; i < json_array_size(work->replies); i++) {
        complain(EXIT_DONE, "job %s was submitted before that%s",
                 text_at(json_array_get(work->replies, i), "id"), fate);
    }
}

static exit_code submit_all(const invocation *call, batch *work)
{
    exit_code code = check_sweep(call, work);
    if (code == EXIT_DONE) {
        code = post_all(call, work, submit_path);
    }
    if (code != EXIT_DONE) {
        name_submitted(work, ", and goes on");
    }
    return code;
}

static void batch_release(batch *work)
{
    free(work->file.bytes);
    overrides_release(&work->changes);
    reuse_release(&work->reuse);
    json_decref(work->replies);
}

static void print_replies(const batch *work)
{
    print_json(work->changes.variants > 1 ? work->replies : json_array_get(work->replies, 0));
}

exit_code command_check(const invocation *call)
{
    batch work;
    exit_code code = batch_open(call, &work);
    if (code == EXIT_DONE) {
        code = post_all(call, &work, check_path);
    }
    if (code == EXIT_DONE && call->json) {
        print_replies(&work);
    } else if (code == EXIT_DONE) {
        for (size_t i = 0; i < work.changes.variants; i++) {
            print_warnings(stdout, json_object_get(json_array_get(work.replies, i), "warnings"));
        }
        puts("The spec is valid.");
    }
    batch_release(&work);
    return code;
}

exit_code command_submit(const invocation *call)
{
    batch work;
    exit_code code = batch_open(call, &work);
    if (code == EXIT_DONE && work.reuse.chained) {
        code = complain(EXIT_BAD_INPUT, "--reuse sweep must wait for each job, so use tailopt run");
    } else if (code == EXIT_DONE) {
        code = submit_all(call, &work);
    }
    if (code == EXIT_DONE && call->json) {
        print_replies(&work);
    } else if (code == EXIT_DONE) {
        for (size_t i = 0; i < work.changes.variants; i++) {
            const json_t *job = json_array_get(work.replies, i);
            print_warnings(stderr, json_object_get(job, "warnings"));
            puts(text_at(job, "id"));
        }
    }
    batch_release(&work);
    return code;
}

/* Puts the job's final form in the place of its first. */
static exit_code await_variant(const invocation *call, batch *work, size_t variant)
{
    json_t *ended = NULL;
    const exit_code code =
        await_job(call, text_at(json_array_get(work->replies, variant), "id"),
                  work->changes.variants - json_array_size(work->replies), &ended);
    if (code == EXIT_DONE) {
        json_array_set_new(work->replies, variant, ended);
    }
    return code;
}

static exit_code run_together(const invocation *call, batch *work)
{
    exit_code code = submit_all(call, work);
    for (size_t i = 0; i < work->changes.variants && code == EXIT_DONE; i++) {
        code = await_variant(call, work, i);
    }
    return code;
}

static exit_code run_in_turn(const invocation *call, batch *work)
{
    exit_code code = check_sweep(call, work);
    for (size_t i = 0; i < work->changes.variants && code == EXIT_DONE; i++) {
        code = post_next(call, work, submit_path);
        if (code == EXIT_DONE) {
            code = await_variant(call, work, i);
        }
    }
    if (code != EXIT_DONE) {
        name_submitted(work, "");
    }
    return code;
}

exit_code command_run(const invocation *call)
{
    batch work;
    exit_code code = batch_open(call, &work);
    if (code == EXIT_DONE) {
        code = work.reuse.chained ? run_in_turn(call, &work) : run_together(call, &work);
    }
    if (code == EXIT_DONE) {
        if (call->json) {
            print_replies(&work);
        } else if (work.changes.variants > 1) {
            print_sweep(&work.changes, work.replies);
        } else {
            print_job(json_array_get(work.replies, 0));
        }
        for (size_t i = 0; i < work.changes.variants && code == EXIT_DONE; i++) {
            code = job_outcome(json_array_get(work.replies, i));
        }
    }
    batch_release(&work);
    return code;
}

static exit_code make_upload_path(const invocation *call, char **path)
{
    const char *slash = strrchr(call->operands[0], '/');
    const char *name = slash ? slash + 1 : call->operands[0];
    const char *separator = "?";
    *path = path_append(NULL, "/v1/datasets", "");
    for (size_t i = 0; i < call->reads.count; i++, separator = "&") {
        const char *option = call->reads.items[i];
        const size_t length = strcspn(option, "=");
        if (!option[length]) {
            return complain(EXIT_BAD_INPUT, "--read %s: write OPTION=VALUE, as in decimal=comma",
                            option);
        }
        char *key = need(strndup(option, length));
        name = strcmp(key, "name") == 0 ? "-" : name;
        *path = path_append(path_append(*path, separator, key), "=", option + length + 1);
        free(key);
    }
    json_t *as_text = json_string(name);
    if (as_text && strcmp(name, "-") != 0 && strlen(name) <= MOST_NAME_BYTES) {
        *path = path_append(path_append(*path, separator, "name"), "=", name);
    }
    json_decref(as_text);
    return EXIT_DONE;
}

static void describe_dataset(json_t *uploaded)
{
    json_t *columns = json_object_get(uploaded, "columns");
    fprintf(stderr, "%.0f rows of %zu columns:", number_at(uploaded, "rows"),
            json_array_size(columns));
    for (size_t i = 0; i < json_array_size(columns); i++) {
        const char *label = json_string_value(json_array_get(columns, i));
        fputs(i > 0 ? ", " : " ", stderr);
        print_plain(stderr, label ? label : "", 0);
    }
    fputs("\nRead as:\n", stderr);
    json_t *read_as = json_object_get(uploaded, "read_as");
    for (void *at = json_object_iter(read_as); at; at = json_object_iter_next(read_as, at)) {
        char *value = need(document_encode(json_object_iter_value(at), NULL));
        char *line = text_printf("  %s: %s", json_object_iter_key(at), value);
        print_plain(stderr, line, 0);
        fputc('\n', stderr);
        free(line);
        free(value);
    }
    print_warnings(stderr, json_object_get(uploaded, "warnings"));
}

exit_code command_upload(const invocation *call)
{
    buffer file = {0};
    char *path = NULL;
    json_t *uploaded = NULL;
    exit_code code = make_upload_path(call, &path);
    if (code == EXIT_DONE) {
        code = read_file(call->operands[0], &file);
    }
    if (code == EXIT_DONE) {
        code = exchange_json(call, &(request){"POST", path, .body = &file}, &uploaded);
    }
    if (code == EXIT_DONE && call->json) {
        print_json(uploaded);
    } else if (code == EXIT_DONE) {
        describe_dataset(uploaded);
        puts(text_at(uploaded, "id"));
    }
    json_decref(uploaded);
    free(path);
    free(file.bytes);
    return code;
}
