#include "clients/shell/evaluate.h"

#include "core/base/error.h"

#include <microhttpd.h>
#include <string.h>

typedef struct {
    bool wants_area, wants_gradient;
    double design[CONTROLS];
    size_t count;
    Sample samples[MAX_BATCH];
} Request;

static tailopt_status read_samples(const json_t *xi, Request *request, tailopt_error *error)
{
    request->count = json_array_size(xi);
    if (!json_is_array(xi) || request->count > MAX_BATCH) {
        return FAIL(error, TAILOPT_INVALID, "xi", "xi must be an array of at most %d samples",
                    MAX_BATCH);
    }
    for (size_t k = 0; k < request->count; k++) {
        const json_t *row = json_array_get(xi, k);
        double pair[2] = {0};
        if (!protocol_read_numbers(row, 2, pair) &&
            !(request->wants_area && protocol_read_numbers(row, 0, pair))) {
            return FAIL(error, TAILOPT_INVALID, "xi",
                        "xi[%zu] must be the 2 numbers (a, thickness); only the output \"area\" "
                        "does without them",
                        k);
        }
        request->samples[k] = (Sample){.a = pair[0], .thickness = pair[1]};
    }
    return TAILOPT_OK;
}

static tailopt_status read_request(const json_t *root, Request *request, tailopt_error *error)
{
    if (!json_is_object(root)) {
        return FAIL(error, TAILOPT_INVALID, "", "the body must be an object with x and xi");
    }
    const json_t *output = json_object_get(root, "output");
    const char *name = !output || json_is_null(output) ? "energy" : json_string_value(output);
    if (!name || (strcmp(name, "energy") != 0 && strcmp(name, "area") != 0)) {
        return FAIL(error, TAILOPT_INVALID, "output", "output must be \"energy\" or \"area\"");
    }
    request->wants_area = strcmp(name, "area") == 0;

    TRY(protocol_read_options(root, &request->wants_gradient, error));
    const json_t *x = json_object_get(root, "x");
    if (!protocol_read_numbers(x, CONTROLS, request->design)) {
        return FAIL(error, TAILOPT_INVALID, "x",
                    "x must be an array of %d numbers; it has %zu entries", CONTROLS,
                    json_array_size(x));
    }
    return read_samples(json_object_get(root, "xi"), request, error);
}

static bool append(json_t *body, const char *key, json_t *entry)
{
    return json_array_append_new(json_object_get(body, key), entry) == 0;
}

static Reply answer(Worker *worker, const Request *request, int socket)
{
    json_t *body = request->wants_gradient
                       ? json_pack("{s:[], s:[], s:[]}", "values", "gradients", "errors")
                       : json_pack("{s:[], s:[]}", "values", "errors");
    tailopt_error error;
    const tailopt_status shaped = roof_set_design(worker->roof, request->design, &error);
    for (size_t k = 0; k < request->count; k++) {
        if (protocol_is_abandoned(socket)) {
            json_decref(body);
            return serving_refusal(MHD_HTTP_SERVICE_UNAVAILABLE, "the connection is closing");
        }
        double value = 0, storage[CONTROLS], *gradient = request->wants_gradient ? storage : NULL;
        const Sample *sample = request->wants_area ? NULL : &request->samples[k];
        const tailopt_status status =
            shaped != TAILOPT_OK ? shaped
                                 : protocol_solve(worker, sample, &value, gradient, &error);
        const bool solved = status == TAILOPT_OK;
        const bool written =
            status != TAILOPT_NO_MEMORY &&
            append(body, "values", solved ? json_real(value) : json_null()) &&
            (!gradient ||
             append(body, "gradients",
                    solved ? protocol_write_numbers(gradient, CONTROLS) : json_null())) &&
            (solved || append(body, "errors",
                              json_pack("{s:i, s:s}", "index", (int)k, "message", error.detail)));
        if (!written) {
            json_decref(body);
            return serving_refusal(MHD_HTTP_SERVICE_UNAVAILABLE, "out of memory");
        }
    }
    if (json_array_size(json_object_get(body, "errors")) == 0) {
        json_object_del(body, "errors");
    }
    return (Reply){MHD_HTTP_OK, body};
}

Reply evaluate_answer(Worker *worker, const json_t *root, int socket)
{
    Request request;
    tailopt_error error;
    return read_request(root, &request, &error) == TAILOPT_OK
               ? answer(worker, &request, socket)
               : serving_refusal(MHD_HTTP_BAD_REQUEST, "%s", error.detail);
}
