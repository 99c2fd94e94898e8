/* The engine stops at max_evaluations whenever it can do no more. This tells the reasons apart. */
#ifndef TAILOPT_GRADIENT_OBSTACLE_H
#define TAILOPT_GRADIENT_OBSTACLE_H

#include "core/solvers/method.h"

run_obstacle descent_obstacle(const solver_run *run, const void *saved);

#endif
