#include "formats/phrase.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

phrase phrase_number(double value)
{
    phrase number;
    for (int digits = 15; digits <= 17; digits++) {
        snprintf(number.text, sizeof number.text, "%.*g", digits, value);
        if (strtod(number.text, NULL) == value) {
            break;
        }
    }
    return number;
}

phrase phrase_quoted(const char *text)
{
    enum { LONGEST = 64 };
    size_t length = strnlen(text, LONGEST);
    while (length > 0 && (text[length] & 0xc0) == 0x80) {
        length--;
    }
    phrase quoted;
    snprintf(quoted.text, sizeof quoted.text, "\"%.*s%s\"", (int)length, text,
             text[length] ? "..." : "");
    return quoted;
}

json_t *sentence_from(const char *format, va_list arguments)
{
    char text[1400];
    vsnprintf(text, sizeof text, format, arguments);
    json_t *sentence = json_string(text);
    if (sentence) {
        return sentence;
    }
    for (char *c = text; *c; c++) {
        *c = *c & 0x80 ? '?' : *c;
    }
    return json_string(text);
}
