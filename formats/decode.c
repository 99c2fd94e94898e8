/* From bytes to a JSON document. A first pass bounds what parsing will allocate, and finds the
 * tables to pack; jansson then parses the text with null in their places. */
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "formats/document.h"
#include "formats/packed.h"
#include "formats/text.h"

enum { LEAST_PACKED_BYTES = 4096, OBJECT_COST = 4 };

static const char placeholder[] = "null";

typedef struct {
    const char *text;
    size_t size;
    size_t depth, values, containers;
    struct {
        const char *key; /* in an object: the last string, from its quotation mark */
        size_t index;    /* how many commas have passed */
        bool is_object;
    } levels[DOCUMENT_MAX_NESTING];
    size_t table_count;
    packed_table tables[DOCUMENT_MAX_PACKED];
    size_t blocks[DOCUMENT_MAX_PACKED]; /* each table's place in `uncertainty` */
} survey;

static void locate(const survey *body, size_t offset, document_error *error)
{
    error->line = 1;
    error->column = 1;
    for (size_t i = 0; i < offset && i < body->size; i++) {
        if (body->text[i] == '\n') {
            error->line++;
            error->column = 1;
        } else if ((body->text[i] & 0xc0) != 0x80) {
            error->column++;
        }
    }
}

static bool starts_with(const survey *body, const char *at, const char *word)
{
    const size_t length = strlen(word);
    return at && (size_t)(body->text + body->size - at) >= length && memcmp(at, word, length) == 0;
}

/* Packs the array at `offset` if it is /uncertainty/i/rows; returns the bytes that it takes. */
static size_t pack_table(survey *body, size_t offset)
{
    if (body->depth != 3 || body->table_count == DOCUMENT_MAX_PACKED ||
        !body->levels[0].is_object || body->levels[1].is_object || !body->levels[2].is_object ||
        !starts_with(body, body->levels[0].key, "\"uncertainty\"") ||
        !starts_with(body, body->levels[2].key, "\"rows\"")) {
        return 0;
    }
    packed_table *table = &body->tables[body->table_count];
    if (!packed_scan(body->text + offset, body->size - offset, table) ||
        table->size < LEAST_PACKED_BYTES) {
        return 0;
    }
    body->blocks[body->table_count++] = body->levels[1].index;
    return table->size;
}

static size_t string_length(const survey *body, size_t offset)
{
    size_t end = offset + 1;
    while (end < body->size && body->text[end] != '"') {
        end += body->text[end] == '\\' ? 2 : 1;
    }
    return end + 1 - offset;
}

/* Takes note of what starts at `offset`, and returns its length; 0 if it nests too deeply. */
static size_t survey_token(survey *body, size_t offset)
{
    const char c = body->text[offset];
    if (c == '[' || c == '{') {
        const size_t packed = c == '[' ? pack_table(body, offset) : 0;
        if (packed > 0 || body->depth == DOCUMENT_MAX_NESTING) {
            return packed;
        }
        body->containers += c == '{' ? OBJECT_COST : 1;
        body->levels[body->depth].key = NULL;
        body->levels[body->depth].index = 0;
        body->levels[body->depth++].is_object = c == '{';
    } else if (body->depth > 0 && (c == ']' || c == '}')) {
        body->depth--;
    } else if (body->depth > 0 && c == ',') {
        body->levels[body->depth - 1].index++;
        body->values++;
    } else if (body->depth > 0 && c == '"') {
        body->levels[body->depth - 1].key = body->text + offset;
        body->containers++;
        return string_length(body, offset);
    }
    return 1;
}

static document_status survey_text(survey *body, document_error *error)
{
    for (size_t offset = 0; offset < body->size;) {
        const size_t length = survey_token(body, offset);
        if (length == 0) {
            locate(body, offset, error);
            snprintf(error->detail, sizeof error->detail,
                     "arrays and objects may be nested at most %d deep", DOCUMENT_MAX_NESTING);
            return DOCUMENT_MALFORMED;
        }
        if (body->values > DOCUMENT_MAX_VALUES || body->containers > DOCUMENT_MAX_CONTAINERS) {
            locate(body, offset, error);
            snprintf(error->detail, sizeof error->detail,
                     "a document may hold at most %d values, and %d strings and arrays (an object "
                     "counts as %d); upload a large table as a dataset",
                     DOCUMENT_MAX_VALUES, DOCUMENT_MAX_CONTAINERS, OBJECT_COST);
            return DOCUMENT_TOO_LARGE;
        }
        offset += length;
    }
    return DOCUMENT_OK;
}

size_t document_packed_tables(const char *text, size_t size,
                              packed_table tables[DOCUMENT_MAX_PACKED])
{
    survey body = {.text = text, .size = size};
    document_error ignored;
    survey_text(&body, &ignored);
    memcpy(tables, body.tables, body.table_count * sizeof *tables);
    return body.table_count;
}

typedef struct {
    const survey *body;
    size_t offset, table;
} feed;

/* Gives jansson the text, with a placeholder for each packed table. */
static size_t feed_parser(void *buffer, size_t capacity, void *argument)
{
    feed *state = argument;
    const survey *body = state->body;
    const packed_table *next = &body->tables[state->table];
    const bool has_next = state->table < body->table_count;
    const size_t left = (has_next ? (size_t)(next->text - body->text) : body->size) - state->offset;
    if (left == 0 && has_next) {
        state->offset += next->size;
        state->table++;
        memcpy(buffer, placeholder, sizeof placeholder - 1);
        return sizeof placeholder - 1;
    }
    const size_t size = left < capacity ? left : capacity;
    memcpy(buffer, body->text + state->offset, size);
    state->offset += size;
    return size;
}

/* The offset in the text of the last byte that jansson read. */
static size_t error_offset(const survey *body, size_t position)
{
    for (size_t i = 0; i < body->table_count; i++) {
        const packed_table *table = &body->tables[i];
        if (position > (size_t)(table->text - body->text)) {
            position += table->size - (sizeof placeholder - 1);
        }
    }
    position = position < body->size ? position : body->size;
    position -= position > 0;
    while (position > 0 && (body->text[position] & 0xc0) == 0x80) {
        position--;
    }
    return position;
}

static bool follows_comma(const survey *body, size_t offset)
{
    while (offset > 0 && strchr(" \t\r\n", body->text[offset - 1])) {
        offset--;
    }
    return offset > 0 && body->text[offset - 1] == ',';
}

/* What people write that is not JSON, by the token at which jansson stops. */
static const char *advice(const survey *body, size_t offset, const json_error_t *failure)
{
    static const struct {
        const char *tokens[5], *advice;
    } slips[] = {
        {{"/'", "#'"}, "JSON has no comments"},
        {{"''", "\u201c", "\u201d", "\u2018"}, "JSON strings take straight double quotes"},
        {{"NaN'", "Infinity'", "inf'", "-'"},
         "JSON has no NaN or infinity; for no bound, write null or leave the field out"},
        {{"True'", "False'", "None'"}, "JSON spells these true, false and null"},
        {{"\u00a0"}, "that is a no-break space; use a plain one"},
        {{"\u2212", "\u2013"}, "write a minus sign as a plain hyphen"},
        {{".'"}, "a number needs a digit before its point"},
        {{"`'"}, "remove the Markdown fence around the JSON"},
        {{"%'"}, "write a percentage as a fraction, such as 0.95"},
    };
    const char *near = strstr(failure->text, " near '");
    for (size_t i = 0; near && i < sizeof slips / sizeof *slips; i++) {
        for (const char *const *token = slips[i].tokens; *token; token++) {
            if (strncasecmp(near + strlen(" near '"), *token, strlen(*token)) == 0) {
                return slips[i].advice;
            }
        }
    }
    if (json_error_code(failure) == json_error_invalid_utf8) {
        return "the text is neither UTF-8 nor UTF-16; save it as UTF-8";
    }
    if (json_error_code(failure) == json_error_numeric_overflow) {
        return "integers end at 9223372036854775807, and other numbers at 1.7e308";
    }
    if (offset < body->size && strchr("]}", body->text[offset]) && follows_comma(body, offset)) {
        return "JSON has no comma before a closing bracket";
    }
    return NULL;
}

static void describe(const survey *body, json_error_t *failure, document_error *error)
{
    /* A byte that is not UTF-8 is not counted as read. */
    const bool is_unread = json_error_code(failure) == json_error_invalid_utf8;
    const size_t offset = error_offset(body, (size_t)failure->position + is_unread);
    const char *hint = advice(body, offset, failure);
    locate(body, offset, error);
    if (json_error_code(failure) == json_error_null_character) {
        snprintf(failure->text, sizeof failure->text, "a string may not hold \\u0000");
    }
    /* The quoted token may end inside a character. */
    json_t *as_text = json_string(failure->text);
    for (char *c = failure->text; !as_text && *c; c++) {
        *c = *c & 0x80 ? '?' : *c;
    }
    json_decref(as_text);
    snprintf(error->detail, sizeof error->detail, "%s%s%s", failure->text, hint ? ": " : "",
             hint ? hint : "");
}

static document_status parse(const survey *body, json_t **document, document_error *error)
{
    feed state = {.body = body};
    json_error_t failure;
    json_t *root =
        json_load_callback(feed_parser, &state, JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &failure);
    if (!root) {
        if (!failure.text[0] || json_error_code(&failure) == json_error_out_of_memory) {
            return DOCUMENT_NO_MEMORY;
        }
        describe(body, &failure, error);
        return DOCUMENT_MALFORMED;
    }
    for (size_t i = 0; i < body->table_count; i++) {
        json_t *block = json_array_get(json_object_get(root, "uncertainty"), body->blocks[i]);
        if (json_object_set_new(block, "rows", packed_wrap(&body->tables[i])) != 0) {
            json_decref(root);
            return DOCUMENT_NO_MEMORY;
        }
    }
    *document = root;
    return DOCUMENT_OK;
}

static document_status decode_text(const char *text, size_t size, json_t **document,
                                   document_error *error)
{
    survey body = {.text = text, .size = size};
    if (size == 0) {
        *error = (document_error){1, 1, "the body is empty; it must be a JSON object"};
        return DOCUMENT_MALFORMED;
    }
    const document_status status = survey_text(&body, error);
    return status == DOCUMENT_OK ? parse(&body, document, error) : status;
}

document_status document_decode(const void *bytes, size_t size, json_t **document,
                                document_error *error)
{
    *document = NULL;
    *error = (document_error){.detail = "out of memory"};
    const char *raw = size ? bytes : "";
    decoded_text text;
    tailopt_error failure;
    const tailopt_status decoded = text_decode(raw, size, NULL, &text, &failure);
    if (decoded == TAILOPT_NO_MEMORY) {
        return DOCUMENT_NO_MEMORY;
    }
    if (decoded == TAILOPT_OK && !text.assumed) {
        const document_status status = decode_text(text.text, text.size, document, error);
        text_release(&text);
        return status;
    }
    if (decoded == TAILOPT_OK) {
        text_release(&text);
    } else if (memchr(raw, 0, size)) {
        *error = (document_error){.line = 1, .column = 1};
        snprintf(error->detail, sizeof error->detail, "%.300s", failure.detail);
        return DOCUMENT_MALFORMED;
    }
    /* A code page can only be guessed, and a wrong guess would change names and labels unseen. So
     * the parser gets the bytes as they are, and points at the first that is not UTF-8. */
    const size_t mark = size >= 3 && memcmp(raw, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
    return decode_text(raw + mark, size - mark, document, error);
}
