/* Memory, files, messages, and members of replies. */
#include <errno.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "clients/cli/cli.h"
#include "formats/document.h"

enum { MOST_FILE_BYTES = 1 << 30 };

void *need(void *allocated)
{
    if (!allocated) {
        fputs("tailopt: out of memory\n", stderr);
        exit(EXIT_UNAVAILABLE);
    }
    return allocated;
}

__attribute__((format(printf, 1, 0))) static char *text_from(const char *format, va_list arguments)
{
    char *text = NULL;
    return need(vasprintf(&text, format, arguments) < 0 ? NULL : text);
}

char *text_printf(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = text_from(format, arguments);
    va_end(arguments);
    return text;
}

exit_code complain(exit_code code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = text_from(format, arguments);
    va_end(arguments);
    fputs("tailopt: ", stderr);
    print_plain(stderr, text, 0);
    fputc('\n', stderr);
    free(text);
    return code;
}

exit_code read_file(const char *path, buffer *contents)
{
    *contents = (buffer){0};
    FILE *in = strcmp(path, "-") == 0 ? stdin : fopen(path, "rb");
    if (!in) {
        return complain(EXIT_BAD_INPUT, "cannot read %s: %s", path, strerror(errno));
    }
    for (size_t room = 1 << 16; !feof(in) && !ferror(in) && room <= MOST_FILE_BYTES; room *= 2) {
        contents->bytes = need(realloc(contents->bytes, room + 1));
        contents->size += fread(contents->bytes + contents->size, 1, room - contents->size, in);
        contents->bytes[contents->size] = '\0';
    }
    const char *failure = ferror(in) ? strerror(errno) : feof(in) ? NULL : "it is 1 GiB or more";
    fclose(in);
    return failure ? complain(EXIT_BAD_INPUT, "cannot read %s: %s", path, failure) : EXIT_DONE;
}

size_t text_width(const char *text)
{
    size_t width = 0;
    for (; *text; text++) {
        width += (*text & 0xc0) != 0x80;
    }
    return width;
}

void print_plain(FILE *out, const char *text, size_t width)
{
    for (const unsigned char *c = (const unsigned char *)text; *c; c++) {
        const bool is_wide_control = c[0] == 0xc2 && c[1] >= 0x80 && c[1] < 0xa0;
        fputc(*c < ' ' || *c == 0x7f || is_wide_control ? ' ' : *c, out);
        c += is_wide_control;
    }
    for (size_t used = text_width(text); used < width; used++) {
        fputc(' ', out);
    }
}

void print_json(json_t *value)
{
    char *text = need(document_encode(value, NULL));
    puts(text);
    free(text);
}

const char *text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

double number_at(const json_t *object, const char *key)
{
    const json_t *number = json_object_get(object, key);
    return json_is_number(number) ? json_number_value(number) : NAN;
}
