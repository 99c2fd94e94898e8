/* How likely each limit is to fail, and which inputs make each bad tail. */
#include <math.h>
#include <stdlib.h>

#include "clients/cli/cli.h"
#include "clients/cli/table.h"

enum { MOST_INPUTS_SHOWN = 4 };
static const double LEAST_SHARE_SHOWN = 0.005;

/* NaN if it is null, as an infinite one is. */
static double interval_end(const json_t *figure, size_t side)
{
    const json_t *end = json_array_get(json_object_get(figure, "interval"), side);
    return json_is_number(end) ? json_number_value(end) : NAN;
}

static char *describe_probability(const json_t *probability)
{
    const double estimate = number_at(probability, "estimate");
    const double low = interval_end(probability, 0), high = interval_end(probability, 1);
    if (!(high > low)) {
        return text_printf("%.3g", estimate);
    }
    if (estimate == 0) {
        return text_printf("below %.2g", high);
    }
    /* Enough to tell the ends apart. */
    const int digits = (int)fmin(fmax(floor(log10(high)) - floor(log10(high - low)) + 1, 3), 7);
    return text_printf("%.*g [%.*g, %.*g]", digits, estimate, digits, low, digits, high);
}

static char *describe_index(const json_t *index)
{
    const double estimate = number_at(index, "estimate");
    const double low = interval_end(index, 0), high = interval_end(index, 1);
    return isfinite(estimate) ? text_printf("%.2f", estimate)
           : isfinite(low)    ? text_printf("above %.2f", low)
           : isfinite(high)   ? text_printf("below %.2f", high)
                              : text_printf("-");
}

static void add_limit(table *rows, const char *relation, const json_t *figure)
{
    const double limit = number_at(figure, "limit");
    add_owned(rows, isfinite(limit) ? text_printf("%s %.3g", relation, limit) : text_printf("-"));
}

static const json_t *known_probability(const json_t *constraint)
{
    const json_t *probability = json_object_get(constraint, "failure_probability");
    return isfinite(number_at(probability, "estimate")) ? probability : NULL;
}

void print_failure_probabilities(const json_t *constraints)
{
    size_t first = 0;
    while (!known_probability(json_array_get(constraints, first))) {
        if (++first >= json_array_size(constraints)) {
            return;
        }
    }
    table rows = table_start((const char *[]){"Constraint", "Failure probability", "Limit",
                                              "Reliability index", "Limit", NULL});
    for (size_t i = first; i < json_array_size(constraints); i++) {
        const json_t *constraint = json_array_get(constraints, i);
        const json_t *probability = known_probability(constraint);
        const json_t *index = json_object_get(constraint, "reliability_index");
        if (probability) {
            add_text(&rows, text_at(constraint, "name"));
            add_owned(&rows, describe_probability(probability));
            add_limit(&rows, "<=", probability);
            add_owned(&rows, describe_index(index));
            add_limit(&rows, ">=", index);
        }
    }
    putchar('\n');
    table_finish(&rows);
}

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
    if (json_array_size(drivers) == 0) {
        return;
    }
    table rows = table_start((const char *[]){"Tail of", "Driven by", NULL});
    for (size_t i = 0; i < json_array_size(drivers); i++) {
        add_drivers(&rows, json_array_get(drivers, i));
    }
    putchar('\n');
    table_finish(&rows);
}
