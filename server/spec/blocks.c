/* Blocks of x and of xi: their names, sizes and labels, and vectors that go by those. */
#include <string.h>

#include "server/spec/draft.h"

bool layout_start(node at, size_t least, layout *blocks)
{
    reader *in = at.reader;
    if (!read_array(at, least, MAX_BLOCKS)) {
        return false;
    }
    const size_t count = json_array_size(at.value);
    blocks->blocks = arena_alloc(&in->memory, count, sizeof *blocks->blocks);
    blocks->names = reader_keep(in, json_object());
    blocks->labels = reader_keep(in, json_object());
    blocks->known = blocks->blocks && blocks->names && blocks->labels;
    blocks->count = blocks->known ? count : 0;
    return blocks->known;
}

void layout_name(const node *at, size_t index, const char *fallback, layout *blocks,
                 const layout *others)
{
    if (blocks->count == 1) {
        node_fill(at, "name", json_string(fallback));
    }
    const node given = node_required(at, "name", "a string");
    const char *name;
    if (!read_text(given, MAX_NAME, &name)) {
        blocks->known = false;
    } else if (json_object_get(blocks->names, name) || json_object_get(others->names, name)) {
        node_fault(given, "two blocks are named %s; each needs a name of its own",
                   phrase_quoted(name).text);
        blocks->known = false;
    } else {
        blocks->blocks[index].name = name;
        reader_check(at->reader,
                     json_object_set_new(blocks->names, name, json_integer((json_int_t)index)));
    }
}

bool layout_place(const node *at, size_t index, size_t size, size_t most, layout *blocks)
{
    const bool fits = blocks->size + size <= most;
    if (!fits) {
        node_fault(*at, "with this block, %s has %zu entries; at most %zu are allowed",
                   node_name(*at->parent).text, blocks->size + size, most);
    }
    if (!fits || size == 0) {
        blocks->known = false;
        return false;
    }
    blocks->blocks[index].size = size;
    blocks->blocks[index].offset = blocks->size;
    blocks->size += size;
    node_fill(at, "size", json_integer((json_int_t)size));
    return true;
}

void layout_label(reader *in, size_t index, json_t *labels, layout *blocks)
{
    blocks->blocks[index].labels = labels;
    blocks->blocks[index].label_list = list_labels(in, labels);
    json_int_t place = (json_int_t)blocks->blocks[index].offset;
    for (void *at = json_object_iter(labels); at; at = json_object_iter_next(labels, at), place++) {
        const char *label = json_object_iter_key(at);
        json_t *entry = json_object_get(blocks->labels, label) ? json_null() : json_integer(place);
        reader_check(in, json_object_set_new(blocks->labels, label, entry));
    }
}

void layout_list_labels(reader *in, const layout *blocks, json_t *lists)
{
    for (size_t i = 0; i < blocks->count; i++) {
        json_t *labels = blocks->blocks[i].labels;
        json_t *list = labels ? json_array() : json_null();
        for (void *at = json_object_iter(labels); at; at = json_object_iter_next(labels, at)) {
            reader_check(in, json_array_append_new(list, json_string(json_object_iter_key(at))));
        }
        reader_check(in, json_array_append_new(lists, list));
    }
}

size_t read_size(const node *at, const char *const *vectors, size_t fallback, size_t most)
{
    if (node_has(at, "size")) {
        uint64_t size = 0;
        read_count(node_member(at, "size"), 1, most, &size);
        return size;
    }
    for (; *vectors; vectors++) {
        const node vector = node_member(at, *vectors);
        if (json_is_array(vector.value)) {
            return read_array(vector, 1, most) ? json_array_size(vector.value) : 0;
        }
    }
    return fallback;
}

json_t *read_labels(node at, size_t size)
{
    if (!at.value) {
        return NULL;
    }
    if (json_array_size(at.value) != size) {
        node_fault(at, "%s is %s; it must be an array of %zu strings, as the block's size is %zu",
                   node_name(at).text, node_shown(at).text, size, size);
        return NULL;
    }
    json_t *labels = reader_keep(at.reader, json_object());
    for (size_t i = 0; i < size; i++) {
        const char *label;
        if (!read_text(node_item(&at, i), MAX_NAME, &label)) {
            return NULL;
        }
        if (json_object_get(labels, label)) {
            node_fault(node_item(&at, i), "the label %s appears twice; each must be different",
                       phrase_quoted(label).text);
            return NULL;
        }
        reader_check(at.reader, json_object_set_new(labels, label, json_integer((json_int_t)i)));
    }
    return labels;
}

/* Says which names there are, the first few at least. */
static void refuse_name(node at, const char *word, const char *kind, json_t *names, json_t *labels)
{
    enum { LISTED = 8 };
    spelling_search search = spelling_start(word, strlen(word));
    char list[LISTED * sizeof(phrase)] = "";
    size_t used = 0, count = 0;
    json_t *const groups[] = {names, labels};
    for (size_t i = 0; i < 2 && at.reader->fault_count < SPEC_MAX_FAULTS; i++) {
        offer_keys(&search, groups[i]);
        for (void *name = json_object_iter(groups[i]); name && count++ < LISTED;
             name = json_object_iter_next(groups[i], name)) {
            used += snprintf(list + used, sizeof list - used, "%s%.80s", used ? ", " : "",
                             phrase_quoted(json_object_iter_key(name)).text);
        }
    }
    node_fault(at, "%s is not %s%s; there are %s%s", phrase_quoted(word).text, kind,
               phrase_suggesting(search.nearest).text, used ? list : "none",
               count > LISTED ? " and more" : "");
}

/* An entry of a vector, where null is a value and not an absence. */
static node vector_entry(const node *object, void *iterator)
{
    node entry = node_entry(object, json_object_iter_key(iterator));
    entry.value = json_object_iter_value(iterator);
    return entry;
}

bool read_block_vector(node at, const block *slice, const number_range *range, double *values)
{
    if (json_is_object(at.value) && !slice->labels) {
        node_fault(at,
                   "%s is an object by label, but the block has no labels; give it `labels`, or "
                   "give a number or an array",
                   node_name(at).text);
        return false;
    }
    if (!json_is_object(at.value)) {
        return read_vector(at, slice->size, "the block's size", range, values);
    }
    const size_t faults = at.reader->fault_count;
    for (void *it = json_object_iter(at.value); it; it = json_object_iter_next(at.value, it)) {
        const node entry = vector_entry(&at, it);
        const json_t *place = json_object_get(slice->labels, entry.key);
        if (!place) {
            refuse_name(entry, entry.key, "a label of this block", NULL, slice->labels);
        } else if (range != &BOUND || !json_is_null(entry.value)) {
            read_number(entry, range, &values[json_integer_value(place)]);
        }
    }
    return at.reader->fault_count == faults;
}

bool layout_find(node at, const layout *blocks, const char *word, block *found)
{
    const json_t *index = json_object_get(blocks->names, word);
    const json_t *place = json_object_get(blocks->labels, word);
    if (index) {
        *found = blocks->blocks[json_integer_value(index)];
    } else if (json_is_integer(place)) {
        *found = (block){.name = word, .size = 1, .offset = json_integer_value(place)};
    } else if (place) {
        node_fault(at, "several blocks have the label %s; name the block, with the label inside it",
                   phrase_quoted(word).text);
    } else {
        refuse_name(at, word, "a block or a label", blocks->names, blocks->labels);
    }
    return index || json_is_integer(place);
}

/* Blocks are read before labels, so that {"w": 1, "AAPL": 0} makes an exception in any order. */
bool read_joined_vector(node at, const layout *blocks, double *values)
{
    if (!json_is_object(at.value)) {
        return read_vector(at, blocks->size, "the number of variables", &ANY_NUMBER, values);
    }
    const size_t faults = at.reader->fault_count;
    for (int labels = 0; labels < 2; labels++) {
        for (void *it = json_object_iter(at.value); it; it = json_object_iter_next(at.value, it)) {
            const node entry = vector_entry(&at, it);
            const bool is_label = !json_object_get(blocks->names, entry.key);
            block slice;
            if (is_label == labels && layout_find(entry, blocks, entry.key, &slice)) {
                read_block_vector(entry, &slice, &ANY_NUMBER, values + slice.offset);
            }
        }
    }
    return at.reader->fault_count == faults;
}

const char *displaced_label(json_t *labels, const json_t *others)
{
    for (void *at = json_object_iter(labels); at; at = json_object_iter_next(labels, at)) {
        const json_t *other = json_object_get(others, json_object_iter_key(at));
        if (other && !json_equal(other, json_object_iter_value(at))) {
            return json_object_iter_key(at);
        }
    }
    return NULL;
}
