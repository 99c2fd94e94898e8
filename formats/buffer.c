#include "formats/buffer.h"

#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "formats/pages.h"
#include "formats/text.h"

enum { FIRST_CAPACITY = 256 };

bool buffer_reserve(buffer *out, size_t extra)
{
    if (out->failed || extra > SIZE_MAX / 4 - out->size) {
        out->failed = true;
        return false;
    }
    size_t needed = out->size + extra + 1;
    if (out->bytes && needed <= out->capacity) {
        return true;
    }
    size_t doubled = out->capacity ? 2 * out->capacity : FIRST_CAPACITY;
    size_t capacity = needed > doubled ? needed : doubled;
    char *bytes = pages_resize(out->bytes, capacity);
    if (!bytes) {
        out->failed = true;
        return false;
    }
    out->bytes = bytes;
    out->capacity = capacity;
    return true;
}

void buffer_append(buffer *out, const void *bytes, size_t size)
{
    if (!buffer_reserve(out, size)) {
        return;
    }
    if (size > 0) {
        memcpy(out->bytes + out->size, bytes, size);
    }
    out->size += size;
    out->bytes[out->size] = '\0';
}

void buffer_text(buffer *out, const char *text)
{
    buffer_append(out, text, strlen(text));
}

void buffer_format(buffer *out, const char *format, ...)
{
    size_t length = FIRST_CAPACITY / 2;
    while (buffer_reserve(out, length)) {
        size_t room = out->capacity - out->size;
        va_list arguments;
        va_start(arguments, format);
        length = (size_t)vsnprintf(out->bytes + out->size, room, format, arguments);
        va_end(arguments);
        if (length < room) {
            out->size += length;
            return;
        }
    }
}

void buffer_utf8(buffer *out, const char *text)
{
    buffer_text(out, "");
    while (*text) {
        size_t length = text_character_length(text, SIZE_MAX);
        buffer_append(out, length ? text : "?", length ? length : 1);
        text += length ? length : 1;
    }
}

static int append_dumped(const char *bytes, size_t size, void *argument)
{
    buffer *out = argument;
    buffer_append(out, bytes, size);
    return out->failed ? -1 : 0;
}

void buffer_json(buffer *out, json_t *value)
{
    if (!value || json_dump_callback(value, append_dumped, out, JSON_COMPACT | JSON_ENCODE_ANY)) {
        out->failed = true;
    }
    json_decref(value);
}

void buffer_release(buffer *out)
{
    free(out->bytes);
    *out = (buffer){0};
}

json_t *json_text(const char *text)
{
    if (!text) {
        return json_null();
    }
    buffer valid = {0};
    buffer_utf8(&valid, text);
    json_t *string = valid.failed ? NULL : json_string(valid.bytes);
    buffer_release(&valid);
    return string;
}

json_t *json_figure(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}
