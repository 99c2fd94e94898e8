/* tailopt upload */
#include <stdlib.h>
#include <string.h>

#include "clients/cli/cli.h"
#include "formats/document.h"

enum { MOST_NAME_BYTES = 200 };

static exit_code make_upload_path(const invocation *call, char **path)
{
    const char *slash = strrchr(call->operands[0], '/');
    const char *name = slash ? slash + 1 : call->operands[0];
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

exit_code command_upload(const invocation *call)
{
    buffer file = {0};
    char *path = NULL;
    json_t *uploaded = NULL;
    exit_code code = make_upload_path(call, &path);
    if (code == EXIT_DONE) {
        code = read_file(call->operands[0], &file);
    }
    if (code == EXIT_DONE) {
        code = exchange_json(call, &(request){"POST", path, .body = &file}, &uploaded);
    }
    if (code == EXIT_DONE && call->json) {
        print_json(uploaded);
    } else if (code == EXIT_DONE) {
        describe_dataset(uploaded);
        puts(text_at(uploaded, "id"));
    }
    json_decref(uploaded);
    free(path);
    free(file.bytes);
    return code;
}
