/* tailopt try: one run of each program at the start, shown in full. */
#include <stdlib.h>
#include <string.h>

#include "clients/cli/batch.h"
#include "clients/cli/table.h"
#include "formats/document.h"
#include "formats/text.h"

/* A longer deck shows only the lines that were filled in. */
enum { MOST_WHOLE_LINES = 40, MOST_FILLED_LINES = 200 };

static void say(char *line)
{
    print_plain(stdout, line, 0);
    putchar('\n');
    free(line);
}

/* The line at *at, without its end; *at goes to the next. */
static char *take_line(const char **at, const char *end)
{
    const char *start = *at, *stop = memchr(start, '\n', (size_t)(end - start));
    *at = stop ? stop + 1 : end;
    stop = stop ? stop : end;
    return need(strndup(start, (size_t)(stop - start) - (stop > start && stop[-1] == '\r')));
}

static size_t count_lines(const buffer *text)
{
    size_t count = 0;
    for (size_t i = 0; i < text->size; i++) {
        count += text->bytes[i] == '\n';
    }
    return count;
}

/* Filling adds no lines, so the template's and the deck's go in step. */
static void show_lines(const buffer *template, const buffer *deck)
{
    const bool is_whole = count_lines(deck) <= MOST_WHOLE_LINES;
    const char *before = template->bytes, *after = deck->bytes;
    size_t shown = 0;
    for (size_t number = 1; after < deck->bytes + deck->size; number++) {
        char *was = take_line(&before, template->bytes + template->size);
        char *line = take_line(&after, deck->bytes + deck->size);
        const bool is_filled = strcmp(was, line) != 0;
        if ((is_whole || is_filled) && shown++ < MOST_FILLED_LINES) {
            say(text_printf("%c%5zu  %s", is_filled ? '>' : ' ', number, line));
        }
        free(was);
        free(line);
    }
    if (shown > MOST_FILLED_LINES) {
        printf("  and %zu more\n", shown - MOST_FILLED_LINES);
    }
}

/* `source` is NULL for a file that has no template. */
static void show_file(const char *source, const char *folder, const char *name)
{
    buffer template = {0}, deck;
    char *fault = file_read_text(folder, name, &deck);
    free(source ? file_read_text("", source, &template) : NULL);
    if (!fault) {
        putchar('\n');
        say(text_printf(
            source && count_lines(&deck) > MOST_WHOLE_LINES ? "%s, where it was filled in:" : "%s:",
            name));
        show_lines(template.bytes ? &template : source ? &deck : &(buffer){.bytes = ""}, &deck);
    }
    buffer_release(&template);
    buffer_release(&deck);
    free(fault);
}

static void add_value(table *rows, const char *name, json_t *value)
{
    char *text = value ? need(document_encode(value, NULL)) : NULL;
    add_text(rows, name);
    add_text(rows, text ? text_excerpt(text).text : "missing");
    free(text);
}

static void show_inputs(const run_order *order)
{
    table rows = table_start((const char *[]){"Input", "Value", NULL});
    for (void *at = json_object_iter(order->values); at;
         at = json_object_iter_next(order->values, at)) {
        add_value(&rows, json_object_iter_key(at), json_object_iter_value(at));
    }
    putchar('\n');
    table_finish(&rows);
}

static void show_outputs(const program *what, const json_t *answer, const json_t *places)
{
    table rows = table_start((const char *[]){"Output", "Value", "From", NULL});
    for (size_t k = 0; k < what->output_count; k++) {
        const char *name = what->outputs[k].name;
        add_value(&rows, name, json_object_get(json_object_get(answer, "outputs"), name));
        add_text(&rows, what->is_dakota ? DAKOTA_RESULTS : text_at(places, name));
    }
    putchar('\n');
    table_finish(&rows);
}

static void show_run(const run_order *order, const json_t *answer, const run_insight *insight)
{
    const program *what = order->what;
    show_inputs(order);
    for (const program_file *file = what->files; file; file = file->next) {
        if (file->deck.bytes) {
            show_file(file->source, insight->folder, file->target);
        }
    }
    if (what->is_dakota) {
        show_file(NULL, insight->folder, DAKOTA_PARAMETERS);
        show_file(NULL, insight->folder, DAKOTA_RESULTS);
    }
    if (json_object_get(answer, "outputs")) {
        show_outputs(what, answer, insight->places);
    }
    putchar('\n');
    say(*text_at(answer, "error") ? text_printf("The run failed: %s", text_at(answer, "error"))
                                  : text_printf("The run took %.2g s. Its files are in %s",
                                                number_at(answer, "seconds"), insight->folder));
}

/* Adds the run to `runs`. */
static exit_code try_program(const invocation *call, workshop *shop, const run_order *order,
                             json_t *runs)
{
    if (!call->json) {
        say(text_printf("One run of %s, at the start, with each random input at its median.",
                        order->what->name));
        fflush(stdout);
    }
    run_insight insight = {.places = need(json_object())};
    const double began = seconds_now();
    json_t *answer = need(workshop_run(shop, order, -1, &insight));
    set_new(answer, "simulator", json_string(order->what->name));
    set_new(answer, "inputs", json_incref(order->values));
    set_new(answer, "seconds", json_real(seconds_now() - began));
    set_new(answer, "folder", json_text(insight.folder));
    if (!call->json) {
        show_run(order, answer, &insight);
    }
    append_new(runs, answer);
    json_decref(insight.places);
    free(insight.folder);
    return json_object_get(answer, "error") ? EXIT_JOB_FAILED : EXIT_DONE;
}

static exit_code try_all(const invocation *call, batch *work, json_t *runs)
{
    const json_t *checked = json_array_get(work->replies, 0);
    const json_t *simulators = json_object_get(json_object_get(checked, "spec"), "simulators");
    print_warnings(stderr, json_object_get(checked, "warnings"));
    exit_code first = EXIT_DONE;
    for (size_t k = 0; k < json_array_size(simulators); k++) {
        const program *what = hosting_find(&work->host, json_array_get(simulators, k));
        const json_t *run = json_array_get(json_object_get(checked, "first_runs"), k);
        run_order order = {0};
        const exit_code code = !what ? EXIT_DONE
                               : service_read_run(what, run, true, &order)
                                   ? try_program(call, &work->host.service.shop, &order, runs)
                                   : program_fault(what, "%s", text_at(run, "error"));
        json_decref(order.values);
        first = first == EXIT_DONE ? code : first;
    }
    return first;
}

exit_code command_try(const invocation *call)
{
    batch work;
    json_t *reply = need(json_pack("{s:[]}", "runs"));
    exit_code code = batch_open(call, &work);
    code = code == EXIT_DONE ? batch_expect_program(&work, "try") : code;
    code = code == EXIT_DONE ? batch_check(call, &work) : code;
    code = code == EXIT_DONE ? workshop_open(&work.host.service.shop, 0) : code;
    code = code == EXIT_DONE ? try_all(call, &work, json_object_get(reply, "runs")) : code;
    if (call->json && json_array_size(json_object_get(reply, "runs")) > 0) {
        print_json(reply);
    }
    json_decref(reply);
    batch_release(call, &work);
    return code;
}
