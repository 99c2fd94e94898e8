/* A simulator that is a program on this machine, as a spec's `command` states it. */
#ifndef TAILOPT_PROGRAMS_PROGRAM_H
#define TAILOPT_PROGRAMS_PROGRAM_H

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>
#include <sys/stat.h>

#include "clients/cli/support.h"
#include "core/base/arena.h"

enum { MOST_PROGRAM_FILES = 10000, MOST_PROGRAM_OUTPUTS = 10000 };

/* What each run's folder starts with. A folder comes before what is in it. */
typedef struct program_file {
    const char *source, *target; /* the target is relative to the run's folder */
    struct stat found;           /* when the program was read */
    fingerprint contents;
    buffer deck; /* has bytes if it is a template */
    struct program_file *next;
} program_file;

typedef struct {
    const char *name;
    size_t size;
    const char *file;    /* NULL for standard output */
    pcre2_code *pattern; /* NULL under Dakota's interface */
} program_output;

typedef struct {
    arena memory;
    json_t *entry;      /* of `simulators`, with `inputs` that the program uses */
    const char *folder; /* absolute: the spec's, to which paths are relative */
    const char *name;
    bool is_dakota, has_gradients, is_seeded;
    json_t *variables; /* the spec's blocks of x, with their names alone */
    json_t *inputs;    /* for each name, in order, whether it depends on x */
    const char **command;
    program_file
        executable; /* has a source if the command's first word is a file beside the spec */
    program_file *files, **last_file;
    size_t file_count, output_count;
    program_output *outputs;
    double timeout_seconds;
    size_t retries;
    json_t *warnings;
    fingerprint digest; /* of all that decides its outputs */
} program;

/* ---- program.c ---- */

bool is_program(const json_t *entry);
/* Reads the spec's simulator at `place`. Release it even after a failure. */
exit_code program_read(const json_t *spec, size_t place, const char *folder, program *read);
void program_release(program *read);
/* The simulator as the daemon is to see it, for workers in this pool. */
json_t *program_for_daemon(const program *read, const char *pool, bool is_local);

/* For the parts of the reader. A member that is null counts as absent. */
json_t *program_member(const json_t *object, const char *key);
/* 0 unless the value is a whole number from 1 to `most`. */
size_t program_count(const json_t *value, size_t most);
const char *program_keep(program *read, char *text);
exit_code program_fault(const program *read, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* ---- command.c ---- */

exit_code command_read(program *read);
/* NULL, or advice on a word of the command that is a file beside the spec, but not in a run's
 * folder. */
char *command_advice(const program *read, const char *folder);

/* ---- files.c ---- */

exit_code files_read(program *read);
const program_file *files_find(const program *read, const char *target);
/* Sets a file's `contents`, and extends the digest by them. */
exit_code files_digest(program *read, program_file *file);
/* NULL, or the path of a file whose contents are no longer those of the digest. */
const char *files_find_changed(const program *read);
/* Fills a run's folder. Returns NULL, or a fault that the caller frees; so do those below. */
char *files_lay_out(const program *read, const json_t *values, const char *folder);
char *file_write(const char *folder, const char *name, const buffer *contents, mode_t mode);
/* As UTF-8, unless it is not text. */
char *file_read_text(const char *folder, const char *name, buffer *contents);

/* ---- inputs.c ---- */

/* Settles `inputs`, and holds the templates' placeholders against them. */
exit_code inputs_read(const json_t *spec, program *read);

/* ---- outputs.c ---- */

#define STANDARD_OUTPUT "tailopt.stdout"
#define STANDARD_ERROR "tailopt.stderr"

exit_code outputs_read(program *read);
/* The names and sizes, as the daemon takes them. */
json_t *outputs_describe(const program *read);
/* Adds the outputs that a run's folder holds to `found`. Unless it is NULL, `places` gets for each
 * output the line that gave it, or why none did. */
char *outputs_find(const program *read, const char *folder, json_t *found, json_t *places);

/* ---- dakota.c ---- */

#define DAKOTA_PARAMETERS "params.in"
#define DAKOTA_RESULTS "results.out"

typedef struct {
    const program *what;
    json_t *values; /* the inputs in order, and then any seed */
    bool gradient;
} run_order;

void dakota_write(const run_order *order, unsigned long number, buffer *parameters);
/* Sets the members `outputs` and `gradients` of `answer`. */
char *dakota_read(const run_order *order, const char *results, json_t *answer);

#endif
