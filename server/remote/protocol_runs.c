/* /v1/runs of schema/worker.schema.json: named inputs, and all outputs of each run. */
#include "server/remote/protocol.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* ---- The description ---- */

/* Lists hold names, or {name, size}. */
static const char *name_of(const json_t *entry)
{
    return json_string_value(json_is_object(entry) ? json_object_get(entry, "name") : entry);
}

static const run_field *field_named(const field_list *list, const char *name, size_t size)
{
    const json_t *place = json_object_getn(list->places, name, size);
    return place ? &list->fields[json_integer_value(place)] : NULL;
}

static bool is_name_list(const json_t *names)
{
    size_t i = 0;
    while (i < json_array_size(names) && name_of(json_array_get(names, i))) {
        i++;
    }
    return i == json_array_size(names) && (!names || json_is_null(names) || json_is_array(names));
}

/* Marks the fields that the worker lists. False if it gives one of them another size. */
static bool mark_listed(const field_list *ours, const json_t *theirs, bool *listed,
                        char why[REMOTE_MESSAGE_SIZE])
{
    for (size_t i = 0; i < json_array_size(theirs); i++) {
        const json_t *entry = json_array_get(theirs, i), *size = json_object_get(entry, "size");
        const run_field *field = field_named(ours, name_of(entry), strlen(name_of(entry)));
        if (field && json_is_number(size) && json_number_value(size) != (double)field->size) {
            protocol_explain(why, size, "the spec gives %.100s the size %zu, but it says ",
                             field->quoted, field->size);
            return false;
        }
        if (field) {
            listed[field - ours->fields] = true;
        }
    }
    return true;
}

static bool lists_all(const field_list *ours, const bool *listed, const json_t *theirs,
                      const char *kind, char why[REMOTE_MESSAGE_SIZE])
{
    const bool *missing = memchr(listed, false, ours->count);
    if (missing) {
        protocol_explain(why, theirs, "it has no %s %.100s, only ", kind,
                         ours->fields[missing - listed].quoted);
    }
    return !missing;
}

static bool gets_its_inputs(const model_terms *terms, const json_t *reply,
                            char why[REMOTE_MESSAGE_SIZE])
{
    const json_t *inputs = json_object_get(reply, "inputs");
    for (size_t i = 0; i < json_array_size(inputs); i++) {
        const char *name = name_of(json_array_get(inputs, i));
        if (!field_named(&terms->inputs, name, strlen(name)) &&
            !(terms->seeded && strcmp(name, "seed") == 0)) {
            protocol_explain(why, inputs, "the spec's \"inputs\" lack \"%.100s\"; it takes ", name);
            return false;
        }
    }
    snprintf(why, REMOTE_MESSAGE_SIZE, "it needs a seed, so the spec must say \"seeded\": true");
    return terms->seeded || !json_is_true(json_object_get(reply, "seeded"));
}

/* A worker may ignore blocks that it gets by default, and need not know its outputs beforehand. */
static bool fits(const model_terms *terms, const json_t *reply, bool *listed,
                 char why[REMOTE_MESSAGE_SIZE])
{
    const json_t *inputs = json_object_get(reply, "inputs");
    const json_t *outputs = json_object_get(reply, "outputs");
    bool *listed_outputs = listed + terms->inputs.count;
    return gets_its_inputs(terms, reply, why) && mark_listed(&terms->inputs, inputs, listed, why) &&
           mark_listed(&terms->inputs, json_object_get(reply, "optional_inputs"), listed, why) &&
           (terms->order != REMOTE_INPUTS_STATED || json_array_size(inputs) == 0 ||
            lists_all(&terms->inputs, listed, inputs, "input", why)) &&
           mark_listed(&terms->outputs, outputs, listed_outputs, why) &&
           (!json_is_array(outputs) ||
            lists_all(&terms->outputs, listed_outputs, outputs, "output", why));
}

static description_verdict read_description(const model_terms *terms, const json_t *reply,
                                            worker_description *worker,
                                            char why[REMOTE_MESSAGE_SIZE])
{
    const json_t *inputs = json_object_get(reply, "inputs");
    const json_t *outputs = json_object_get(reply, "outputs");
    if (!inputs && json_object_get(reply, "variables")) {
        snprintf(
            why, REMOTE_MESSAGE_SIZE,
            "it lists no \"inputs\", so it can be a remote model but not one of \"simulators\"");
        return DESCRIPTION_DIFFERS;
    }
    if (!json_is_array(inputs) || !is_name_list(inputs) || !is_name_list(outputs) ||
        !is_name_list(json_object_get(reply, "optional_inputs")) ||
        !protocol_read_hints(reply, worker)) {
        protocol_explain(why, reply,
                         "a description needs the names \"inputs\", and other fields of the right "
                         "type, but it gave ");
        return DESCRIPTION_MALFORMED;
    }
    worker->output_total = terms->outputs.size;
    for (size_t i = 0; i < json_array_size(outputs); i++) {
        size_t size = 1;
        protocol_read_count(json_object_get(json_array_get(outputs, i), "size"), &size);
        worker->output_total += size < MAX_RUN_OUTPUTS ? size : MAX_RUN_OUTPUTS;
    }
    bool *listed = calloc(terms->inputs.count + terms->outputs.count, sizeof *listed);
    snprintf(why, REMOTE_MESSAGE_SIZE, "the daemon is short of memory");
    const bool fitting = listed && fits(terms, reply, listed, why);
    free(listed);
    return fitting ? DESCRIPTION_FITS : DESCRIPTION_DIFFERS;
}

/* ---- The request ---- */

static void put_run(const model_terms *terms, const double *inputs, buffer *body)
{
    buffer_text(body, "{\"inputs\":{");
    for (size_t k = 0; k < terms->inputs.count; k++) {
        const run_field *input = &terms->inputs.fields[k];
        buffer_text(body, k > 0 ? "," : "");
        buffer_text(body, input->quoted);
        buffer_text(body, input->size > 1 ? ":[" : ":");
        wire_put_numbers(body, inputs + input->offset, input->size);
        buffer_text(body, input->size > 1 ? "]" : "");
    }
    if (terms->seeded) {
        buffer_format(body, "},\"seed\":%.0f}", inputs[terms->inputs.size]);
    } else {
        buffer_text(body, "}}");
    }
}

static const char *ask(const model_terms *terms, const worker_description *worker,
                       const question *asked, buffer *body)
{
    (void)worker;
    buffer_text(body, asked->wants.gradient ? "{\"gradient\":true" : "{\"gradient\":false");
    buffer_text(body, ",\"config\":");
    buffer_text(body, terms->config);
    buffer_text(body, ",\"runs\":[");
    for (size_t i = 0; i < asked->count; i++) {
        buffer_text(body, i > 0 ? "," : "");
        put_run(terms, protocol_inputs(terms, asked, i), body);
    }
    buffer_text(body, "]}");
    return "/v1/runs";
}

/* ---- The reply ---- */

/* No number that is read is infinite, so this marks those that the reply has yet to give. */
#define UNREAD INFINITY

typedef struct {
    const model_terms *terms;
    answer *result;
    char *why;
    bool has_runs;
    size_t run;
    const run_field *output; /* whose gradients are being read */
    const run_field *input;  /* in which; NULL while outputs are read */
    size_t length;           /* the numbers of the present value so far */
} reading;

static double *row_of(const reading *state)
{
    return state->result->rows + state->run * state->result->stride;
}

/* The name is as it stands between its quotation marks in the reply. */
static const run_field *find_field(const field_list *list, const char *name, size_t size)
{
    if (!memchr(name, '\\', size)) {
        return field_named(list, name, size);
    }
    json_t *text = json_loadb(name - 1, size + 2, JSON_DECODE_ANY, NULL);
    const run_field *field =
        text ? field_named(list, json_string_value(text), json_string_length(text)) : NULL;
    json_decref(text);
    return field;
}

static int compare_places(const void *one, const void *other)
{
    const size_t a = *(const size_t *)one, b = *(const size_t *)other;
    return (a > b) - (a < b);
}

static size_t expected_length(const reading *state)
{
    return state->output->size * (state->input ? state->input->size : 1);
}

static void take_number(reading *state, double number)
{
    const simulator *base = state->terms->base;
    const run_field *input = state->input;
    const size_t place = state->length++;
    if (place >= expected_length(state)) {
        return;
    }
    if (!input) {
        row_of(state)[state->output->offset + place] = number;
        return;
    }
    const size_t output = state->output->offset + place / input->size;
    const size_t *used =
        bsearch(&output, base->used, base->used_count, sizeof output, compare_places);
    if (used) {
        row_of(state)[base->output_size + (size_t)(used - base->used) * base->varying_size +
                      input->varying_offset + place % input->size] = number;
    }
}

static bool has_length(const reading *state, const char *part, size_t length, size_t wanted)
{
    if (length != wanted) {
        snprintf(state->why, REMOTE_MESSAGE_SIZE, "%s%s%.100s%s%.100s has length %zu, not %zu",
                 part, state->input ? "the gradient of " : "the output ", state->output->quoted,
                 state->input ? " in " : "", state->input ? state->input->quoted : "", length,
                 wanted);
    }
    return length == wanted;
}

/* A number or an array, whose entries in a gradient may be rows: one for each output. */
static bool read_numbers(reading *state, const char **cursor, int depth)
{
    double number = 0;
    if (!wire_take(cursor, '[')) {
        const bool good = wire_read_number(cursor, &number);
        do {
            take_number(state, number);
        } while (depth == 0 && isnan(number) && state->length < expected_length(state));
        return good;
    }
    const size_t start = state->length;
    if (depth > (state->input ? 1 : 0)) {
        return false;
    }
    while (!wire_take(cursor, ']')) {
        if ((state->length > start && !wire_take(cursor, ',')) ||
            !read_numbers(state, cursor, depth + 1)) {
            return false;
        }
    }
    return depth == 0 || has_length(state, "a row of ", state->length - start, state->input->size);
}

static bool read_value(reading *state, const char **cursor)
{
    state->length = 0;
    return read_numbers(state, cursor, 0) &&
           has_length(state, "", state->length, expected_length(state));
}

static bool read_output(void *context, const char *name, size_t size, const char **cursor)
{
    reading *state = context;
    state->output = find_field(&state->terms->outputs, name, size);
    state->input = NULL;
    return state->output ? read_value(state, cursor) : wire_skip(cursor);
}

static bool read_slopes(void *context, const char *name, size_t size, const char **cursor)
{
    reading *state = context;
    state->input = find_field(&state->terms->inputs, name, size);
    return state->input && state->input->varies ? read_value(state, cursor) : wire_skip(cursor);
}

static bool comes_next(const char *cursor, char symbol)
{
    return wire_take(&cursor, symbol);
}

static bool read_gradient(void *context, const char *name, size_t size, const char **cursor)
{
    reading *state = context;
    state->output = find_field(&state->terms->outputs, name, size);
    return state->output && comes_next(*cursor, '{') ? wire_read_members(cursor, read_slopes, state)
                                                     : wire_skip(cursor);
}

static bool read_error(const reading *state, const char **cursor)
{
    enum { MAX_ERROR = 1 << 20 };
    const char *start = *cursor;
    if (!wire_skip(cursor) || *cursor - start > MAX_ERROR) {
        return false;
    }
    const size_t size = (size_t)(*cursor - start);
    json_t *error = json_loadb(start, size, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL);
    const char *text = json_string_value(error);
    char **message = &state->result->messages[state->run];
    const bool is_news = !json_is_null(error) && !*message;
    if (is_news) {
        *message = text ? strdup(*text ? text : "no reason was given") : strndup(start, size);
    }
    json_decref(error);
    return !is_news || *message;
}

static bool read_run_member(void *context, const char *name, size_t size, const char **cursor)
{
    reading *state = context;
    if (wire_is_name(name, size, "outputs") && comes_next(*cursor, '{')) {
        return wire_read_members(cursor, read_output, state);
    }
    if (wire_is_name(name, size, "gradients") && state->result->wants.gradient &&
        comes_next(*cursor, '{')) {
        return wire_read_members(cursor, read_gradient, state);
    }
    return wire_is_name(name, size, "error") ? read_error(state, cursor) : wire_skip(cursor);
}

static const char *name_at(const field_list *list, size_t entry)
{
    const run_field *field = list->fields;
    while (entry >= field->offset + field->size) {
        field++;
    }
    return field->quoted;
}

/* What is left out fails the run; a gradient is never taken for 0. */
static void explain_missing(const model_terms *terms, size_t place, char why[REMOTE_MESSAGE_SIZE])
{
    const simulator *base = terms->base;
    if (place < base->output_size) {
        snprintf(why, REMOTE_MESSAGE_SIZE, "the reply lacks the output %.100s",
                 name_at(&terms->outputs, place));
        return;
    }
    place -= base->output_size;
    snprintf(why, REMOTE_MESSAGE_SIZE, "the reply lacks the gradient of %.100s in %.100s",
             name_at(&terms->outputs, base->used[place / base->varying_size]),
             name_at(&terms->inputs, terms->varying_places[place % base->varying_size]));
}

static bool read_run(reading *state, const char **cursor)
{
    const size_t stride = state->result->stride;
    double *row = row_of(state);
    for (size_t j = 0; j < stride; j++) {
        row[j] = UNREAD;
    }
    if (!wire_read_members(cursor, read_run_member, state)) {
        return false;
    }
    size_t place = 0;
    while (place < stride && isfinite(row[place])) {
        place++;
    }
    char **message = &state->result->messages[state->run], why[REMOTE_MESSAGE_SIZE];
    if (place < stride && !isnan(row[place]) && !*message) {
        explain_missing(state->terms, place, why);
        *message = strdup(why);
        return *message != NULL;
    }
    return true;
}

static bool read_member(void *context, const char *name, size_t size, const char **cursor)
{
    reading *state = context;
    const size_t count = state->result->count;
    if (!wire_is_name(name, size, "runs") || !wire_take(cursor, '[')) {
        return wire_skip(cursor);
    }
    state->has_runs = true;
    for (state->run = 0; !wire_take(cursor, ']'); state->run++) {
        if ((state->run > 0 && !wire_take(cursor, ',')) ||
            !(state->run < count ? read_run(state, cursor) : wire_skip(cursor))) {
            return false;
        }
    }
    if (state->run != count) {
        snprintf(state->why, REMOTE_MESSAGE_SIZE, "\"runs\" has length %zu, not %zu", state->run,
                 count);
    }
    return state->run == count;
}

static bool read_reply(const model_terms *terms, const worker_description *worker,
                       const buffer *reply, answer *result, char why[REMOTE_MESSAGE_SIZE])
{
    (void)worker;
    reading state = {.terms = terms, .result = result, .why = why};
    if (!wire_read_object(reply->bytes, reply->size, read_member, &state)) {
        return false;
    }
    if (!state.has_runs) {
        snprintf(why, REMOTE_MESSAGE_SIZE, "it has no array \"runs\"");
    }
    return state.has_runs;
}

const protocol protocol_runs = {
    .ask_description = protocol_ask_model,
    .read_description = read_description,
    .ask = ask,
    .read = read_reply,
    .description_seconds = 30,
};
