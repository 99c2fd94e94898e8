/* A whole spec: reading it, and the stored and shown forms of it. */
#include <stdlib.h>

#include "server/spec/draft.h"

static bool holds_objects(const json_t *array)
{
    for (size_t i = 0; i < json_array_size(array); i++) {
        if (json_is_object(json_array_get(array, i))) {
            return true;
        }
    }
    return false;
}

/* A copy whose objects may be changed. Vectors and matrices, the bulk of a spec, are shared. */
static json_t *copy_objects(json_t *value)
{
    if (!json_is_object(value) && !holds_objects(value)) {
        return json_incref(value);
    }
    json_t *copy = json_is_object(value) ? json_object() : json_array();
    int failed = !copy;
    for (void *at = json_object_iter(value); at && !failed; at = json_object_iter_next(value, at)) {
        failed = json_object_set_new_nocheck(copy, json_object_iter_key(at),
                                             copy_objects(json_object_iter_value(at)));
    }
    for (size_t i = 0; i < json_array_size(value) && !failed; i++) {
        failed = json_array_append_new(copy, copy_objects(json_array_get(value, i)));
    }
    if (failed) {
        json_decref(copy);
        return NULL;
    }
    return copy;
}

static void read_name(node at, job_spec *spec)
{
    spec->name = "";
    if (!json_is_string(at.value) || json_string_length(at.value) > 0) {
        read_text(at, MAX_NAME, &spec->name);
    }
}

static void read_parts(const node *root, draft *problem)
{
    check_fields(
        root, "name task variables uncertainty correlation simulators objective constraints solver "
              "stop validation seed $schema");
    read_name(node_member(root, "name"), problem->spec);
    problem->is_portfolio =
        is_portfolio_model(json_object_get(json_object_get(root->value, "objective"), "model"));
    read_uncertainty(root, problem);
    read_variables(root, problem);
    if (!problem->spec->problem || allowance_is_exceeded(root->reader->room)) {
        return;
    }
    add_uncertainty(root, problem);
    read_simulators(root, problem);
    read_objective(root, problem);
    read_constraints(root, problem);
    read_options(root, problem);
    check_solver(root, problem);
    if (reader_is_clean(root->reader)) {
        warn_of_prices(root->reader, problem);
        warn_of_idle_simulators(root->reader, problem);
        warn_of_label_order(root->reader, problem);
    }
}

spec_status spec_read(json_t *document, const spec_sources *sources, job_spec **spec,
                      json_t **faults)
{
    *spec = NULL;
    *faults = NULL;
    job_spec *read = calloc(1, sizeof *read);
    if (!read) {
        return SPEC_NO_MEMORY;
    }
    read->filled = copy_objects(document);
    read->datasets = json_array();
    read->labels = json_array();
    read->random_labels = json_array();
    read->constraints = json_array();
    reader in;
    const node root = reader_start(&in, read->filled);
    in.room = sources->room;
    read->warnings = in.warnings;
    in.out_of_memory |=
        !read->datasets || !read->labels || !read->random_labels || !read->constraints;
    if (!in.out_of_memory && read_object(root)) {
        draft problem = {.sources = sources, .spec = read};
        read_parts(&root, &problem);
    }
    const spec_status status = reader_finish(&in, faults);
    if (status == SPEC_OK) {
        *spec = read;
    } else {
        spec_free(read);
    }
    return status;
}

void spec_free(job_spec *spec)
{
    if (!spec) {
        return;
    }
    tailopt_problem_free(spec->problem);
    json_decref(spec->filled);
    json_decref(spec->warnings);
    json_decref(spec->datasets);
    json_decref(spec->labels);
    json_decref(spec->random_labels);
    json_decref(spec->constraints);
    free(spec);
}

static json_t *public_urls(const json_t *urls)
{
    if (json_is_string(urls)) {
        char shown[REMOTE_URL_SIZE];
        remote_public_url(json_string_value(urls), shown);
        return json_string(shown);
    }
    json_t *list = json_array();
    for (size_t i = 0; i < json_array_size(urls); i++) {
        if (json_array_append_new(list, public_urls(json_array_get(urls, i))) != 0) {
            json_decref(list);
            return NULL;
        }
    }
    return list;
}

/* Of a model or a simulator. */
static bool hide_credentials(json_t *model)
{
    static const char *const keys[] = {"urls", "url"};
    json_object_del(model, "token");
    for (size_t i = 0; i < sizeof keys / sizeof *keys; i++) {
        const json_t *urls = json_object_get(model, keys[i]);
        if (urls && json_object_set_new(model, keys[i], public_urls(urls)) != 0) {
            return false;
        }
    }
    return true;
}

json_t *spec_shown(json_t *filled)
{
    json_t *shown = copy_objects(filled);
    const json_t *constraints = json_object_get(shown, "constraints");
    bool hidden = hide_credentials(json_object_get(json_object_get(shown, "objective"), "model"));
    for (size_t i = 0; hidden && i < json_array_size(constraints); i++) {
        hidden = hide_credentials(json_object_get(json_array_get(constraints, i), "model"));
    }
    const json_t *simulators = json_object_get(shown, "simulators");
    for (size_t i = 0; hidden && i < json_array_size(simulators); i++) {
        hidden = hide_credentials(json_array_get(simulators, i));
    }
    if (!hidden) {
        json_decref(shown);
        return NULL;
    }
    return shown;
}

spec_status spec_change_stop(json_t *filled, json_t *request, json_t **changed, json_t **faults)
{
    json_t *spec = copy_objects(filled);
    reader in;
    json_t *copy = copy_objects(request);
    const node root = reader_start(&in, copy);
    in.out_of_memory |= !spec;
    if (!in.out_of_memory && read_object(root)) {
        check_fields(&root, "stop");
        const node stop = node_member(&root, "stop");
        if (read_object(stop)) {
            tailopt_options unset = {0};
            read_stop(&stop, &unset);
            reader_check(&in, json_object_update(json_object_get(spec, "stop"), stop.value));
        }
    }
    json_decref(in.warnings);
    json_decref(copy);
    const spec_status status = reader_finish(&in, faults);
    *changed = status == SPEC_OK ? json_incref(spec) : NULL;
    json_decref(spec);
    return status;
}
