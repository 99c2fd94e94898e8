/* What the protocols have in common. */
#include "server/remote/protocol.h"

#include "server/remote/address.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void protocol_put_string(buffer *body, const char *text)
{
    json_t *string = json_string_nocheck(text);
    char *quoted = json_dumps(string, JSON_ENCODE_ANY);
    body->failed |= !quoted;
    buffer_text(body, quoted ? quoted : "");
    free(quoted);
    json_decref(string);
}

const double *protocol_inputs(const model_terms *terms, const question *asked, size_t i)
{
    return asked->inputs + asked->runs[i] * terms->base->input_size;
}

bool protocol_read_count(const json_t *value, size_t *count)
{
    const double number = json_number_value(value);
    if (!json_is_number(value) || number < 0 || number > 1e9 || number != floor(number)) {
        return false;
    }
    *count = (size_t)number;
    return true;
}

const char *protocol_ask_model(const model_terms *terms, const worker_description *so_far,
                               buffer *body)
{
    (void)terms;
    (void)so_far;
    (void)body;
    return "/v1/model";
}

static bool is_absent(const json_t *value)
{
    return !value || json_is_null(value);
}

bool protocol_read_hints(const json_t *reply, worker_description *worker)
{
    const json_t *gradients = json_object_get(reply, "gradients");
    const json_t *cost = json_object_get(reply, "gradient_cost");
    const json_t *batch = json_object_get(reply, "max_batch");
    const json_t *concurrency = json_object_get(reply, "concurrency");
    size_t slots = 0;
    const bool valid =
        (is_absent(gradients) || json_is_boolean(gradients)) &&
        (is_absent(cost) || (json_is_number(cost) && json_number_value(cost) >= 0)) &&
        (is_absent(batch) || protocol_read_count(batch, &worker->max_batch)) &&
        (is_absent(concurrency) || protocol_read_count(concurrency, &slots));
    worker->has_gradients = json_is_true(gradients);
    worker->gradient_cost = is_absent(cost) ? 1 : json_number_value(cost);
    worker->concurrency = slots < REMOTE_MAX_CONCURRENCY ? (unsigned)slots : REMOTE_MAX_CONCURRENCY;
    const char *name = json_string_value(json_object_get(reply, "name"));
    message_format(worker->served, sizeof worker->served, "%s", name ? name : "");
    return valid;
}

bool protocol_parse_index(const char *text, size_t *index)
{
    const size_t digits = strspn(text, "0123456789");
    if (digits == 0 || digits > 9 || text[digits] != '\0') {
        return false;
    }
    *index = strtoul(text, NULL, 10);
    return true;
}

bool protocol_set_label(worker_description *worker, const json_t *names, size_t index)
{
    const char *name = json_string_value(json_array_get(names, index));
    return name && snprintf(worker->label, sizeof worker->label, "%s", name) <= MAX_LABEL;
}

size_t protocol_find_name(const json_t *names, const char *name)
{
    size_t index = 0;
    for (; index < json_array_size(names); index++) {
        const char *listed = json_string_value(json_array_get(names, index));
        if (listed && strcmp(listed, name) == 0) {
            break;
        }
    }
    return index;
}

void protocol_explain(char why[REMOTE_MESSAGE_SIZE], const json_t *value, const char *lead, ...)
{
    va_list arguments;
    va_start(arguments, lead);
    vsnprintf(why, REMOTE_MESSAGE_SIZE, lead, arguments);
    va_end(arguments);
    char *text = json_dumps(value, JSON_ENCODE_ANY);
    const size_t used = strlen(why);
    snprintf(why + used, REMOTE_MESSAGE_SIZE - used, "%s", text ? text : "nothing");
    free(text);
}
