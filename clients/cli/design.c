/* A job's variables. */
#include "clients/cli/printing.h"

enum { MOST_ENTRIES_SHOWN = 20, MOST_IN_PROGRESS = 100 };

/* Of a long block, only entries other than 0 are shown, and not too many. Without a `name`, its
 * labels are whole names. */
static void add_block(table *rows, const char *name, json_t *values)
{
    const size_t size = json_array_size(values) + json_object_size(values);
    size_t shown = 0, zeros = 0;
    void *labelled = json_object_iter(values);
    for (size_t i = 0; i < size; i++, labelled = json_object_iter_next(values, labelled)) {
        const double value = json_number_value(labelled ? json_object_iter_value(labelled)
                                                        : json_array_get(values, i));
        if (size > MOST_ENTRIES_SHOWN && value == 0) {
            zeros++;
        } else if (shown++ < MOST_ENTRIES_SHOWN) {
            const char *label = json_object_iter_key(labelled);
            add_owned(rows, !name   ? text_printf("%s", label)
                            : label ? text_printf("%s[%s]", name, label)
                                    : text_printf("%s[%zu]", name, i));
            add_figure(rows, 7, value);
        }
    }
    if (shown > MOST_ENTRIES_SHOWN) {
        add_owned(rows, text_printf("%zu more", shown - MOST_ENTRIES_SHOWN));
        add_text(rows, "see --json");
    }
    if (zeros > 0) {
        add_owned(rows, text_printf("%zu more", zeros));
        add_text(rows, "0");
    }
}

void print_variables(json_t *variables)
{
    table rows = table_start((const char *[]){"Variable", "Value", NULL});
    for (void *at = json_object_iter(variables); at; at = json_object_iter_next(variables, at)) {
        json_t *values = json_object_iter_value(at);
        if (json_is_number(values)) {
            add_text(&rows, json_object_iter_key(at));
            add_figure(&rows, 7, json_number_value(values));
        } else {
            add_block(&rows, json_object_iter_key(at), values);
        }
    }
    putchar('\n');
    table_finish(&rows);
}

void print_current_variables(json_t *variables)
{
    if (json_object_size(variables) == 0) {
        return;
    }
    table rows = table_start((const char *[]){"Variable", "Current value", NULL});
    add_block(&rows, NULL, variables);
    putchar('\n');
    table_finish(&rows);
    if (json_object_size(variables) == MOST_IN_PROGRESS) {
        printf("A running job shows no more than its first %d variables.\n", MOST_IN_PROGRESS);
    }
}
