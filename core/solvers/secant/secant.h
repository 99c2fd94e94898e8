/* The secant engine: a trust region whose slopes are taken over its own radius, on common seeds.
 * It makes no claim. docs/internals/secant.md has the method. */
#ifndef TAILOPT_SECANT_SECANT_H
#define TAILOPT_SECANT_SECANT_H

#include "core/solvers/method.h"

enum { MOST_SECANT_VARIABLES = 1000 };

extern const solver_method secant_method;

#endif
