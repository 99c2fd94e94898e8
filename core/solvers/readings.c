#include "core/solvers/readings.h"

#include <cblas.h>
#include <math.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/evaluation/losses.h"
#include "core/risk/chance.h"
#include "core/solvers/pricing.h"
#include "core/solvers/report/estimate.h"

enum { MOST_POINTS = 1 << 15, MOST_NUMBERS = 1 << 20 };
/* A tail with fewer points than this is guessed from the mean and the spread. */
static const double LEAST_TAIL = 5;
static const double TRACE = 1e-15; /* of a scale, between one repeat and the next */

bool readings_vary(const solver_run *run, const problem_term *term)
{
    return !term_is_certain(term) || (run->is_erratic && term->model->external);
}

size_t stated_terms(const tailopt_problem *problem)
{
    size_t count = 1;
    while (count <= problem->limit_count && !problem->terms[count].is_hidden) {
        count++;
    }
    return count;
}

uint64_t readings_price(const solver_run *run, size_t designs, size_t count)
{
    return run->is_erratic ? designs * count * evaluator_value_price(&run->evaluator, 1)
                           : designs * evaluator_value_price(&run->evaluator, count);
}

size_t readings_largest(const tailopt_problem *problem)
{
    const size_t fitting =
        MOST_NUMBERS / (inputs_size(problem->inputs) + inputs_drivers(problem->inputs) +
                        8 * (1 + problem->limit_count));
    return fitting > MOST_POINTS ? MOST_POINTS : fitting < 4 ? 4 : fitting;
}

static size_t outcomes_that_matter(const tailopt_problem *problem)
{
    for (size_t t = 0; t <= problem->limit_count; t++) {
        if (!term_is_certain(&problem->terms[t])) {
            return inputs_outcomes(problem->inputs);
        }
    }
    return 1;
}

tailopt_status common_sample_draw(solver_run *run, uint64_t stream, size_t count,
                                  common_sample *sample)
{
    const random_inputs *inputs = run->problem->inputs;
    const size_t outcomes = run->is_erratic ? 0 : outcomes_that_matter(run->problem);
    sample->run = run;
    sample->exact = outcomes > 0 && outcomes <= count;
    sample->count = count = sample->exact ? outcomes : count;
    sample->xi = arena_doubles(&sample->memory, count * inputs_size(inputs));
    sample->weights = arena_doubles(&sample->memory, count);
    sample->spare = arena_doubles(&sample->memory, run->problem->n);
    void *scratch = arena_alloc(&sample->memory, sample_scratch_bytes(inputs, count), 1);
    if (sample->memory.failed) {
        return TAILOPT_NO_MEMORY;
    }
    const sample_design design = {.kind = sample->exact && count > 1 ? SAMPLE_WHOLE : SAMPLE_SOBOL,
                                  .seed = run->options.seed,
                                  .stream = stream};
    for (size_t i = 0; i < count; i++) {
        sample->weights[i] = 1;
    }
    sample->stream = stream;
    if (inputs_size(inputs) > 0) {
        sample_draw(inputs, &design, 0, count, &(sample_block){sample->xi, sample->weights, NULL},
                    scratch);
    }
    return TAILOPT_OK;
}

/* The design of point i: x itself, or for an erratic simulator a repeat of it in `spare`. */
static const double *design_of(const common_sample *sample, const double *x, size_t i)
{
    const tailopt_problem *problem = sample->run->problem;
    const double trace = TRACE * (double)(sample->stream % 1024 * MOST_POINTS + i + 1);
    for (size_t j = 0; sample->run->is_erratic && j < problem->n; j++) {
        const double step = trace * difference_scale(problem, x, j);
        sample->spare[j] = x[j] + step <= problem->set.upper[j]
                               ? x[j] + step
                               : fmax(x[j] - step, problem->set.lower[j]);
    }
    return sample->run->is_erratic ? sample->spare : x;
}

/* Inputs that are not finite are left for the reading to find. */
static tailopt_status order_runs(const common_sample *sample, simulator *source, size_t designs,
                                 const double *xs, arena *memory)
{
    const tailopt_problem *problem = sample->run->problem;
    const size_t each = source->random || sample->run->is_erratic ? sample->count : 1,
                 d = inputs_size(problem->inputs);
    if (source->used_count == 0 ||
        designs * each * (source->input_size + source->output_size) > MOST_NUMBERS) {
        return TAILOPT_OK;
    }
    double *inputs = arena_doubles(memory, designs * each * source->input_size);
    void *scratch = arena_alloc(memory, source->scratch_bytes, 1);
    size_t count = 0;
    for (size_t i = 0; i < designs * each && !memory->failed; i++) {
        count += simulator_inputs(source, design_of(sample, xs + i / each * problem->n, i % each),
                                  sample->xi + i % each * d, scratch,
                                  inputs + count * source->input_size, NULL) == TAILOPT_OK;
    }
    return memory->failed ? TAILOPT_NO_MEMORY
           : count > 0    ? evaluator_try_runs(&sample->run->evaluator, source, count, inputs)
                          : TAILOPT_OK;
}

tailopt_status common_sample_order(common_sample *sample, size_t designs, const double *xs)
{
    const tailopt_problem *problem = sample->run->problem;
    for (size_t k = 0; k < problem->simulator_count; k++) {
        arena memory = {0};
        const tailopt_status status =
            order_runs(sample, problem->simulators[k], designs, xs, &memory);
        arena_release(&memory);
        TRY(status);
    }
    return TAILOPT_OK;
}

/* ---- Reading ---- */

bool common_sample_misses_tail(const common_sample *sample, const tailopt_risk *risk)
{
    return !sample->exact && (1 - risk_level(risk)) * (double)sample->count < LEAST_TAIL;
}

/* A normal loss's measure at that level, where the sample hardly reaches the tail. */
static tailopt_risk within_reach(const tailopt_risk *risk, const common_sample *sample)
{
    const double tail = 1 - risk_level(risk), index = index_of_chance(tail);
    if (!common_sample_misses_tail(sample, risk) || index <= 0 ||
        (risk->measure != TAILOPT_CVAR && risk->measure != TAILOPT_QUANTILE)) {
        return *risk;
    }
    return (tailopt_risk){TAILOPT_MEAN_STD, .weight = risk->measure == TAILOPT_CVAR
                                                          ? density_of_index(index) / tail
                                                          : index};
}

/* A dropped point keeps no weight, and takes the loss of another. weights[count] are filled. */
static tailopt_status weigh_points(const common_sample *sample, const problem_term *term,
                                   size_t count, double *losses, double *weights)
{
    double good = NAN;
    for (size_t i = 0; i < count; i++) {
        const bool dropped = isnan(losses[i]) && term->model->drops_failures;
        if (!dropped && !isfinite(losses[i])) {
            return FAIL(sample->run->evaluator.error, TAILOPT_NOT_FINITE, "",
                        "the value of \"%.100s\" is %s at iteration %llu", term->name,
                        isnan(losses[i]) ? "NaN" : "infinite",
                        (unsigned long long)sample->run->evaluator.iteration);
        }
        weights[i] = dropped ? 0 : count > 1 ? sample->weights[i] : 1;
        good = dropped ? good : losses[i];
    }
    for (size_t i = 0; i < count; i++) {
        losses[i] = isnan(losses[i]) ? good : losses[i];
    }
    return isnan(good) ? FAIL(sample->run->evaluator.error, TAILOPT_MODEL_FAILED, "sample",
                              "the model of \"%.100s\" failed on all %zu points of a sample",
                              term->name, count)
                       : TAILOPT_OK;
}

static void remember_mixed_losses(const loss_sample *seen, double ends[2])
{
    double low = INFINITY, high = -INFINITY;
    for (size_t i = 0; i < seen->count; i++) {
        low = fmin(low, seen->values[i]);
        high = fmax(high, seen->values[i]);
    }
    if (low < high) {
        ends[0] = low;
        ends[1] = high;
    }
}

static tailopt_status read_term(const common_sample *sample, const double *x, size_t t,
                                double *weights, reading *found)
{
    const problem_term *term = &sample->run->problem->terms[t];
    const size_t count = readings_vary(sample->run, term) ? sample->count : 1;
    double *losses = found->losses + t * sample->count, *parts = found->parts + t * sample->count;
    const size_t batch = sample->run->is_erratic ? 1 : count;
    for (size_t i = 0; i < count; i += batch) {
        TRY(losses_at(&sample->run->evaluator, term, count > 1 ? design_of(sample, x, i) : x, batch,
                      sample->xi, losses + i));
    }
    TRY(weigh_points(sample, term, count, losses, weights));
    const loss_sample seen = {count, losses, weights, 0};
    const tailopt_risk risk = count > 1 ? within_reach(&term->risk, sample) : term->risk;
    TRY(risk_evaluate(&risk, &seen, 0, &found->values[t], NULL));
    TRY(risk_influence(&risk, &seen, parts));
    remember_mixed_losses(&seen, sample->run->mixed_losses[t]);
    const double total = sum_of_sizes(count, weights, 1);
    found->spreads[t] = shape_of(&seen).spread;
    found->binary[t] = risk_is_neutral(&term->risk) && readings_vary(sample->run, term);
    for (size_t i = 0; i < sample->count; i++) {
        parts[i] = i < count && count > 1 && !sample->exact ? parts[i] * weights[i] / total : 0;
        losses[i] = losses[i < count ? i : 0];
        found->binary[t] &= losses[i] == 0 || losses[i] == term->sign;
    }
    return TAILOPT_OK;
}

static void add_priced_terms(const common_sample *sample, reading *found)
{
    const tailopt_problem *problem = sample->run->problem;
    const size_t count = sample->count, stated = stated_terms(problem);
    for (size_t t = stated; t <= problem->limit_count; t++) {
        const size_t host = problem->terms[t].pricing.host;
        const double rate = pricing_rate(problem, t, found->values), chance = found->values[t];
        cblas_daxpy(count, rate, found->parts + t * count, 1, found->parts + host * count, 1);
        found->spreads[host] += rate != 0 ? fabs(rate) * sqrt(chance * (1 - chance)) : 0;
        found->binary[host] &= rate == 0;
    }
    for (size_t t = 0; t < stated; t++) {
        pricing_add(problem, t, found->values, NULL);
    }
}

tailopt_status common_sample_read(common_sample *sample, const double *x, reading *found)
{
    const size_t terms = 1 + sample->run->problem->limit_count, count = sample->count;
    if (!found->losses) {
        found->losses = arena_doubles(&sample->memory, terms * count);
        found->parts = arena_doubles(&sample->memory, (terms + 1) * count);
    }
    if (sample->memory.failed) {
        return TAILOPT_NO_MEMORY;
    }
    TRY(evaluator_poll(&sample->run->evaluator));
    for (size_t t = 0; t < terms; t++) {
        TRY(read_term(sample, x, t, found->parts + terms * count, found));
    }
    add_priced_terms(sample, found);
    return TAILOPT_OK;
}

double contrast_value(const contrast *sum, size_t t)
{
    double value = 0;
    for (size_t k = 1; k < 3 && sum->readings[k]; k++) {
        value += sum->factors[k] * (sum->readings[k]->values[t] - sum->readings[0]->values[t]);
    }
    return sum->readings[1] ? value : sum->factors[0] * sum->readings[0]->values[t];
}

static double error_over_terms(const common_sample *sample, const contrast *sum, size_t t,
                               size_t terms, const double *weights)
{
    double squares = 0;
    for (size_t i = 0; i < sample->count; i++) {
        double part = 0;
        for (size_t k = 0; k < 3 && sum->readings[k]; k++) {
            part += sum->factors[k] * cblas_ddot(terms, weights, 1,
                                                 sum->readings[k]->parts + t * sample->count + i,
                                                 sample->count);
        }
        squares += part * part;
    }
    const double points = (double)sample->count;
    return points > 1 ? sqrt(squares * points / (points - 1)) : 0;
}

double contrast_error(const common_sample *sample, const contrast *sum, size_t t)
{
    return error_over_terms(sample, sum, t, 1, &(double){1});
}

double contrast_joint_error(const common_sample *sample, const contrast *sum, size_t terms,
                            const double *weights)
{
    return error_over_terms(sample, sum, 0, terms, weights);
}
