/* Known fields and choices, and the nearest one to a name that is not known. */
#include <string.h>

#include "server/spec/reader.h"

enum {
    MOST_OFFERS = 2000, /* keeps a refusal quick, however many labels there are */
    LEAST_ABBREVIATION = 3
};

typedef struct {
    char text[512];
} listing;

void offer_keys(spelling_search *search, json_t *object)
{
    size_t offers = 0;
    for (void *at = json_object_iter(object); at && offers++ < MOST_OFFERS;
         at = json_object_iter_next(object, at)) {
        spelling_consider(search, json_object_iter_key(at));
    }
}

phrase phrase_suggesting(const char *name)
{
    phrase hint = {""};
    if (name) {
        snprintf(hint.text, sizeof hint.text, " (did you mean %.80s?)", phrase_quoted(name).text);
    }
    return hint;
}

/* Steps past `word` and the separator after it. */
static const char *after(const char *word, const char *separators)
{
    const char *end = word + strcspn(word, separators);
    return *end ? end + 1 : end;
}

/* The name of which `word` is a spelling, or NULL; *index is its place in the list. */
static const char *find_name(const char *names, const char *word, size_t *index)
{
    const size_t length = strlen(word);
    *index = 0;
    for (const char *name = names; *name; name = after(name, " "), ++*index) {
        for (const char *at = name; at < after(name, " "); at = after(at, "| ")) {
            if (strcspn(at, "| ") == length && memcmp(at, word, length) == 0) {
                return name;
            }
        }
    }
    return NULL;
}

/* Failing a near spelling, a name that begins as `word` does, as for max_iter or stdev. */
static phrase nearest_name(const char *names, const char *word)
{
    listing copy;
    snprintf(copy.text, sizeof copy.text, "%s", names);
    spelling_search search = spelling_start(word, strlen(word));
    const char *alike = NULL;
    size_t longest = LEAST_ABBREVIATION - 1;
    for (char *rest = copy.text; rest;) {
        const char *name = strsep(&rest, "| ");
        spelling_consider(&search, name);
        size_t shared = 0;
        while (name[shared] && name[shared] == word[shared]) {
            shared++;
        }
        if (shared > longest) {
            longest = shared;
            alike = name;
        }
    }
    return phrase_suggesting(search.nearest ? search.nearest : alike);
}

/* The first spelling of each name, between commas. */
static listing list_names(const char *start, const char *names)
{
    listing list;
    size_t used = snprintf(list.text, sizeof list.text, "%s", start);
    for (const char *name = names; *name && used < sizeof list.text; name = after(name, " ")) {
        used += snprintf(list.text + used, sizeof list.text - used, "%s%.*s",
                         name == names ? "" : ", ", (int)strcspn(name, "| "), name);
    }
    return list;
}

void check_fields(const node *object, const char *known)
{
    const char *key;
    json_t *value;
    void *next;
    json_object_foreach_safe(object->value, next, key, value)
    {
        if (object->reader->fault_count >= SPEC_MAX_FAULTS) {
            return;
        }
        size_t index;
        const char *name = find_name(known, key, &index);
        if (!name) {
            node_fault(node_entry(object, key), "unknown field %s%s; %s", phrase_quoted(key).text,
                       nearest_name(known, key).text,
                       list_names("the fields here are ", known).text);
            continue;
        }
        const node first = node_member(object, name);
        if (json_is_null(value)) {
            json_object_del(object->value, key);
        } else if (strcmp(node_name(first).text, key) != 0) {
            node_fault(node_entry(object, key), "%s is another name for %s; give one of them", key,
                       node_name(first).text);
        }
    }
}

bool read_choice(node at, const char *choices, size_t *index)
{
    const char *word = json_string_value(at.value);
    size_t found;
    if (word && find_name(choices, word, &found)) {
        *index = found;
        return true;
    }
    if (at.value) {
        node_fault(at, "%s is %s%s; it must be %s", node_name(at).text, node_shown(at).text,
                   nearest_name(choices, word ? word : "").text,
                   list_names("one of ", choices).text);
    }
    return false;
}

bool read_kind(const node *object, const char *key, const char *choices, size_t *index)
{
    if (node_has(object, key)) {
        return read_choice(node_member(object, key), choices, index);
    }
    /* The kind decides which fields are known, so only its own misspelling can be told here. */
    spelling_search search = spelling_start(key, strlen(key));
    offer_keys(&search, object->value);
    if (search.nearest && strcmp(search.nearest, key) != 0) {
        node_fault(node_entry(object, search.nearest), "unknown field %s%s",
                   phrase_quoted(search.nearest).text, phrase_suggesting(key).text);
    } else {
        node_refuse(node_member(object, key), list_names("one of ", choices).text);
    }
    return false;
}

size_t read_option(const node *object, const char *key, const char *choices)
{
    size_t index = 0;
    node_fill(object, key, json_stringn(choices, strcspn(choices, "| ")));
    read_choice(node_member(object, key), choices, &index);
    return index;
}
