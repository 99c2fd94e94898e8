/* --set POINTER=VALUE[,VALUE]... */
#include <stdlib.h>
#include <string.h>

#include "clients/cli/cli.h"
#include "formats/document.h"

enum { MOST_VARIANTS = 200 };

/* Fields whose value is text even if it looks like a number. */
static const char text_fields[] = " name dataset pool token formula ";
/* Fields that never hold an array, so that [1, 2] can only mean a sweep. */
static const char scalar_fields[] =
    " seed level smoothing aversion weight share measure sense radius equals min max last method "
    "step theta initial_samples max_samples max_growth quantile psi tolerance max_iterations "
    "max_evaluations max_seconds samples timeout_seconds retries wait_seconds concurrency "
    "runs_per_round difference_step stop_early threshold failure_probability reliability_index ";

static const char *last_token(const char *pointer)
{
    return strrchr(pointer, '/') + 1;
}

static bool is_among(const char *fields, const char *pointer)
{
    char *word = text_printf(" %s ", last_token(pointer));
    const bool found = strstr(fields, word) && !strstr(pointer, "/constants/") &&
                       !strstr(pointer, "/config/") && !strstr(pointer, "/inputs/");
    free(word);
    return found;
}

/* Up to the first comma outside brackets and quotation marks. */
static size_t value_length(const char *text)
{
    size_t length = 0;
    int depth = 0;
    for (bool quoted = false; text[length] && (quoted || depth > 0 || text[length] != ',');
         length++) {
        const char c = text[length];
        if (quoted && c == '\\' && text[length + 1]) {
            length++;
        } else if (c == '"') {
            quoted = !quoted;
        } else if (!quoted) {
            depth += (strchr("([{", c) != NULL) - (strchr(")]}", c) != NULL);
        }
    }
    return length;
}

/* A number as people write it and JSON does not, such as .95 or +1; otherwise NULL. */
static json_t *loose_number(const char *text, size_t length)
{
    char *end = NULL;
    const double number = strtod(text, &end);
    const bool is_decimal = strspn(text, " +-.0123456789eE") >= length;
    return is_decimal && end == text + length ? json_real(number) : NULL;
}

/* JSON, or else a string; NULL if it is not UTF-8. */
static json_t *parse_value(const char *pointer, const char *text, size_t length)
{
    json_t *value = json_loadb(text, length, JSON_DECODE_ANY, NULL);
    value = value ? value : loose_number(text, length);
    if (value && !(json_is_number(value) && is_among(text_fields, pointer))) {
        return value;
    }
    json_decref(value);
    const size_t indent = strspn(text, " ");
    return json_stringn(text + indent, length - indent);
}

static exit_code parse_values(const char *pointer, const char *text, json_t *values)
{
    for (;; text++) {
        const size_t length = value_length(text);
        json_t *value = length > 0 ? parse_value(pointer, text, length) : NULL;
        if (!value) {
            return complain(EXIT_BAD_INPUT, "--set %s: a value is empty, or is not UTF-8", pointer);
        }
        const bool is_sweep = json_array_size(value) > 0 && is_among(scalar_fields, pointer);
        need((is_sweep ? json_array_extend : json_array_append)(values, value) ? NULL : values);
        json_decref(value);
        text += length;
        if (!*text) {
            return EXIT_DONE;
        }
    }
}

exit_code overrides_parse(const repeated *sets, overrides *changes)
{
    *changes = (overrides){sets->count, 1, need(json_array()), need(json_array())};
    for (size_t i = 0; i < sets->count; i++) {
        const char *set = sets->items[i];
        const size_t length = strcspn(set, "=");
        if (set[0] != '/' || !set[length] ||
            json_array_append_new(changes->pointers, json_stringn(set, length)) != 0) {
            return complain(EXIT_BAD_INPUT,
                            "--set %s: write a JSON pointer and a value, as in "
                            "--set /objective/risk/level=0.95",
                            set);
        }
        json_t *values = need(json_array());
        need(json_array_append_new(changes->values, values) ? NULL : values);
        const char *pointer = json_string_value(json_array_get(changes->pointers, i));
        if (parse_values(pointer, set + length + 1, values) != EXIT_DONE) {
            return EXIT_BAD_INPUT;
        }
        changes->variants *= json_array_size(values);
        if (changes->variants > MOST_VARIANTS) {
            return complain(EXIT_BAD_INPUT, "a sweep may have at most %d jobs", MOST_VARIANTS);
        }
    }
    return EXIT_DONE;
}

void overrides_release(overrides *changes)
{
    json_decref(changes->pointers);
    json_decref(changes->values);
}

/* The last option varies fastest. */
static json_t *value_in(const overrides *changes, size_t variant, size_t index)
{
    for (size_t later = index + 1; later < changes->count; later++) {
        variant /= json_array_size(json_array_get(changes->values, later));
    }
    const json_t *values = json_array_get(changes->values, index);
    return json_array_get(values, variant % json_array_size(values));
}

/* Undoes RFC 6901's ~0 and ~1. */
static void unescape(char *token)
{
    char *out = token;
    for (const char *in = token; *in; in++) {
        const bool escaped = in[0] == '~' && (in[1] == '0' || in[1] == '1');
        *out++ = escaped && in[1] == '1' ? '/' : *in;
        in += escaped;
    }
    *out = '\0';
}

/* The child of `parent` at `token`, after `value` is put there if it is not NULL. A member that is
 * missing becomes an object, and the index just past an array's end adds an entry. */
static json_t *descend(json_t *parent, const char *token, const json_t *value)
{
    char *end = NULL;
    const size_t size = json_array_size(parent);
    const size_t index = strtoul(token, &end, 10);
    const bool is_array = json_is_array(parent);
    if (is_array ? end == token || *end || index > size : !json_is_object(parent)) {
        return NULL;
    }
    json_t *child = is_array ? json_array_get(parent, index) : json_object_get(parent, token);
    if (child && !value) {
        return child;
    }
    child = need(value ? json_deep_copy(value) : json_object());
    const int failed = !is_array      ? json_object_set_new(parent, token, child)
                       : index < size ? json_array_set_new(parent, index, child)
                                      : json_array_append_new(parent, child);
    return need(failed ? NULL : child);
}

static exit_code set_field(json_t *document, const char *pointer, const json_t *value)
{
    char *copy = need(strdup(pointer));
    exit_code code = EXIT_DONE;
    for (char *rest = copy + 1; rest && code == EXIT_DONE;) {
        char *token = strsep(&rest, "/");
        const int reached = (int)(token - copy) - 1;
        unescape(token);
        json_t *child = descend(document, token, rest ? NULL : value);
        if (!child && json_is_array(document)) {
            code = complain(EXIT_BAD_INPUT,
                            "--set %s: %.*s is an array of %zu, so give a position from 0, not %s",
                            pointer, reached, pointer, json_array_size(document), token);
        } else if (!child) {
            code =
                complain(EXIT_BAD_INPUT, "--set %s: %.*s has no fields", pointer, reached, pointer);
        }
        document = child;
    }
    free(copy);
    return code;
}

exit_code overrides_apply(const overrides *changes, size_t variant, json_t *document)
{
    exit_code code = EXIT_DONE;
    for (size_t i = 0; i < changes->count && code == EXIT_DONE; i++) {
        code = set_field(document, json_string_value(json_array_get(changes->pointers, i)),
                         value_in(changes, variant, i));
    }
    return code;
}

char *overrides_describe(const overrides *changes, size_t variant)
{
    char *description = need(strdup(""));
    for (size_t i = 0; i < changes->count; i++) {
        const char *field = last_token(json_string_value(json_array_get(changes->pointers, i)));
        if (json_array_size(json_array_get(changes->values, i)) == 1) {
            continue;
        }
        json_t *value = value_in(changes, variant, i);
        char *encoded = need(document_encode(value, NULL));
        const char *shown = json_is_string(value) ? json_string_value(value) : encoded;
        /* Jobs are named after this, and names are open to every reader. */
        const bool may_be_secret =
            strcmp(field, "token") == 0 || strstr(encoded, "\"token\"") || strstr(encoded, "://");
        char *longer = text_printf("%s%s%s=%s", description, *description ? " " : "", field,
                                   may_be_secret ? "..." : shown);
        free(encoded);
        free(description);
        description = longer;
    }
    return description;
}
