/* UM-Bridge 1.0: one request for all outputs of a run, and one for the gradient of each output in
 * each input vector. */
#include "server/remote/protocol.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { INFO, MODEL_INFO, INPUT_SIZES, OUTPUT_SIZES };
enum { MAX_OUTPUTS = 10000000 }; /* entries of all vectors together */

/* The protocol has no seeds, so one goes in the config. */
static void begin_body(const model_terms *terms, const worker_description *worker, double seed,
                       buffer *body)
{
    buffer_text(body, "{\"name\":");
    protocol_put_string(body, worker->label);
    if (worker->stage == MODEL_INFO) {
        return;
    }
    buffer_text(body, ",\"config\":{");
    if (terms->seeded) {
        buffer_format(body, "\"seed\":%.0f%s", seed, terms->config[1] == '}' ? "" : ",");
    }
    buffer_text(body, terms->config + 1);
}

static const char *ask_description(const model_terms *terms, const worker_description *so_far,
                                   buffer *body)
{
    static const char *const PATHS[] = {"/Info", "/ModelInfo", "/InputSizes", "/OutputSizes"};
    if (so_far->stage != INFO) {
        begin_body(terms, so_far, 0, body);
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
    const char *name = terms->model;
    if (!*name && !terms->is_remote_model &&
        protocol_find_name(models, terms->base->name) < json_array_size(models)) {
        name = terms->base->name;
    }
    if (!*name && json_array_size(models) != 1) {
        protocol_explain(why, models, "the spec needs a \"%s\", to choose among its models ",
                         terms->is_remote_model ? "name" : "model");
        return DESCRIPTION_DIFFERS;
    }
    if (!protocol_set_label(worker, models, *name ? protocol_find_name(models, name) : 0)) {
        protocol_explain(why, models, "it has no model \"%s\", only ", name);
        return DESCRIPTION_DIFFERS;
    }
    memcpy(worker->served, worker->label, sizeof worker->served);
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

/* Whether one of the model's input vectors starts at this entry, or the last ends there. */
static bool is_boundary(const worker_description *worker, size_t entry)
{
    size_t start = 0;
    for (size_t v = 0; v < worker->input_count && start < entry; v++) {
        start += worker->input_sizes[v];
    }
    return start == entry;
}

/* An input lies within one vector or fills whole ones. Anything else is a sign of a wrong order. */
static const run_field *find_misplaced(const model_terms *terms, const worker_description *worker)
{
    const run_field *input = terms->inputs.fields, *end = input + terms->inputs.count;
    size_t boundary = 0;
    for (size_t v = 0; v < worker->input_count; v++) {
        boundary += worker->input_sizes[v];
        while (input < end && input->offset + input->size <= boundary) {
            input++;
        }
        if (input < end && input->offset < boundary &&
            !(is_boundary(worker, input->offset) &&
              is_boundary(worker, input->offset + input->size))) {
            return input;
        }
    }
    return NULL;
}

/* Whether some vectors in a row, after the first, have as many entries as x. */
static bool has_later_room(const model_terms *terms, const worker_description *worker)
{
    for (size_t v = 1, start = worker->input_sizes[0]; v < worker->input_count; v++) {
        if (is_boundary(worker, start + terms->n)) {
            return true;
        }
        start += worker->input_sizes[v];
    }
    return false;
}

/* The sizes speak for x coming first if it has a vector, or vectors, of its own there, and against
 * it if it has them only elsewhere. */
static bool keeps_order(const model_terms *terms, const worker_description *worker, size_t total)
{
    const size_t first = worker->input_sizes[0];
    switch (terms->order) {
    case REMOTE_INPUTS_SEPARATE:
        return first == terms->n;
    case REMOTE_INPUTS_JOINED:
        return first == total;
    case REMOTE_INPUTS_AUTO:
        return terms->is_remote_model
                   ? first == terms->n || (first > terms->n && !has_later_room(terms, worker))
                   : first == total || is_boundary(worker, terms->n);
    default:
        return true;
    }
}

/* Whether the sizes would fit as well if x came elsewhere. */
static bool is_ambiguous(const model_terms *terms, const worker_description *worker, size_t total)
{
    return terms->order == REMOTE_INPUTS_AUTO && total > terms->n &&
           (!is_boundary(worker, terms->n) || has_later_room(terms, worker));
}

static bool inputs_fit(const model_terms *terms, const json_t *sizes, size_t total,
                       const worker_description *worker, char why[REMOTE_MESSAGE_SIZE])
{
    static const char STATE_THEM[] =
        "list the model under \"simulators\", with its \"inputs\" in order";
    if (terms->is_remote_model) {
        const bool fits = (terms->deterministic && total == terms->n) ||
                          (total == terms->n + terms->d && keeps_order(terms, worker, total));
        protocol_explain(why, sizes,
                         "the spec's %zu variables and %zu random inputs need the input sizes "
                         "[%zu, %zu] (separate) or [%zu] (joined)%s; for any other layout, %s. The "
                         "model has ",
                         terms->n, terms->d, terms->n, terms->d, terms->n + terms->d,
                         terms->order == REMOTE_INPUTS_AUTO ? "" : ", as \"inputs\" says",
                         STATE_THEM);
        return fits;
    }
    if (total != terms->inputs.size) {
        protocol_explain(why, sizes,
                         "the spec's inputs have %zu numbers, but the model has the sizes ",
                         terms->inputs.size);
        return false;
    }
    const run_field *misplaced = find_misplaced(terms, worker);
    protocol_explain(why, sizes,
                     "%.100s would lie across the model's vectors, so give the \"inputs\" in the "
                     "model's order; it has the sizes ",
                     misplaced ? misplaced->quoted : "the variables");
    return !misplaced && keeps_order(terms, worker, total);
}

static description_verdict read_inputs(const model_terms *terms, const json_t *reply,
                                       worker_description *worker, char why[REMOTE_MESSAGE_SIZE])
{
    const json_t *sizes = json_object_get(reply, "inputSizes");
    size_t total = 0;
    if (!add_sizes(sizes, &total) || json_array_size(sizes) > MAX_INPUT_VECTORS) {
        protocol_explain(why, reply, "/InputSizes must list 1 to %d sizes: ", MAX_INPUT_VECTORS);
        return DESCRIPTION_MALFORMED;
    }
    worker->input_count = json_array_size(sizes);
    for (size_t i = 0; i < worker->input_count; i++) {
        worker->input_sizes[i] = size_at(sizes, i);
    }
    if (!inputs_fit(terms, sizes, total, worker, why)) {
        return DESCRIPTION_DIFFERS;
    }
    worker->order_assumed = is_ambiguous(terms, worker, total);
    return DESCRIPTION_PARTIAL;
}

/* Where one of our outputs is among the entries of all the server's vectors. */
static size_t entry_of(const model_terms *terms, size_t output)
{
    return terms->is_remote_model ? terms->entries[output] : output;
}

static bool uses_any(const model_terms *terms, size_t start, size_t size)
{
    bool used = !terms->is_remote_model;
    for (size_t output = 0; !used && output < terms->outputs.size; output++) {
        used = terms->entries[output] >= start && terms->entries[output] < start + size;
    }
    return used;
}

/* A remote model uses so few that its stretches always fit. */
static bool keep_output_sizes(const model_terms *terms, const json_t *sizes,
                              worker_description *worker)
{
    vector_stretch *last = NULL;
    for (size_t v = 0, start = 0; v < json_array_size(sizes); start += size_at(sizes, v++)) {
        const size_t size = size_at(sizes, v);
        const bool used = uses_any(terms, start, size);
        if (!last || used != last->used || (used && size != size_at(sizes, v - 1))) {
            if (worker->stretch_count == MAX_OUTPUT_STRETCHES) {
                return false;
            }
            last = &worker->stretches[worker->stretch_count++];
        }
        *last = (vector_stretch){last->vectors + 1, last->entries + (uint32_t)size, used};
    }
    return true;
}

static description_verdict read_outputs(const model_terms *terms, const json_t *reply,
                                        worker_description *worker, char why[REMOTE_MESSAGE_SIZE])
{
    const json_t *sizes = json_object_get(reply, "outputSizes");
    if (!add_sizes(sizes, &worker->output_total) || worker->output_total > MAX_OUTPUTS ||
        !keep_output_sizes(terms, sizes, worker)) {
        protocol_explain(
            why, reply,
            "/OutputSizes must list at most %d entries in all, and change size at most "
            "%d times: ",
            MAX_OUTPUTS, MAX_OUTPUT_STRETCHES - 1);
        return DESCRIPTION_MALFORMED;
    }
    if (!terms->is_remote_model && worker->output_total != terms->outputs.size) {
        protocol_explain(why, sizes,
                         "the spec's outputs have %zu numbers, but the model has the sizes ",
                         terms->outputs.size);
        return DESCRIPTION_DIFFERS;
    }
    for (size_t output = 0; output < terms->outputs.size; output++) {
        if (entry_of(terms, output) >= worker->output_total) {
            protocol_explain(why, sizes, "it has no output %zu; its output sizes are ",
                             entry_of(terms, output));
            return DESCRIPTION_DIFFERS;
        }
    }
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

/* One of the server's vectors, and where it starts among the entries of all. */
typedef struct {
    size_t index, start, size;
} vector;

static vector input_vector_at(const worker_description *worker, size_t entry)
{
    vector found = {.size = worker->input_sizes[0]};
    while (entry >= found.start + found.size) {
        found.start += found.size;
        found.size = worker->input_sizes[++found.index];
    }
    return found;
}

static vector output_vector_at(const worker_description *worker, size_t entry)
{
    size_t index = 0, start = 0;
    const vector_stretch *stretch = worker->stretches;
    for (; entry >= start + stretch->entries; stretch++) {
        index += stretch->vectors;
        start += stretch->entries;
    }
    const size_t size = stretch->entries / stretch->vectors, passed = (entry - start) / size;
    return (vector){index + passed, start + passed * size, size};
}

/* A deterministic output gets zeros for any xi that the model insists on. */
static void put_inputs(const model_terms *terms, const worker_description *worker,
                       const double *inputs, buffer *body)
{
    size_t left = terms->inputs.size;
    buffer_text(body, ",\"input\":[[");
    for (size_t v = 0; v < worker->input_count; v++) {
        const size_t size = worker->input_sizes[v], given = size < left ? size : left;
        buffer_text(body, v > 0 ? "],[" : "");
        wire_put_numbers(body, inputs, given);
        for (size_t i = given; i < size; i++) {
            buffer_text(body, i > 0 ? ",0.0" : "0.0");
        }
        inputs += given;
        left -= given;
    }
    buffer_text(body, "]]");
}

static void put_errand(const model_terms *terms, const worker_description *worker, errand wants,
                       buffer *body)
{
    const size_t entry = entry_of(terms, wants.output);
    const vector output = output_vector_at(worker, entry);
    buffer_format(body, ",\"inWrt\":%zu,\"outWrt\":%zu,\"sens\":[",
                  input_vector_at(worker, terms->varying_places[wants.from]).index, output.index);
    for (size_t i = 0; i < output.size; i++) {
        buffer_text(body, i > 0 ? "," : "");
        buffer_text(body, output.start + i == entry ? "1.0" : "0.0");
    }
    buffer_text(body, "]");
}

static const char *ask(const model_terms *terms, const worker_description *worker,
                       const question *asked, buffer *body)
{
    const double *inputs = protocol_inputs(terms, asked, 0);
    begin_body(terms, worker, terms->seeded ? inputs[terms->inputs.size] : 0, body);
    put_inputs(terms, worker, inputs, body);
    if (asked->wants.gradient) {
        put_errand(terms, worker, asked->wants, body);
    }
    buffer_text(body, "}");
    return asked->wants.gradient ? "/Gradient" : "/Evaluate";
}

typedef struct {
    const model_terms *terms;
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

/* Takes the number at this place among the entries of all vectors, if it is of use. */
typedef void entry_taker(const reading *state, size_t entry, double number);

static void take_output(const reading *state, size_t entry, double number)
{
    const model_terms *terms = state->terms;
    if (!terms->is_remote_model) {
        state->result->rows[entry] = number;
        return;
    }
    for (size_t output = 0; output < terms->outputs.size; output++) {
        if (terms->entries[output] == entry) {
            state->result->rows[output] = number;
        }
    }
}

static void take_slope(const reading *state, size_t entry, double number)
{
    const model_terms *terms = state->terms;
    answer *result = state->result;
    if (result->until < terms->base->varying_size &&
        terms->varying_places[result->until] == entry) {
        result->rows[terms->outputs.size + result->until++] = number;
    }
}

static bool read_vector(const reading *state, const char **cursor, const char *what, vector place,
                        entry_taker *take)
{
    size_t length = 0;
    if (!wire_take(cursor, '[')) {
        return false;
    }
    for (; !wire_take(cursor, ']'); length++) {
        double number = 0;
        if ((length > 0 && !wire_take(cursor, ',')) || !wire_read_number(cursor, &number)) {
            return false;
        }
        if (length < place.size) {
            take(state, place.start + length, number);
        }
    }
    return has_length(state, what, length, place.size);
}

static bool read_output_vectors(const reading *state, const char **cursor)
{
    const worker_description *worker = state->worker;
    for (size_t k = 0, start = 0; k < worker->stretch_count; k++) {
        const vector_stretch *stretch = &worker->stretches[k];
        const size_t size = stretch->entries / stretch->vectors;
        for (size_t v = 0; v < stretch->vectors; v++) {
            const vector place = {.start = start + v * size, .size = size};
            if (!wire_take(cursor, k + v > 0 ? ',' : '[') ||
                !(stretch->used ? read_vector(state, cursor, "an output vector", place, take_output)
                                : wire_skip(cursor))) {
                return false;
            }
        }
        start += stretch->entries;
    }
    return wire_take(cursor, ']');
}

static bool read_member(void *context, const char *name, size_t size, const char **cursor)
{
    reading *state = context;
    if (!wire_is_name(name, size, "output")) {
        return wire_skip(cursor);
    }
    state->has_output = true;
    answer *result = state->result;
    if (!result->wants.gradient) {
        return read_output_vectors(state, cursor);
    }
    result->until = result->wants.from;
    return read_vector(state, cursor, "the gradient",
                       input_vector_at(state->worker, state->terms->varying_places[result->until]),
                       take_slope);
}

static bool read_reply(const model_terms *terms, const worker_description *worker,
                       const buffer *reply, answer *result, char why[REMOTE_MESSAGE_SIZE])
{
    reading state = {.terms = terms, .worker = worker, .result = result};
    state.why = why;
    return wire_read_object(reply->bytes, reply->size, read_member, &state) && state.has_output;
}

/* A load balancer is a client of the model's servers, and passes on the exception that its client
 * throws when it gets no reply: "POST Evaluate failed with error type 'Connection'". */
static bool blames_run(const char *said)
{
    return !strstr(said, "failed with error type");
}

const protocol protocol_umbridge = {
    .ask_description = ask_description,
    .read_description = read_description,
    .ask = ask,
    .read = read_reply,
    .description_seconds = INFINITY, /* a load balancer may queue a cluster job for each question */
    .separate_gradient = true,
    .blames_run = blames_run,
};
