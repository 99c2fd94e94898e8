/* Dakota's standard parameters and results files. The entries of a vector v are v_1, v_2, ... */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "clients/cli/programs/numbers.h"
#include "clients/cli/programs/program.h"

/* Dakota ends every value in this column, and drivers in Fortran may count on it. */
enum { VALUE_COLUMN = 43 };
enum { ASK_VALUE = 1, ASK_GRADIENT = 2 };

static void add_labels(json_t *labels, const char *name, size_t size)
{
    for (size_t j = 1; j <= size; j++) {
        append_new(labels, size == 1 ? json_string(name) : json_sprintf("%s_%zu", name, j));
    }
}

static json_t *response_labels(const program *what)
{
    json_t *labels = need(json_array());
    for (size_t k = 0; k < what->output_count; k++) {
        add_labels(labels, what->outputs[k].name, what->outputs[k].size);
    }
    return labels;
}

static const char *label_at(const json_t *labels, size_t place)
{
    return json_string_value(json_array_get(labels, place));
}

static size_t size_of(const json_t *value)
{
    return json_is_array(value) ? json_array_size(value) : 1;
}

static bool is_seed(const run_order *order, const char *name)
{
    return order->what->is_seeded && strcmp(name, "seed") == 0;
}

/* Derivatives are asked for in the inputs that depend on x, or in all if none does. */
static bool is_derived(const run_order *order, const char *name)
{
    json_t *inputs = order->what->inputs;
    void *at = json_object_iter(inputs);
    while (at && !json_is_true(json_object_iter_value(at))) {
        at = json_object_iter_next(inputs, at);
    }
    return at ? json_is_true(json_object_get(inputs, name)) : !is_seed(order, name);
}

/* ---- Parameters ---- */

void dakota_write(const run_order *order, unsigned long number, buffer *parameters)
{
    json_t *labels = need(json_array()), *responses = response_labels(order->what);
    buffer variables = {0}, derived = {0};
    size_t place = 0, derived_count = 0;
    const char *name;
    json_t *value;
    json_object_foreach(order->values, name, value)
    {
        add_labels(labels, name, size_of(value));
        for (size_t j = 0; j < size_of(value); j++) {
            const double entry =
                json_number_value(json_is_array(value) ? json_array_get(value, j) : value);
            const char *label = label_at(labels, place++);
            buffer_format(&variables, is_seed(order, name) ? "%*.*f %s\n" : "%*.*e %s\n",
                          VALUE_COLUMN, is_seed(order, name) ? 0 : 15, entry, label);
            if (is_derived(order, name)) {
                buffer_format(&derived, "%*zu DVV_%zu:%s\n", VALUE_COLUMN, place, ++derived_count,
                              label);
            }
        }
    }
    buffer_format(parameters, "%*zu variables\n", VALUE_COLUMN, place);
    buffer_append(parameters, variables.bytes, variables.size);
    buffer_format(parameters, "%*zu functions\n", VALUE_COLUMN, json_array_size(responses));
    for (size_t i = 0; i < json_array_size(responses); i++) {
        buffer_format(parameters, "%*d ASV_%zu:%s\n", VALUE_COLUMN,
                      ASK_VALUE | (order->gradient ? ASK_GRADIENT : 0), i + 1,
                      label_at(responses, i));
    }
    buffer_format(parameters, "%*zu derivative_variables\n", VALUE_COLUMN, derived_count);
    buffer_append(parameters, derived.bytes, derived.size);
    buffer_format(parameters, "%*d analysis_components\n%*lu eval_id\n%*d metadata\n", VALUE_COLUMN,
                  0, VALUE_COLUMN, number, VALUE_COLUMN, 0);
    need(variables.failed || derived.failed || parameters->failed ? NULL : parameters);
    buffer_release(&variables);
    buffer_release(&derived);
    json_decref(labels);
    json_decref(responses);
}

/* ---- Results ---- */

static const char BLANKS[] = " \t\r\n\f\v";

typedef struct {
    json_t *values, *gradients; /* arrays of numbers, and of arrays */
    json_t *places;             /* of the values that have labels, by label */
    bool repeats_label;
} results_file;

/* "nan", "inf" and "E-03" are values that went wrong, not labels. */
static bool is_label(const char *word, size_t size)
{
    char *end = NULL;
    (void)strtod(word, &end);
    const bool is_exponent = size > 2 && strchr("eEdD", *word) && strchr("+-", word[1]);
    return end != word + size && !is_exponent &&
           (isalpha((unsigned char)*word) || *word == '_' || (*word & 0x80));
}

static char *read_values(const char **at, results_file *read)
{
    bool may_be_label = false;
    for (size_t size; (size = strcspn(*at += strspn(*at, BLANKS), " \t\r\n\f\v[")) > 0;
         *at += size) {
        double value = 0;
        const bool is_number = solver_number(*at, size, &value) == size;
        if (is_number) {
            append_new(read->values, json_real(value));
        } else if (may_be_label && is_label(*at, size)) {
            read->repeats_label |= json_object_getn(read->places, *at, size) != NULL;
            json_object_setn_new_nocheck(
                read->places, *at, size,
                json_integer((json_int_t)json_array_size(read->values) - 1));
        } else {
            return text_printf("has \"%.*s\" where a finite number should be",
                               size < 60 ? (int)size : 60, *at);
        }
        may_be_label = is_number;
    }
    return NULL;
}

/* Hessians, in double brackets, and whatever else follows are not read. */
static char *read_gradients(const char *at, results_file *read)
{
    for (; *at == '[' && at[1] != '['; at += strspn(at, BLANKS)) {
        const char *end = strchr(at, ']');
        json_t *numbers = end ? solver_numbers(at + 1, (size_t)(end - at - 1)) : NULL;
        if (!numbers) {
            return text_printf("has a gradient that is not finite numbers in brackets");
        }
        append_new(read->gradients, numbers);
        at = end + 1;
    }
    return NULL;
}

static const json_t *find_label(json_t *places, const char *label)
{
    const json_t *place = json_object_get(places, label);
    for (void *at = json_object_iter(places); at && !place;
         at = json_object_iter_next(places, at)) {
        place =
            strcasecmp(json_object_iter_key(at), label) == 0 ? json_object_iter_value(at) : NULL;
    }
    return place;
}

/* Gives each response's place among the values: by label if all are labelled with their names, and
 * otherwise in order, as Dakota does. */
static char *match_responses(const json_t *labels, const results_file *read, size_t *places)
{
    const size_t count = json_array_size(labels);
    size_t named = 0;
    const char *misplaced = NULL;
    for (size_t i = 0; i < count; i++) {
        const json_t *place =
            read->repeats_label ? NULL : find_label(read->places, label_at(labels, i));
        places[i] = place ? (size_t)json_integer_value(place) : i;
        named += place != NULL;
        misplaced = places[i] != i ? label_at(labels, i) : misplaced;
    }
    if (named < count && json_array_size(read->values) != count) {
        return text_printf("has %zu values, but the outputs have %zu",
                           json_array_size(read->values), count);
    }
    return named < count && misplaced
               ? text_printf("has %s in another place than the outputs do", misplaced)
               : NULL;
}

static size_t count_entries(const run_order *order, bool derived_only)
{
    size_t count = 0;
    const char *name;
    json_t *value;
    json_object_foreach(order->values, name, value)
    {
        count +=
            (derived_only ? is_derived(order, name) : !is_seed(order, name)) ? size_of(value) : 0;
    }
    return count;
}

/* Appends a response's gradient to its output's slopes in each input. Many drivers give the
 * derivatives in all variables, whichever were asked for. */
static char *take_gradient(const run_order *order, const json_t *gradient, json_t *slopes)
{
    const size_t asked = count_entries(order, true), given = json_array_size(gradient);
    if (given != asked && given != count_entries(order, false)) {
        return text_printf("has a gradient of %zu numbers, where %zu were asked for", given, asked);
    }
    size_t place = 0;
    const char *name;
    json_t *value;
    json_object_foreach(order->values, name, value)
    {
        if (given == asked ? is_derived(order, name) : !is_seed(order, name)) {
            if (!json_object_get(slopes, name)) {
                set_new(slopes, name, json_array());
            }
            for (size_t j = 0; j < size_of(value); j++) {
                append_new(json_object_get(slopes, name),
                           json_incref(json_array_get(gradient, place++)));
            }
        }
    }
    return NULL;
}

static char *take_responses(const run_order *order, const results_file *read, const size_t *places,
                            json_t *answer)
{
    if (order->gradient && json_array_size(read->gradients) != json_array_size(read->values)) {
        return text_printf("has %zu gradients for %zu values", json_array_size(read->gradients),
                           json_array_size(read->values));
    }
    json_t *outputs = need(json_object()), *gradients = need(json_object());
    char *fault = NULL;
    for (size_t k = 0; k < order->what->output_count && !fault; k++) {
        const program_output *output = &order->what->outputs[k];
        json_t *values = need(json_array()), *slopes = need(json_object());
        for (size_t j = 0; j < output->size && !fault; j++, places++) {
            append_new(values, json_incref(json_array_get(read->values, *places)));
            fault = order->gradient
                        ? take_gradient(order, json_array_get(read->gradients, *places), slopes)
                        : NULL;
        }
        set_new(outputs, output->name,
                json_incref(output->size == 1 ? json_array_get(values, 0) : values));
        set_new(gradients, output->name, slopes);
        json_decref(values);
    }
    set_new(answer, "outputs", outputs);
    set_new(answer, "gradients", gradients);
    return fault;
}

char *dakota_read(const run_order *order, const char *results, json_t *answer)
{
    if (strncasecmp(results + strspn(results, BLANKS), "fail", 4) == 0) {
        return text_printf("the driver reports a failure");
    }
    results_file read = {need(json_array()), need(json_array()), need(json_object()), false};
    json_t *labels = response_labels(order->what);
    size_t *places = need(calloc(json_array_size(labels), sizeof *places));
    char *fault = read_values(&results, &read);
    fault = fault || !order->gradient ? fault : read_gradients(results, &read);
    fault = fault ? fault : match_responses(labels, &read, places);
    fault = fault ? fault : take_responses(order, &read, places, answer);
    char *placed = fault ? text_printf(DAKOTA_RESULTS " %s", fault) : NULL;
    free(fault);
    free(places);
    json_decref(labels);
    json_decref(read.values);
    json_decref(read.gradients);
    json_decref(read.places);
    return placed;
}
