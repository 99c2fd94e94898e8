#include "clients/cli/programs/deck.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "clients/cli/programs/numbers.h"
#include "clients/cli/support.h"

enum { MOST_PLACEHOLDER_BYTES = 255 };

static const char LITERAL_BRACES[] = "{{\"{{\"}}";

/* Placeholders are ASCII, so of a deck's encoding only the width of its units matters. */
typedef struct {
    const unsigned char *bytes;
    size_t count, width; /* of units, which have one byte or two */
    size_t low;          /* the place in a unit of its low byte */
    size_t at, line;
} cursor;

typedef struct {
    char text[MOST_PLACEHOLDER_BYTES + 1]; /* between the braces, without blanks at its ends */
    char name[MOST_PLACEHOLDER_BYTES + 1];
    long index; /* -1 if it has none */
    number_format format;
    bool is_coarse; /* for the value that was written */
} placeholder;

static cursor start_of(const buffer *deck)
{
    const unsigned char *bytes = (const unsigned char *)deck->bytes;
    const bool is_even = deck->size >= 2 && deck->size % 2 == 0;
    const bool little =
        is_even && ((bytes[0] == 0xff && bytes[1] == 0xfe) || (*bytes && !bytes[1]));
    const bool big = is_even && ((bytes[0] == 0xfe && bytes[1] == 0xff) || (!*bytes && bytes[1]));
    const size_t width = little || big ? 2 : 1;
    return (cursor){bytes, deck->size / width, width, big, .line = 1};
}

/* 0 beyond the end, and for a wide unit that is not ASCII. */
static char peek(const cursor *from, size_t ahead)
{
    if (from->at + ahead >= from->count) {
        return 0;
    }
    const unsigned char *unit = from->bytes + (from->at + ahead) * from->width;
    return (char)(from->width == 2 && unit[1 - from->low] ? 0 : unit[from->low]);
}

static bool comes(const cursor *from, size_t ahead, const char *text)
{
    while (*text && peek(from, ahead++) == *text) {
        text++;
    }
    return !*text;
}

/* The units of the placeholder here, or 0. Braces around numbers alone are the deck's own. */
static size_t measure(const cursor *from, placeholder *found)
{
    size_t size = 0, ahead = 2;
    bool has_letter = false;
    if (!comes(from, 0, "{{")) {
        return 0;
    }
    for (char c; (c = peek(from, ahead)) && !strchr("{}\r\n", c) && size < MOST_PLACEHOLDER_BYTES;
         ahead++) {
        found->text[size] = c;
        size += size > 0 || !isblank((unsigned char)c);
        has_letter |= isalpha((unsigned char)c) || c == '_' || (c & 0x80);
    }
    while (size > 0 && isblank((unsigned char)found->text[size - 1])) {
        size--;
    }
    found->text[size] = '\0';
    double number;
    const bool is_number = solver_number(found->text, size, &number) == size;
    return comes(from, ahead, "}}") && has_letter && !is_number ? ahead + 2 : 0;
}

static char *parse(placeholder *found)
{
    const size_t length = strcspn(found->text, "[:");
    snprintf(found->name, sizeof found->name, "%.*s", (int)length, found->text);
    char *rest = found->text + length;
    found->index = -1;
    found->format = (number_format){0};
    if (*rest == '[' && isdigit((unsigned char)rest[1])) {
        char *end = NULL;
        found->index = strtol(rest + 1, &end, 10);
        rest = *end == ']' ? end + 1 : rest;
    }
    if (!*rest || (*rest == ':' && number_format_read(rest + 1, &found->format))) {
        return NULL;
    }
    return text_printf("is not like {{width}}, {{width[0]}} or {{width:12.4e}}");
}

static char *write_value(placeholder *found, const json_t *value, buffer *text)
{
    const size_t size = json_is_array(value) ? json_array_size(value) : 1;
    if (!value) {
        return text_printf("is not among the run's inputs");
    }
    if (found->index < 0 ? size != 1 : (size_t)found->index >= size) {
        return text_printf("needs an index from 0 to %zu, as in {{%s[0]}}", size - 1, found->name);
    }
    value =
        json_is_array(value) ? json_array_get(value, found->index < 0 ? 0 : found->index) : value;
    found->is_coarse = number_format_is_coarse(&found->format, json_number_value(value));
    return number_format_write(&found->format, json_number_value(value), text)
               ? NULL
               : text_printf("gives %s, which is wider than its %d columns", text->bytes,
                             found->format.width);
}

static void put_text(const cursor *from, const char *text, buffer *filled)
{
    for (; *text; text++) {
        char unit[2] = {0};
        unit[from->low] = *text;
        buffer_append(filled, unit, from->width);
    }
}

typedef struct {
    json_t *names; /* of a survey */
    const json_t *values;
    buffer *filled; /* or NULL */
    json_t *doubts; /* or NULL */
} purpose;

static json_t *describe_rounding(const cursor *from, const placeholder *found, const char *written)
{
    char *text =
        text_printf("line %zu: {{%s}} keeps few digits, as in %s. The answer is then that of the "
                    "rounded deck, in which small random changes are lost; give it more.",
                    from->line, found->text, written + strspn(written, " "));
    json_t *sentence = json_text(text);
    free(text);
    return sentence;
}

static char *replace(const cursor *from, placeholder *found, const purpose *aim)
{
    buffer text = {0};
    char *fault = parse(found);
    if (!fault && aim->filled) {
        fault = write_value(found, json_object_get(aim->values, found->name), &text);
        const char *written = fault ? "" : need(text.bytes);
        put_text(from, written, aim->filled);
        if (!fault && aim->doubts && found->is_coarse) {
            append_new(aim->doubts, describe_rounding(from, found, written));
        }
    } else if (!fault && !json_object_get(aim->names, found->name)) {
        json_object_set_new_nocheck(aim->names, found->name, json_integer((json_int_t)from->line));
    }
    buffer_release(&text);
    char *placed =
        fault ? text_printf("line %zu: {{%s}} %s", from->line, found->text, fault) : NULL;
    free(fault);
    return placed;
}

static void copy_up_to(const cursor *from, size_t copied, buffer *filled)
{
    if (filled) {
        buffer_append(filled, from->bytes + copied * from->width,
                      (from->at - copied) * from->width);
    }
}

static char *walk(const buffer *deck, const purpose *aim)
{
    cursor from = start_of(deck);
    size_t copied = 0;
    char *fault = NULL;
    while (from.at < from.count && !fault) {
        placeholder found;
        const size_t length = measure(&from, &found);
        if (length > 0) {
            copy_up_to(&from, copied, aim->filled);
            fault = replace(&from, &found, aim);
            copied = from.at += length;
        } else if (comes(&from, 0, LITERAL_BRACES)) {
            from.at += 2;
            copy_up_to(&from, copied, aim->filled);
            copied = from.at += strlen(LITERAL_BRACES) - 2;
        } else {
            from.line += peek(&from, 0) == '\n';
            from.at++;
        }
    }
    copy_up_to(&from, copied, aim->filled);
    need(aim->filled && aim->filled->failed ? NULL : &from);
    return fault;
}

char *deck_survey(const buffer *deck, json_t *names)
{
    return walk(deck, &(purpose){.names = names});
}

char *deck_fill(const buffer *deck, const json_t *values, buffer *filled, json_t *doubts)
{
    return walk(deck, &(purpose){.values = values, .filled = filled, .doubts = doubts});
}
