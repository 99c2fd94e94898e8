/* A model is one batch call. Formulas, the portfolio and simulators all stand behind it. */
#ifndef TAILOPT_MODELS_MODEL_H
#define TAILOPT_MODELS_MODEL_H

#include "core/host.h"
#include "core/models/kinks.h"

typedef struct simulator simulator;
typedef struct emulator emulator;

/* Is shown runs as they are used, some of them more than once. The outputs of a failed one are NaN.
 */
typedef struct {
    tailopt_status (*see)(void *context, const simulator *source, size_t count,
                          const double *inputs, const double *outputs);
    void *context;
} run_witness;

/* What a model takes from one simulator. */
typedef struct {
    size_t first; /* where its outputs start among the formula's */
    size_t wanted_count;
    size_t *wanted; /* the outputs that the model uses, increasing */
} supply;

/* What one call may spend on simulators' runs, and has spent. */
typedef struct {
    uint64_t allowance; /* the runs that it may still count */
    bool only_known;    /* it may ask for none that is not known */
    bool validating;
    bool strict; /* no failed run may be dropped */
    /* The caller may go on after a failed run. All the others are then made too, so that what is
     * spent does not depend on which came first. */
    bool thorough;
    bool
        is_first; /* of the job; if its very first run fails, the simulator is taken to be broken */
    uint64_t refused;          /* the runs that it needed, if it failed for want of them */
    run_witness witness;       /* may be empty */
    tailopt_evaluations spent; /* `values` are the paid runs that it was the first to use */
} run_account;

/* Every x is paired with every xi. */
typedef struct {
    size_t points;   /* 1, except that an external model may get more, for finite differences */
    const double *x; /* [points * n] */
    size_t count;
    const double *xi;  /* [count * d]; NULL with count 1 asks for a deterministic output */
    double *values;    /* [points * count] */
    double *gradients; /* [points * count * n], or NULL if not wanted */
    void *scratch;     /* [scratch_bytes], for this call alone */
    /* May be NULL. An external model polls it, and then gives TAILOPT_INTERRUPTED. */
    const solver_host *host;
    run_account *account; /* for an external model */
} model_batch;

typedef struct {
    bool has_gradients;
    double gradient_cost; /* what a gradient adds to a value, in values */
    bool repeats_value;   /* asking for the gradient later pays for the value again */
} model_traits;

typedef struct {
    /* Settles `traits` before the first evaluation; may be NULL, may be called again. */
    tailopt_status (*open)(tailopt_model *model, const solver_host *host, tailopt_error *error);
    tailopt_status (*evaluate)(tailopt_model *model, const model_batch *batch,
                               tailopt_error *error);
    void (*destroy)(tailopt_model *model);
    /* As model_balanced; NULL for a local model. */
    tailopt_status (*balance)(const tailopt_model *model, double threshold, const double *scales,
                              tailopt_model **balanced);
    /* As model_imitate; NULL for a local model. */
    tailopt_status (*imitate)(const tailopt_model *model, const emulator *emulators,
                              tailopt_model **twin);
} model_kind;

/* A local model never gets more samples than this in a call. */
enum { MODEL_BLOCK = 256 };
enum { EXTERNAL_BATCH_BYTES = 64 << 20 }; /* of the arrays in one call of an external model */

enum { MAX_EVENTS = 16, MAX_MODES = 64 };

/* A nest of max and min in postfix order: each step pushes the next mode, or joins the top two. */
typedef enum { NEST_MODE, NEST_MAX, NEST_MIN } nest_step;

/* The term price * factor * [margin > 0]. */
typedef struct {
    tailopt_model *margin;
    double price;          /* not 0 */
    tailopt_model *factor; /* of x alone; NULL stands for 1 */
} priced_event;

/* The first member of each kind's own structure. */
struct tailopt_model {
    const model_kind *kind;
    size_t n, d;
    size_t scratch_bytes;
    model_traits traits;
    bool uses_random;      /* known to depend on xi */
    bool ignores_random;   /* known not to */
    bool affine;           /* known to be affine in x for every xi */
    bool affine_in_random; /* likewise in xi; only a local model with gradients says so */
    enum { JUMPS_UNKNOWN, JUMPS_NONE, JUMPS_LIKELY } jumps; /* in x, as far as a formula shows */
    bool is_portfolio;                                      /* f = -xi . x */
    /* A local model is called from every lane at once, a block at a time. An external one is
     * costly and spreads its own work: the stepping thread calls it, with as much as fits. */
    bool external;
    bool drops_failures; /* a NaN value marks a failed sample, to be left out */
    size_t simulator_count;
    simulator *const *simulators; /* that an external model runs */
    const supply *supplies;       /* from each of them */

    /* Other forms of f, where its formula shows them. They last as long as the model. */
    tailopt_model *rest; /* f = rest + the events' terms; NULL stands for 0 */
    size_t event_count;  /* 0 if f has no such form */
    priced_event *events;
    size_t mode_count; /* 0 unless f is a nest of max and min, of exactly these leaves */
    tailopt_model **modes;
    bool borrows_modes;    /* its kind frees those that it must */
    const nest_step *nest; /* [2 * mode_count - 1] */
    tailopt_model
        *smooth; /* NULL, or f less `kinks`, which depend on x alone; it may have others */
    signed_kinks kinks;
    double kinks_floor; /* with them: kinks.sign * f is never less */
};

bool model_uses(const tailopt_model *model, const simulator *source);
/* A local twin of an external model, in which a list of emulators takes the simulators' place. It
 * has the model's modes but not its events, and borrows both arguments. The caller frees *twin,
 * even if the call fails. */
tailopt_status model_imitate(const tailopt_model *model, const emulator *emulators,
                             tailopt_model **twin);
/* A copy of its kind, sizes and flags. */
tailopt_model model_without_parts(const tailopt_model *model);

/*
 * The nest of a model that has modes, over threshold + scales[k] * (mode k - threshold). It exceeds
 * the threshold where the model does. It borrows the model and scales[mode_count], which are
 * read at each call. They are positive, or 0 to leave a mode out of a nest of one kind.
 */
tailopt_status model_balanced(const tailopt_model *model, double threshold, const double *scales,
                              tailopt_model **balanced);

#endif
