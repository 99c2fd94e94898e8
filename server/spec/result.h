/* What a result's JSON and its warnings have in common. */
#ifndef TAILOPT_SPEC_RESULT_H
#define TAILOPT_SPEC_RESULT_H

#include "server/spec/spec.h"

/* By tailopt_stop. */
extern const char *const stop_reasons[];

/* As the spec gave it. */
double shown_tolerance(const tailopt_result *result);

/* The limit on the chance of failing that one of spec->constraints states; NaN if it has none. */
double stated_chance(const json_t *constraint);

#endif
