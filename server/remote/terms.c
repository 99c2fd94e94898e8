#include "server/remote/terms.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char *keep(simulator *base, const char *text)
{
    return arena_copy(&base->memory, text, strlen(text) + 1, 1);
}

static bool start_list(field_list *list, simulator *base, size_t room)
{
    list->fields = arena_alloc(&base->memory, room, sizeof *list->fields);
    list->places = json_object();
    return list->fields && list->places;
}

static bool add_field(field_list *list, simulator *base, const char *name, size_t size)
{
    buffer quoted = {0};
    protocol_put_string(&quoted, name);
    const run_field field = {.name = keep(base, name),
                             .quoted = quoted.failed ? NULL : keep(base, quoted.bytes),
                             .size = size,
                             .offset = list->size};
    buffer_release(&quoted);
    if (!field.name || !field.quoted ||
        json_object_set_new_nocheck(list->places, name, json_integer((json_int_t)list->count)) !=
            0) {
        return false;
    }
    list->fields[list->count++] = field;
    list->size += size;
    return true;
}

static bool add_inputs(model_terms *terms, simulator *base)
{
    bool added = start_list(&terms->inputs, base, base->input_count);
    for (size_t k = 0; added && k < base->input_count; k++) {
        simulator_input *input = &base->inputs[k];
        terms->seeded = input->source == INPUT_SEED;
        added = terms->seeded || add_field(&terms->inputs, base, input->name, input->size);
        input->name = terms->seeded ? "seed" : terms->inputs.fields[k].name;
    }
    return added;
}

bool terms_add_entry(model_terms *terms, simulator *base, size_t entry, size_t *output)
{
    *output = 0;
    while (*output < terms->outputs.count && terms->entries[*output] != entry) {
        ++*output;
    }
    if (*output < terms->outputs.count) {
        return true;
    }
    char name[32];
    snprintf(name, sizeof name, "output %zu", entry);
    if (*output > MAX_LIMITS || !add_field(&terms->outputs, base, name, 1)) {
        return false;
    }
    terms->entries[*output] = entry;
    base->output_size = terms->outputs.size;
    return true;
}

static bool add_outputs(model_terms *terms, simulator *base, const remote_config *config)
{
    if (!start_list(&terms->outputs, base,
                    config->outputs ? config->output_count : 1 + MAX_LIMITS)) {
        return false;
    }
    if (!config->outputs && config->protocol == REMOTE_UMBRIDGE) {
        size_t entry = 0, output = 0;
        protocol_parse_index(terms->output, &entry);
        return terms_add_entry(terms, base, entry, &output);
    }
    bool added = config->outputs ||
                 add_field(&terms->outputs, base, config->output ? config->output : "value", 1);
    for (size_t k = 0; added && config->outputs && k < config->output_count; k++) {
        added = add_field(&terms->outputs, base, config->outputs[k].name, config->outputs[k].size);
    }
    base->output_size = terms->outputs.size;
    return added;
}

bool terms_create(model_terms *terms, simulator *base, const remote_config *config)
{
    *terms = (model_terms){.base = base,
                           .n = config->n,
                           .d = config->d,
                           .order = config->order,
                           .config = keep(base, config->config ? config->config : "{}"),
                           .is_remote_model = !config->outputs,
                           .deterministic = config->deterministic};
    snprintf(terms->model, sizeof terms->model, "%s", config->model ? config->model : "");
    snprintf(terms->output, sizeof terms->output, "%s", config->output ? config->output : "");
    return terms->config && add_inputs(terms, base) && add_outputs(terms, base, config);
}

void terms_release(model_terms *terms)
{
    json_decref(terms->inputs.places);
    json_decref(terms->outputs.places);
}

bool terms_complete(model_terms *terms, simulator *base)
{
    terms->varying_places = arena_alloc(&base->memory, base->varying_size, sizeof(uint32_t));
    for (size_t k = 0, count = 0; terms->varying_places && k < terms->inputs.count; k++) {
        run_field *input = &terms->inputs.fields[k];
        input->varies = base->inputs[k].varies;
        input->varying_offset = count;
        for (size_t j = 0; input->varies && j < input->size; j++) {
            terms->varying_places[count++] = (uint32_t)(input->offset + j);
        }
    }
    return terms->varying_places != NULL;
}

json_t *terms_list_fields(const field_list *list)
{
    json_t *fields = json_array();
    for (size_t k = 0; k < list->count; k++) {
        const run_field *field = &list->fields[k];
        if (json_array_append_new(fields, json_pack("{sssI}", "name", field->name, "size",
                                                    (json_int_t)field->size)) != 0) {
            json_decref(fields);
            return NULL;
        }
    }
    return fields;
}
