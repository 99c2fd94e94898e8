/* What a program that hosts many solvers lends to them and asks of them. Not installed. */
#ifndef TAILOPT_HOST_H
#define TAILOPT_HOST_H

#include "core/tailopt.h"

/* `lane` is below the host's `lanes`, and no two tasks of one call run in a lane at once. */
typedef void host_task(void *argument, size_t index, size_t lane);

/* Every callback may be NULL. None of them may change a result. */
typedef struct {
    void *context;
    size_t lanes; /* 0 counts as 1 */
    /* Runs task for each index below count, in any order, and returns when all have ended. */
    void (*parallel)(void *context, size_t count, host_task *task, void *argument);
    /* Polled between blocks of work, from any lane. */
    bool (*interrupted)(void *context);
    /* Called by the stepping thread between pieces of serial work, so that others get a turn. */
    void (*yield)(void *context);
    /* Called by the stepping thread: how far the current sample has got. */
    void (*progress)(void *context, uint64_t done, uint64_t total, bool validating);
} solver_host;

/* The host's callbacks, with what stands in for those that are NULL. */
static inline size_t host_lanes(const solver_host *host)
{
    return host->parallel && host->lanes > 1 ? host->lanes : 1;
}

static inline void host_parallel(const solver_host *host, size_t count, host_task *task,
                                 void *argument)
{
    if (host->parallel && count > 1) {
        host->parallel(host->context, count, task, argument);
        return;
    }
    for (size_t index = 0; index < count; index++) {
        task(argument, index, 0);
    }
}

static inline bool host_interrupted(const solver_host *host)
{
    return host->interrupted && host->interrupted(host->context);
}

void solver_set_host(tailopt_solver *solver, const solver_host *host);

/* What keeps a run that has stopped short of convergence from going on. */
typedef enum {
    OBSTACLE_LIMIT,            /* the one that its stop reason names */
    OBSTACLE_DEFAULT_SAMPLE,   /* the sample can grow only if a tolerance is set */
    OBSTACLE_LARGEST_SAMPLE,   /* the sample cannot grow */
    OBSTACLE_NO_PROGRESS,      /* steps gain nothing, but the judge cannot uphold the answer */
    OBSTACLE_ROUGH,            /* the values round, jump or are noisy, and belie the slopes */
    OBSTACLE_MANY_KINKS,       /* more meet at the answer than the judge can rule on */
    OBSTACLE_FLAT,             /* no step changes the values */
    OBSTACLE_LOST_CONSTRAINT,  /* a limit was met once, and steps from elsewhere cannot meet it */
    OBSTACLE_UNMET_CONSTRAINT, /* no step from the last point meets the limits */
    OBSTACLE_SCENARIOS,        /* which outcomes to give up is a combinatorial choice */
    OBSTACLE_MISFIT,           /* a surrogate cannot follow the simulator closely enough */
    OBSTACLE_CONTRADICTED, /* the report does not bear out a limit that the engine took for met */
    LAST_OBSTACLE = OBSTACLE_CONTRADICTED
} run_obstacle;

enum { VOUCHING_FAILURES = 10 }; /* that a sample must have room for, to need no aims */

/* What the report learnt of the objective or of a limit, beside its estimate. */
typedef struct {
    double spread;    /* the standard deviation of its quantity; NaN if unknown */
    double slope;     /* of a quantile by the reliability index; NaN for other measures */
    double dropped;   /* the probability of the outcomes whose runs failed */
    bool disputed;    /* the method's own estimate disagrees, and widened the interval */
    double own_value; /* that estimate, as users see the term */
    bool flat;        /* every point that counted had the same value */
    bool thin;        /* few points reach the tail that carries its risk */
    bool unaimed;     /* the model failed at an aimed point, so plain ones were drawn */
    bool unvouched;   /* a limit on a rare chance rests on aims, and its simulator defeats fits */
    bool misfitted;   /* the surrogate's errors were too large for its claim; not saved */
    bool surprised;   /* a run failed it where the surrogate said otherwise; not saved */
} term_notes;

/* What a host needs, beside the result, to explain it. */
typedef struct {
    run_obstacle obstacle;
    uint64_t validation_size; /* the points behind the report */
    bool validation_cut;      /* by max_seconds */
    bool is_local;            /* a quantile or a probability makes any claim a local one */
    bool is_erratic;          /* a simulator gives two answers for the same inputs */
    bool doubts_gradients;    /* the values belied those that a model gave */
    const term_notes *terms;  /* [1 + limits], the objective first; the solver owns them */
} run_notes;

run_notes solver_notes(const tailopt_solver *solver);

/* A bound on the bytes that solving will allocate, beyond the problem itself. */
size_t solver_memory_bound(const tailopt_problem *stated, const tailopt_options *options,
                           size_t lanes);

#endif
