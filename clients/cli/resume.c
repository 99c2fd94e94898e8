/* tailopt resume and tailopt watch. A job whose programs `tailopt run` served needs them again. */
#include <stdlib.h>
#include <string.h>

#include "clients/cli/hosting.h"
#include "clients/cli/records.h"
#include "formats/document.h"

static bool is_made_up(const char *pool, const char *prefix)
{
    return strncmp(pool, prefix, strlen(prefix)) == 0 &&
           strspn(pool + strlen(prefix), "0123456789abcdef") == sizeof(fingerprint) - 1;
}

/* The name of the ticket in the simulator's pool, or NULL. */
static const char *ticket_of(const json_t *simulator)
{
    const char *pool = text_at(simulator, "pool");
    return is_made_up(pool, OWN_POOL) ? pool + strlen(OWN_POOL) : NULL;
}

/* Python's `optimize` serves the first simulator, or else the objective, from a pool of its own. */
static exit_code refuse_if_function_has_gone(const invocation *call, const char *id,
                                             const json_t *spec)
{
    static const char PREFIX[] = "python-";
    const char *pool =
        text_at(json_object_get(json_object_get(spec, "objective"), "model"), "pool");
    pool = *pool ? pool : text_at(json_array_get(json_object_get(spec, "simulators"), 0), "pool");
    if (!is_made_up(pool, PREFIX)) {
        return EXIT_DONE;
    }
    char *path = path_append(path_append(NULL, "/v1/pools/", pool), "/workers", "");
    json_t *members = NULL;
    exit_code code = exchange_json(call, &(request){.path = path}, &members);
    if (code == EXIT_DONE && json_array_size(json_object_get(members, "workers")) == 0) {
        code = complain(EXIT_NO_SUCH_JOB,
                        "job %s needs its Python function; call optimize as before, "
                        "with resume=%s",
                        id, id);
    }
    json_decref(members);
    free(path);
    return code;
}

/* The job's simulators that are programs, unless a command is serving them now. */
static exit_code find_unserved(const invocation *call, const char *id, json_t **unserved)
{
    json_t *spec = NULL;
    exit_code code = ask_job(call, id, "/spec", (request){0}, &spec);
    const json_t *simulators = json_object_get(spec, "simulators");
    *unserved = need(json_array());
    for (size_t k = 0; k < json_array_size(simulators); k++) {
        json_t *simulator = json_array_get(simulators, k);
        if (ticket_of(simulator) && ticket_claim(ticket_of(simulator))) {
            append_new(*unserved, json_incref(simulator));
        }
    }
    code = code == EXIT_DONE ? refuse_if_function_has_gone(call, id, spec) : code;
    json_decref(spec);
    return code;
}

static exit_code recall(hosting *host, const char *id, const json_t *simulator)
{
    const char *digest = text_at(json_object_get(simulator, "config"), "program");
    json_t *record = recall_program(text_at(simulator, "pool"));
    if (!record) {
        return complain(EXIT_NO_SUCH_JOB,
                        "job %s runs a program that you have not run here; resume it as the user, "
                        "and on the machine, that started it",
                        id);
    }
    exit_code code =
        hosting_add(host, json_object_get(record, "spec"), 0, text_at(record, "folder"));
    const size_t index = host->service.count - 1;
    json_array_set(host->pools, index, json_object_get(simulator, "pool"));
    if (code == EXIT_DONE && strcmp(host->service.programs[index]->digest.text, digest) != 0) {
        code = complain(EXIT_BAD_INPUT,
                        "the program's files in %s have changed since job %s began; undo that, or "
                        "start a new job with tailopt run",
                        text_at(record, "folder"), id);
    }
    json_decref(record);
    return code;
}

static exit_code await_and_show(const invocation *call, const char *id, const vigil *keeping)
{
    json_t *job = NULL;
    exit_code code = await_job(call, id, keeping, &job);
    if (code == EXIT_DONE) {
        show_job(call, job);
        code = job_outcome(job);
    }
    json_decref(job);
    return code;
}

/* The pause lets a job that a killed command left under way take new limits. */
static exit_code resume_hosted(const invocation *call, const char *id, const json_t *simulators,
                               const buffer *limits)
{
    hosting host = {0};
    json_t *job = NULL;
    exit_code code = EXIT_DONE;
    for (size_t k = 0; k < json_array_size(simulators) && code == EXIT_DONE; k++) {
        code = recall(&host, id, json_array_get(simulators, k));
    }
    code = code == EXIT_DONE ? hosting_serve_daemon(&host, call, NULL) : code;
    code = code == EXIT_DONE ? hosting_renew(&host, call) : code;
    if (code == EXIT_DONE) {
        catch_interrupts();
        put_aside(call, id);
        code = ask_job(call, id, "/resume", (request){"POST", .body = limits}, &job);
    }
    code = code == EXIT_DONE ? await_and_show(call, id, &(vigil){&host, .job_stops = true}) : code;
    if (code == EXIT_INTERRUPTED || host.service.changed) {
        put_aside(call, id);
    }
    json_decref(job);
    hosting_release(&host, call);
    return code;
}

/* A private daemon leaves the jobs that it finds at its start queued, until they are resumed. */
static bool is_asleep(const invocation *call, const char *id)
{
    json_t *job = NULL;
    if (call->own.link) {
        ask_job(call, id, "", (request){.spared = SPARE_ALL}, &job);
    }
    const bool is_queued = strcmp(text_at(job, "state"), "queued") == 0;
    json_decref(job);
    return is_queued;
}

static exit_code resume_job(const invocation *call, const char *id, const buffer *limits)
{
    json_t *unserved = NULL;
    exit_code code = find_unserved(call, id, &unserved);
    if (code == EXIT_DONE && json_array_size(unserved) > 0) {
        code = resume_hosted(call, id, unserved, limits);
    } else if (code == EXIT_DONE) {
        if (limits && is_asleep(call, id)) {
            put_aside(call, id);
        }
        code = steer_job(call, id, "/resume", limits);
        private_stay(&call->own);
    }
    json_decref(unserved);
    return code;
}

static exit_code read_limits(const invocation *call, buffer *body)
{
    overrides changes;
    json_t *limits = need(json_object());
    exit_code code = overrides_parse(&call->sets, &changes);
    if (code == EXIT_DONE && changes.variants > 1) {
        code = complain(EXIT_BAD_INPUT, "resume takes one value for each --set");
    }
    code = code == EXIT_DONE ? overrides_apply(&changes, 0, limits) : code;
    if (code == EXIT_DONE && changes.count > 0) {
        body->bytes = need(document_encode(limits, &body->size));
    }
    json_decref(limits);
    overrides_release(&changes);
    return code;
}

exit_code command_resume(const invocation *call)
{
    buffer limits = {0};
    const exit_code usage = read_limits(call, &limits);
    exit_code first = usage;
    for (size_t i = 0; i < call->operand_count && usage == EXIT_DONE && !is_interrupted(); i++) {
        const exit_code code = resume_job(call, call->operands[i], limits.bytes ? &limits : NULL);
        first = first == EXIT_DONE ? code : first;
    }
    buffer_release(&limits);
    return first;
}

static exit_code wake(const invocation *call, const char *id)
{
    json_t *job = NULL, *unserved = NULL, *woken = NULL;
    exit_code code = ask_job(call, id, "", (request){0}, &job);
    code = code == EXIT_DONE && !has_ended(job) ? find_unserved(call, id, &unserved) : code;
    if (json_array_size(unserved) > 0) {
        code = complain(EXIT_NO_SUCH_JOB,
                        "job %s was interrupted, and nothing runs its program; take it up with "
                        "`tailopt resume %s`",
                        id, id);
    } else if (code == EXIT_DONE && strcmp(text_at(job, "state"), "queued") == 0) {
        ask_job(call, id, "/resume", (request){"POST", .spared = SPARE_ALL}, &woken);
        private_stay(&call->own);
    }
    json_decref(job);
    json_decref(unserved);
    json_decref(woken);
    return code;
}

exit_code command_watch(const invocation *call)
{
    const exit_code code = call->own.link ? wake(call, call->operands[0]) : EXIT_DONE;
    return code == EXIT_DONE ? await_and_show(call, call->operands[0], &(vigil){0}) : code;
}
