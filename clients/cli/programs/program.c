/* From a spec's simulator to a program, and from that to what the daemon is told. */
#include "clients/cli/programs/program.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "clients/cli/programs/process.h"
#include "formats/document.h"

static const double DEFAULT_TIMEOUT = 21600, MOST_SECONDS = 30 * 86400;
/* The worker times its runs itself, so the daemon waits so much longer. */
static const double GRACE_SECONDS = 60;
enum { USUAL_RETRIES = 5, MOST_RETRIES = 100 };

json_t *program_member(const json_t *object, const char *key)
{
    json_t *member = json_object_get(object, key);
    return json_is_null(member) ? NULL : member;
}

size_t program_count(const json_t *value, size_t most)
{
    const double count = json_number_value(value);
    return count >= 1 && count <= (double)most && count == floor(count) ? (size_t)count : 0;
}

const char *program_keep(program *read, char *text)
{
    const char *kept = need(arena_copy(&read->memory, text, strlen(text) + 1, 1));
    free(text);
    return kept;
}

exit_code program_fault(const program *read, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = text_from(format, arguments);
    va_end(arguments);
    complain(EXIT_BAD_INPUT, "simulator \"%s\": %s", read->name, text);
    free(text);
    return EXIT_BAD_INPUT;
}

bool is_program(const json_t *entry)
{
    return program_member(entry, "command") != NULL;
}

static exit_code refuse_workers(const program *read)
{
    static const char *const FIELDS[] = {"urls", "url", "pool", "protocol", "model", "token"};
    for (size_t i = 0; i < sizeof FIELDS / sizeof *FIELDS; i++) {
        if (program_member(read->entry, FIELDS[i])) {
            return program_fault(read,
                                 "it has a command, and so takes no %s; to make its runs on other "
                                 "machines, give tailopt run --pool NAME",
                                 FIELDS[i]);
        }
    }
    return EXIT_DONE;
}

static exit_code read_counts(program *read)
{
    const json_t *concurrency = program_member(read->entry, "concurrency");
    const json_t *retries = program_member(read->entry, "retries");
    read->retries = retries ? program_count(retries, MOST_RETRIES) : USUAL_RETRIES;
    if (concurrency && program_count(concurrency, MOST_SLOTS) == 0) {
        return program_fault(read, "concurrency must be a whole number from 1 to 1,024");
    }
    if (retries && read->retries == 0 && number_at(read->entry, "retries") != 0) {
        return program_fault(read, "retries must be a whole number from 0 to 100");
    }
    return EXIT_DONE;
}

static exit_code read_settings(program *read)
{
    const json_t *interface = program_member(read->entry, "interface");
    const json_t *gradients = program_member(read->entry, "gradients");
    const json_t *timeout = program_member(read->entry, "timeout_seconds");
    const json_t *config = program_member(read->entry, "config");
    read->is_dakota = strcmp(text_at(read->entry, "interface"), "dakota") == 0;
    read->has_gradients = json_is_true(gradients);
    read->is_seeded = json_is_true(json_object_get(read->entry, "seeded"));
    read->timeout_seconds = timeout ? json_number_value(timeout) : DEFAULT_TIMEOUT;
    if (interface && !read->is_dakota) {
        return program_fault(read, "interface must be \"dakota\", or be left out");
    }
    if ((gradients && !json_is_boolean(gradients)) || (read->has_gradients && !read->is_dakota)) {
        return program_fault(read,
                             "gradients is true or false, and needs the interface \"dakota\"");
    }
    if (!(read->timeout_seconds >= 1e-3 && read->timeout_seconds <= MOST_SECONDS)) {
        return program_fault(read, "timeout_seconds must be a number from 0.001 to 30 days");
    }
    return config && !json_is_object(config) ? program_fault(read, "config must be an object")
                                             : refuse_workers(read);
}

static void digest_json(program *read, json_t *value)
{
    char *text = need(document_encode(value ? value : json_null(), NULL));
    fingerprint_extend(&read->digest, text, strlen(text));
    free(text);
}

/* Neither paths nor times count, so that a copy on another machine is the same program. */
static exit_code take_digest(program *read)
{
    digest_json(read, json_object_get(read->entry, "command"));
    digest_json(read, json_object_get(read->entry, "outputs"));
    const bool traits[] = {read->is_dakota, read->is_seeded, read->has_gradients};
    fingerprint_extend(&read->digest, traits, sizeof traits);
    /* The inputs' order is that of Dakota's files, and so is which of them vary. */
    for (void *at = json_object_iter(read->inputs); at;
         at = json_object_iter_next(read->inputs, at)) {
        fingerprint_extend(&read->digest, json_object_iter_key(at), json_object_iter_key_len(at));
        digest_json(read, read->is_dakota ? json_object_iter_value(at) : NULL);
    }
    exit_code code = read->executable.source ? files_digest(read, &read->executable) : EXIT_DONE;
    for (program_file *file = read->files; file && code == EXIT_DONE; file = file->next) {
        fingerprint_extend(&read->digest, file->target, strlen(file->target));
        if (file->deck.bytes) {
            fingerprint_extend(&read->digest, file->deck.bytes, file->deck.size + 1);
        } else if (!S_ISDIR(file->found.st_mode)) {
            code = files_digest(read, file);
        }
    }
    return code;
}

exit_code program_read(const json_t *spec, size_t place, const char *folder, program *read)
{
    const json_t *entry = json_array_get(json_object_get(spec, "simulators"), place);
    *read = (program){.entry = need(json_deep_copy(entry)), .inputs = need(json_object())};
    read->warnings = need(json_array());
    read->last_file = &read->files;
    read->folder = program_keep(read, text_printf("%s", folder));
    read->name = *text_at(read->entry, "name") ? text_at(read->entry, "name") : "simulator";
    exit_code (*const steps[])(program *) = {read_settings, read_counts, outputs_read, files_read,
                                             command_read};
    exit_code code = EXIT_DONE;
    for (size_t i = 0; i < sizeof steps / sizeof *steps && code == EXIT_DONE; i++) {
        code = steps[i](read);
    }
    code = code == EXIT_DONE ? inputs_read(spec, read) : code;
    return code == EXIT_DONE ? take_digest(read) : code;
}

void program_release(program *read)
{
    for (program_file *file = read->files; file; file = file->next) {
        buffer_release(&file->deck);
    }
    for (size_t k = 0; k < read->output_count; k++) {
        pcre2_code_free(read->outputs[k].pattern);
    }
    json_decref(read->entry);
    json_decref(read->inputs);
    json_decref(read->warnings);
    json_decref(read->variables);
    arena_release(&read->memory);
}

/* With the digest in `config`, the daemon reuses only runs of the same program, and a worker can
 * tell whether it has the one that is meant. */
json_t *program_for_daemon(const program *read, const char *pool, bool is_local)
{
    static const char *const OWN[] = {"command",   "templates", "files",
                                      "interface", "gradients", "concurrency"};
    json_t *entry = need(json_deep_copy(read->entry));
    for (size_t i = 0; i < sizeof OWN / sizeof *OWN; i++) {
        json_object_del(entry, OWN[i]);
    }
    if (!program_member(entry, "config")) {
        set_new(entry, "config", json_object());
    }
    set_new(json_object_get(entry, "config"), "program", json_string(read->digest.text));
    set_new(entry, "outputs", outputs_describe(read));
    /* The daemon's retries also cover workers that are stopped, so the worker keeps to fewer. */
    set_new(
        entry, "retries",
        json_integer(read->retries > USUAL_RETRIES ? (json_int_t)read->retries : USUAL_RETRIES));
    set_new(entry, "pool", json_string(pool));
    const double patience = is_local ? MOST_SECONDS : 2 * read->timeout_seconds + GRACE_SECONDS;
    set_new(entry, "timeout_seconds", json_real(fmin(patience, MOST_SECONDS)));
    return entry;
}
