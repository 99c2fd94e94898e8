/* tailopt upload */
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "clients/cli/cli.h"
#include "formats/document.h"

enum { MOST_NAME_BYTES = 200 };

static exit_code make_upload_path(const invocation *call, const char *file, char **path)
{
    const char *name = basename(file);
    const char *separator = "?";
    *path = path_append(NULL, "/v1/datasets", "");
    for (size_t i = 0; i < call->reads.count; i++, separator = "&") {
        const char *option = call->reads.items[i];
        const size_t length = strcspn(option, "=");
        if (!option[length]) {
            return complain(EXIT_BAD_INPUT, "--read %s: write OPTION=VALUE, as in decimal=comma",
                            option);
        }
        char *key = need(strndup(option, length));
        name = strcmp(key, "name") == 0 ? "-" : name;
        *path = path_append(path_append(*path, separator, key), "=", option + length + 1);
        free(key);
    }
    json_t *as_text = json_string(name);
    if (as_text && strcmp(name, "-") != 0 && strlen(name) <= MOST_NAME_BYTES) {
        *path = path_append(path_append(*path, separator, "name"), "=", name);
    }
    json_decref(as_text);
    return EXIT_DONE;
}

static void describe_dataset(json_t *uploaded)
{
    json_t *columns = json_object_get(uploaded, "columns");
    fprintf(stderr, "%.0f rows of %zu columns:", number_at(uploaded, "rows"),
            json_array_size(columns));
    for (size_t i = 0; i < json_array_size(columns); i++) {
        const char *label = json_string_value(json_array_get(columns, i));
        fputs(i > 0 ? ", " : " ", stderr);
        print_plain(stderr, label ? label : "", 0);
    }
    fputs("\nRead as:\n", stderr);
    json_t *read_as = json_object_get(uploaded, "read_as");
    for (void *at = json_object_iter(read_as); at; at = json_object_iter_next(read_as, at)) {
        char *value = need(document_encode(json_object_iter_value(at), NULL));
        char *line = text_printf("  %s: %s", json_object_iter_key(at), value);
        print_plain(stderr, line, 0);
        fputc('\n', stderr);
        free(line);
        free(value);
    }
    print_warnings(stderr, json_object_get(uploaded, "warnings"));
}

static exit_code upload(const invocation *call, const char *name, json_t **uploaded)
{
    buffer file = {0};
    char *path = NULL;
    exit_code code = make_upload_path(call, name, &path);
    if (code == EXIT_DONE) {
        code = read_file(name, &file);
    }
    if (code == EXIT_DONE) {
        code = exchange_json(call, &(request){"POST", path, .body = &file}, uploaded);
    }
    if (code == EXIT_DONE && !call->json) {
        describe_dataset(*uploaded);
    }
    free(path);
    free(file.bytes);
    return code;
}

/* The file's name without its folder and its endings: BRK.B of data/BRK.B.csv.gz. */
static json_t *short_name(const char *file)
{
    static const char *const ENDINGS[] = {".gz", ".zip", ".csv", ".tsv", ".txt", ".xlsx"};
    char *name = need(strdup(basename(file)));
    for (size_t k = 0; k < sizeof ENDINGS / sizeof *ENDINGS; k++) {
        char *dot = strrchr(name, '.');
        if (dot && dot > name && strcasecmp(dot, ENDINGS[k]) == 0) {
            *dot = '\0';
        }
    }
    json_t *text = need(json_text(name));
    free(name);
    return text;
}

/* Prints an object from the files' names to their ids, which as `dataset` joins them. */
static exit_code upload_several(const invocation *call)
{
    json_t *all = need(json_object());
    exit_code code = EXIT_DONE;
    for (size_t i = 0; i < call->operand_count && code == EXIT_DONE; i++) {
        json_t *name = short_name(call->operands[i]), *uploaded = NULL;
        const char *key = json_string_value(name);
        print_plain(stderr, key, 0);
        fputs(":\n", stderr);
        code = json_object_get(all, key)
                   ? complain(EXIT_BAD_INPUT, "two files have this name; rename one")
                   : upload(call, call->operands[i], &uploaded);
        if (code == EXIT_DONE &&
            json_object_set(all, key, call->json ? uploaded : json_object_get(uploaded, "id")) !=
                0) {
            code = complain(EXIT_BAD_INPUT, "the daemon gave no id");
        }
        json_decref(uploaded);
        json_decref(name);
    }
    if (code == EXIT_DONE) {
        print_json(all);
    }
    json_decref(all);
    return code;
}

exit_code command_upload(const invocation *call)
{
    if (call->operand_count > 1) {
        return upload_several(call);
    }
    json_t *uploaded = NULL;
    const exit_code code = upload(call, call->operands[0], &uploaded);
    if (code == EXIT_DONE && call->json) {
        print_json(uploaded);
    } else if (code == EXIT_DONE) {
        puts(text_at(uploaded, "id"));
    }
    json_decref(uploaded);
    return code;
}
