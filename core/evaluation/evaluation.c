/* A sample's life: creating it, growing it, and keeping the gradients that fit. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "core/base/error.h"
#include "core/evaluation/linear.h"
#include "core/evaluation/pass.h"

tailopt_status evaluation_create(evaluator *shared, const problem_term *term, const double *x,
                                 const sample_design *design, gradient_need need,
                                 evaluation **created)
{
    const size_t n = shared->problem->n;
    evaluation *sample = malloc(sizeof *sample + n * sizeof *x);
    *created = sample;
    if (!sample) {
        return FAIL_NO_MEMORY(shared->error);
    }
    *sample = (evaluation){.shared = shared, .term = term, .need = need, .n = n};
    if (!term->deterministic) {
        sample->design = *design;
        sample->reaches_far = design->proposal && !problem_has_convex_measures(shared->problem);
        sample->d = inputs_size(shared->problem->inputs);
    }
    sample->x = memcpy(sample + 1, x, n * sizeof *x);
    return TAILOPT_OK;
}

void evaluation_leave_out_kinks(evaluation *sample)
{
    if (term_sampled_model(sample->term) != sample->term->model) {
        sample->without_kinks = *sample->term;
        sample->without_kinks.model = sample->term->model->smooth;
        sample->term = &sample->without_kinks;
    }
}

double evaluation_kinks(const evaluation *sample, const problem_term *term)
{
    return kinks_value(term_kinks(term), sample->x);
}

void evaluation_free(evaluation *sample)
{
    if (!sample) {
        return;
    }
    sample->shared->kept_bytes -= sample->room * sample->n * sizeof *sample->kept;
    free(sample->values);
    free(sample->weights);
    free(sample->flags);
    free(sample->kept);
    free(sample->form);
    free(sample);
}

loss_sample evaluation_losses(const evaluation *sample)
{
    const double mass = sample_is_aimed(&sample->design) ? (double)sample->count : 0;
    return (loss_sample){sample->count, sample->values, sample->weights, mass};
}

static bool grow_doubles(double **array, size_t count)
{
    double *grown = realloc(*array, count * sizeof *grown);
    if (grown) {
        *array = grown;
    }
    return grown != NULL;
}

tailopt_status sample_reserve(evaluation *sample, size_t count, bool with_gradients)
{
    evaluator *shared = sample->shared;
    const problem_term *term = sample->term;
    const bool whole = sample->design.kind == SAMPLE_WHOLE;
    if (count > (whole ? inputs_outcomes(shared->problem->inputs) : MAX_SAMPLES)) {
        return FAIL(shared->error, TAILOPT_INVALID, "", "a sample of %zu points is too large",
                    count);
    }
    const uint64_t price = with_gradients ? evaluation_price(shared, term) : 1;
    TRY(evaluator_admit(shared, term, price * (count - sample->count)));

    unsigned char *flags = realloc(sample->flags, count);
    if (!flags) {
        return FAIL_NO_MEMORY(shared->error);
    }
    sample->flags = flags;
    memset(flags + sample->count, 0, count - sample->count);
    const bool weighted = !term->deterministic && (whole || sample_is_aimed(&sample->design) ||
                                                   term->model->drops_failures);
    if (!grow_doubles(&sample->values, count) ||
        (weighted && !grow_doubles(&sample->weights, count))) {
        return FAIL_NO_MEMORY(shared->error);
    }
    return TAILOPT_OK;
}

static const char *explain_drop(const tailopt_model *model)
{
    for (size_t k = 0; k < model->simulator_count; k++) {
        if (*model->simulators[k]->last_drop.detail) {
            return model->simulators[k]->last_drop.detail;
        }
    }
    return "no reason was given";
}

/* A dropped point takes the value of one that was not, so that it widens no range. */
static tailopt_status cover_dropped(evaluation *sample, size_t count)
{
    size_t good = 0;
    while (good < count && !(sample->weights[good] > 0)) {
        good++;
    }
    if (good == count) {
        return FAIL(sample->shared->error, TAILOPT_MODEL_FAILED, "sample",
                    "the model of \"%.100s\" failed on all %zu points of a sample: %.800s",
                    sample->term->name, count, explain_drop(sample->term->model));
    }
    for (size_t i = sample->count; i < count; i++) {
        if (sample->flags[i] & POINT_DROPPED) {
            sample->values[i] = sample->values[good];
        }
    }
    return TAILOPT_OK;
}

/* Aims at rare failures reach far beyond them, where a strength may be negative. A formula that is
 * NaN there is taken to fail, unless that is too large a part of what a quantile allows. */
static tailopt_status cover_remote(evaluation *sample, size_t count)
{
    static const double MOST_SHARE = 0.5;
    const problem_term *term = sample->term;
    double worst = -INFINITY, chance = 0;
    for (size_t i = 0; i < count; i++) {
        const bool remote = sample->flags[i] & POINT_DROPPED;
        worst = remote ? worst : fmax(worst, sample->values[i]);
        chance += remote ? sample->weights[i] / (double)count : 0;
    }
    if (!isfinite(worst) ||
        (term->risk.measure == TAILOPT_QUANTILE && chance > MOST_SHARE * (1 - term->risk.level))) {
        return FAIL(
            sample->shared->error, TAILOPT_NOT_FINITE, "",
            "the value of \"%.100s\" is NaN with a probability of about %.1g, which is too "
            "large to count as failure; truncate the distributions to where the model holds",
            term->name, chance);
    }
    const double threshold = risk_is_convex(&term->risk) ? INFINITY : term_threshold(term);
    worst = isfinite(threshold) ? fmax(worst, nextafter(threshold, INFINITY)) : worst;
    for (size_t i = 0; i < count; i++) {
        sample->values[i] = sample->flags[i] & POINT_DROPPED ? worst : sample->values[i];
    }
    return TAILOPT_OK;
}

tailopt_status sample_commit(evaluation *sample, size_t count)
{
    if (sample->weights && sample->term->model->drops_failures) {
        TRY(cover_dropped(sample, count));
    } else if (sample->weights && sample->reaches_far) {
        TRY(cover_remote(sample, count));
    }
    sample->count = count;
    return TAILOPT_OK;
}

/* Faulting fresh memory in a small page at a time costs more than drawing its points does. The
 * advice covers the whole mapping, which can then still grow in place. */
static void prefer_huge_pages(double *memory, size_t bytes)
{
    enum { PAGE = 4096, OWN_MAPPING = 32 << 20 };
    if (bytes >= OWN_MAPPING) {
        const size_t before = (uintptr_t)memory % PAGE;
        madvise((char *)memory - before, before + bytes, MADV_HUGEPAGE);
    }
}

static size_t gradient_allowance(const tailopt_problem *problem)
{
    return problem_is_costly(problem) ? COSTLY_GRADIENT_BYTES : LOCAL_GRADIENT_BYTES;
}

/* Takes what the allowance has left. For a local model, a small part of the sample is not worth
 * the memory. */
static tailopt_status make_room(evaluation *sample, size_t count)
{
    evaluator *shared = sample->shared;
    const size_t row_bytes = sample->n * sizeof *sample->kept;
    const size_t spare = (gradient_allowance(shared->problem) - shared->kept_bytes) / row_bytes;
    const size_t room = count - sample->room < spare ? count : sample->room + spare;
    if (room == sample->room || (room < count / 2 && !sample->term->model->external)) {
        return TAILOPT_OK;
    }
    if (!grow_doubles(&sample->kept, room * sample->n)) {
        return FAIL_NO_MEMORY(shared->error);
    }
    prefer_huge_pages(sample->kept, room * row_bytes);
    shared->kept_bytes += (room - sample->room) * row_bytes;
    sample->room = room;
    return TAILOPT_OK;
}

/* The end of the new points that get their gradients along with their values. */
static size_t eager_end(const evaluation *sample, size_t count)
{
    const tailopt_model *model = sample->term->model;
    if (sample->need == GRADIENTS_NONE ||
        (sample->need == GRADIENTS_SOME && evaluation_defers_gradients(sample->term))) {
        return sample->count;
    }
    /* An external model remembers its answers, so those that find no room are not lost. */
    if (model->external && model->traits.has_gradients) {
        return count;
    }
    return sample->room > sample->count ? sample->room : sample->count;
}

static tailopt_status explain_reach(const evaluation *sample, tailopt_status status)
{
    tailopt_error *error = sample->shared->error;
    if (error && sample->reaches_far && status == TAILOPT_MODEL_FAILED &&
        point_is_at_fault(sample->shared, status)) {
        const size_t used = strlen(error->detail);
        snprintf(error->detail + used, sizeof error->detail - used,
                 ". Rare inputs are tried on purpose: truncate the distributions to where the "
                 "model holds, or set drop_failures");
    }
    return status;
}

tailopt_status evaluation_extend(evaluation *sample, size_t count)
{
    if (sample->term->deterministic && count > 1) {
        count = 1;
    }
    if (count <= sample->count) {
        return TAILOPT_OK;
    }
    TRY(sample_reserve(sample, count, sample->need == GRADIENTS_ALL));
    TRY(linear_prepare(sample, count));
    if (sample->need != GRADIENTS_NONE && !linear_spares_gradients(sample)) {
        TRY(make_room(sample, count));
    }
    const size_t middle = eager_end(sample, count);
    tailopt_status status = pass_run(
        sample, &(pass){.first = sample->count, .end = middle, .fresh = true, .gradients = true});
    if (status == TAILOPT_OK) {
        status = pass_run(sample, &(pass){.first = middle, .end = count, .fresh = true});
    }
    return status == TAILOPT_OK ? sample_commit(sample, count) : explain_reach(sample, status);
}

size_t evaluation_memory_bound(const tailopt_problem *problem, size_t lanes, size_t points)
{
    /* Deterministic terms are outside the count, and a method holds a few of each at once. */
    const size_t held = smaller(points, MAX_SAMPLES) + 8 * (problem->limit_count + 1);
    size_t largest = 0;
    for (size_t i = 0; i <= problem->limit_count; i++) {
        const problem_term *term = &problem->terms[i];
        const size_t bytes = term->model ? pass_bytes(problem, term, lanes, held) : 0;
        largest = bytes > largest ? bytes : largest;
    }
    return largest + smaller(gradient_allowance(problem), held * problem->n * sizeof(double));
}
