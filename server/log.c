#include "server/log.h"

#include "server/clock.h"

#include <stdarg.h>
#include <stdio.h>

enum { MESSAGE_LIMIT = 1500, ESCAPE_WIDTH = 4, PREFIX_LIMIT = 128 };

void log_event(log_level level, const char *event, const char *format, ...)
{
    static const char *const LEVELS[] = {"info", "warning", "error"};
    char message[MESSAGE_LIMIT];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    char now[TIMESTAMP_SIZE];
    char line[PREFIX_LIMIT + ESCAPE_WIDTH * MESSAGE_LIMIT];
    clock_format(clock_unix_ms(), now);
    size_t length = (size_t)snprintf(line, PREFIX_LIMIT, "%s %s %.64s ", now, LEVELS[level], event);
    for (const unsigned char *c = (const unsigned char *)message; *c; c++) {
        if (*c < 0x20 || *c == 0x7f || *c == '\\') {
            length += (size_t)snprintf(line + length, ESCAPE_WIDTH + 1, "\\x%02x", *c);
        } else {
            line[length++] = (char)*c;
        }
    }
    line[length++] = '\n';
    fwrite(line, 1, length, stderr);
}
