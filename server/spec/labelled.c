/* Vectors and matrices that are objects by label, and must name every entry. */
#include <string.h>

#include "server/spec/draft.h"

json_t *labels_of_keys(node at)
{
    reader *in = at.reader;
    if (!reader_reserve(in, json_object_size(at.value), FOOTPRINT_LABEL)) {
        return NULL;
    }
    json_t *labels = reader_keep(in, json_object());
    json_int_t place = 0;
    for (void *it = json_object_iter(at.value); it; it = json_object_iter_next(at.value, it)) {
        const char *label = json_object_iter_key(it);
        if (!*label || strlen(label) > MAX_NAME) {
            node_fault(at, "a label of %s must have 1 to %d bytes", node_name(at).text, MAX_NAME);
            return NULL;
        }
        reader_check(in, json_object_set_new(labels, label, json_integer(place++)));
    }
    return in->out_of_memory ? NULL : labels;
}

const char *const *list_labels(reader *in, json_t *labels)
{
    if (!labels || in->out_of_memory) {
        return NULL;
    }
    const char **list = arena_alloc(&in->memory, json_object_size(labels), sizeof *list);
    size_t count = 0;
    for (void *it = json_object_iter(labels); list && it; it = json_object_iter_next(labels, it)) {
        list[count++] = json_object_iter_key(it);
    }
    return list;
}

/* The first key of `object` that `other` lacks, or NULL. */
static const char *key_beyond(json_t *object, const json_t *other)
{
    for (void *it = json_object_iter(object); it; it = json_object_iter_next(object, it)) {
        if (!json_object_get(other, json_object_iter_key(it))) {
            return json_object_iter_key(it);
        }
    }
    return NULL;
}

static bool has_just_these(node at, json_t *labels)
{
    const char *extra = key_beyond(at.value, labels), *missing = key_beyond(labels, at.value);
    if (extra) {
        spelling_search search = spelling_start(extra, strlen(extra));
        offer_keys(&search, labels);
        node_fault(node_entry(&at, extra), "%s is not one of the labels that %s goes by%s",
                   phrase_quoted(extra).text, node_name(at).text,
                   phrase_suggesting(search.nearest).text);
    } else if (missing) {
        node_fault(at, "%s has no entry for the label %s; it needs one for each",
                   node_name(at).text, phrase_quoted(missing).text);
    }
    return !extra && !missing;
}

/* A row without labels beside rows with them would go by position. */
static json_t *arrange_entry(node entry, json_t *columns)
{
    if (columns) {
        if (json_is_object(entry.value)) {
            return arrange_by_labels(entry, columns, NULL);
        }
        node_refuse(entry, "an object by label");
        return NULL;
    }
    if (!json_is_number(entry.value) && !json_is_array(entry.value)) {
        node_refuse(entry, "a number");
        return NULL;
    }
    return json_incref(entry.value);
}

json_t *arrange_by_labels(node at, json_t *rows, json_t *columns)
{
    const size_t count = rows ? json_object_size(rows) : json_array_size(at.value);
    if ((rows && !has_just_these(at, rows)) ||
        !reader_reserve(at.reader, count + FOOTPRINT_ROW, 2 * sizeof(json_t *))) {
        return NULL;
    }
    json_t *array = json_array();
    at.reader->out_of_memory |= !array;
    void *label = json_object_iter(rows);
    for (size_t i = 0; array && i < count; i++, label = json_object_iter_next(rows, label)) {
        json_t *own = arrange_entry(
            rows ? node_entry(&at, json_object_iter_key(label)) : node_item(&at, i), columns);
        if (!own || json_array_append_new(array, own) != 0) {
            at.reader->out_of_memory |= own != NULL;
            json_decref(array);
            return NULL;
        }
    }
    return array;
}

bool arrange_member(const node *object, const char *key, json_t *rows, json_t *columns)
{
    json_t *arrays = arrange_by_labels(node_entry(object, key), rows, columns);
    if (arrays) {
        reader_check(object->reader, json_object_set_new(object->value, key, arrays));
    }
    return arrays && !object->reader->out_of_memory;
}

void adopt_labels(const node *at, node given)
{
    json_t *list = json_array();
    for (void *it = json_object_iter(given.value); it;
         it = json_object_iter_next(given.value, it)) {
        reader_check(at->reader,
                     json_array_append_new(list, json_string(json_object_iter_key(it))));
    }
    node_fill(at, "labels", list);
}

static bool is_parameter_by_label(node given)
{
    return json_object_size(given.value) > 0 && strcmp(given.key, "labels") != 0 &&
           strcmp(given.key, "name") != 0 && strcmp(given.key, "size") != 0;
}

/* A covariance has the block's labels on both sides. A factor's columns may have their own. */
static bool arrange_parameter(const node *at, node given, json_t *labels)
{
    const node first = node_entry(&given, json_object_iter_key(json_object_iter(given.value)));
    json_t *columns = strncmp(given.key, "cov", 3) == 0 ? labels : NULL;
    if (strcmp(given.key, "factor") == 0 && json_object_size(first.value) > 0) {
        columns = labels_of_keys(first);
        if (!columns) {
            return false;
        }
    }
    return arrange_member(at, given.key, labels, columns);
}

bool arrange_parameters(const node *at)
{
    json_t *labels = NULL;
    for (void *it = json_object_iter(at->value); it; it = json_object_iter_next(at->value, it)) {
        const node given = node_entry(at, json_object_iter_key(it));
        if (!is_parameter_by_label(given)) {
            continue;
        }
        if (!labels && reader_reserve(at->reader, json_object_size(given.value), FOOTPRINT_LABEL)) {
            adopt_labels(at, given);
            const node own = node_member(at, "labels");
            labels = read_array(own, 1, MAX_RANDOM) ? read_labels(own, json_array_size(own.value))
                                                    : NULL;
        }
        if (!labels || !arrange_parameter(at, given, labels)) {
            return false;
        }
    }
    return true;
}
