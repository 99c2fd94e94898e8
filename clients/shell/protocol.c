#include "clients/shell/protocol.h"

#include "core/base/error.h"

#include <math.h>
#include <microhttpd.h>
#include <poll.h>
#include <stdarg.h>
#include <string.h>

/* What a gradient adds to the time of a sample, as tests/bench/bench_shell.py measures it. */
static const double GRADIENT_COST = 0.1;

typedef struct {
    bool wants_area, wants_gradient;
    double design[CONTROLS];
    size_t count;
    Sample samples[MAX_BATCH];
} Request;

Reply protocol_refusal(unsigned status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_t *detail = json_vsprintf(format, arguments);
    va_end(arguments);
    return (Reply){status, json_pack("{s:s, s:i, s:o*}", "title", MHD_get_reason_phrase_for(status),
                                     "status", (int)status, "detail", detail)};
}

Reply protocol_model(void)
{
    return (Reply){MHD_HTTP_OK,
                   json_pack("{s:s, s:i, s:i, s:[s,s], s:b, s:i, s:i, s:f}", "name", "shell",
                             "variables", CONTROLS, "random", 2, "outputs", "energy", "area",
                             "gradients", true, "max_batch", MAX_BATCH, "concurrency", 1,
                             "gradient_cost", GRADIENT_COST)};
}

bool protocol_read_numbers(const json_t *array, size_t count, double *numbers)
{
    if (!json_is_array(array) || json_array_size(array) != count) {
        return false;
    }
    for (size_t k = 0; k < count; k++) {
        if (!json_is_number(json_array_get(array, k))) {
            return false;
        }
        numbers[k] = json_number_value(json_array_get(array, k));
    }
    return true;
}

static bool is_absent(const json_t *member)
{
    return !member || json_is_null(member);
}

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
    const char *name = is_absent(output) ? "energy" : json_string_value(output);
    if (!name || (strcmp(name, "energy") != 0 && strcmp(name, "area") != 0)) {
        return FAIL(error, TAILOPT_INVALID, "output", "output must be \"energy\" or \"area\"");
    }
    request->wants_area = strcmp(name, "area") == 0;

    const json_t *gradient = json_object_get(root, "gradient");
    if (!is_absent(gradient) && !json_is_boolean(gradient)) {
        return FAIL(error, TAILOPT_INVALID, "gradient", "gradient must be true or false");
    }
    request->wants_gradient = json_is_true(gradient);

    const json_t *config = json_object_get(root, "config");
    if (!is_absent(config) && (!json_is_object(config) || json_object_size(config) > 0)) {
        return FAIL(error, TAILOPT_INVALID, "config",
                    "config must be empty: this model has no settings beyond its --mesh flag");
    }
    const json_t *x = json_object_get(root, "x");
    if (!protocol_read_numbers(x, CONTROLS, request->design)) {
        return FAIL(error, TAILOPT_INVALID, "x",
                    "x must be an array of %d numbers; it has %zu entries", CONTROLS,
                    json_array_size(x));
    }
    return read_samples(json_object_get(root, "xi"), request, error);
}

static tailopt_status solve_sample(Worker *worker, const Request *request, size_t index,
                                   double *value, double *gradient, tailopt_error *error)
{
    if (request->wants_area) {
        *value = roof_area(worker->roof, gradient);
    } else {
        worker->solves++;
        worker->gradients += gradient != NULL;
        TRY(roof_energy(worker->roof, request->samples[index], value, gradient, error));
    }
    bool finite = isfinite(*value);
    for (int k = 0; gradient && k < CONTROLS; k++) {
        finite = finite && isfinite(gradient[k]);
    }
    return finite ? TAILOPT_OK
                  : FAIL(error, TAILOPT_NOT_FINITE, "",
                         "the result is not finite: the design or the thickness is extreme");
}

static json_t *write_numbers(const double *numbers, size_t count)
{
    json_t *array = json_array();
    for (size_t k = 0; k < count; k++) {
        if (json_array_append_new(array, json_real(numbers[k])) != 0) {
            json_decref(array);
            return NULL;
        }
    }
    return array;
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
        if (poll(&(struct pollfd){.fd = socket, .events = POLLRDHUP}, 1, 0) > 0) {
            json_decref(body);
            return protocol_refusal(MHD_HTTP_SERVICE_UNAVAILABLE, "the connection is closing");
        }
        double value = 0, storage[CONTROLS], *gradient = request->wants_gradient ? storage : NULL;
        const tailopt_status status =
            shaped != TAILOPT_OK ? shaped
                                 : solve_sample(worker, request, k, &value, gradient, &error);
        const bool solved = status == TAILOPT_OK;
        const bool written =
            status != TAILOPT_NO_MEMORY &&
            append(body, "values", solved ? json_real(value) : json_null()) &&
            (!gradient ||
             append(body, "gradients", solved ? write_numbers(gradient, CONTROLS) : json_null())) &&
            (solved || append(body, "errors",
                              json_pack("{s:i, s:s}", "index", (int)k, "message", error.detail)));
        if (!written) {
            json_decref(body);
            return protocol_refusal(MHD_HTTP_SERVICE_UNAVAILABLE, "out of memory");
        }
    }
    if (json_array_size(json_object_get(body, "errors")) == 0) {
        json_object_del(body, "errors");
    }
    return (Reply){MHD_HTTP_OK, body};
}

Reply protocol_evaluate(Worker *worker, const char *body, size_t size, int socket)
{
    json_error_t syntax;
    json_t *root =
        json_loadb(body, size, JSON_DECODE_INT_AS_REAL | JSON_REJECT_DUPLICATES, &syntax);
    if (!root) {
        return protocol_refusal(MHD_HTTP_BAD_REQUEST, "malformed JSON at line %d, column %d: %s",
                                syntax.line, syntax.column, syntax.text);
    }
    Request request;
    tailopt_error error;
    const tailopt_status status = read_request(root, &request, &error);
    json_decref(root);
    return status == TAILOPT_OK ? answer(worker, &request, socket)
                                : protocol_refusal(MHD_HTTP_BAD_REQUEST, "%s", error.detail);
}
