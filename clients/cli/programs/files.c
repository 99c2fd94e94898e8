/* A program's `files` and `templates`: finding them, and putting them into a run's folder. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "clients/cli/programs/deck.h"
#include "clients/cli/programs/process.h"
#include "clients/cli/programs/program.h"
#include "formats/paths.h"
#include "formats/text.h"

enum { BLOCK_BYTES = 1 << 16 };

/* ---- Finding ---- */

const program_file *files_find(const program *read, const char *target)
{
    const program_file *file = read->files;
    while (file && strcmp(file->target, target) != 0) {
        file = file->next;
    }
    return file;
}

/* A path under the spec's folder keeps its place; any other keeps only its last name. */
static const char *target_of(program *read, const char *path)
{
    buffer target = {0};
    bool leaves = *path == '/';
    char *copy = need(strdup(path));
    for (char *rest = copy, *name; (name = strsep(&rest, "/"));) {
        leaves |= strcmp(name, "..") == 0;
        if (*name && strcmp(name, ".") != 0 && strcmp(name, "..") != 0) {
            target.size = leaves ? 0 : target.size;
            buffer_format(&target, "%s%s", target.size > 0 ? "/" : "", name);
        }
    }
    free(copy);
    return target.bytes ? program_keep(read, target.bytes) : NULL;
}

/* What an earlier run left beside the spec must not pass for this one's output. */
static bool is_written_by_runs(const program *read, const char *target)
{
    for (size_t k = 0; k < read->output_count; k++) {
        const char *file = read->outputs[k].file;
        if (file && strcmp(file + (strncmp(file, "./", 2) == 0 ? 2 : 0), target) == 0) {
            return true;
        }
    }
    return read->is_dakota && strcmp(target, DAKOTA_RESULTS) == 0;
}

static exit_code add_path(program *read, const char *source, const char *target, bool is_template);

static int is_inside(const struct dirent *entry)
{
    return strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
}

static exit_code add_contents(program *read, const program_file *folder)
{
    struct dirent **entries = NULL;
    const int count = scandir(folder->source, &entries, is_inside, alphasort);
    exit_code code =
        count < 0 ? program_fault(read, "cannot read %s: %s", folder->source, strerror(errno))
                  : EXIT_DONE;
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;
        if (code == EXIT_DONE) {
            code = add_path(read, program_keep(read, text_printf("%s/%s", folder->source, name)),
                            program_keep(read, text_printf("%s/%s", folder->target, name)), false);
        }
        free(entries[i]);
    }
    free(entries);
    return code;
}

/* Templates are added first, and so take the place of the same file in a folder that is copied. */
static exit_code add_path(program *read, const char *source, const char *target, bool is_template)
{
    const program_file *earlier = files_find(read, target);
    if (earlier && strcmp(earlier->source, source) != 0) {
        return program_fault(read, "%s and %s would both become %s in a run's folder",
                             earlier->source, source, target);
    }
    if (earlier || (!is_template && is_written_by_runs(read, target))) {
        return EXIT_DONE;
    }
    if (++read->file_count > MOST_PROGRAM_FILES) {
        return program_fault(read, "it has over 10,000 files and templates");
    }
    program_file *file = *read->last_file = need(arena_alloc(&read->memory, 1, sizeof *file));
    read->last_file = &file->next;
    *file = (program_file){.source = source, .target = target};
    if (stat(source, &file->found) != 0) {
        return program_fault(read, "cannot read %s: %s", source, strerror(errno));
    }
    if (S_ISDIR(file->found.st_mode) && !is_template) {
        return add_contents(read, file);
    }
    if (!S_ISREG(file->found.st_mode)) {
        return program_fault(read, "%s is not a plain file", source);
    }
    return is_template ? read_file(source, &file->deck) : EXIT_DONE;
}

static exit_code add_list(program *read, const char *key, bool is_template)
{
    const json_t *list = program_member(read->entry, key);
    const size_t count = json_is_array(list) ? json_array_size(list) : list != NULL;
    exit_code code = EXIT_DONE;
    for (size_t i = 0; i < count && code == EXIT_DONE; i++) {
        const char *path = json_string_value(json_is_array(list) ? json_array_get(list, i) : list);
        const char *target = path ? target_of(read, path) : NULL;
        if (!target) {
            return program_fault(read, "%s must be an array of paths, each with a name", key);
        }
        const bool leaves = *path == '/' || strstr(path, "..");
        char *source = text_printf("%s/%s", *path == '/' ? "" : read->folder,
                                   leaves ? path + (*path == '/') : target);
        code = add_path(read, program_keep(read, source), target, is_template);
    }
    return code;
}

exit_code files_read(program *read)
{
    const exit_code code = add_list(read, "templates", true);
    return code == EXIT_DONE ? add_list(read, "files", false) : code;
}

static bool hash_file(const char *path, fingerprint *contents)
{
    FILE *in = fopen(path, "rbe");
    if (!in) {
        return false;
    }
    char block[BLOCK_BYTES];
    for (size_t size = sizeof block; size == sizeof block;) {
        size = fread(block, 1, sizeof block, in);
        fingerprint_extend(contents, block, size);
    }
    const bool is_read = !ferror(in);
    fclose(in);
    return is_read;
}

exit_code files_digest(program *read, program_file *file)
{
    if (!hash_file(file->source, &file->contents)) {
        return program_fault(read, "cannot read %s: %s", file->source, strerror(errno));
    }
    fingerprint_extend(&read->digest, &file->contents, sizeof file->contents);
    return EXIT_DONE;
}

/* Templates are in memory, and folders have no contents. */
static bool has_changed(const program_file *file)
{
    const struct stat *then = &file->found;
    struct stat now;
    if (!*file->contents.text || (stat(file->source, &now) == 0 && now.st_size == then->st_size &&
                                  memcmp(&now.st_ctim, &then->st_ctim, sizeof now.st_ctim) == 0)) {
        return false;
    }
    fingerprint contents = {0};
    return !hash_file(file->source, &contents) || strcmp(contents.text, file->contents.text) != 0;
}

const char *files_find_changed(const program *read)
{
    const program_file *file = has_changed(&read->executable) ? &read->executable : read->files;
    while (file && !has_changed(file)) {
        file = file->next;
    }
    return file ? file->source : NULL;
}

/* ---- Laying out ---- */

/* Writes the contents, or else what `in` has left. */
static bool write_new(char *path, const buffer *contents, FILE *in, mode_t mode)
{
    make_folders(path);
    const int file = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, (mode & 0777) | 0600);
    FILE *out = file < 0 ? NULL : need(fdopen(file, "wb"));
    if (!out) {
        return false;
    }
    bool written =
        in || contents->size == 0 || fwrite(contents->bytes, contents->size, 1, out) == 1;
    char block[BLOCK_BYTES];
    for (size_t size; written && in && (size = fread(block, 1, sizeof block, in)) > 0;) {
        written = fwrite(block, size, 1, out) == 1;
    }
    return fclose(out) == 0 && written && !(in && ferror(in));
}

static char *put(const char *folder, const char *name, const buffer *contents, FILE *in,
                 mode_t mode)
{
    char *path = text_printf("%s/%s", folder, name);
    const bool is_executable = mode & 0111;
    if (is_executable) {
        process_hold_starts(true);
    }
    char *fault = write_new(path, contents, in, mode)
                      ? NULL
                      : text_printf("cannot write %s: %s", name, strerror(errno));
    if (is_executable) {
        process_hold_starts(false);
    }
    free(path);
    return fault;
}

char *file_write(const char *folder, const char *name, const buffer *contents, mode_t mode)
{
    return put(folder, name, contents, NULL, mode);
}

static char *copy_file(const program_file *file, const char *folder)
{
    FILE *in = fopen(file->source, "rbe");
    if (!in) {
        return text_printf("cannot read %s: %s", file->source, strerror(errno));
    }
    char *fault = put(folder, file->target, &(buffer){0}, in, file->found.st_mode);
    fclose(in);
    return fault;
}

static char *fill_file(const program_file *file, const json_t *values, const char *folder)
{
    buffer filled = {0};
    char *fault = deck_fill(&file->deck, values, &filled, NULL);
    char *placed = fault ? text_printf("%s, %s", file->target, fault)
                         : file_write(folder, file->target, &filled, file->found.st_mode);
    free(fault);
    buffer_release(&filled);
    return placed;
}

char *files_lay_out(const program *read, const json_t *values, const char *folder)
{
    char *fault = NULL;
    for (const program_file *file = read->files; file && !fault; file = file->next) {
        if (S_ISDIR(file->found.st_mode)) {
            char *path = text_printf("%s/%s/", folder, file->target);
            make_folders(path);
            free(path);
        } else {
            fault = file->deck.bytes ? fill_file(file, values, folder) : copy_file(file, folder);
        }
    }
    return fault;
}

char *file_read_text(const char *folder, const char *name, buffer *contents)
{
    char *path = text_printf("%s/%s", folder, name);
    struct stat found;
    const bool is_odd = stat(path, &found) == 0 && !S_ISREG(found.st_mode);
    *contents = (buffer){0};
    const char *failure = is_odd ? "it is not a plain file" : load_file(path, contents);
    free(path);
    decoded_text decoded = {0};
    if (!failure &&
        text_decode(contents->bytes, contents->size, NULL, &decoded, NULL) == TAILOPT_OK) {
        if (decoded.text != contents->bytes) {
            buffer converted = {0};
            buffer_append(&converted, decoded.text, decoded.size);
            buffer_release(contents);
            *contents = converted;
            need(converted.bytes);
        }
        text_release(&decoded);
    }
    return failure ? text_printf("cannot read %s: %s", name, failure) : NULL;
}
