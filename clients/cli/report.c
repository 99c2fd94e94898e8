/* A job as people read it: the design, its limits, what drives the tail, how sure all that is, and
 * last the solver's figures. */
#include <string.h>

#include "clients/cli/printing.h"

void print_warnings(FILE *out, const json_t *warnings)
{
    for (size_t i = 0; i < json_array_size(warnings); i++) {
        const char *warning = json_string_value(json_array_get(warnings, i));
        print_line(out, text_printf("Warning: %s", warning ? warning : ""));
    }
}

const char *ending_of(const json_t *job)
{
    const char *code = text_at(json_object_get(job, "error"), "code");
    const char *reason = text_at(json_object_get(job, "result"), "stop_reason");
    return *code ? code : *reason ? reason : text_at(job, "state");
}

void print_error(const json_t *job)
{
    const char *detail = text_at(json_object_get(job, "error"), "detail");
    if (*detail) {
        print_line(stdout, text_printf("Error: %s", detail));
    }
}

/* A daemon of an earlier release has no summary. */
static void print_summary(const json_t *job, const char *label, const char *key)
{
    const char *text = text_at(json_object_get(job, "summary"), key);
    if (*text) {
        putchar('\n');
        print_line(stdout, text_printf("%s: %s", label, text));
    }
}

static void print_doubts(const json_t *job)
{
    const json_t *warnings = json_object_get(job, "warnings");
    print_summary(job, "How sure", "confidence");
    fputs(json_array_size(warnings) > 0 ? "\n" : "", stdout);
    print_warnings(stdout, warnings);
}

/* The command for what a warning advises. */
static void print_way_on(const json_t *job, const json_t *result)
{
    const json_t *warnings = json_object_get(job, "warnings");
    const char *reason = text_at(result, "stop_reason");
    for (size_t i = 0; i < json_array_size(warnings) && strncmp(reason, "max_", 4) == 0; i++) {
        const char *warning = json_string_value(json_array_get(warnings, i));
        if (warning && strstr(warning, "resume the job with a higher limit")) {
            print_line(stdout, text_printf("To go on: tailopt resume %s --set /stop/%s=NUMBER",
                                           text_at(job, "id"), reason));
            return;
        }
    }
}

static void print_answer(const json_t *job, const json_t *result)
{
    print_summary(job, "Design", "decision");
    print_variables(json_object_get(result, "variables"));
    print_verdicts(json_object_get(result, "constraints"));
    print_drivers(json_object_get(result, "drivers"));
    print_doubts(job);
    print_way_on(job, result);
    print_figures(job);
    print_limit_figures(json_object_get(result, "constraints"));
}

static void print_unfinished(const json_t *job)
{
    if (strcmp(text_at(job, "state"), "running") == 0) {
        char line[4096];
        describe_progress(job, line, sizeof line);
        print_line(stdout, text_printf("%s", line));
    }
    print_current_variables(json_object_get(json_object_get(job, "progress"), "variables"));
    print_doubts(job);
    print_run_counts(job);
}

void print_job(const json_t *job)
{
    const char *name = text_at(job, "name"), *state = text_at(job, "state");
    const bool has_reason = strcmp(ending_of(job), state) != 0 &&
                            (strcmp(state, "succeeded") == 0 || strcmp(state, "failed") == 0);
    print_line(stdout, text_printf("Job %s%s%s%s: %s%s%s", text_at(job, "id"), *name ? " (" : "",
                                   name, *name ? ")" : "", state, has_reason ? ", " : "",
                                   has_reason ? ending_of(job) : ""));
    print_error(job);
    const json_t *result = json_object_get(job, "result");
    if (json_object_get(result, "gradient_check")) {
        print_gradient_check(json_object_get(result, "gradient_check"));
        print_doubts(job);
    } else if (json_is_object(result)) {
        print_answer(job, result);
    } else {
        print_unfinished(job);
    }
}
