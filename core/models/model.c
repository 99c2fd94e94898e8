#include "core/models/model.h"

void tailopt_model_free(tailopt_model *model)
{
    if (model) {
        model->kind->destroy(model);
    }
}
