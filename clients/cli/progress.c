/* A running job in one line. */
#include <stdarg.h>
#include <string.h>

#include "clients/cli/cli.h"
#include "formats/phrase.h"

__attribute__((format(printf, 3, 4))) static void extend(char *line, size_t size,
                                                         const char *format, ...)
{
    const size_t used = strlen(line);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line + used, size - used, format, arguments);
    va_end(arguments);
}

static void extend_by_design(char *line, size_t size, const char *before, json_t *variables)
{
    enum { MOST_NAMED = 3 };
    size_t named = 0;
    for (void *at = json_object_iter(variables); at && named < MOST_NAMED;
         at = json_object_iter_next(variables, at)) {
        const char *name = json_object_iter_key(at);
        extend(line, size, "%s%s = %s", named++ ? ", " : before, name,
               phrase_brief(number_at(variables, name)).text);
    }
    if (named < json_object_size(variables)) {
        extend(line, size, ", ...");
    }
}

/* A full line may end within a character. */
static void trim_to_character(char *line, size_t size)
{
    size_t end = strlen(line);
    if (end + 1 < size) {
        return;
    }
    while (end > 0 && (line[end - 1] & 0xc0) == 0x80) {
        end--;
    }
    if (end > 0 && (line[end - 1] & 0x80)) {
        line[end - 1] = '\0';
    }
}

void describe_progress(const json_t *job, char *line, size_t size)
{
    const json_t *progress = json_object_get(job, "progress");
    const char *phase = text_at(progress, "phase");
    if (strcmp(phase, "optimizing") == 0 && number_at(progress, "iteration") > 0) {
        snprintf(line, size, "iteration %.0f, objective %.6g", number_at(progress, "iteration"),
                 number_at(progress, "objective"));
    } else {
        snprintf(line, size, "%s", *phase ? phase : text_at(job, "state"));
    }
    const json_t *counts = json_object_get(job, "evaluations");
    /* It takes the place of the phase, and of the time left, which nobody then knows. */
    const char *waiting = text_at(progress, "waiting");
    if (*waiting) {
        snprintf(line, size, "%s", waiting);
    }
    extend_by_design(line, size, *waiting ? "; at " : " at ",
                     json_object_get(progress, "variables"));
    extend(line, size, "; %.0f evaluations", number_at(counts, "values"));
    if (number_at(counts, "failed") > 0) {
        extend(line, size, ", %.0f failed", number_at(counts, "failed"));
    }
    if (number_at(progress, "samples_total") > 0) {
        extend(line, size, ", sample %.0f/%.0f", number_at(progress, "samples_done"),
               number_at(progress, "samples_total"));
    }
    if (!*waiting && number_at(progress, "seconds_left") >= 1) {
        extend(line, size, " (%.0f s left)", number_at(progress, "seconds_left"));
    }
    trim_to_character(line, size);
}
