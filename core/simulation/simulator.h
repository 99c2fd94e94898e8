/*
 * A simulator turns inputs into all of its outputs at once; that is a run. Its inputs are functions
 * of x and xi. It remembers its runs by their inputs, so terms that ask for the same run share it.
 */
#ifndef TAILOPT_SIMULATION_SIMULATOR_H
#define TAILOPT_SIMULATION_SIMULATOR_H

#include "core/base/arena.h"
#include "core/constraints/convex_set.h"
#include "core/models/model.h"

/* A seed is the whole part of a coordinate of xi that is uniform from 0 to this. */
#define LARGEST_SEED 2147483647.0

typedef struct {
    const char *name;
    size_t size;
    enum { INPUT_FROM_X, INPUT_FROM_XI, INPUT_FORMULA, INPUT_SEED } source;
    size_t offset;          /* in x or xi */
    tailopt_model *formula; /* a vector expression */
    bool varies;            /* with x; set by simulator_survey */
} simulator_input;

typedef struct {
    size_t count;
    const double *inputs; /* [count * input_size], finite */
    double *outputs;      /* [count * output_size]; all NaN for a run that is dropped */
    size_t wanted_count;  /* 0 if no gradient is wanted */
    const size_t *wanted; /* increasing places among the outputs, all of them used */
    double *gradients;    /* [count * wanted_count * varying_size] */
    run_account *account;
    const solver_host *host; /* may be NULL; polled, and then the status is TAILOPT_INTERRUPTED */
} run_batch;

/* Is given a run's inputs and outputs; those are NULL if it failed. Returns whether to go on. */
typedef bool run_taker(void *context, const double *inputs, const double *outputs);

typedef struct {
    /* Settles `traits`; may be called again. */
    tailopt_status (*open)(simulator *source, const solver_host *host, tailopt_error *error);
    /* A failed run that is not dropped gives TAILOPT_MODEL_FAILED with the field "sample". */
    tailopt_status (*run)(simulator *source, const run_batch *batch, tailopt_error *error);
    void (*destroy)(simulator *source);
    /* Lists the runs that earlier jobs paid for, in an order that depends on them alone and does
     * not follow their inputs. It counts none. May be NULL. */
    tailopt_status (*list_reused)(simulator *source, run_taker *take, void *context,
                                  tailopt_error *error);
} simulator_kind;

/* The first member of each kind's own structure. */
struct simulator {
    const simulator_kind *kind;
    arena memory;
    const char *name;
    size_t input_count;
    simulator_input *inputs; /* a seed comes last */
    size_t output_size;
    bool drops_failures;
    bool uncounted; /* its runs are outside the budget */
    bool reuses;    /* the runs of earlier jobs */
    model_traits traits;
    tailopt_error last_drop; /* why a run of the latest call that dropped any had failed */

    /* Set by simulator_survey. */
    size_t input_size;
    size_t varying_size; /* the inputs' entries that depend on x, to which gradients refer */
    size_t steady_size;  /* the leading entries that do not depend on xi */
    size_t moved;        /* the variables that can move, and that some input depends on */
    bool random;
    size_t scratch_bytes; /* of its formulas */

    /* The places of the outputs that any term uses, increasing. */
    size_t used_count;
    size_t *used;
};

/* Also frees its inputs' formulas. */
void simulator_free(simulator *source);
tailopt_status simulator_survey(simulator *source, const convex_set *set, tailopt_error *error);
/* Adds to `used`. False if memory is short. */
bool simulator_note_use(simulator *source, size_t output);

/* Fills inputs[input_size] for x and xi; xi may be NULL unless the simulator is random. The same x
 * and xi always give the same bits. */
tailopt_status simulator_inputs(const simulator *source, const double *x, const double *xi,
                                void *scratch, double *inputs, tailopt_error *error);
/* The chain rule: adds to gradient[n] the inputs' gradients times slopes[varying_size]. work[n +
 * input_size] is overwritten. */
void simulator_pull_back(const simulator *source, const double *x, const double *xi,
                         const double *slopes, void *scratch, double *work, double *gradient);

/* Shows a batch that has been run to its account's witness, if there is one. */
tailopt_status simulator_show_runs(const simulator *source, const run_batch *batch);
bool simulator_is_seeded(const simulator *source);

/* The bytes that an external model holds for each pair of x and xi in a call. */
size_t model_pair_bytes(const tailopt_model *model, bool gradients);

#endif
