#include "server/spec/reader.h"

#include <stdlib.h>
#include <string.h>

node reader_start(reader *in, json_t *document)
{
    *in = (reader){.faults = json_array(), .warnings = json_array(), .kept = json_array()};
    in->out_of_memory = !in->faults || !in->warnings || !in->kept || !document;
    return (node){.reader = in, .value = document};
}

bool reader_is_clean(const reader *in)
{
    return in->fault_count == 0 && !in->out_of_memory && !in->memory.failed;
}

spec_status reader_finish(reader *in, json_t **faults)
{
    spec_status status = in->fault_count > 0 ? SPEC_INVALID : SPEC_OK;
    if (in->out_of_memory || in->memory.failed) {
        status = SPEC_NO_MEMORY;
    }
    *faults = status == SPEC_INVALID ? json_incref(in->faults) : NULL;
    json_decref(in->faults);
    json_decref(in->kept);
    arena_release(&in->memory);
    return status;
}

void reader_check(reader *in, int result)
{
    in->out_of_memory |= result != 0;
}

bool reader_reserve(reader *in, size_t count, size_t bytes)
{
    const bool allowed = allowance_take(in->room, (double)count * (double)bytes);
    in->out_of_memory |= !allowed;
    return allowed;
}

json_t *reader_keep(reader *in, json_t *value)
{
    const int result = json_array_append_new(in->kept, value);
    reader_check(in, result);
    return result == 0 ? value : NULL;
}

void reader_warn(reader *in, const char *format, ...)
{
    if (json_array_size(in->warnings) >= SPEC_MAX_FAULTS) {
        return;
    }
    va_list arguments;
    va_start(arguments, format);
    reader_check(in, json_array_append_new(in->warnings, sentence_from(format, arguments)));
    va_end(arguments);
}

static node child(const node *parent, json_t *value, const char *key, size_t length, size_t index)
{
    return (node){parent->reader, json_is_null(value) ? NULL : value, parent, key, length, index};
}

node node_member(const node *object, const char *spellings)
{
    for (const char *key = spellings;; key++) {
        const size_t length = strcspn(key, "| ");
        const node found =
            child(object, json_object_getn(object->value, key, length), key, length, 0);
        if (found.value) {
            return found;
        }
        key += length;
        if (*key != '|') {
            return child(object, NULL, spellings, strcspn(spellings, "| "), 0);
        }
    }
}

node node_entry(const node *object, const char *key)
{
    return child(object, json_object_get(object->value, key), key, strlen(key), 0);
}

node node_item(const node *array, size_t index)
{
    node item = child(array, NULL, NULL, 0, index);
    item.value = json_array_get(array->value, index);
    return item;
}

bool node_has(const node *object, const char *spellings)
{
    return node_member(object, spellings).value != NULL;
}

node node_required(const node *object, const char *spellings, const char *wording)
{
    const node member = node_member(object, spellings);
    if (!member.value) {
        node_refuse(member, wording);
    }
    return member;
}

void node_fill(const node *object, const char *spellings, json_t *value)
{
    const node member = node_member(object, spellings);
    if (member.value || !json_is_object(object->value)) {
        json_decref(value);
        return;
    }
    reader_check(object->reader,
                 json_object_setn_new(object->value, member.key, member.key_length, value));
}

phrase node_name(node at)
{
    phrase name = {"the document"};
    if (at.key) {
        snprintf(name.text, sizeof name.text, "%.*s",
                 (int)(at.key_length < 100 ? at.key_length : 100), at.key);
    } else if (at.parent) {
        snprintf(name.text, sizeof name.text, "%.120s[%zu]", node_name(*at.parent).text, at.index);
    }
    return name;
}

phrase node_shown(node at)
{
    phrase shown = {"missing"};
    if (json_is_string(at.value)) {
        return phrase_quoted(json_string_value(at.value));
    }
    if (json_is_real(at.value)) {
        return phrase_number(json_real_value(at.value));
    }
    if (json_is_array(at.value)) {
        const size_t size = json_array_size(at.value);
        snprintf(shown.text, sizeof shown.text, "an array of %zu %s", size,
                 size == 1 ? "entry" : "entries");
    } else if (json_is_integer(at.value)) {
        snprintf(shown.text, sizeof shown.text, "%" JSON_INTEGER_FORMAT,
                 json_integer_value(at.value));
    } else if (json_is_object(at.value)) {
        shown = (phrase){"an object"};
    } else if (at.value) {
        shown.text[json_dumpb(at.value, shown.text, sizeof shown.text - 1, JSON_ENCODE_ANY)] = 0;
    }
    return shown;
}

/* RFC 6901. */
static void write_pointer(FILE *out, const node *at)
{
    if (!at->parent) {
        return;
    }
    write_pointer(out, at->parent);
    fputc('/', out);
    if (!at->key) {
        fprintf(out, "%zu", at->index);
        return;
    }
    for (size_t i = 0; i < at->key_length; i++) {
        if (at->key[i] == '~' || at->key[i] == '/') {
            fputs(at->key[i] == '~' ? "~0" : "~1", out);
        } else {
            fputc(at->key[i], out);
        }
    }
}

static json_t *pointer_to(const node *at)
{
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);
    if (!out) {
        return NULL;
    }
    write_pointer(out, at);
    json_t *pointer = fclose(out) == 0 ? json_stringn(text, size) : NULL;
    free(text);
    return pointer;
}

void node_fault(node at, const char *format, ...)
{
    reader *in = at.reader;
    if (in->fault_count++ >= SPEC_MAX_FAULTS) {
        return;
    }
    va_list arguments;
    va_start(arguments, format);
    json_t *detail = sentence_from(format, arguments);
    va_end(arguments);
    json_t *fault = json_pack("{soso}", "pointer", pointer_to(&at), "detail", detail);
    reader_check(in, json_array_append_new(in->faults, fault));
}

void node_refuse(node at, const char *wording)
{
    node_fault(at, "%s is %s; it must be %s", node_name(at).text, node_shown(at).text, wording);
}

bool node_accepts(const node *object, tailopt_status status, const tailopt_error *error)
{
    if (status == TAILOPT_NO_MEMORY) {
        object->reader->out_of_memory = true;
    } else if (status != TAILOPT_OK) {
        /* The field is a member's name, or "name/3" for an entry of it. */
        const size_t length = strcspn(error->field, "/");
        const node member = child(object, json_object_getn(object->value, error->field, length),
                                  error->field, length, 0);
        node at = member.value ? member : *object;
        if (error->field[length] == '/' && json_is_array(member.value)) {
            at = node_item(&member, strtoul(error->field + length + 1, NULL, 10));
        }
        node_fault(at, "%s", error->detail);
    }
    return status == TAILOPT_OK;
}
