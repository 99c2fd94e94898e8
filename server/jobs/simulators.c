#include "server/jobs/simulators.h"

#include "core/problem.h"
#include "formats/phrase.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

bool simulators_describe(const job_spec *spec, simulator_list *list)
{
    for (; list->count < spec->problem->simulator_count; list->count++) {
        const simulator *source = spec->problem->simulators[list->count];
        buffer text = {0};
        buffer_json(&text, remote_simulator_describe(source));
        const char *kept =
            text.failed ? NULL : arena_copy(&list->memory, text.bytes, text.size + 1, 1);
        buffer_release(&text);
        if (!kept) {
            return false;
        }
        list->simulators[list->count] =
            (stored_simulator){.description = kept, .config = remote_simulator_config(source)};
    }
    return true;
}

void simulators_release(simulator_list *list)
{
    arena_release(&list->memory);
}

/* The description with the config in it, where 1 and 1.0 are the same; NULL if memory is short. */
static json_t *identity_of(const stored_simulator *stored)
{
    json_t *identity = json_loads(stored->description, 0, NULL);
    if (json_object_set_new(identity, "config",
                            json_loads(stored->config, JSON_DECODE_INT_AS_REAL, NULL)) != 0) {
        json_decref(identity);
        return NULL;
    }
    return identity;
}

typedef struct {
    json_t *ours;
    bool found, is_another_program;
    size_t number;
    const char *difference; /* the first member in which the one found differs */
} twin_search;

/* Named simulators come before those of remote models, so the first of that name is the one. */
static bool consider(void *context, size_t number, const stored_simulator *stored)
{
    static const char *const MEMBERS[] = {"protocol", "model",  "inputs",
                                          "outputs",  "seeded", "config"};
    twin_search *search = context;
    json_t *theirs = identity_of(stored);
    if (!search->found &&
        json_equal(json_object_get(theirs, "name"), json_object_get(search->ours, "name"))) {
        search->found = true;
        search->number = number;
        for (size_t i = 0; !search->difference && i < sizeof MEMBERS / sizeof *MEMBERS; i++) {
            const bool same = json_equal(json_object_get(theirs, MEMBERS[i]),
                                         json_object_get(search->ours, MEMBERS[i]));
            search->difference = same ? NULL : MEMBERS[i];
        }
        const json_t *digest = json_object_get(json_object_get(theirs, "config"), "program");
        search->is_another_program =
            digest && !json_equal(digest, json_object_get(json_object_get(search->ours, "config"),
                                                          "program"));
    }
    const bool read = theirs != NULL;
    json_decref(theirs);
    return read;
}

static bool find_source(store *db, json_t *ours, run_source *source, refusal *why)
{
    twin_search search = {.ours = ours};
    const phrase name = phrase_quoted(json_string_value(json_object_get(ours, "name")));
    const store_status status = store_list_simulators(db, source->job, true, consider, &search);
    source->simulator = search.number;
    if (status == STORE_NOT_FOUND) {
        return REFUSE(why, REFUSAL_INVALID_SPEC,
                      "there is no job %" PRId64 " whose runs could be reused", source->job);
    }
    if (status == STORE_OK && !search.found) {
        return REFUSE(why, REFUSAL_INVALID_SPEC,
                      "job %" PRId64 " has no simulator named %s, so its runs cannot be reused",
                      source->job, name.text);
    }
    if (status == STORE_OK && search.is_another_program) {
        return REFUSE(why, REFUSAL_INVALID_SPEC,
                      "the simulator %s of job %" PRId64 " had another command, or other files, "
                      "inputs or outputs (`config.program`), so its runs cannot be reused",
                      name.text, source->job);
    }
    if (status == STORE_OK && search.difference) {
        return REFUSE(why, REFUSAL_INVALID_SPEC,
                      "the simulator %s of job %" PRId64
                      " differs in `%s`, so its runs cannot be reused",
                      name.text, source->job, search.difference);
    }
    return accept_stored(status, "job", why);
}

/* `served` is the name that the workers of the sources so far gave their model, or empty. */
static bool serves_the_same(store *db, const run_source *source, char served[MAX_LABEL + 1],
                            refusal *why)
{
    simulator_traits traits;
    if (!accept_stored(store_get_traits(db, source->job, source->simulator, &traits), "job", why)) {
        return false;
    }
    if (!*served) {
        memcpy(served, traits.served, sizeof traits.served);
    }
    return !*traits.served || strcmp(served, traits.served) == 0 ||
           REFUSE(why, REFUSAL_INVALID_SPEC,
                  "the workers of job %" PRId64 " served %s, but the other runs to reuse are of %s",
                  source->job, phrase_quoted(traits.served).text, phrase_quoted(served).text);
}

static bool find_sources(store *db, const json_t *ids, size_t number, simulator_list *list,
                         refusal *why)
{
    stored_simulator *stored = &list->simulators[number];
    run_source *sources = arena_alloc(&list->memory, json_array_size(ids), sizeof *sources);
    json_t *ours = identity_of(stored);
    bool found = (sources && ours) || REFUSE_NO_MEMORY(why);
    char served[MAX_LABEL + 1] = "";
    stored->sources = sources;
    for (size_t i = 0; found && i < json_array_size(ids); i++) {
        sources[i].job = spec_job_id(json_array_get(ids, i));
        found = find_source(db, ours, &sources[i], why) &&
                serves_the_same(db, &sources[i], served, why);
        stored->source_count += found;
    }
    if (!found && why->code == REFUSAL_INVALID_SPEC) {
        char pointer[64];
        snprintf(pointer, sizeof pointer, "/simulators/%zu/reuse/%zu", number,
                 stored->source_count);
        refusal_point_at(why, pointer);
    }
    json_decref(ours);
    return found;
}

bool simulators_find_sources(store *db, const job_spec *spec, simulator_list *list, refusal *why)
{
    const json_t *named = json_object_get(spec->filled, "simulators");
    for (size_t k = 0; k < json_array_size(named); k++) {
        const json_t *ids = json_object_get(json_array_get(named, k), "reuse");
        if (json_array_size(ids) > 0 && !find_sources(db, ids, k, list, why)) {
            return false;
        }
    }
    return true;
}
