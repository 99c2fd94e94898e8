/*
 * Reading values out of a document, and collecting every fault on the way.
 *
 * A read_* function returns whether it stored a value. An absent or null member is not a fault,
 * unless it has passed through node_required. Lists of names are separated by spaces, and a name's
 * other spellings follow it after bars: "df|dof scale".
 */
#ifndef TAILOPT_SPEC_READER_H
#define TAILOPT_SPEC_READER_H

#include "core/base/arena.h"
#include "core/base/spelling.h"
#include "formats/keys.h"
#include "formats/phrase.h"
#include "server/spec/spec.h"

typedef struct {
    json_t *faults, *warnings;
    size_t fault_count; /* with those beyond SPEC_MAX_FAULTS */
    bool out_of_memory;
    allowance *room; /* may be NULL */
    arena memory;    /* released when reading ends */
    json_t *kept;    /* likewise */
} reader;

/* A place in the document. A node must not outlive its parent. */
typedef struct node {
    reader *reader;
    json_t *value; /* NULL if absent or null */
    const struct node *parent;
    const char *key; /* [key_length]; NULL in an array */
    size_t key_length, index;
} node;

typedef struct {
    double least, most;
    const char *wording; /* "a number above 0" */
} number_range;

extern const number_range ANY_NUMBER, POSITIVE, NOT_NEGATIVE;
/* Any number; and in an array, null leaves the entry as it is. */
extern const number_range BOUND;

typedef struct {
    size_t rows, columns;
    double *values;
} matrix;

/* ---- The reader ---- */

/* Returns the root node. */
node reader_start(reader *in, json_t *document);
/* Releases all but `warnings`, and hands over the faults if the status is SPEC_INVALID. */
spec_status reader_finish(reader *in, json_t **faults);
bool reader_is_clean(const reader *in);
/* Whether `count` more things of `bytes` each may be built. If not, memory counts as short. */
bool reader_reserve(reader *in, size_t count, size_t bytes);
/* Holds a new reference until reading ends, and returns it. */
json_t *reader_keep(reader *in, json_t *value);
/* Notes the result of a jansson call that fails only for want of memory. */
void reader_check(reader *in, int result);
void reader_warn(reader *in, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* ---- Places and faults ---- */

/* The member under the first of `spellings` that is present. */
node node_member(const node *object, const char *spellings);
/* The member under exactly this key. */
node node_entry(const node *object, const char *key);
node node_item(const node *array, size_t index);
bool node_has(const node *object, const char *spellings);
/* The member; its absence is a fault, which says that it must be `wording`. */
node node_required(const node *object, const char *spellings, const char *wording);
/* Writes a default into the document, if the member is absent. Takes `value`. */
void node_fill(const node *object, const char *spellings, json_t *value);

phrase node_name(node at);  /* lower[3] */
phrase node_shown(node at); /* 95, "text", an array of 3 entries */
void node_fault(node at, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* "<name> is <value>; it must be <wording>". */
void node_refuse(node at, const char *wording);
/* Whether a call into the library succeeded. If not, its error becomes a fault of the member of
 * `object` that it names, or of the object. */
bool node_accepts(const node *object, tailopt_status status, const tailopt_error *error);

/* ---- Names (names.c) ---- */

void offer_keys(spelling_search *search, json_t *object);
/* ` (did you mean "level"?)`; nothing for NULL. */
phrase phrase_suggesting(const char *name);

/* Faults each member that is not among `known`, and each that is there under two spellings.
 * Removes those that are null. */
void check_fields(const node *object, const char *known);
bool read_choice(node at, const char *choices, size_t *index);
/* The same for a member that must be there. */
bool read_kind(const node *object, const char *key, const char *choices, size_t *index);
/* The same for a member that defaults to the first choice, which it fills in. */
size_t read_option(const node *object, const char *key, const char *choices);

/* ---- Values (values.c) ---- */

bool read_object(node at);
bool read_array(node at, size_t least, size_t most);
bool read_flag(node at, bool *flag);
/* Of 1 to `longest` bytes. The text is borrowed from the document. */
bool read_text(node at, size_t longest, const char **text);
bool read_number(node at, const number_range *range, double *number);
/* Also takes a whole number written as 1e6. */
bool read_count(node at, uint64_t least, uint64_t most, uint64_t *count);
/* An array of `size` numbers, or one number for all. `counted` says what sets the size. */
bool read_vector(node at, size_t size, const char *counted, const number_range *range,
                 double *values);
/* An array of equally long arrays. With `gaps`, null is read as NaN. */
bool read_matrix(node at, bool gaps, matrix *table);

#endif
