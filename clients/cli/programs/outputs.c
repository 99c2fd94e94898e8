/* A program's `outputs`: their patterns, and what those find in a run's files. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "clients/cli/programs/numbers.h"
#include "clients/cli/programs/program.h"

enum { MOST_SHOWN_BYTES = 100 };

/* ---- Reading ---- */

/* Patterns see bytes, so that a file need not be valid text, and lines however they end. */
static exit_code compile(const program *read, const char *pattern, program_output *output)
{
    pcre2_compile_context *context = need(pcre2_compile_context_create(NULL));
    pcre2_set_newline(context, PCRE2_NEWLINE_ANYCRLF);
    int code = 0;
    PCRE2_SIZE place = 0;
    output->pattern = pcre2_compile((PCRE2_SPTR)pattern, PCRE2_ZERO_TERMINATED, PCRE2_MULTILINE,
                                    &code, &place, context);
    pcre2_compile_context_free(context);
    if (!output->pattern) {
        PCRE2_UCHAR why[200];
        pcre2_get_error_message(code, why, sizeof why);
        return program_fault(read, "the pattern of %s, after %zu characters: %s", output->name,
                             (size_t)place, (const char *)why);
    }
    uint32_t groups = 0;
    pcre2_pattern_info(output->pattern, PCRE2_INFO_CAPTURECOUNT, &groups);
    pcre2_jit_compile(output->pattern, PCRE2_JIT_COMPLETE);
    return groups == 1
               ? EXIT_DONE
               : program_fault(read,
                               "the pattern of %s has %u groups; put one around the "
                               "number, as in TIP =\\\\s*(\\\\S+), and write others as (?:...)",
                               output->name, groups);
}

static exit_code read_size(const program *read, const json_t *stated, program_output *output)
{
    const json_t *size = program_member(stated, "size");
    output->size = size ? program_count(size, MOST_PROGRAM_OUTPUTS) : 1;
    return output->size > 0
               ? EXIT_DONE
               : program_fault(read, "the size of %s must be a whole number from 1 to 10,000",
                               output->name);
}

static bool has_only(json_t *object, const char *const *keys)
{
    size_t known = 0;
    for (; *keys; keys++) {
        known += json_object_get(object, *keys) != NULL;
    }
    return known == json_object_size(object);
}

static exit_code read_pattern(const program *read, json_t *stated, program_output *output)
{
    const json_t *file = program_member(stated, "file");
    output->file = json_string_value(file);
    if (!*text_at(stated, "pattern") || (file && !output->file) ||
        !has_only(stated, (const char *[]){"pattern", "file", "size", NULL})) {
        return program_fault(read,
                             "the output %s takes a \"pattern\", and may have a \"file\" and a "
                             "\"size\"",
                             output->name);
    }
    if (output->file && (!*output->file || *output->file == '/' || strstr(output->file, "../"))) {
        return program_fault(read,
                             "the file of %s must be in the run's folder, since runs are made "
                             "side by side",
                             output->name);
    }
    return compile(read, text_at(stated, "pattern"), output);
}

static exit_code read_name(const program *read, json_t *stated, program_output *output)
{
    output->name = json_is_string(stated) ? json_string_value(stated) : text_at(stated, "name");
    return *output->name && has_only(stated, (const char *[]){"name", "size", NULL})
               ? EXIT_DONE
               : program_fault(read, "each output must be a name, or {name, size}");
}

exit_code outputs_read(program *read)
{
    json_t *outputs = json_object_get(read->entry, "outputs");
    const size_t count = read->is_dakota ? json_array_size(outputs) : json_object_size(outputs);
    if (count == 0 || count > MOST_PROGRAM_OUTPUTS) {
        return program_fault(read, "outputs must be %s",
                             read->is_dakota
                                 ? "an array of the responses' names, in their order"
                                 : "an object such as {\"tip\": {\"file\": \"beam.dat\", "
                                   "\"pattern\": \"TIP =\\\\s*(\\\\S+)\"}}");
    }
    read->outputs = need(arena_alloc(&read->memory, count, sizeof *read->outputs));
    exit_code code = EXIT_DONE;
    for (void *at = json_object_iter(outputs); read->output_count < count && code == EXIT_DONE;
         at = json_object_iter_next(outputs, at)) {
        json_t *stated =
            at ? json_object_iter_value(at) : json_array_get(outputs, read->output_count);
        program_output *output = &read->outputs[read->output_count++];
        output->name = json_object_iter_key(at);
        code = (at ? read_pattern : read_name)(read, stated, output);
        code = code == EXIT_DONE ? read_size(read, stated, output) : code;
    }
    return code;
}

json_t *outputs_describe(const program *read)
{
    json_t *list = need(json_array());
    for (const program_output *each = read->outputs; each < read->outputs + read->output_count;
         each++) {
        append_new(list, each->size == 1 ? json_string(each->name)
                                         : json_pack("{s:s, s:I}", "name", each->name, "size",
                                                     (json_int_t)each->size));
    }
    return list;
}

/* ---- Finding ---- */

typedef struct {
    size_t count;      /* of matches */
    size_t start, end; /* of the last one's group */
    size_t match_start, match_end;
    int failure; /* PCRE2's code, if the search was given up */
} matches;

static matches search(const pcre2_code *pattern, const buffer *text)
{
    pcre2_match_data *data = need(pcre2_match_data_create(2, NULL));
    const PCRE2_SIZE *places = pcre2_get_ovector_pointer(data);
    matches found = {0};
    uint32_t options = 0;
    for (size_t from = 0; from <= text->size;) {
        const int code =
            pcre2_match(pattern, (PCRE2_SPTR)text->bytes, text->size, from, options, data, NULL);
        if (code == PCRE2_ERROR_JIT_STACKLIMIT && options == 0) {
            options = PCRE2_NO_JIT;
            continue;
        }
        if (code < 0) {
            found.failure = code == PCRE2_ERROR_NOMATCH ? 0 : code;
            break;
        }
        const bool has_group = code == 2 && places[2] <= places[3];
        found = (matches){found.count + 1,
                          places[has_group ? 2 : 1],
                          places[has_group ? 3 : 1],
                          places[0],
                          places[1],
                          0};
        from = places[1] > from ? places[1] : from + 1;
    }
    pcre2_match_data_free(data);
    return found;
}

static const char *file_of(const program_output *output)
{
    return output->file ? output->file : "standard output";
}

static int shown_size(size_t size)
{
    return size < MOST_SHOWN_BYTES ? (int)size : MOST_SHOWN_BYTES;
}

static char *describe_place(const program_output *output, const buffer *text, const matches *found)
{
    size_t line = 1, start = 0;
    for (size_t i = 0; i < found->start; i++) {
        line += text->bytes[i] == '\n';
        start = text->bytes[i] == '\n' ? i + 1 : start;
    }
    const char *shown = text->bytes + start + strspn(text->bytes + start, " \t");
    return text_printf("%s, line %zu (match %zu of %zu): %.*s", file_of(output), line, found->count,
                       found->count, shown_size(strcspn(shown, "\r\n")), shown);
}

/* Whether the words that led to the last match come again before NaN, infinity or an overflow,
 * which a group of digits passes over. */
static bool goes_wrong_later(const buffer *text, const matches *last)
{
    const char *lead = text->bytes + last->match_start, *end = text->bytes + text->size;
    size_t size = last->start > last->match_start ? last->start - last->match_start : 0;
    while (size > 0 && isspace((unsigned char)lead[size - 1])) {
        size--;
    }
    for (const char *at = text->bytes + last->match_end;
         size > 0 && (at = memmem(at, (size_t)(end - at), lead, size));) {
        const bool starts_word = at == text->bytes || !isalnum((unsigned char)at[-1]);
        at += size;
        at += strspn(at, " \t+-");
        if (starts_word &&
            (!strncasecmp(at, "nan", 3) || !strncmp(at, "***", 3) ||
             (!strncasecmp(at, "inf", 3) && (!isalpha((unsigned char)at[3]) || at[3] == 'i')))) {
            return true;
        }
    }
    return false;
}

static char *doubt_match(const program_output *output, const buffer *text, const matches *last)
{
    if (last->failure || last->count == 0) {
        return text_printf(last->failure ? "the pattern of %s takes too long on %s"
                                         : "the pattern of %s matches nothing in %s (case counts)",
                           output->name, file_of(output));
    }
    if (solver_number_is_cut(text->bytes, text->size, last->start, last->end,
                             last->match_end > last->end)) {
        return text_printf(
            "the pattern of %s takes only \"%.*s\" of a longer number or word in %s; "
            "make its group (\\\\S+), or say what is around it",
            output->name, shown_size(last->end - last->start), text->bytes + last->start,
            file_of(output));
    }
    return goes_wrong_later(text, last) ? text_printf("the last value of %s in %s is not finite",
                                                      output->name, file_of(output))
                                        : NULL;
}

static char *find_output(const program_output *output, const buffer *text, json_t *found,
                         char **place)
{
    const matches last = search(output->pattern, text);
    char *fault = doubt_match(output, text, &last);
    if (fault) {
        return fault;
    }
    json_t *numbers = solver_numbers(text->bytes + last.start, last.end - last.start);
    const bool fits = json_array_size(numbers) == output->size;
    if (fits) {
        set_new(found, output->name,
                json_incref(output->size == 1 ? json_array_get(numbers, 0) : numbers));
    }
    json_decref(numbers);
    if (fits && place) {
        *place = describe_place(output, text, &last);
    }
    return fits ? NULL
                : text_printf("the pattern of %s finds \"%.*s\" in %s, which is not %zu number%s",
                              output->name, shown_size(last.end - last.start),
                              text->bytes + last.start, file_of(output), output->size,
                              output->size == 1 ? "" : "s");
}

char *outputs_find(const program *read, const char *folder, json_t *found, json_t *places)
{
    buffer text = {0};
    char *first = NULL;
    const char *loaded = "";
    for (const program_output *each = read->outputs; each < read->outputs + read->output_count;
         each++) {
        const char *file = each->file ? each->file : STANDARD_OUTPUT;
        char *fault = NULL, *place = NULL;
        if (strcmp(file, loaded) != 0) {
            buffer_release(&text);
            fault = file_read_text(folder, file, &text);
            loaded = fault ? "" : file;
        }
        fault = fault ? fault : find_output(each, &text, found, places ? &place : NULL);
        if (places) {
            set_new(places, each->name, json_text(fault ? fault : place));
        }
        free(place);
        free(first ? fault : NULL);
        first = first ? first : fault;
    }
    buffer_release(&text);
    return first;
}
