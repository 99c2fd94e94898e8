/* A limit on both sides of f, as a limit on one side of another model. */
#ifndef TAILOPT_MODELS_BAND_H
#define TAILOPT_MODELS_BAND_H

#include "core/tailopt.h"

/* Replaces the model f by middle + |f - middle|, which owns it. False if memory is short. */
bool band_enclose(tailopt_model **model, double middle);

#endif
