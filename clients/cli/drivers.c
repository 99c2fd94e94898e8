/* Which inputs make each bad tail. */
#include <stdlib.h>

#include "clients/cli/printing.h"

enum { MOST_INPUTS_SHOWN = 4 };
static const double LEAST_SHARE_SHOWN = 0.005;

/* Frees both. */
static char *joined(char *list, char *item)
{
    char *longer = text_printf("%s%s%s", list, *list ? ", " : "", item);
    free(list);
    free(item);
    return longer;
}

static void add_drivers(table *rows, const json_t *drivers)
{
    json_t *shares = json_object_get(drivers, "shares");
    char *blame = text_printf("%s", ""), *inputs = text_printf("%s", "");
    size_t shown = 0;
    for (void *at = json_object_iter(shares); at; at = json_object_iter_next(shares, at), shown++) {
        const char *name = json_object_iter_key(at);
        const double share = number_at(shares, name);
        if (shown == MOST_INPUTS_SHOWN || (shown > 0 && share < LEAST_SHARE_SHOWN)) {
            blame = joined(blame, text_printf("%zu more", json_object_size(shares) - shown));
            break;
        }
        blame = joined(blame, text_printf("%s %.*f%%", name, share < 0.01, 100 * share));
        inputs = joined(inputs, text_printf("%s = %.5g", name,
                                            number_at(json_object_get(drivers, "case"), name)));
    }
    add_text(rows, text_at(drivers, "term"));
    add_owned(rows, blame);
    add_text(rows, "");
    add_owned(rows,
              text_printf("typical %s: %.5g, at %s",
                          json_is_true(json_object_get(drivers, "fails")) ? "failure" : "bad case",
                          number_at(drivers, "value"), inputs));
    free(inputs);
}

void print_drivers(const json_t *drivers)
{
    print_table((const char *[]){"Tail of", "Driven by", NULL}, drivers, add_drivers);
}
