/* Runs the reader, and after a refusal runs it again with each option that might settle it. Only
 * those with which the file is read are suggested. */
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "server/datasets/reading.h"

/* One suggestion may meet further refusals, and so grow into a chain of options. */
enum { READINGS_FOR_EACH = 6 };

void reading_advise(reading *r, const char *option, const char *purpose, const char *format, ...)
{
    reading_outcome *outcome = r->outcome;
    outcome->advised = true;
    if (outcome->advice_count == MAX_ADVICE) {
        return;
    }
    advice *next = &outcome->advice[outcome->advice_count];
    *next = (advice){option, purpose, ""};
    va_list arguments;
    va_start(arguments, format);
    const int length = vsnprintf(next->value, sizeof next->value, format, arguments);
    va_end(arguments);
    outcome->advice_count += length < (int)sizeof next->value && !strpbrk(next->value, "\t\r\n");
}

void reading_advise_ignoring(reading *r, size_t index, const char *purpose)
{
    const char *given = r->options->ignore ? r->options->ignore : "";
    reading_advise(r, "ignore", purpose, "%s%s%zu", given, *given ? "," : "", index + 1);
}

void reading_outcome_release(reading_outcome *outcome)
{
    dataset_release(&outcome->table);
    json_decref(outcome->description);
    outcome->description = NULL;
}

typedef struct {
    const decoded_text *text;
    const reading_outcome *refused;
    size_t readings, length;
    advice chain[READINGS_FOR_EACH];
} trial;

/* What is tried on its own needs no chain. Lists and counts grow; any other option would only take
 * back what the chain has said. */
static bool may_follow(const trial *t, const advice *next)
{
    for (size_t k = 0; t->length > 0 && k < t->refused->advice_count; k++) {
        const advice *own = &t->refused->advice[k];
        if (strcmp(own->option, next->option) == 0 && strcmp(own->value, next->value) == 0) {
            return false;
        }
    }
    for (size_t k = 0; k < t->length; k++) {
        if (strcmp(t->chain[k].option, next->option) == 0) {
            return strcmp(next->option, "ignore") == 0 || strcmp(next->option, "skip_footer") == 0;
        }
    }
    return true;
}

/* On success the chain holds the options that it took. */
static tailopt_status follow(trial *t, csv_options options, const advice *next)
{
    if (t->readings == READINGS_FOR_EACH || !may_follow(t, next)) {
        return TAILOPT_INVALID;
    }
    t->readings++;
    advice *link = &t->chain[t->length++];
    *link = *next;
    TRY(csv_set_option(&options, link->option, link->value, NULL));
    reading_outcome outcome;
    tailopt_status status = reading_run(t->text, &options, &outcome);
    reading_outcome_release(&outcome);
    for (size_t k = 0; k < outcome.advice_count && status == TAILOPT_INVALID; k++) {
        status = follow(t, options, &outcome.advice[k]);
    }
    t->length -= status != TAILOPT_OK;
    return status;
}

static void write_chain(const trial *t, const char *opening, buffer *out)
{
    for (size_t k = 0; k < t->length; k++) {
        const advice *link = &t->chain[k];
        bool replaced = false;
        for (size_t later = k + 1; later < t->length; later++) {
            replaced |= strcmp(t->chain[later].option, link->option) == 0;
        }
        if (!replaced) {
            const char *quote = strchr(link->value, ' ') ? "'" : "";
            buffer_format(out, "%s%s=%s%s%s %s", opening, link->option, quote, link->value, quote,
                          link->purpose);
            opening = ", with ";
        }
    }
}

tailopt_status reading_try_advice(const decoded_text *text, const csv_options *options,
                                  reading_outcome *refused)
{
    tailopt_error *error = &refused->error;
    if (refused->advised) {
        error->field[0] = '\0';
    }
    tailopt_status status = TAILOPT_INVALID;
    for (size_t k = 0; k < refused->advice_count && status != TAILOPT_NO_MEMORY; k++) {
        trial t = {.text = text, .refused = refused};
        if ((status = follow(&t, *options, &refused->advice[k])) != TAILOPT_OK) {
            continue;
        }
        buffer longer = {0};
        buffer_text(&longer, error->detail);
        write_chain(&t, strstr(error->detail, "; ") ? "; or set " : "; set ", &longer);
        if (!longer.failed && longer.size < sizeof error->detail) {
            memcpy(error->detail, longer.bytes, longer.size + 1);
        }
        if (error->field[0] == '\0') {
            snprintf(error->field, sizeof error->field, "%s", t.chain[0].option);
        }
        buffer_release(&longer);
    }
    return status == TAILOPT_NO_MEMORY ? FAIL_NO_MEMORY(error) : TAILOPT_INVALID;
}
