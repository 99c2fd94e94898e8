/*
 * A problem while its spec is being read.
 *
 * Reading goes on after a fault, to find the others. A size that a fault has left unknown is 0,
 * and the checks that depend on it are skipped, so that one slip gives one message.
 */
#ifndef TAILOPT_SPEC_DRAFT_H
#define TAILOPT_SPEC_DRAFT_H

#include "core/base/limits.h"
#include "core/models/expression/expression.h"
#include "server/datasets/selection.h"
#include "server/spec/reader.h"

enum {
    MAX_NAME = DATASET_MAX_LABEL, /* bytes of any name or label */
    MAX_BLOCKS = 10000,           /* of variables, and of uncertainty */
    MAX_CONSTANTS = 1000,
    MAX_DISCRETE_VALUES = 1000000,
    MAX_FORMULA = 100000,       /* bytes */
    MAX_COEFFICIENTS = 20000000 /* variables times constraints */
};

/* The ends of a distribution. */
#define LOWER "lower|low|min"
#define UPPER "upper|high|max"

/* The two ways to state a constraint's chance of failing. */
#define CHANCE "failure_probability|reliability_index"

#define WORKER_FIELDS                                                                              \
    "urls|url pool protocol config token timeout_seconds wait_seconds retries concurrency "        \
    "drop_failures"

/* A named slice of x or of xi. */
typedef struct {
    const char *name; /* NULL after a fault */
    size_t size, offset;
    json_t *labels; /* an object from each label to its place in the block, in order; or NULL */
    const char *const *label_list; /* [size]: the same as an array, in the blocks of a layout */
} block;

typedef struct {
    block *blocks; /* [count] */
    size_t count;
    size_t size;    /* of all blocks together */
    bool known;     /* every block has its name and size */
    json_t *names;  /* an object from each name to the block's index */
    json_t *labels; /* from each label to its place in the vector; null if two blocks share it */
} layout;

/* The law of one block of xi; at most one of `marginals`, `matrix` and `values` is set. */
typedef struct {
    tailopt_distribution *marginals; /* [size] */
    const double *mean, *matrix;     /* of a multivariate normal */
    size_t factors;
    const double *values, *weights; /* of a table, which `copies` coordinates draw from in turn */
    size_t rows, columns, copies;
    bool is_history, looks_like_prices, may_be_prices; /* of scenarios */
    const scenario_set
        *scenarios;       /* with the columns of the blocks that are paired with this one */
    const json_t *source; /* of those: the value of `dataset` or of `rows` */
    bool is_paired;       /* an earlier block's table has this block's columns */
} law;

typedef struct {
    simulator *source; /* NULL after a fault */
    const remote_output *outputs;
    size_t output_count;
} named_simulator;

typedef struct {
    const spec_sources *sources;
    job_spec *spec;
    layout variables, random;
    law *laws;          /* [random.count] */
    size_t table_cells; /* in all tables so far */
    size_t discrete_values;
    bool is_portfolio;  /* the objective's model */
    bool has_portfolio; /* any model read so far */

    named_simulator simulators[MAX_NAMED_SIMULATORS];
    size_t simulator_count;
    json_t *output_names;
    bool outputs_known;
    size_t seeds, next_seed; /* coordinates of xi that follow its blocks; the next one's place */
} draft;

/* The labels of a vector formula's entries, each NULL if it has none. */
typedef struct {
    const char *names[MAX_LIMITS];
    bool is_unordered; /* the entries go by label alone */
} entry_labels;

typedef struct {
    const char *name; /* of the term */
    bool is_limit, deterministic;
    entry_labels *entries; /* of a limit: zeroed, to be filled */
} model_request;

/* ---- blocks.c ---- */

/* Prepares `blocks` for the array at `at`. False if there is none to read. */
bool layout_start(node at, size_t least, layout *blocks);
/* Reads the name of block `index`; `others` holds more names that are taken. */
void layout_name(const node *at, size_t index, const char *fallback, layout *blocks,
                 const layout *others);
/* Puts block `index` after those before it. A size of 0, or one beyond `most`, is not known. */
bool layout_place(const node *at, size_t index, size_t size, size_t most, layout *blocks);
void layout_label(reader *in, size_t index, json_t *labels, layout *blocks);
/* `size`, else the length of the first array among `vectors`, else `fallback`; 0 after a fault. */
size_t read_size(const node *at, const char *const *vectors, size_t fallback, size_t most);
/* Appends to `lists` an array of each block's labels, or null. */
void layout_list_labels(reader *in, const layout *blocks, json_t *lists);
/* An array of `size` different strings, as block.labels; NULL if absent or faulty. */
json_t *read_labels(node at, size_t size);
/* The first label that both have, but at different places; NULL if there is none. */
const char *displaced_label(json_t *labels, const json_t *others);
/* As read_vector, or an object by label, which leaves the other entries as they are. */
bool read_block_vector(node at, const block *slice, const number_range *range, double *values);
/* The same over all blocks; an object goes by block name or by label. */
bool read_joined_vector(node at, const layout *blocks, double *values);
/* The block or the labelled entry that `word` names. Anything else is a fault of `at`. */
bool layout_find(node at, const layout *blocks, const char *word, block *found);

/* ---- chances.c ---- */

/* Fills chances[MAX_LIMITS] from the CHANCE of a constraint with `count` entries, or 0 if that
 * number is not known. */
bool read_chances(const node *at, size_t count, double *chances);
/* Faults a CHANCE in an object that takes none, and removes it. */
void refuse_chances(const node *at, const char *advice);
/* Of a limit under the measure `probability`. */
bool check_probability_sides(const node *at);

/* ---- formulas.c ---- */

bool has_sizes(const draft *problem);
/* "a block" or "an output" if one has this name, or NULL. */
const char *name_owner(const draft *problem, const char *name);
/* Reads the `constants` of `at`, and adds names and sizes to the scope. False if it is of no use.
 */
bool read_scope(const node *at, const draft *problem, bool with_outputs, formula_scope *scope);
/* Each gives NULL after a fault. A term runs the simulators whose outputs it uses; *size is that of
 * the whole formula. */
tailopt_model *compile_formula(const node *at, const formula_scope *scope, const char *formula);
tailopt_model *compile_term(const node *at, const draft *problem, const formula_scope *scope,
                            const char *formula, size_t *size);

/* Warns of the doubt in the findings, and judges their steps unless `wanted` is NULL. */
void weigh_findings(node formula, const draft *problem, const formula_findings *found,
                    const model_request *wanted);

/* ---- labelled.c: vectors and matrices that are objects by label ---- */

/* The keys of an object that has some, as block.labels; NULL after a fault. */
json_t *labels_of_keys(node at);
/* The keys of `labels` as an array, until reading ends; NULL if there are none. */
const char *const *list_labels(reader *in, json_t *labels);
/* A new reference to the value as arrays, in the order of `rows` and, within each entry, of
 * `columns`. NULL after a fault, such as a label too many or too few. */
json_t *arrange_by_labels(node at, json_t *rows, json_t *columns);
/* Replaces a member that is an object with those arrays. False after a fault. */
bool arrange_member(const node *object, const char *key, json_t *rows, json_t *columns);
/* Gives a block without `labels` the keys of `given`. */
void adopt_labels(const node *at, node given);
/* Arranges the parameters of a law. False after a fault. */
bool arrange_parameters(const node *at);

/* ---- moments.c ---- */

/* One coordinate's mean and spread, and where the spec has them. */
typedef struct {
    double mean, spread;
    bool is_relative; /* the spread is a coefficient of variation, not a standard deviation */
    node mean_at, spread_at;
} moments;

/* Sets the parameters of a distribution that has its family and bounds. False after a fault. */
bool fit_moments(const moments *stated, tailopt_distribution *made);

/* ---- tables.c ---- */

/* The table of a `scenarios` block. The caller releases it in any case. */
bool read_table(const node *at, draft *problem, dataset *table);
/* An array of numbers of any length; NULL after a fault. */
double *read_list(node at, const number_range *range);

/* ---- pairs.c ---- */

/* Of a `scenarios` block that has its law: follows `paired_with`, or warns that it may be meant. */
void read_pairing(const node *at, draft *problem, law *drawn);

/* ---- workers.c ---- */

/* Reads the WORKER_FIELDS. */
void read_workers(const node *at, remote_config *config);
simulator_input block_input(const block *slice, bool random);
/* Makes the blocks the config's inputs, with room for one more. */
void list_block_inputs(reader *in, const draft *problem, bool with_random, remote_config *config);
/* Takes the inputs' formulas. NULL after a fault, or unless the config is `sound`. */
simulator *add_simulator(const node *at, draft *problem, remote_config *config, bool sound);

/* ---- The parts of a spec, in the order in which they are read ---- */

void read_uncertainty(const node *root, draft *problem);
/* These three return the block's size, or 0. */
size_t read_marginals(const node *at, tailopt_family family, law *drawn);
size_t read_discrete(const node *at, draft *problem, law *drawn);
size_t read_scenarios(const node *at, draft *problem, law *drawn, json_t **labels);
/* Creates the problem, with a stand-in variable if the variables are faulty. */
void read_variables(const node *root, draft *problem);
/* A portfolio pairs x and xi by position, so labels that differ would mislead. */
void check_portfolio_labels(const node *model, draft *problem);
/* So may a simulator. */
void warn_of_label_order(reader *in, const draft *problem);
void add_uncertainty(const node *root, draft *problem);
void read_simulators(const node *root, draft *problem);

/* Fills models[MAX_LIMITS] for a limit, and otherwise one. Returns their number: 0 after a fault,
 * or if sizes are not known. */
size_t read_models(node at, draft *problem, const model_request *wanted, tailopt_model **models);
bool is_portfolio_model(const json_t *model);
bool read_risk(node at, tailopt_risk *risk);
void read_objective(const node *root, draft *problem);
void read_constraints(const node *root, draft *problem);
void read_options(const node *root, draft *problem);
/* Reads the limits that are given, and fills in the others from `options`, unless those are 0. */
void read_stop(const node *stop, tailopt_options *options);
/* Faults what the solver refuses. */
void check_solver(const node *root, const draft *problem);

/* ---- slips.c: warnings ---- */

void warn_of_risk(reader *in, const draft *problem, const char *owner, const tailopt_risk *risk);
/* Of the entries of one constraint: those of spec->constraints from `first` on. */
void warn_of_chances(reader *in, const draft *problem, const char *owner, size_t first);
void warn_of_prices(reader *in, const draft *problem);
void warn_of_idle_simulators(reader *in, const draft *problem);

#endif
