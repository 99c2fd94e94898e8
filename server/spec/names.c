/* Known fields and choices, and the nearest one to a name that is not known. */
#include <ctype.h>
#include <string.h>

#include "server/spec/reader.h"

enum {
    LONGEST_COMPARED = 40,
    MOST_OFFERS = 2000 /* keeps a refusal quick, however many labels there are */
};

typedef struct {
    char text[512];
} listing;

static size_t least_of(size_t a, size_t b)
{
    return a < b ? a : b;
}

static bool same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Insertions, deletions, changes and swaps of neighbours, whatever the case. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    unsigned char cost[LONGEST_COMPARED + 1][LONGEST_COMPARED + 1] = {{0}};
    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            size_t best = i + j;
            if (i > 0 && j > 0) {
                best = least_of(least_of(cost[i - 1][j], cost[i][j - 1]) + 1,
                                cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]));
            }
            if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
                same_letter(a[i - 2], b[j - 1])) {
                best = least_of(best, cost[i - 2][j - 2] + 1);
            }
            cost[i][j] = (unsigned char)best;
        }
    }
    return cost[a_length][b_length];
}

void suggestion_offer(suggestion *nearest, const char *candidate, size_t length)
{
    const size_t word_length = strnlen(nearest->word, LONGEST_COMPARED + 1);
    if (word_length > LONGEST_COMPARED || length > LONGEST_COMPARED) {
        return;
    }
    const size_t shorter = least_of(length, word_length);
    const size_t longer = length + word_length - shorter;
    const size_t distance = edit_distance(nearest->word, word_length, candidate, length);
    /* A few slips, or an abbreviation such as max_iter. */
    const bool is_close =
        distance <= (longer + 1) / 3 || (shorter >= 3 && distance == longer - shorter);
    if (is_close && (!nearest->best || distance < nearest->distance)) {
        nearest->best = candidate;
        nearest->best_length = length;
        nearest->distance = distance;
    }
}

void suggestion_offer_keys(suggestion *nearest, json_t *object)
{
    for (void *at = json_object_iter(object); at && nearest->offers++ < MOST_OFFERS;
         at = json_object_iter_next(object, at)) {
        suggestion_offer(nearest, json_object_iter_key(at), json_object_iter_key_len(at));
    }
}

phrase suggestion_phrase(const suggestion *nearest)
{
    phrase hint = {""};
    if (nearest->best) {
        snprintf(hint.text, sizeof hint.text, " (did you mean \"%.*s\"?)",
                 (int)nearest->best_length, nearest->best);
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

static phrase nearest_name(const char *names, const char *word)
{
    suggestion nearest = {.word = word};
    for (const char *at = names; *at; at = after(at, "| ")) {
        suggestion_offer(&nearest, at, strcspn(at, "| "));
    }
    return suggestion_phrase(&nearest);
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
    suggestion nearest = {.word = key};
    suggestion_offer_keys(&nearest, object->value);
    if (nearest.best && strcmp(nearest.best, key) != 0) {
        node_fault(node_entry(object, nearest.best), "unknown field %s (did you mean \"%s\"?)",
                   phrase_quoted(nearest.best).text, key);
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
