/* `auto` stops at max_evaluations whenever it can do no more. This tells the reasons apart. */
#ifndef TAILOPT_AUTO_OBSTACLE_H
#define TAILOPT_AUTO_OBSTACLE_H

#include "core/solvers/method.h"

run_obstacle auto_obstacle(const solver_run *run, const void *saved);

#endif
