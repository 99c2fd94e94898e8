/* A header of two rows, such as quantities above tickers, in which neither row names the columns
 * alone. A name in the upper row also covers the empty cells after it, as merged cells leave them.
 */
#include <string.h>

#include "server/datasets/reading.h"

const char *reading_name_above(const reading *r, const record *upper, size_t index)
{
    while (index > 0 && r->columns[index - 1].role == ROLE_NUMBER &&
           *record_cell(upper, index) == '\0') {
        index--;
    }
    return record_cell(upper, index);
}

static void add_name(reading *r, json_t *names, const char *name)
{
    r->memory.failed |= !name || json_object_set_new(names, name, json_null()) != 0;
}

bool reading_are_stacked(reading *r, const record *upper, const record *lower)
{
    if (upper->row + 1 != lower->row || lower->count != r->usual_count) {
        return false;
    }
    json_t *above = json_object(), *below = json_object(), *both = json_object();
    arena labels = {0};
    size_t count = 0;
    bool named = true;
    for (size_t j = 0; j < r->usual_count && named; j++) {
        const char *name = lower->cells[j];
        if (r->columns[j].role != ROLE_NUMBER ||
            (*name == '\0' && (j == 0 || r->columns[j].blank))) {
            continue;
        }
        const char *group = reading_name_above(r, upper, j);
        named = *name != '\0' && strlen(name) + strlen(group) < DATASET_MAX_LABEL;
        add_name(r, above, group);
        add_name(r, below, name);
        add_name(r, both, label_compose(&labels, group, name));
        count++;
    }
    const bool stacked = named && json_object_size(both) == count &&
                         json_object_size(above) < count && json_object_size(below) < count;
    json_decref(above);
    json_decref(below);
    json_decref(both);
    arena_release(&labels);
    return stacked;
}
