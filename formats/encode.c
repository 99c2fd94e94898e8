/* Writing JSON, with packed tables as they came and numbers in their short form. */
#include <string.h>

#include "formats/buffer.h"
#include "formats/document.h"
#include "formats/packed.h"
#include "formats/phrase.h"

static void put_scalar(buffer *out, json_t *value)
{
    if (json_is_real(value)) {
        const phrase number = phrase_number(json_real_value(value));
        buffer_text(out, number.text);
        buffer_append(out, ".0", strpbrk(number.text, ".e") ? 0 : 2);
    } else {
        buffer_json(out, json_incref(value));
    }
}

static void put_value(buffer *out, json_t *value)
{
    packed_table table;
    if (packed_unwrap(value, &table)) {
        buffer_append(out, table.text, table.size);
    } else if (json_is_array(value)) {
        buffer_append(out, "[", 1);
        for (size_t i = 0; i < json_array_size(value); i++) {
            buffer_append(out, ",", i > 0);
            put_value(out, json_array_get(value, i));
        }
        buffer_append(out, "]", 1);
    } else if (json_is_object(value)) {
        buffer_append(out, "{", 1);
        void *first = json_object_iter(value);
        for (void *at = first; at; at = json_object_iter_next(value, at)) {
            json_t *key = json_string_nocheck(json_object_iter_key(at));
            buffer_append(out, ",", at != first);
            put_scalar(out, key);
            json_decref(key);
            buffer_append(out, ":", 1);
            put_value(out, json_object_iter_value(at));
        }
        buffer_append(out, "}", 1);
    } else {
        put_scalar(out, value);
    }
}

char *document_encode(json_t *document, size_t *size)
{
    buffer out = {0};
    put_value(&out, document);
    if (out.failed) {
        buffer_release(&out);
        return NULL;
    }
    if (size) {
        *size = out.size;
    }
    return out.bytes;
}
