/* /v1/evaluate of schema/worker.schema.json: one output of a remote model, at one x and many xi. */
#include "server/remote/protocol.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static description_verdict read_description(const model_terms *terms, const json_t *reply,
                                            worker_description *worker,
                                            char why[REMOTE_MESSAGE_SIZE])
{
    size_t n = 0, d = 0;
    const json_t *outputs = json_object_get(reply, "outputs");
    if (json_object_get(reply, "inputs") && !json_object_get(reply, "variables")) {
        snprintf(why, REMOTE_MESSAGE_SIZE,
                 "it takes named inputs, so list it under \"simulators\", not as a remote model");
        return DESCRIPTION_DIFFERS;
    }
    if (!protocol_read_count(json_object_get(reply, "variables"), &n) ||
        !protocol_read_count(json_object_get(reply, "random"), &d) ||
        !json_is_string(json_array_get(outputs, 0)) || !protocol_read_hints(reply, worker)) {
        protocol_explain(why, reply,
                         "a description needs the counts \"variables\" and \"random\", the names "
                         "\"outputs\", and other fields of the right type, but it gave ");
        return DESCRIPTION_MALFORMED;
    }
    if (n != terms->n || (d != terms->d && !terms->deterministic)) {
        snprintf(why, REMOTE_MESSAGE_SIZE,
                 "it takes %zu variables and %zu random inputs, but the spec has %zu and %zu", n, d,
                 terms->n, terms->d);
        return DESCRIPTION_DIFFERS;
    }
    size_t index = *terms->output ? protocol_find_name(outputs, terms->output) : 0;
    if (index == json_array_size(outputs)) {
        protocol_parse_index(terms->output, &index);
    }
    if (!protocol_set_label(worker, outputs, index)) {
        protocol_explain(why, outputs, "it has no output \"%s\", only ", terms->output);
        return DESCRIPTION_DIFFERS;
    }
    return DESCRIPTION_FITS;
}

static const char *ask(const model_terms *terms, const worker_description *worker,
                       const question *asked, buffer *body)
{
    buffer_text(body, "{\"output\":");
    protocol_put_string(body, worker->label);
    buffer_text(body, asked->wants.gradient ? ",\"gradient\":true" : ",\"gradient\":false");
    buffer_text(body, ",\"config\":");
    buffer_text(body, terms->config);
    buffer_text(body, ",\"x\":[");
    wire_put_numbers(body, protocol_inputs(terms, asked, 0), terms->n);
    buffer_text(body, "],\"xi\":[");
    for (size_t i = 0; i < asked->count; i++) {
        buffer_text(body, i == 0 ? "[" : ",[");
        wire_put_numbers(body, protocol_inputs(terms, asked, i) + terms->n,
                         terms->inputs.size - terms->n);
        buffer_text(body, "]");
    }
    buffer_text(body, "]}");
    return "/v1/evaluate";
}

typedef struct {
    answer *result;
    char *why;
    bool has_values, has_gradients;
} reading;

/* Reads the part of one row that an array holds; `row` is NULL past the last. */
typedef bool entry_reader(reading *state, const char **cursor, double *row);

static bool read_value(reading *state, const char **cursor, double *row)
{
    (void)state;
    double dropped = 0;
    return wire_read_number(cursor, row ? row : &dropped);
}

static bool read_gradient(reading *state, const char **cursor, double *row)
{
    const size_t n = state->result->stride - 1;
    double missing = 0;
    if (!row) {
        return wire_skip(cursor);
    }
    const char *start = *cursor;
    if (wire_read_number(cursor, &missing)) {
        row[1] = NAN;
        return isnan(missing);
    }
    *cursor = start;
    size_t length = 0;
    if (!wire_read_numbers(cursor, row + 1, n, &length)) {
        return false;
    }
    if (length != n) {
        snprintf(state->why, REMOTE_MESSAGE_SIZE, "a gradient has length %zu, not %zu", length, n);
    }
    return length == n;
}

static bool read_entries(reading *state, const char **cursor, const char *what, entry_reader *read)
{
    const answer *result = state->result;
    size_t length = 0;
    if (!wire_take(cursor, '[')) {
        return false;
    }
    while (!wire_take(cursor, ']')) {
        double *row = length < result->count ? result->rows + length * result->stride : NULL;
        if ((length > 0 && !wire_take(cursor, ',')) || !read(state, cursor, row)) {
            return false;
        }
        length++;
    }
    if (length != result->count) {
        snprintf(state->why, REMOTE_MESSAGE_SIZE, "\"%s\" has length %zu, not %zu", what, length,
                 result->count);
    }
    return length == result->count;
}

/* Entries are parsed one by one, so that a long list never becomes a large tree. */
static bool read_error(const reading *state, const char **cursor)
{
    enum { MAX_ENTRY = 1 << 20 };
    const char *start = *cursor;
    if (!wire_skip(cursor) || *cursor - start > MAX_ENTRY) {
        return false;
    }
    json_t *entry = json_loadb(start, (size_t)(*cursor - start), JSON_ALLOW_NUL, NULL);
    const char *message = json_string_value(json_object_get(entry, "message"));
    size_t index = 0;
    bool valid = protocol_read_count(json_object_get(entry, "index"), &index) &&
                 index < state->result->count;
    if (valid && !state->result->messages[index]) {
        state->result->messages[index] = strdup(message ? message : "no reason was given");
        valid = state->result->messages[index] != NULL;
    }
    json_decref(entry);
    return valid;
}

static bool read_errors(const reading *state, const char **cursor)
{
    wire_take(cursor, '[');
    if (wire_take(cursor, ']')) {
        return true;
    }
    do {
        if (!read_error(state, cursor)) {
            return false;
        }
    } while (wire_take(cursor, ','));
    return wire_take(cursor, ']');
}

static bool read_member(void *context, const char *name, size_t size, const char **cursor)
{
    reading *state = context;
    const char *ahead = *cursor;
    if (!wire_take(&ahead, '[')) {
        return wire_skip(cursor);
    }
    if (wire_is_name(name, size, "values")) {
        state->has_values = true;
        return read_entries(state, cursor, "values", read_value);
    }
    if (wire_is_name(name, size, "gradients") && state->result->stride > 1) {
        state->has_gradients = true;
        return read_entries(state, cursor, "gradients", read_gradient);
    }
    return wire_is_name(name, size, "errors") ? read_errors(state, cursor) : wire_skip(cursor);
}

static bool all_failed(const answer *result)
{
    size_t i = 0;
    while (i < result->count && isnan(result->rows[i * result->stride])) {
        i++;
    }
    return i == result->count;
}

static bool read_reply(const model_terms *terms, const worker_description *worker,
                       const buffer *reply, answer *result, char why[REMOTE_MESSAGE_SIZE])
{
    (void)terms;
    (void)worker;
    reading state = {.result = result, .why = why};
    if (!wire_read_object(reply->bytes, reply->size, read_member, &state)) {
        return false;
    }
    if (state.has_values && (result->stride == 1 || state.has_gradients || all_failed(result))) {
        return true;
    }
    snprintf(why, REMOTE_MESSAGE_SIZE, "it has no array \"%s\"",
             state.has_values ? "gradients" : "values");
    return false;
}

const protocol protocol_evaluate = {
    .ask_description = protocol_ask_model,
    .read_description = read_description,
    .ask = ask,
    .read = read_reply,
    .description_seconds = 30,
    .one_design = true,
};
