/* UM-Bridge 1.0: one sample a request, and a second request for its gradient. */
#include "server/remote/protocol.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { INFO, MODEL_INFO, INPUT_SIZES, OUTPUT_SIZES };
enum { MAX_OUTPUTS = 10000000 }; /* entries of all vectors together */

static void begin_body(const model_terms *terms, const worker_description *worker, buffer *body)
{
    buffer_text(body, "{\"name\":");
    protocol_put_string(body, worker->label);
    if (worker->stage != MODEL_INFO) {
        buffer_text(body, ",\"config\":");
        buffer_text(body, terms->config);
    }
}

static const char *ask_description(const model_terms *terms, const worker_description *so_far,
                                   buffer *body)
{
    static const char *const PATHS[] = {"/Info", "/ModelInfo", "/InputSizes", "/OutputSizes"};
    if (so_far->stage != INFO) {
        begin_body(terms, so_far, body);
        buffer_text(body, "}");
    }
    return PATHS[so_far->stage];
}

static description_verdict read_info(const model_terms *terms, const json_t *reply,
                                     worker_description *worker, char why[REMOTE_MESSAGE_SIZE])
{
    const json_t *models = json_object_get(reply, "models");
    const json_t *version = json_object_get(reply, "protocolVersion");
    if (!json_is_array(models) || !version) {
        protocol_explain(why, reply, "/Info lacks \"models\" or \"protocolVersion\": ");
        return DESCRIPTION_MALFORMED;
    }
    const double number = json_is_string(version) ? strtod(json_string_value(version), NULL)
                                                  : json_number_value(version);
    if (floor(number) != 1) {
        protocol_explain(why, version, "only UM-Bridge 1 is supported, and it speaks version ");
        return DESCRIPTION_DIFFERS;
    }
    if (!*terms->name && json_array_size(models) != 1) {
        protocol_explain(why, models, "the spec needs a \"name\", to choose among its models ");
        return DESCRIPTION_DIFFERS;
    }
    if (!protocol_set_label(worker, models,
                            *terms->name ? protocol_find_name(models, terms->name) : 0)) {
        protocol_explain(why, models, "it has no model \"%s\", only ", terms->name);
        return DESCRIPTION_DIFFERS;
    }
    return DESCRIPTION_PARTIAL;
}

static description_verdict read_support(const json_t *reply, worker_description *worker,
                                        char why[REMOTE_MESSAGE_SIZE])
{
    const json_t *support = json_object_get(reply, "support");
    if (!json_is_true(json_object_get(support, "Evaluate"))) {
        protocol_explain(why, reply, "the model does not support Evaluate: ");
        return json_is_object(support) ? DESCRIPTION_DIFFERS : DESCRIPTION_MALFORMED;
    }
    worker->has_gradients = json_is_true(json_object_get(support, "Gradient"));
    worker->gradient_cost = 1;
    worker->max_batch = 1;
    return DESCRIPTION_PARTIAL;
}

static bool add_sizes(const json_t *sizes, size_t *total)
{
    *total = 0;
    for (size_t i = 0; i < json_array_size(sizes); i++) {
        size_t size = 0;
        if (!protocol_read_count(json_array_get(sizes, i), &size)) {
            return false;
        }
        *total += size;
    }
    return json_array_size(sizes) > 0;
}

static size_t size_at(const json_t *sizes, size_t index)
{
    return (size_t)json_number_value(json_array_get(sizes, index));
}

static bool inputs_fit(const model_terms *terms, const json_t *sizes, size_t total)
{
    const size_t first = size_at(sizes, 0);
    if (json_array_size(sizes) > MAX_INPUT_VECTORS || first < terms->n) {
        return false;
    }
    if (terms->deterministic && total == terms->n) {
        return true;
    }
    return total == terms->n + terms->d &&
           (terms->inputs != REMOTE_INPUTS_SEPARATE || first == terms->n) &&
           (terms->inputs != REMOTE_INPUTS_JOINED || first == total);
}

static description_verdict read_inputs(const model_terms *terms, const json_t *reply,
                                       worker_description *worker, char why[REMOTE_MESSAGE_SIZE])
{
    const json_t *sizes = json_object_get(reply, "inputSizes");
    size_t total = 0;
    if (!add_sizes(sizes, &total)) {
        protocol_explain(why, reply, "/InputSizes gave no list of sizes: ");
        return DESCRIPTION_MALFORMED;
    }
    if (!inputs_fit(terms, sizes, total)) {
        protocol_explain(why, sizes,
                         "the spec's %zu variables and %zu random inputs need the input sizes "
                         "[%zu, %zu] (separate) or [%zu] (joined)%s, but the model has ",
                         terms->n, terms->d, terms->n, terms->d, terms->n + terms->d,
                         terms->inputs == REMOTE_INPUTS_AUTO ? "" : ", as \"inputs\" says");
        return DESCRIPTION_DIFFERS;
    }
    worker->input_count = json_array_size(sizes);
    for (size_t i = 0; i < worker->input_count; i++) {
        worker->input_sizes[i] = size_at(sizes, i);
    }
    return DESCRIPTION_PARTIAL;
}

/* The spec's `output` counts through the entries of all output vectors. */
static description_verdict read_outputs(const model_terms *terms, const json_t *reply,
                                        worker_description *worker, char why[REMOTE_MESSAGE_SIZE])
{
    const json_t *sizes = json_object_get(reply, "outputSizes");
    if (!add_sizes(sizes, &worker->output_total) || worker->output_total > MAX_OUTPUTS) {
        protocol_explain(why, reply,
                         "/OutputSizes must list at most %d entries in all: ", MAX_OUTPUTS);
        return DESCRIPTION_MALFORMED;
    }
    size_t entry = 0, vector = 0;
    protocol_parse_index(terms->output, &entry);
    if (entry >= worker->output_total) {
        protocol_explain(why, sizes, "it has no output %zu; its output sizes are ", entry);
        return DESCRIPTION_DIFFERS;
    }
    while (entry >= size_at(sizes, vector)) {
        entry -= size_at(sizes, vector++);
    }
    worker->output_count = json_array_size(sizes);
    worker->output_vector = vector;
    worker->output_size = size_at(sizes, vector);
    worker->output_entry = entry;
    return DESCRIPTION_FITS;
}

static description_verdict read_description(const model_terms *terms, const json_t *reply,
                                            worker_description *worker,
                                            char why[REMOTE_MESSAGE_SIZE])
{
    switch (worker->stage++) {
    case INFO:
        return read_info(terms, reply, worker, why);
    case MODEL_INFO:
        return read_support(reply, worker, why);
    case INPUT_SIZES:
        return read_inputs(terms, reply, worker, why);
    default:
        return read_outputs(terms, reply, worker, why);
    }
}

/* A deterministic output gets zeros for any xi that the model insists on. */
static void put_inputs(const model_terms *terms, const worker_description *worker,
                       const question *asked, buffer *body)
{
    static const double ZERO = 0;
    const double *xi = protocol_xi(terms, asked, 0);
    buffer_text(body, ",\"input\":[[");
    buffer_append(body, asked->x->bytes, asked->x->size);
    for (size_t vector = 0; vector < worker->input_count; vector++) {
        buffer_text(body, vector > 0 ? "],[" : "");
        for (size_t i = vector > 0 ? 0 : terms->n; i < worker->input_sizes[vector]; i++) {
            buffer_text(body, i > 0 ? "," : "");
            wire_put_numbers(body, xi ? xi++ : &ZERO, 1);
        }
    }
    buffer_text(body, "]]");
}

static const char *ask(const model_terms *terms, const worker_description *worker,
                       const question *asked, buffer *body)
{
    begin_body(terms, worker, body);
    put_inputs(terms, worker, asked, body);
    if (asked->gradient) {
        buffer_text(body, ",\"inWrt\":0,\"outWrt\":");
        buffer_format(body, "%zu", worker->output_vector);
        buffer_text(body, ",\"sens\":[");
        for (size_t i = 0; i < worker->output_size; i++) {
            buffer_text(body, i > 0 ? "," : "");
            buffer_text(body, i == worker->output_entry ? "1.0" : "0.0");
        }
        buffer_text(body, "]");
    }
    buffer_text(body, "}");
    return asked->gradient ? "/Gradient" : "/Evaluate";
}

typedef struct {
    const worker_description *worker;
    answer *result;
    char *why;
    bool has_output;
} reading;

static bool has_length(const reading *state, const char *what, size_t length, size_t wanted)
{
    if (length != wanted) {
        snprintf(state->why, REMOTE_MESSAGE_SIZE, "%s has length %zu, not %zu", what, length,
                 wanted);
    }
    return length == wanted;
}

static bool read_our_vector(const reading *state, const char **cursor)
{
    size_t length = 0;
    if (!wire_take(cursor, '[')) {
        return false;
    }
    for (; !wire_take(cursor, ']'); length++) {
        double other = 0;
        double *entry = length == state->worker->output_entry ? state->result->rows : &other;
        if ((length > 0 && !wire_take(cursor, ',')) || !wire_read_number(cursor, entry)) {
            return false;
        }
    }
    return has_length(state, "an output vector", length, state->worker->output_size);
}

static bool read_vectors(const reading *state, const char **cursor)
{
    size_t length = 0;
    if (!wire_take(cursor, '[')) {
        return false;
    }
    do {
        const bool ours = length++ == state->worker->output_vector;
        if (!(ours ? read_our_vector(state, cursor) : wire_skip(cursor))) {
            return false;
        }
    } while (wire_take(cursor, ','));
    return wire_take(cursor, ']') &&
           has_length(state, "the list of outputs", length, state->worker->output_count);
}

static bool read_member(void *context, const char *name, size_t size, const char **cursor)
{
    reading *state = context;
    if (!wire_is_name(name, size, "output")) {
        return wire_skip(cursor);
    }
    state->has_output = true;
    const answer *result = state->result;
    if (result->stride == 1) {
        return read_vectors(state, cursor);
    }
    size_t length = 0;
    return wire_read_numbers(cursor, result->rows + 1, result->stride - 1, &length) &&
           has_length(state, "the gradient", length, state->worker->input_sizes[0]);
}

static bool read_reply(const worker_description *worker, const buffer *reply, answer *result,
                       char why[REMOTE_MESSAGE_SIZE])
{
    reading state = {.worker = worker, .result = result};
    state.why = why;
    return wire_read_object(reply->bytes, reply->size, read_member, &state) && state.has_output;
}

const protocol protocol_umbridge = {
    .ask_description = ask_description,
    .read_description = read_description,
    .ask = ask,
    .read = read_reply,
    .description_seconds = INFINITY, /* a load balancer may queue a cluster job for each question */
    .separate_gradient = true,
    .fails_with_500 = true,
};
