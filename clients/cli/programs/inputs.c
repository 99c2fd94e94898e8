/* Which inputs a program takes. What is wrong with `inputs` itself is left for the daemon to say.
 */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "clients/cli/programs/deck.h"
#include "clients/cli/programs/program.h"
#include "core/base/spelling.h"
#include "formats/document.h"

static void add_blocks(const json_t *blocks, const char *unnamed, bool varies, json_t *names)
{
    for (size_t i = 0; i < json_array_size(blocks); i++) {
        const char *name = text_at(json_array_get(blocks, i), "name");
        set_new(names, *name ? name : unnamed, json_boolean(varies));
    }
}

static bool is_in_name(char c)
{
    return isalnum((unsigned char)c) || c == '_' || (c & 0x80);
}

/* Whether a formula has a name that is true in `blocks`. */
static bool mentions(const char *formula, const json_t *blocks)
{
    for (const char *at = formula; at && *at; at += *at && !is_in_name(*at)) {
        const char *start = at;
        while (is_in_name(*at)) {
            at++;
        }
        if (json_is_true(json_object_getn(blocks, start, (size_t)(at - start)))) {
            return true;
        }
    }
    return false;
}

static void list_inputs(json_t *stated, json_t *blocks, json_t *inputs)
{
    if (!stated) {
        need(json_object_update(inputs, blocks) == 0 ? inputs : NULL);
    }
    for (size_t i = 0; i < json_array_size(stated); i++) {
        const char *name = json_string_value(json_array_get(stated, i));
        set_new(inputs, name ? name : "", json_boolean(mentions(name, blocks)));
    }
    for (void *at = json_object_iter(stated); at; at = json_object_iter_next(stated, at)) {
        const char *formula = json_string_value(json_object_iter_value(at));
        set_new(inputs, json_object_iter_key(at), json_boolean(mentions(formula, blocks)));
    }
}

static exit_code refuse_name(const program *read, const program_file *file, const char *name,
                             const json_t *line)
{
    spelling_search search = spelling_start(name, strlen(name));
    for (void *at = json_object_iter(read->inputs); at;
         at = json_object_iter_next(read->inputs, at)) {
        spelling_consider(&search, json_object_iter_key(at));
    }
    char *advice = strcmp(name, "seed") == 0 ? text_printf("for a seed, say \"seeded\": true")
                   : search.nearest          ? text_printf("did you mean %s?", search.nearest)
                                             : text_printf("give it a formula in \"inputs\", or "
                                                                    "write {{\"{{\"}} for two plain braces");
    program_fault(read, "%s, line %lld: {{%s}} is none of its inputs; %s", file->target,
                  json_integer_value(line), name, advice);
    free(advice);
    return EXIT_BAD_INPUT;
}

static exit_code survey(const program *read, const program_file *file, json_t *used)
{
    json_t *names = need(json_object());
    char *fault = deck_survey(&file->deck, names);
    exit_code code = fault ? program_fault(read, "%s, %s", file->target, fault) : EXIT_DONE;
    for (void *at = json_object_iter(names); at && code == EXIT_DONE;
         at = json_object_iter_next(names, at)) {
        const char *name = json_object_iter_key(at);
        if (json_object_get(read->inputs, name) || (read->is_seeded && !strcmp(name, "seed"))) {
            set_new(used, name, json_true());
        } else {
            code = refuse_name(read, file, name, json_object_iter_value(at));
        }
    }
    free(fault);
    json_decref(names);
    return code;
}

/* A block that no template has is left to the formulas, so that it costs no runs. A stated input
 * that none has is a slip, after which the job would find that it does not matter. */
static exit_code keep_used(program *read, const json_t *used)
{
    const bool is_stated = program_member(read->entry, "inputs") != NULL;
    json_t *kept = need(json_array());
    if (!is_stated) {
        set_new(read->entry, "inputs", json_incref(kept));
    }
    exit_code code = EXIT_DONE;
    const char *name;
    json_t *varies;
    void *next;
    json_object_foreach_safe(read->inputs, next, name, varies)
    {
        if (read->is_dakota || json_object_get(used, name)) {
            append_new(kept, json_string(name));
        } else if (is_stated) {
            code = program_fault(read,
                                 "no template has {{%s}}, so the program would never see "
                                 "that input; put it in one, or take it out of \"inputs\"",
                                 name);
        } else {
            json_object_del(read->inputs, name);
        }
    }
    json_decref(kept);
    return code;
}

static exit_code check_reach(const program *read, const json_t *used)
{
    const size_t seeds = read->is_seeded && json_object_get(used, "seed");
    if (!read->is_dakota && json_object_size(used) == seeds) {
        return program_fault(read, "no input reaches the program; list its input files in "
                                   "\"templates\", with {{NAME}} where a value goes");
    }
    if (!read->is_dakota && read->is_seeded && !json_object_get(used, "seed")) {
        return program_fault(read, "it is seeded, but no template has {{seed}}");
    }
    if (read->is_seeded && json_object_get(read->inputs, "seed")) {
        return program_fault(read, "it is seeded, so no input may be named seed");
    }
    return EXIT_DONE;
}

/* A block that only this program could use, and that does not reach it, is likely a slip in a deck.
 */
static void warn_of_idle_blocks(const json_t *spec, json_t *blocks, program *read)
{
    json_t *users = need(json_pack("[O?, O?, O?]", json_object_get(spec, "objective"),
                                   json_object_get(spec, "constraints"),
                                   json_object_get(read->entry, "inputs")));
    char *text = need(document_encode(users, NULL));
    const bool is_alone = json_array_size(json_object_get(spec, "simulators")) == 1;
    for (void *at = json_object_iter(blocks); at && is_alone;
         at = json_object_iter_next(blocks, at)) {
        const char *name = json_object_iter_key(at);
        json_t *only = need(json_pack("{s:b}", name, true));
        if (!mentions(text, only)) {
            append_new(read->warnings,
                       json_sprintf("%s reaches neither the program nor a formula. A template "
                                    "takes it as {{%s}}, with two braces.",
                                    name, name));
        }
        json_decref(only);
    }
    free(text);
    json_decref(users);
}

exit_code inputs_read(const json_t *spec, program *read)
{
    json_t *blocks = need(json_object()), *used = need(json_object());
    add_blocks(json_object_get(spec, "variables"), "x", true, blocks);
    add_blocks(json_object_get(spec, "uncertainty"), "xi", false, blocks);
    read->variables = need(json_array());
    for (void *at = json_object_iter(blocks); at; at = json_object_iter_next(blocks, at)) {
        if (json_is_true(json_object_iter_value(at))) {
            append_new(read->variables, json_pack("{s:s}", "name", json_object_iter_key(at)));
        }
    }
    list_inputs(program_member(read->entry, "inputs"), blocks, read->inputs);
    exit_code code = EXIT_DONE;
    for (const program_file *file = read->files; file && code == EXIT_DONE; file = file->next) {
        code = file->deck.bytes ? survey(read, file, used) : EXIT_DONE;
    }
    code = code == EXIT_DONE ? check_reach(read, used) : code;
    code = code == EXIT_DONE ? keep_used(read, used) : code;
    warn_of_idle_blocks(spec, blocks, read);
    json_decref(blocks);
    json_decref(used);
    return code;
}
