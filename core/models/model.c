#include "core/models/model.h"

/* The local parts of an external model belong to its formula. */
static void free_part(const tailopt_model *model, tailopt_model *part)
{
    if (part && part->external == model->external) {
        tailopt_model_free(part);
    }
}

static void free_parts(const tailopt_model *model)
{
    free_part(model, model->rest);
    free_part(model, model->smooth);
    for (size_t k = 0; k < model->event_count; k++) {
        free_part(model, model->events[k].margin);
        free_part(model, model->events[k].factor);
    }
    for (size_t k = 0; !model->borrows_modes && k < model->mode_count; k++) {
        free_part(model, model->modes[k]);
    }
}

void tailopt_model_free(tailopt_model *model)
{
    if (model) {
        free_parts(model);
        model->kind->destroy(model);
    }
}

bool model_uses(const tailopt_model *model, const simulator *source)
{
    for (size_t k = 0; model && k < model->simulator_count; k++) {
        if (model->simulators[k] == source) {
            return true;
        }
    }
    return false;
}

tailopt_status model_imitate(const tailopt_model *model, const emulator *emulators,
                             tailopt_model **twin)
{
    *twin = NULL;
    return model->kind->imitate(model, emulators, twin);
}

tailopt_model model_without_parts(const tailopt_model *model)
{
    tailopt_model copy = *model;
    copy.rest = copy.smooth = NULL;
    copy.affine_in_random = false;
    copy.kinks = (signed_kinks){0};
    copy.events = NULL;
    copy.modes = NULL;
    copy.nest = NULL;
    copy.event_count = copy.mode_count = 0;
    return copy;
}
