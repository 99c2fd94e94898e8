/* Writing JSON, with packed tables as they came and numbers in their short form. */
#include <stdlib.h>
#include <string.h>

#include "formats/document.h"
#include "formats/packed.h"
#include "formats/phrase.h"

typedef struct {
    char *text;
    size_t size, capacity;
    bool failed;
} output;

static void put(output *out, const char *text, size_t size)
{
    if (!out->failed && out->size + size >= out->capacity) {
        const size_t capacity = out->size + size + out->capacity / 2 + 1024;
        char *grown = realloc(out->text, capacity);
        out->failed = !grown;
        out->text = grown ? grown : out->text;
        out->capacity = capacity;
    }
    if (!out->failed) {
        memcpy(out->text + out->size, text, size);
        out->size += size;
        out->text[out->size] = '\0';
    }
}

static int put_piece(const char *text, size_t size, void *out)
{
    put(out, text, size);
    return 0;
}

static void put_scalar(output *out, const json_t *value)
{
    if (json_is_real(value)) {
        const phrase number = phrase_number(json_real_value(value));
        put(out, number.text, strlen(number.text));
        put(out, ".0", strpbrk(number.text, ".e") ? 0 : 2);
    } else if (!value || json_dump_callback(value, put_piece, out, JSON_ENCODE_ANY) != 0) {
        out->failed = true;
    }
}

static void put_value(output *out, json_t *value)
{
    packed_table table;
    if (packed_unwrap(value, &table)) {
        put(out, table.text, table.size);
    } else if (json_is_array(value)) {
        put(out, "[", 1);
        for (size_t i = 0; i < json_array_size(value); i++) {
            put(out, ",", i > 0);
            put_value(out, json_array_get(value, i));
        }
        put(out, "]", 1);
    } else if (json_is_object(value)) {
        put(out, "{", 1);
        void *first = json_object_iter(value);
        for (void *at = first; at; at = json_object_iter_next(value, at)) {
            json_t *key = json_string_nocheck(json_object_iter_key(at));
            put(out, ",", at != first);
            put_scalar(out, key);
            json_decref(key);
            put(out, ":", 1);
            put_value(out, json_object_iter_value(at));
        }
        put(out, "}", 1);
    } else {
        put_scalar(out, value);
    }
}

char *document_encode(json_t *document, size_t *size)
{
    output out = {0};
    put_value(&out, document);
    if (out.failed) {
        free(out.text);
        return NULL;
    }
    if (size) {
        *size = out.size;
    }
    return out.text;
}
