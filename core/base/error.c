#include "core/base/error.h"

#include <stdarg.h>
#include <stdio.h>

void error_describe(tailopt_error *error, const char *field, const char *format, ...)
{
    if (!error) {
        return;
    }
    snprintf(error->field, sizeof error->field, "%s", field);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->detail, sizeof error->detail, format, arguments);
    va_end(arguments);
}
