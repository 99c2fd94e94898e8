/* A program's `command`: a line for the shell, or an array of words. No run's value is in it. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "clients/cli/programs/program.h"

enum { MOST_WORDS = 1000, MOST_COMMAND_BYTES = 65536 };

static const char BLANKS[] = " \t\n";

static bool is_file(const char *path)
{
    struct stat found;
    return stat(path, &found) == 0 && S_ISREG(found.st_mode);
}

/* The program that the first word names: in the run's folder, beside the spec, or on the PATH. */
static const char *locate(program *read, const char *word)
{
    const program_file *copy = files_find(read, strncmp(word, "./", 2) == 0 ? word + 2 : word);
    if (copy) {
        return S_ISDIR(copy->found.st_mode) ? word
                                            : program_keep(read, text_printf("./%s", copy->target));
    }
    const char *beside = program_keep(read, text_printf("%s/%s", read->folder, word));
    if (*word != '/' && is_file(beside) && access(beside, X_OK) == 0 &&
        stat(beside, &read->executable.found) == 0) {
        read->executable.source = beside;
    }
    return read->executable.source ? beside : word;
}

static void put_quoted(buffer *line, const char *word)
{
    buffer_text(line, "'");
    for (; *word; word++) {
        buffer_text(line, *word == '\'' ? "'\\''" : (char[]){*word, '\0'});
    }
    buffer_text(line, "'");
}

static void read_line(program *read, const char *given)
{
    given += strspn(given, BLANKS);
    const char *word = program_keep(read, need(strndup(given, strcspn(given, " \t\n;&|<>"))));
    const char *located = locate(read, word);
    buffer line = {0};
    (located == word ? buffer_text : put_quoted)(&line, located);
    size_t rest = strlen(given += strlen(word));
    while (rest > 0 && strchr(BLANKS, given[rest - 1])) {
        rest--;
    }
    buffer_append(&line, given, rest);
    buffer_text(&line, read->is_dakota ? " " DAKOTA_PARAMETERS " " DAKOTA_RESULTS : "");
    read->command[0] = "/bin/sh";
    read->command[1] = "-c";
    read->command[2] = program_keep(read, need(line.failed ? NULL : line.bytes));
}

static void read_words(program *read, const json_t *words)
{
    size_t count = 0;
    for (; count < json_array_size(words); count++) {
        const char *word = json_string_value(json_array_get(words, count));
        read->command[count] = count == 0 ? locate(read, word) : word;
    }
    read->command[count] = read->is_dakota ? DAKOTA_PARAMETERS : NULL;
    read->command[count + 1] = read->is_dakota ? DAKOTA_RESULTS : NULL;
}

/* The command as one text; NULL if it is not made of texts. */
static char *join(const json_t *command)
{
    if (!json_is_array(command)) {
        return json_is_string(command) ? need(strdup(json_string_value(command))) : NULL;
    }
    buffer line = {0};
    for (size_t i = 0; i < json_array_size(command); i++) {
        const char *word = json_string_value(json_array_get(command, i));
        if (!word) {
            buffer_release(&line);
            break;
        }
        buffer_format(&line, "%s ", word);
    }
    return line.bytes;
}

exit_code command_read(program *read)
{
    const json_t *command = json_object_get(read->entry, "command");
    char *line = join(command);
    const bool is_sound = line && line[strspn(line, BLANKS)] &&
                          strlen(line) <= MOST_COMMAND_BYTES &&
                          json_array_size(command) <= MOST_WORDS;
    const bool has_placeholder = line && strstr(line, "{{");
    free(line);
    if (!is_sound) {
        return program_fault(read, "command must be a line of up to 64 KiB, such as \"ccx beam\", "
                                   "or an array of up to 1,000 words");
    }
    if (has_placeholder) {
        return program_fault(read, "values reach the program only through files, so move the "
                                   "command's {{...}} into one of the templates");
    }
    read->command =
        need(arena_alloc(&read->memory, json_array_size(command) + 4, sizeof *read->command));
    if (json_is_string(command)) {
        read_line(read, json_string_value(command));
    } else {
        read_words(read, command);
    }
    return EXIT_DONE;
}

char *command_advice(const program *read, const char *folder)
{
    char *line = need(join(json_object_get(read->entry, "command"))), *missing = NULL;
    for (char *rest = line, *word; !missing && (word = strsep(&rest, " \t\n;&|<>'\""));) {
        char *beside = text_printf("%s/%s", read->folder, word);
        char *inside = text_printf("%s/%s", folder, word);
        if (is_file(beside) && access(inside, F_OK) != 0 &&
            !(read->executable.source && strcmp(beside, read->executable.source) == 0)) {
            missing = text_printf(word == line ? "make %s executable"
                                               : "if it needs %s, list that in \"files\"",
                                  word);
        }
        free(beside);
        free(inside);
    }
    free(line);
    return missing;
}
