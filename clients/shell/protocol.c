#include "clients/shell/protocol.h"

#include "core/base/error.h"

#include <math.h>
#include <microhttpd.h>
#include <poll.h>

/* What a gradient adds to the time of a sample, as tests/bench/bench_shell.py measures it. */
static const double GRADIENT_COST = 0.1;

Reply protocol_model(void)
{
    return (Reply){MHD_HTTP_OK,
                   json_pack("{s:s, s:[s], s:[s,s], s:i, s:i, s:[s,s], s:b, s:i, s:i, s:f}", "name",
                             "shell", "inputs", "control", "optional_inputs", "a", "thickness",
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

tailopt_status protocol_read_options(const json_t *root, bool *wants_gradient, tailopt_error *error)
{
    const json_t *gradient = json_object_get(root, "gradient");
    if (!is_absent(gradient) && !json_is_boolean(gradient)) {
        return FAIL(error, TAILOPT_INVALID, "gradient", "gradient must be true or false");
    }
    *wants_gradient = json_is_true(gradient);

    const json_t *config = json_object_get(root, "config");
    if (!is_absent(config) && (!json_is_object(config) || json_object_size(config) > 0)) {
        return FAIL(error, TAILOPT_INVALID, "config",
                    "config must be empty: this model has no settings beyond its --mesh flag");
    }
    return TAILOPT_OK;
}

tailopt_status protocol_solve(Worker *worker, const Sample *sample, double *value, double *gradient,
                              tailopt_error *error)
{
    if (!sample) {
        *value = roof_area(worker->roof, gradient);
    } else {
        worker->solves++;
        worker->gradients += gradient != NULL;
        TRY(roof_energy(worker->roof, *sample, value, gradient, error));
    }
    bool finite = isfinite(*value);
    for (int k = 0; gradient && k < CONTROLS; k++) {
        finite = finite && isfinite(gradient[k]);
    }
    return finite ? TAILOPT_OK
                  : FAIL(error, TAILOPT_NOT_FINITE, "",
                         "the result is not finite: the design or the thickness is extreme");
}

json_t *protocol_write_numbers(const double *numbers, size_t count)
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

bool protocol_is_abandoned(int socket)
{
    return poll(&(struct pollfd){.fd = socket, .events = POLLRDHUP}, 1, 0) > 0;
}

Reply protocol_call(Route *route, Worker *worker, const char *body, size_t size, int socket)
{
    json_error_t syntax;
    json_t *root =
        json_loadb(body, size, JSON_DECODE_INT_AS_REAL | JSON_REJECT_DUPLICATES, &syntax);
    if (!root) {
        return serving_refusal(MHD_HTTP_BAD_REQUEST, "malformed JSON at line %d, column %d: %s",
                               syntax.line, syntax.column, syntax.text);
    }
    const Reply reply = route(worker, root, socket);
    json_decref(root);
    return reply;
}
