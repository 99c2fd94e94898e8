#include "clients/shell/runs.h"

#include "core/base/error.h"

#include <microhttpd.h>

typedef struct {
    double design[CONTROLS];
    bool loaded; /* if not, there is no sample, and only the area is given */
    Sample sample;
} Run;

static tailopt_status read_run(const json_t *runs, size_t index, Run *run, tailopt_error *error)
{
    const json_t *inputs = json_object_get(json_array_get(runs, index), "inputs");
    const json_t *a = json_object_get(inputs, "a");
    const json_t *thickness = json_object_get(inputs, "thickness");
    run->loaded = a || thickness;
    if ((run->loaded && (!json_is_number(a) || !json_is_number(thickness))) ||
        !protocol_read_numbers(json_object_get(inputs, "control"), CONTROLS, run->design)) {
        return FAIL(error, TAILOPT_INVALID, "runs",
                    "the inputs of runs[%zu] must have control, an array of %d numbers, and both "
                    "or neither of the numbers a and thickness",
                    index, CONTROLS);
    }
    run->sample = (Sample){.a = json_number_value(a), .thickness = json_number_value(thickness)};
    return TAILOPT_OK;
}

/* Every run is checked before any is made. */
static tailopt_status check_request(const json_t *request, bool *wants_gradient,
                                    tailopt_error *error)
{
    const json_t *runs = json_object_get(request, "runs");
    if (!json_is_array(runs) || json_array_size(runs) > MAX_BATCH) {
        return FAIL(error, TAILOPT_INVALID, "runs",
                    "the body must be an object whose runs are an array of at most %d", MAX_BATCH);
    }
    for (size_t k = 0; k < json_array_size(runs); k++) {
        Run run;
        TRY(read_run(runs, k, &run, error));
    }
    return protocol_read_options(request, wants_gradient, error);
}

/* The energy under a sample, or else the area. */
static tailopt_status add_output(Worker *worker, const Sample *sample, json_t *reply,
                                 tailopt_error *error)
{
    const char *name = sample ? "energy" : "area";
    json_t *gradients = json_object_get(reply, "gradients");
    double value, gradient[CONTROLS];
    TRY(protocol_solve(worker, sample, &value, gradients ? gradient : NULL, error));
    if (json_object_set_new(json_object_get(reply, "outputs"), name, json_real(value)) != 0 ||
        (gradients &&
         json_object_set_new(
             gradients, name,
             json_pack("{s:o}", "control", protocol_write_numbers(gradient, CONTROLS))) != 0)) {
        return FAIL_NO_MEMORY(error);
    }
    return TAILOPT_OK;
}

static tailopt_status fill_reply(Worker *worker, const json_t *runs, size_t index, json_t *reply,
                                 tailopt_error *error)
{
    Run run;
    TRY(read_run(runs, index, &run, error));
    TRY(roof_set_design(worker->roof, run.design, error));
    if (run.loaded) {
        TRY(add_output(worker, &run.sample, reply, error));
    }
    return add_output(worker, NULL, reply, error);
}

/* NULL without memory. */
static json_t *make_run(Worker *worker, const json_t *runs, size_t index, bool wants_gradient)
{
    json_t *reply = wants_gradient ? json_pack("{s:{}, s:{}}", "outputs", "gradients")
                                   : json_pack("{s:{}}", "outputs");
    tailopt_error error;
    const tailopt_status status = fill_reply(worker, runs, index, reply, &error);
    if (status == TAILOPT_OK) {
        return reply;
    }
    json_decref(reply);
    return status == TAILOPT_NO_MEMORY ? NULL : json_pack("{s:s}", "error", error.detail);
}

Reply runs_answer(Worker *worker, const json_t *request, int socket)
{
    tailopt_error error;
    bool wants_gradient = false;
    if (check_request(request, &wants_gradient, &error) != TAILOPT_OK) {
        return serving_refusal(MHD_HTTP_BAD_REQUEST, "%s", error.detail);
    }
    const json_t *runs = json_object_get(request, "runs");
    json_t *body = json_pack("{s:[]}", "runs");
    for (size_t k = 0; k < json_array_size(runs); k++) {
        if (protocol_is_abandoned(socket)) {
            json_decref(body);
            return serving_refusal(MHD_HTTP_SERVICE_UNAVAILABLE, "the connection is closing");
        }
        json_t *reply = make_run(worker, runs, k, wants_gradient);
        if (json_array_append_new(json_object_get(body, "runs"), reply) != 0) {
            json_decref(body);
            return serving_refusal(MHD_HTTP_SERVICE_UNAVAILABLE, "out of memory");
        }
    }
    return (Reply){MHD_HTTP_OK, body};
}
