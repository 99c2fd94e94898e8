#include "core/solvers/inner.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"

static tailopt_status start(inner_search *search, const evaluator *outer, bool hasty)
{
    const tailopt_problem *problem = &search->problem;
    solver_run *run = &search->run;
    *run = (solver_run){
        .problem = problem,
        .options = search->options,
        .evaluator = {.problem = problem,
                      .host = outer->host,
                      .budget = search->options.max_evaluations,
                      .resilient = true,
                      .error = outer->error},
        .x = arena_copy(&search->memory, problem->start, problem->n, sizeof(double)),
        .multipliers = arena_doubles(&search->memory, problem->constraint_count + MAX_LIMITS),
        .gap = NAN,
        .tolerance = NAN,
        .is_hasty = hasty,
        .starts_near = true};
    run->evaluator.host.progress = NULL;
    run_forget_estimates(run);
    search->engine = search->memory.failed ? NULL : gradient_method.create(run);
    return search->engine ? TAILOPT_OK : TAILOPT_NO_MEMORY;
}

tailopt_status inner_run(inner_search *search, const evaluator *outer, bool hasty)
{
    TRY(start(search, outer, hasty));
    solver_run *run = &search->run;
    tailopt_status status = TAILOPT_OK;
    while (status == TAILOPT_OK && run->stop == TAILOPT_RUNNING &&
           run->evaluator.iteration++ < run->options.max_iterations) {
        run->evaluator.exhausted = false;
        status = gradient_method.step(run, search->engine, &(tailopt_iteration){0});
    }
    search->obstacle = gradient_method.obstacle(run, search->engine);
    search->unmet = status == TAILOPT_INFEASIBLE || search->obstacle == OBSTACLE_UNMET_CONSTRAINT;
    for (size_t i = 0; i < search->problem.constraint_count + MAX_LIMITS; i++) {
        run->multipliers[i] = isfinite(run->multipliers[i]) ? run->multipliers[i] : 0;
    }
    const bool harmless = status == TAILOPT_INFEASIBLE || status == TAILOPT_DIVERGED ||
                          status == TAILOPT_UNBOUNDED || run->evaluator.exhausted ||
                          (status == TAILOPT_NOT_FINITE && run->evaluator.iteration > 1);
    if (harmless) {
        evaluator_forget_error(&run->evaluator);
    }
    return harmless ? TAILOPT_OK : status;
}

void inner_clear(inner_search *search)
{
    gradient_method.destroy(search->engine);
    arena_release(&search->memory);
    memset(search, 0, sizeof *search);
}
