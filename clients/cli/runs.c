/* tailopt runs: a job's runs, a page at a time, since there may be millions. */
#include <math.h>
#include <stdlib.h>

#include "clients/cli/cli.h"
#include "formats/document.h"

enum { MOST_ENTRIES_SHOWN = 4 };

static void print_value(const json_t *value)
{
    if (!json_is_array(value)) {
        printf("%.7g", json_is_number(value) ? json_number_value(value) : NAN);
        return;
    }
    const size_t size = json_array_size(value);
    const size_t shown = size > MOST_ENTRIES_SHOWN ? MOST_ENTRIES_SHOWN - 1 : size;
    putchar('[');
    for (size_t i = 0; i < shown; i++) {
        printf("%s%.7g", i > 0 ? ", " : "", json_number_value(json_array_get(value, i)));
    }
    if (shown < size) {
        printf(", %zu more", size - shown);
    }
    putchar(']');
}

static void print_values(json_t *values)
{
    for (void *at = json_object_iter(values); at; at = json_object_iter_next(values, at)) {
        putchar(' ');
        print_plain(stdout, json_object_iter_key(at), 0);
        putchar('=');
        print_value(json_object_iter_value(at));
    }
}

static void print_run(json_t *run, size_t index, void *unused)
{
    (void)unused;
    char *head =
        text_printf("%zu %s (%s):", index + 1, text_at(run, "simulator"), text_at(run, "phase"));
    print_plain(stdout, head, 0);
    free(head);
    print_values(json_object_get(run, "inputs"));
    if (isfinite(number_at(run, "seed"))) {
        printf(" seed=%.0f", number_at(run, "seed"));
    }
    fputs(" ->", stdout);
    print_values(json_object_get(run, "outputs"));
    if (json_is_string(json_object_get(run, "error"))) {
        fputs(" failed: ", stdout);
        print_plain(stdout, text_at(run, "error"), 0);
    }
    putchar('\n');
}

static void print_run_as_json(json_t *run, size_t index, void *unused)
{
    (void)unused;
    char *text = need(document_encode(run, NULL));
    printf("%s%s", index == 0 ? "{\"runs\":[" : ",", text);
    free(text);
}

exit_code command_runs(const invocation *call)
{
    if (call->csv) {
        return relay(call, "/runs?format=csv");
    }
    char *path = job_path(call->operands[0], "/runs?limit=1000");
    listing runs = {
        .key = "runs", .most = SIZE_MAX, .take = call->json ? print_run_as_json : print_run};
    const exit_code code = read_pages(call, path, &runs);
    if (code == EXIT_DONE && call->json) {
        puts(runs.count == 0 ? "{\"runs\":[]}" : "]}");
    } else if (code == EXIT_DONE && runs.count == 0) {
        puts("The job has paid for no runs of a simulator.");
    }
    free(path);
    return code;
}
