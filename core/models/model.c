#include "core/models/model.h"

void tailopt_model_free(tailopt_model *model)
{
    if (model) {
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
