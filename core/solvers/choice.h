/* Which engine `auto` takes next, and the sentence that says why. */
#ifndef TAILOPT_SOLVERS_CHOICE_H
#define TAILOPT_SOLVERS_CHOICE_H

#include "core/solvers/surrogate/surrogate.h"

typedef struct {
    tailopt_method engine;          /* TAILOPT_AUTO while one is to be chosen */
    bool may_fit, may_take_secants; /* as the problem allows */
    bool has_fitted, has_misfitted, has_lost_slopes;
    uint64_t examinations; /* of the texture */
    uint64_t refusals;     /* iterations in a row without a step */
} engine_choice;

/* It may spend a few runs. *reason stays as it is for a problem that has gradients. */
tailopt_status choice_make(solver_run *run, engine_choice *choice, const char **reason);
/* What was smooth at the start may be rough where differences have led. */
tailopt_status choice_review(solver_run *run, engine_choice *choice, const char **reason);
/* These give the reason, or NULL if the engine must stay for want of a better. */
const char *choice_leave_surrogate(const solver_run *run, engine_choice *choice, surrogate_end end);
/* The values belie the slopes, if `is_rough`, and otherwise do not change. */
const char *choice_leave_slopes(solver_run *run, engine_choice *choice, bool is_rough);
/* Slopes have led out of the limits that an earlier engine could meet. */
const char *choice_leave_dead_end(engine_choice *choice);
void choice_transfer(engine_choice *choice, archive *store);

#endif
