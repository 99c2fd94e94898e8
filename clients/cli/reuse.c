/* --reuse ID[,ID]... and --reuse sweep */
#include <stdlib.h>
#include <string.h>

#include "clients/cli/cli.h"

static const char sweep_word[] = "sweep";

static void append_id(json_t *list, const char *id)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        const char *listed = json_string_value(json_array_get(list, i));
        if (listed && strcmp(listed, id) == 0) {
            return;
        }
    }
    need(json_array_append_new(list, json_string(id)) ? NULL : list);
}

exit_code reuse_parse(const repeated *options, reuse_plan *plan)
{
    *plan = (reuse_plan){.ids = need(json_array()), .earlier = need(json_array())};
    exit_code code = EXIT_DONE;
    for (size_t i = 0; i < options->count && code == EXIT_DONE; i++) {
        char *copy = need(strdup(options->items[i]));
        for (char *rest = copy; rest && code == EXIT_DONE;) {
            const char *word = strsep(&rest, ",");
            if (strcmp(word, sweep_word) == 0) {
                plan->chained = true;
            } else if (*word && !word[strspn(word, "0123456789")]) {
                append_id(plan->ids, word);
            } else {
                code =
                    complain(EXIT_BAD_INPUT,
                             "--reuse %s: give the ids of jobs, as in --reuse 3,4, or the word %s",
                             options->items[i], sweep_word);
            }
        }
        free(copy);
    }
    return code;
}

void reuse_release(reuse_plan *plan)
{
    json_decref(plan->ids);
    json_decref(plan->earlier);
}

bool reuse_is_wanted(const reuse_plan *plan)
{
    return plan->chained || json_array_size(plan->ids) > 0;
}

/* Whether the same inputs give the same outputs. A sweep may vary the config, or the workers. */
static bool is_same_simulator(const json_t *one, const json_t *other)
{
    static const char *const fields[] = {"name",  "urls",    "pool",   "protocol",
                                         "model", "outputs", "seeded", "config"};
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++) {
        const json_t *a = json_object_get(one, fields[i]), *b = json_object_get(other, fields[i]);
        if (a != b && !json_equal(a, b)) {
            return false;
        }
    }
    return true;
}

/* The latest job knows the runs of those that it has reused in its turn. */
static const char *latest_job_with(const reuse_plan *plan, const json_t *simulator, size_t place)
{
    for (size_t i = json_array_size(plan->earlier); i-- > 0;) {
        const json_t *job = json_array_get(plan->earlier, i);
        if (is_same_simulator(simulator,
                              json_array_get(json_object_get(job, "simulators"), place))) {
            return text_at(job, "id");
        }
    }
    return NULL;
}

exit_code reuse_apply(const reuse_plan *plan, json_t *spec)
{
    const json_t *simulators = json_object_get(spec, "simulators");
    if (json_array_size(simulators) == 0) {
        return complain(EXIT_BAD_INPUT, "--reuse needs a spec with \"simulators\"");
    }
    for (size_t k = 0; k < json_array_size(simulators); k++) {
        json_t *simulator = json_array_get(simulators, k);
        json_t *stated = json_object_get(simulator, "reuse");
        json_t *ids = need(json_is_array(stated) ? json_incref(stated) : json_array());
        if (stated && !json_is_null(stated) && stated != ids) {
            need(json_array_append(ids, stated) ? NULL : ids);
        }
        for (size_t i = 0; i < json_array_size(plan->ids); i++) {
            append_id(ids, json_string_value(json_array_get(plan->ids, i)));
        }
        const char *latest = latest_job_with(plan, simulator, k);
        if (latest) {
            append_id(ids, latest);
        }
        /* What is not an object is left for the daemon to refuse. */
        need(json_object_set_new(simulator, "reuse", ids) && json_is_object(simulator) ? NULL
                                                                                       : spec);
    }
    return EXIT_DONE;
}

void reuse_note(reuse_plan *plan, const json_t *spec, const json_t *job)
{
    if (plan->chained && *text_at(job, "id")) {
        json_t *entry = json_pack("{s:s, s:O}", "id", text_at(job, "id"), "simulators",
                                  json_object_get(spec, "simulators"));
        need(json_array_append_new(plan->earlier, entry) ? NULL : entry);
    }
}
