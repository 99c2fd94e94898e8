#include "clients/cli/hosting.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>

#include "clients/cli/programs/deck.h"

/* Pools do not outlast the daemon, so this is also how long its restart leaves a job idle. */
static const double OWN_RENEWAL_SECONDS = 1, RENEWAL_SECONDS = 10;

enum { MOST_WARNINGS = 10 };

bool may_have_programs(const buffer *text)
{
    static const char FIELD[] = "\"command\"";
    return memmem(text->bytes, text->size, FIELD, strlen(FIELD)) ||
           memchr(text->bytes, 0, text->size);
}

exit_code hosting_add(hosting *host, const json_t *spec, size_t place, const char *folder)
{
    program_service *service = &host->service;
    host->pools = host->pools ? host->pools : need(json_array());
    append_new(host->pools, json_null());
    service->programs = need(realloc(service->programs, (service->count + 1) * sizeof(program *)));
    program *read = service->programs[service->count++] = need(malloc(sizeof *read));
    return program_read(spec, place, folder, read);
}

static exit_code add_beside(hosting *host, const json_t *spec, size_t place, const char *spec_path)
{
    char *path = need(strdup(spec_path)), *folder = realpath(dirname(path), NULL);
    const exit_code code = folder ? hosting_add(host, spec, place, folder)
                                  : complain(EXIT_BAD_INPUT, "cannot find the folder of %s: %s",
                                             spec_path, strerror(errno));
    free(folder);
    free(path);
    return code;
}

/* The variants of a sweep mostly state the same program, whose files are then read once. */
static exit_code find_or_add(hosting *host, const json_t *spec, size_t place, const char *spec_path,
                             size_t *index)
{
    json_t *stated =
        need(json_pack("[O, O?, O?]", json_array_get(json_object_get(spec, "simulators"), place),
                       json_object_get(spec, "variables"), json_object_get(spec, "uncertainty")));
    host->stated = host->stated ? host->stated : need(json_array());
    for (*index = 0; *index < json_array_size(host->stated); ++*index) {
        if (json_equal(json_array_get(host->stated, *index), stated)) {
            json_decref(stated);
            return EXIT_DONE;
        }
    }
    append_new(host->stated, stated);
    return add_beside(host, spec, place, spec_path);
}

static bool runs_alike(const program *one, const program *other)
{
    return strcmp(one->digest.text, other->digest.text) == 0 &&
           strcmp(one->name, other->name) == 0 && one->retries == other->retries &&
           one->is_seeded == other->is_seeded && one->timeout_seconds == other->timeout_seconds;
}

static const char *assign_pool(hosting *host, size_t index, const char *pool)
{
    program *const *programs = host->service.programs;
    size_t first = 0;
    while (first < index && !runs_alike(programs[first], programs[index])) {
        first++;
    }
    char *name = first == 0 ? text_printf("%s", pool) : text_printf("%s.%zu", pool, first);
    json_array_set_new(host->pools, first, need(json_text(name)));
    free(name);
    return json_string_value(json_array_get(host->pools, first));
}

void hosting_name_pools(hosting *host, const char *pool)
{
    for (size_t k = 0; k < host->service.count; k++) {
        assign_pool(host, k, pool);
    }
}

exit_code hosting_translate(hosting *host, const char *spec_path, const char *pool, bool is_local,
                            json_t *spec)
{
    json_t *simulators = json_object_get(spec, "simulators");
    exit_code code = EXIT_DONE;
    for (size_t place = 0; place < json_array_size(simulators) && code == EXIT_DONE; place++) {
        size_t index = 0;
        if (is_program(json_array_get(simulators, place)) &&
            (code = find_or_add(host, spec, place, spec_path, &index)) == EXIT_DONE) {
            json_array_set_new(simulators, place,
                               program_for_daemon(host->service.programs[index],
                                                  assign_pool(host, index, pool), is_local));
        }
    }
    return code;
}

const program *hosting_find(const hosting *host, const json_t *simulator)
{
    for (size_t k = 0; k < host->service.count; k++) {
        const char *pool = json_string_value(json_array_get(host->pools, k));
        if (pool && strcmp(pool, text_at(simulator, "pool")) == 0) {
            return host->service.programs[k];
        }
    }
    return NULL;
}

static void warn_once(hosting *host, const char *source, const json_t *doubts)
{
    host->warnings = host->warnings ? host->warnings : need(json_array());
    for (size_t i = 0; i < json_array_size(doubts); i++) {
        char *text = text_printf("%s%s%s", source, *source ? ", " : "",
                                 json_string_value(json_array_get(doubts, i)));
        json_t *warning = need(json_text(text));
        size_t k = 0;
        while (k < json_array_size(host->warnings) &&
               !json_equal(json_array_get(host->warnings, k), warning)) {
            k++;
        }
        if (k == json_array_size(host->warnings) && k < MOST_WARNINGS) {
            append_new(host->warnings, json_incref(warning));
        }
        json_decref(warning);
        free(text);
    }
}

void hosting_add_warnings(const hosting *host, json_t *job)
{
    json_array_extend(json_object_get(job, "warnings"), host->warnings);
}

static exit_code check_run(hosting *host, const program *what, const json_t *run)
{
    warn_once(host, "", what->warnings);
    run_order order;
    exit_code code = EXIT_DONE;
    const bool is_run = service_read_run(what, run, false, &order);
    for (const program_file *file = what->files; is_run && file && code == EXIT_DONE;
         file = file->next) {
        buffer filled = {0};
        json_t *doubts = need(json_array());
        char *fault =
            file->deck.bytes ? deck_fill(&file->deck, order.values, &filled, doubts) : NULL;
        code = fault ? program_fault(what, "%s, %s", file->target, fault) : EXIT_DONE;
        warn_once(host, file->target, doubts);
        json_decref(doubts);
        buffer_release(&filled);
        free(fault);
    }
    json_decref(order.values);
    return code;
}

exit_code hosting_check(hosting *host, json_t *checked)
{
    const json_t *simulators = json_object_get(json_object_get(checked, "spec"), "simulators");
    exit_code code = EXIT_DONE;
    for (size_t k = 0; k < json_array_size(simulators) && code == EXIT_DONE; k++) {
        const program *what = hosting_find(host, json_array_get(simulators, k));
        code =
            what ? check_run(host, what, json_array_get(json_object_get(checked, "first_runs"), k))
                 : code;
    }
    hosting_add_warnings(host, checked);
    return code;
}

/* ---- Serving ---- */

/* A spec's `concurrency` is a limit, such as the number of licences. */
static size_t count_slots(const hosting *host, const invocation *call)
{
    size_t slots = call->jobs;
    for (size_t k = 0; k < host->service.count && call->jobs == 0; k++) {
        const double stated = number_at(host->service.programs[k]->entry, "concurrency");
        if (stated >= 1 && (slots == 0 || stated < (double)slots)) {
            slots = (size_t)stated;
        }
    }
    return slots;
}

exit_code hosting_serve(hosting *host, const invocation *call, const char *address,
                        const char *token)
{
    host->own_token = fingerprint_at_random();
    host->token = token ? token : host->own_token.text;
    return service_start(&host->service, address, *host->token ? host->token : NULL,
                         count_slots(host, call));
}

exit_code hosting_serve_daemon(hosting *host, const invocation *call, const char *token)
{
    const char *own = NULL;
    curl_easy_getinfo(call->curl, CURLINFO_LOCAL_IP, &own);
    own = own && *own ? own : "127.0.0.1";
    char *address = strchr(own, ':') ? text_printf("[%s]:0", own) : text_printf("%s:0", own);
    const exit_code code = hosting_serve(host, call, address, token);
    free(address);
    return code;
}

static exit_code ask_pool(const hosting *host, const invocation *call, size_t index, bool joins)
{
    char *url = index == 0 ? text_printf("%s", host->service.url)
                           : text_printf("%s/%zu", host->service.url, index);
    char *path =
        path_append(NULL, "/v1/pools/", json_string_value(json_array_get(host->pools, index)));
    path = joins ? path_append(path, "/workers", "") : path_append(path, "/workers?url=", url);
    buffer body = {0}, reply;
    buffer_json(&body, json_pack("{s:s, s:s}", "url", url, "token", host->token));
    const exit_code code = exchange(call,
                                    joins ? &(request){"POST", path, &body, .spared = SPARE_ABSENCE}
                                          : &(request){"DELETE", path, .spared = SPARE_ALL},
                                    &reply);
    buffer_release(&reply);
    buffer_release(&body);
    free(path);
    free(url);
    return code;
}

exit_code hosting_renew(hosting *host, const invocation *call)
{
    const char *changed = host->service.changed;
    if (changed) {
        return complain(EXIT_BAD_INPUT,
                        "%s has changed, so no more runs are made; undo that and give "
                        "the same command to go on, or keep it for a new job",
                        changed);
    }
    const double pause = call->pool && !host->is_lost ? RENEWAL_SECONDS : OWN_RENEWAL_SECONDS;
    if (!host->service.url || (host->renewed > 0 && seconds_now() < host->renewed + pause)) {
        return EXIT_DONE;
    }
    exit_code code = EXIT_DONE;
    for (size_t k = 0; k < host->service.count && code == EXIT_DONE; k++) {
        code =
            json_is_string(json_array_get(host->pools, k)) ? ask_pool(host, call, k, true) : code;
    }
    host->renewed = seconds_now();
    host->is_lost = code == EXIT_UNAVAILABLE;
    if (code == EXIT_BAD_INPUT) {
        complain(code, "the daemon must call this machine at %s to have its programs run",
                 host->service.url);
    }
    return host->is_lost ? EXIT_DONE : code;
}

void hosting_release(hosting *host, const invocation *call)
{
    for (size_t k = 0; k < host->service.count && host->renewed > 0 && !host->is_lost; k++) {
        if (json_is_string(json_array_get(host->pools, k))) {
            ask_pool(host, call, k, false);
        }
    }
    service_release(&host->service);
    json_decref(host->warnings);
    json_decref(host->stated);
    json_decref(host->pools);
}
