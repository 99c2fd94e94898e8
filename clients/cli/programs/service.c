#include "clients/cli/programs/service.h"

#include <microhttpd.h>
#include <stdlib.h>
#include <string.h>

enum { SPARE_CONNECTIONS = 64, CONNECTIONS_PER_SLOT = 4 };

/* One run to a request, so that a crash loses none that has finished. */
static Reply describe(const program_service *service, const program *what)
{
    json_t *inputs = need(json_array());
    for (void *at = json_object_iter(what->inputs); at;
         at = json_object_iter_next(what->inputs, at)) {
        append_new(inputs, json_string(json_object_iter_key(at)));
    }
    return (Reply){MHD_HTTP_OK,
                   json_pack("{s:s, s:o, s:o, s:b, s:b, s:i, s:I}", "name", what->name, "inputs",
                             inputs, "outputs", outputs_describe(what), "gradients",
                             what->has_gradients, "seeded", what->is_seeded, "max_batch", 1,
                             "concurrency", (json_int_t)service->shop.slots)};
}

static bool is_numbers(const json_t *value)
{
    size_t count = 0;
    while (json_is_number(json_array_get(value, count))) {
        count++;
    }
    return json_is_number(value) || (count > 0 && count == json_array_size(value));
}

bool service_read_run(const program *what, const json_t *run, bool gradient, run_order *order)
{
    *order = (run_order){what, need(json_object()), gradient && what->has_gradients};
    const json_t *given = json_object_get(run, "inputs");
    for (void *at = json_object_iter(what->inputs); at;
         at = json_object_iter_next(what->inputs, at)) {
        json_t *value = json_object_get(given, json_object_iter_key(at));
        if (!is_numbers(value)) {
            return false;
        }
        set_new(order->values, json_object_iter_key(at), json_incref(value));
    }
    json_t *seed = json_object_get(run, "seed");
    if (what->is_seeded && json_is_number(seed)) {
        set_new(order->values, "seed", json_incref(seed));
    }
    return !what->is_seeded || json_is_number(seed);
}

/* A program that has changed is no fault of a run's, and must not be stored as one. */
static Reply refuse_if_changed(program_service *service, const program *what)
{
    const char *changed = files_find_changed(what);
    if (changed) {
        service->changed = changed;
    }
    return changed
               ? serving_refusal(MHD_HTTP_SERVICE_UNAVAILABLE, "the program's files have changed")
               : (Reply){0};
}

/* Adds the run's answer, or else gives a refusal. */
static Reply make_run(program_service *service, const run_order *order, int caller, json_t *answers)
{
    Reply refusal = refuse_if_changed(service, order->what);
    if (refusal.status) {
        return refusal;
    }
    json_t *answer = workshop_run(&service->shop, order, caller, NULL);
    if (!answer) {
        return serving_refusal(MHD_HTTP_SERVICE_UNAVAILABLE, "the worker is stopping");
    }
    if (service->logs_failures && json_object_get(answer, "error")) {
        complain(EXIT_DONE, "a run of %s failed: %s", order->what->name, text_at(answer, "error"));
    }
    append_new(answers, answer);
    return refuse_if_changed(service, order->what);
}

static Reply make_runs(program_service *service, const program *what, const json_t *request,
                       int caller)
{
    const json_t *runs = json_object_get(request, "runs");
    const char *meant = text_at(json_object_get(request, "config"), "program");
    if (*meant && strcmp(meant, what->digest.text) != 0) {
        return serving_refusal(MHD_HTTP_CONFLICT,
                               "this worker's command, files or outputs differ from the job's; "
                               "start it on the same spec and files");
    }
    json_t *answers = need(json_array());
    Reply refusal = {0};
    for (size_t i = 0; !refusal.status && (i == 0 || i < json_array_size(runs)); i++) {
        run_order order;
        refusal = service_read_run(what, json_array_get(runs, i),
                                   json_is_true(json_object_get(request, "gradient")), &order)
                      ? make_run(service, &order, caller, answers)
                      : serving_refusal(MHD_HTTP_BAD_REQUEST,
                                        "each of \"runs\" needs numbers for all its inputs");
        json_decref(order.values);
    }
    const Reply reply =
        refusal.status ? refusal : (Reply){MHD_HTTP_OK, json_pack("{s:O}", "runs", answers)};
    json_decref(answers);
    return reply;
}

static Reply route(void *context, const Call *call)
{
    program_service *service = context;
    char *path = NULL;
    const size_t place = *call->path ? strtoul(call->path + 1, &path, 10) : SIZE_MAX;
    const char *rest = place == 0 ? call->path : path;
    const program *what = place < service->count ? service->programs[place] : NULL;
    if (what && strcmp(call->method, "GET") == 0 && strcmp(rest, "/v1/model") == 0) {
        return describe(service, what);
    }
    if (!what || strcmp(call->method, "POST") != 0 || strcmp(rest, "/v1/runs") != 0) {
        return serving_refusal(MHD_HTTP_NOT_FOUND,
                               "the routes are GET /v1/model and POST /v1/runs");
    }
    json_t *request = json_loadb(call->body, call->size, JSON_DECODE_INT_AS_REAL, NULL);
    const Reply reply = make_runs(service, what, request, call->socket);
    json_decref(request);
    return reply;
}

exit_code service_start(program_service *service, const char *address, const char *token,
                        size_t slots)
{
    const exit_code code = workshop_open(&service->shop, slots);
    const size_t connections = SPARE_CONNECTIONS + CONNECTIONS_PER_SLOT * service->shop.slots;
    service->serving = (Serving){token, (unsigned)connections, route, service, .needs_token = true};
    tailopt_error error;
    if (code != EXIT_DONE || serving_start(&service->serving, address, &error) != TAILOPT_OK) {
        return code != EXIT_DONE ? code : complain(EXIT_BAD_INPUT, "%s", error.detail);
    }
    service->url = text_printf("http://%.*s:%u", (int)(strrchr(address, ':') - address), address,
                               service->serving.port);
    return EXIT_DONE;
}

void service_release(program_service *service)
{
    workshop_halt(&service->shop);
    serving_stop(&service->serving);
    workshop_close(&service->shop);
    for (size_t k = 0; k < service->count; k++) {
        program_release(service->programs[k]);
        free(service->programs[k]);
    }
    free(service->programs);
    free(service->url);
}
