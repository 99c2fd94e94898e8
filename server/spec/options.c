/* `task`, `solver`, `stop`, `validation` and `seed`. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "core/solvers/method.h"
#include "server/spec/draft.h"

#define TUNING_FIELDS                                                                              \
    "step theta initial_samples max_samples max_growth adaptive quantile t0 normalize_step psi"

/* Counts stay exact as doubles, which is how most readers of JSON hold them. */
static const uint64_t MOST_COUNT = UINT64_C(1) << 53;

/* The section, made empty if it is absent. Its value is NULL after a fault. */
static node open_section(const node *root, const char *key, const char *fields)
{
    node_fill(root, key, json_object());
    node section = node_member(root, key);
    if (read_object(section)) {
        check_fields(&section, fields);
    } else {
        section.value = NULL;
    }
    return section;
}

/* Each of these reads a member, or writes in the default that *value holds. A default outside the
 * range stands for one that the solver works out, and is not written. */
static void settle_number(const node *at, const char *key, const number_range *range, double *value)
{
    if (!read_number(node_member(at, key), range, value) && *value >= range->least &&
        *value <= range->most) {
        node_fill(at, key, json_real(*value));
    }
}

static void settle_count(const node *at, const char *key, uint64_t least, uint64_t most,
                         uint64_t *value)
{
    if (!read_count(node_member(at, key), least, most, value) && *value >= least &&
        *value <= most) {
        node_fill(at, key, json_integer((json_int_t)*value));
    }
}

static void settle_flag(const node *at, const char *key, bool *value)
{
    node_fill(at, key, json_boolean(*value));
    read_flag(node_member(at, key), value);
}

static void read_sample_sizes(const node *solver, tailopt_options *options)
{
    const double most = json_number_value(node_member(solver, "max_samples").value);
    if (most >= 1 && most < (double)options->initial_samples) {
        options->initial_samples = (uint64_t)most;
    }
    settle_count(solver, "initial_samples", 1, MAX_SAMPLES, &options->initial_samples);
    if (options->max_samples < options->initial_samples) {
        options->max_samples = options->initial_samples;
    }
    settle_count(solver, "max_samples", options->initial_samples, MAX_SAMPLES,
                 &options->max_samples);
}

static void read_tuning(const node *solver, tailopt_options *options)
{
    static const number_range growth = {1, DBL_MAX, "a number of at least 1"};
    settle_number(solver, "step", &POSITIVE, &options->step);
    settle_number(solver, "theta", &POSITIVE, &options->theta);
    read_sample_sizes(solver, options);
    settle_number(solver, "max_growth", &growth, &options->max_growth);
    settle_flag(solver, "adaptive", &options->adaptive);
    options->joint_quantile = read_option(solver, "quantile", "nested joint") == 1;
    settle_number(solver, "t0", &ANY_NUMBER, &options->t0);
    settle_flag(solver, "normalize_step", &options->normalize_step);
    settle_number(solver, "psi", &NOT_NEGATIVE, &options->psi);
}

static void refuse_tuning(const node *solver)
{
    for (const char *key = TUNING_FIELDS; key; key = strchr(key, ' ')) {
        key += *key == ' ';
        const node setting = node_member(solver, key);
        if (setting.value) {
            node_fault(setting,
                       "%s is a setting of the methods spgd and sqp; auto and its engines take "
                       "none, so leave it out or choose one of those",
                       node_name(setting).text);
        }
    }
}

void read_stop(const node *stop, tailopt_options *options)
{
    check_fields(stop, "tolerance max_iterations max_evaluations max_seconds");
    if (read_number(node_member(stop, "tolerance"), &NOT_NEGATIVE, &options->tolerance)) {
        options->tolerance = fmax(options->tolerance, SPEC_ZERO_TOLERANCE);
    }
    settle_count(stop, "max_iterations", 1, MOST_COUNT, &options->max_iterations);
    settle_count(stop, "max_evaluations", 1, MOST_COUNT, &options->max_evaluations);
    settle_number(stop, "max_seconds", &POSITIVE, &options->max_seconds);
}

static void read_seed(const node *root, tailopt_options *options)
{
    node_fill(root, "seed", json_integer(0));
    const node seed = node_member(root, "seed");
    if (json_is_integer(seed.value)) {
        options->seed = (uint64_t)json_integer_value(seed.value);
    } else {
        read_count(seed, 0, INT64_MAX, &options->seed);
    }
}

void read_options(const node *root, draft *problem)
{
    tailopt_options *options = &problem->spec->options;
    const node solver =
        open_section(root, "solver", "method runs_per_round difference_step " TUNING_FIELDS);
    const size_t faults = root->reader->fault_count;
    const tailopt_method method =
        read_option(&solver, "method", "auto spgd sqp gradient surrogate secant");
    *options = tailopt_default_options(problem->spec->problem, method);
    settle_count(&solver, "runs_per_round", 1, MAX_RUNS_PER_ROUND, &options->runs_per_round);
    static const number_range steps = {DBL_EPSILON, MOST_DIFFERENCE_STEP,
                                       "a number above 0 and at most 0.1"};
    settle_number(&solver, "difference_step", &steps, &options->difference_step);
    if (!method_is_published(method) && root->reader->fault_count == faults) {
        refuse_tuning(&solver);
    } else {
        read_tuning(&solver, options);
    }
    options->task = read_option(root, "task", "optimize|optimise evaluate check_gradient");
    node_fill(root, "stop", json_object());
    const node stop = node_member(root, "stop");
    if (read_object(stop)) {
        read_stop(&stop, options);
    }
    const node validation = open_section(root, "validation", "samples stop_early");
    options->validation_stops_early &= !node_member(&validation, "samples").value;
    if (options->validation_stops_early || node_member(&validation, "stop_early").value) {
        settle_flag(&validation, "stop_early", &options->validation_stops_early);
    }
    settle_count(&validation, "samples", 0, MAX_SAMPLES, &options->validation_samples);
    read_seed(root, options);
}

/* The library names a field, but not the section that has it. */
static void place_refusal(const node *root, tailopt_status status, const tailopt_error *error)
{
    static const char *const sections[] = {"solver", "stop", "validation", "objective"};
    for (size_t i = 0; i < sizeof sections / sizeof *sections; i++) {
        const node section = node_member(root, sections[i]);
        if (node_has(&section, error->field)) {
            node_accepts(&section, status, error);
            return;
        }
    }
    node_accepts(root, status, error);
}

void check_solver(const node *root, const draft *problem)
{
    const job_spec *spec = problem->spec;
    tailopt_error error = {0};
    tailopt_status status = TAILOPT_OK;
    if (reader_is_clean(root->reader)) {
        tailopt_solver *solver = NULL;
        status = tailopt_solver_create(spec->problem, &spec->options, &solver, &error);
        tailopt_solver_free(solver);
    } else {
        /* Constraints that conflict do so whatever else is wrong. */
        double *x = arena_doubles(&root->reader->memory, spec->n);
        status = x ? convex_project(&spec->problem->set, spec->problem->start, x, NULL, &error)
                   : TAILOPT_NO_MEMORY;
    }
    place_refusal(root, status, &error);
}
