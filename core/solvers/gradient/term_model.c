#include "core/solvers/gradient/term_model.h"

#include <cblas.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/solvers/gradient/chance_model.h"

/* The softplus width, as a share of the tail's mean excess times (tail count)^(-1/3). */
static const double SMOOTHING_SHARE = 0.4;
/* A spread below this share of the loss is rounding. */
static const double ROUNDING = 1e-14;
/* The entries of all rows together, for an exact sample. */
static const size_t MOST_EXACT_ENTRIES = 64U << 20U;

static double standard_deviation(const loss_sample *losses)
{
    const double total = loss_total_weight(losses), origin = losses->values[0];
    double mean = 0, variance = 0;
    for (size_t i = 0; i < losses->count; i++) {
        mean += loss_weight(losses, i) / total * (losses->values[i] - origin);
    }
    for (size_t i = 0; i < losses->count; i++) {
        const double deviation = losses->values[i] - origin - mean;
        variance += loss_weight(losses, i) / total * deviation * deviation;
    }
    return variance > pow(ROUNDING * origin, 2) ? sqrt(variance) : 0;
}

/* Counts the tail, and finds the smoothing that balances bias against noise for that count. */
static tailopt_status measure_tail(term_model *model, double *smoothing)
{
    const loss_sample *losses = &model->losses;
    const double level = risk_level(&model->term->risk);
    model->tail_count = (double)losses->count;
    *smoothing = 0;
    if (level == 0) {
        return TAILOPT_OK;
    }
    double quantile, excess = 0, mass = 0;
    TRY(risk_quantile(losses, level, &quantile));
    model->tail_count = 0;
    for (size_t i = 0; i < losses->count; i++) {
        if (losses->values[i] >= quantile) {
            model->tail_count++;
            mass += loss_weight(losses, i);
            excess += loss_weight(losses, i) * (losses->values[i] - quantile);
        }
    }
    /* A thin tail borrows from the points below it, so that a step cannot fit it alone. */
    const double width =
        fmax(excess / mass, (model->tail_count < THIN_TAIL ? 1 : 0.1) * model->spread);
    *smoothing = SMOOTHING_SHARE * width / cbrt(model->tail_count);
    return TAILOPT_OK;
}

/* Gradients are wanted wherever a step could soon bring a point into the tail. */
static tailopt_status choose_known(term_model *model)
{
    const loss_sample *losses = &model->losses;
    const bool choosy =
        evaluation_defers_gradients(model->term) && !risk_is_deviation(&model->risk);
    if (choosy) {
        double unused;
        TRY(risk_evaluate(&model->risk, losses, 1.5 * model->reach, &unused, model->slopes));
        drop_slight_slopes(model->term, losses, model->slopes);
    }
    for (size_t i = 0; i < losses->count; i++) {
        model->known[i] = loss_weight(losses, i) > 0 && (!choosy || model->slopes[i] != 0);
    }
    /* A probability may have no point near its edge. */
    model->known[0] |= !memchr(model->known, true, losses->count);
    return TAILOPT_OK;
}

/* A group's mean departs from the sample's by sqrt(G - 1) times the sample's own error. */
loss_sample term_model_variant(const term_model *model, size_t slot, double *weights)
{
    const size_t count = model->losses.count, groups = model->group_count;
    if (slot == 0 || slot > groups) {
        return model->losses;
    }
    const double shift = 1 / sqrt((double)groups - 1);
    for (size_t i = 0; i < count; i++) {
        const bool inside = i * groups / count == slot - 1;
        weights[i] =
            loss_weight(&model->losses, i) * (1 + shift * (inside ? (double)groups - 1 : -1));
    }
    return (loss_sample){count, model->losses.values, weights, model->losses.mass};
}

size_t term_model_slot(const term_model *model, size_t variant)
{
    if (variant == VARIANT_SMOOTHER) {
        return model->smoothing > 0 ? 1 + model->group_count : 0;
    }
    return variant <= model->group_count ? variant : 0;
}

static tailopt_status known_slopes(const term_model *model, const loss_sample *losses,
                                   double smoothing, double *value, double *slopes)
{
    TRY(risk_evaluate(&model->risk, losses, smoothing, value, slopes));
    if (risk_is_deviation(&model->risk)) {
        return TAILOPT_OK; /* all of its points are known */
    }
    const bool is_chance = model->risk.measure == TAILOPT_PROBABILITY;
    const double total = is_chance ? sum_of_sizes(losses->count, slopes, 1) : 1;
    double kept = 0;
    for (size_t i = 0; i < losses->count; i++) {
        slopes[i] = model->known[i] ? slopes[i] : 0;
        kept += slopes[i];
    }
    cblas_dscal(losses->count, kept > 0 ? total / kept : 0, slopes, 1);
    return TAILOPT_OK;
}

static size_t variant_count(const term_model *model)
{
    return 1 + model->group_count + (model->smoothing > 0);
}

static double variant_smoothing(const term_model *model, size_t variant)
{
    return variant > model->group_count ? 2 * model->smoothing : model->smoothing;
}

/* The value of a quantile or a probability moves in steps, and errs more than the smoothed one. */
static tailopt_status add_step_error(term_model *model, double *weights)
{
    double values[1 + GROUPS], squares = 0;
    for (size_t k = 0; k <= model->group_count; k++) {
        const loss_sample losses = term_model_variant(model, k, weights);
        TRY(risk_evaluate(&model->risk, &losses, 0, &values[k], NULL));
        squares += pow(values[k] - values[0], 2) / (double)model->group_count;
    }
    const bool unseen = model->risk.measure == TAILOPT_PROBABILITY && !model->edge.reached;
    const double rest = fmin(model->edge.chance, 1 - model->edge.chance);
    model->standard_error = fmax(model->standard_error, unseen ? rest : sqrt(squares));
    return TAILOPT_OK;
}

static tailopt_status weigh_variants(term_model *model, evaluation *sample, arena *scratch)
{
    const size_t count = model->losses.count, variants = variant_count(model);
    double *weights = arena_doubles(scratch, variants > 1 ? count : 0);
    double *others = arena_doubles(scratch, (variants - 1) * count);
    if (scratch->failed) {
        return TAILOPT_NO_MEMORY;
    }
    const double *coefficients[VARIANTS];
    double squares = 0;
    for (size_t k = 0; k < variants; k++) {
        const bool reweighted = k > 0 && k <= model->group_count;
        double *slopes = k == 0 ? model->slopes : others + (k - 1) * count;
        const loss_sample losses = term_model_variant(model, k, weights);
        TRY(known_slopes(model, &losses, variant_smoothing(model, k), &model->values[k], slopes));
        squares += reweighted ? pow(model->values[k] - model->values[0], 2) : 0;
        coefficients[k] = slopes;
    }
    model->standard_error = squares > 0 ? sqrt(squares / (double)model->group_count) : 0;
    if (!risk_is_convex(&model->risk) && model->group_count > 0) {
        TRY(add_step_error(model, weights));
    }
    return evaluation_sums(sample, variants, coefficients, model->gradients);
}

static tailopt_status fetch_rows(term_model *model, evaluation *sample, arena *memory)
{
    const size_t n = model->n;
    size_t *indices = arena_alloc(memory, model->row_count, sizeof *indices);
    model->rows = arena_doubles(memory, model->row_count * n);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    size_t fetched = 0;
    for (size_t i = 0; i < model->row_count; i++) {
        if (model->known[i]) {
            indices[fetched++] = i;
        }
    }
    if (fetched > 0) {
        TRY(evaluation_rows(sample, fetched, indices, model->rows));
    }
    for (size_t i = model->row_count; i-- > 0 && fetched <= i;) {
        const double *row = model->known[i] ? model->rows + --fetched * n : model->gradients;
        memcpy(model->rows + i * n, row, n * sizeof *row);
    }
    return TAILOPT_OK;
}

sighting term_model_sighting(const term_model *model)
{
    const bool exact = model->exact || (term_is_certain(model->term) && !model->term->hosts);
    return (sighting){model->value,
                      model->spread,
                      model->standard_error,
                      model->gradients,
                      model->losses.count,
                      exact,
                      !exact && model->tail_count < THIN_TAIL};
}

double term_model_margin(const term_model *model)
{
    return fmax(0, fmax(model->term->max - model->range.max, model->range.min - model->term->min));
}

/* A solve costs about rows * n * min(rows, n), which costly samples can better afford. An affine
 * problem takes one step on each sample, for which the curvature needs 32 rows a variable. */
size_t term_model_row_limit(const tailopt_problem *problem, bool exact)
{
    const size_t n = problem->n;
    if (exact) {
        return MOST_EXACT_ENTRIES / n;
    }
    if (n <= (problem_is_affine(problem) ? 128 : 512)) {
        return n <= 256 ? 4096 : 2048;
    }
    return problem_is_costly(problem) ? 256 : 64;
}

bool sample_is_solved_directly(const tailopt_problem *problem, size_t size, bool exact)
{
    const bool rows_suffice =
        term_model_row_limit(problem, exact) >= (exact ? size : 4 * problem->n);
    for (size_t t = 0; t <= problem->limit_count; t++) {
        const problem_term *term = &problem->terms[t];
        if (!term_is_affine(term) || !(rows_suffice || risk_is_neutral(&term->risk))) {
            return false;
        }
    }
    return true;
}

/* Sobol groups together are more even than each alone, so their spread overstates the noise, the
 * more so the more groups there are. But with few variables it takes many to judge it at all. */
static size_t groups_for(size_t count, size_t n)
{
    if (count < GROUPS) {
        return count < 4 ? 0 : count;
    }
    return count < 128 || n <= 8 ? GROUPS : GROUPS / 2;
}

static bool is_likened(const term_model *model)
{
    return !risk_is_convex(&model->risk) && !model->is_bound;
}

/* Part of a sample gives a fair curvature only if it has many more points than variables. */
static size_t rows_for(const tailopt_problem *problem, const term_model *model, bool exact)
{
    const size_t count = model->losses.count, limit = term_model_row_limit(problem, exact);
    if (count == 1 || risk_is_neutral(&model->likeness)) {
        return 0;
    }
    if (is_likened(model)) {
        return model->like_losses.count;
    }
    if (count <= limit) {
        return count;
    }
    return limit >= 4 * model->n && !exact ? limit : 0;
}

static tailopt_status settle_convex(term_model *model)
{
    TRY(risk_evaluate(&model->risk, &model->losses, 0, &model->value, NULL));
    model->value += model->kinked;
    TRY(measure_tail(model, &model->reach));
    model->smoothing = model->group_count > 0 ? model->reach : 0;
    model->likeness = model->risk;
    model->unit = model->spread;
    return TAILOPT_OK;
}

tailopt_status term_model_build(const solver_run *run, const descent_state *state, size_t t,
                                evaluation *sample, arena *memory, term_model *model)
{
    const problem_term *term = &run->problem->terms[t];
    const bool exact = state->whole;
    *model = (term_model){.term = term,
                          .risk = term->risk,
                          .range = term_range(term),
                          .n = run->problem->n,
                          .kinks = term_kinks(term),
                          .kinked = evaluation_kinks(sample, term),
                          .losses = evaluation_losses(sample)};
    const size_t count = model->losses.count;
    model->like_losses = model->losses;
    model->exact = exact;
    model->group_count = exact ? 0 : groups_for(count, model->n);
    model->known = arena_alloc(memory, count, sizeof *model->known);
    model->slopes = arena_doubles(memory, count);
    model->gradients = arena_doubles(memory, VARIANTS * model->n);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    model->spread = standard_deviation(&model->losses);
    TRY(risk_is_convex(&term->risk) ? settle_convex(model)
                                    : chance_model_settle(run, state, t, memory, model));
    model->row_count = rows_for(run->problem, model, exact);
    TRY(choose_known(model));

    arena scratch = {0};
    const tailopt_status status = weigh_variants(model, sample, &scratch);
    arena_release(&scratch);
    TRY(status);
    const sample_design design = stage_design(run, state, t);
    TRY(chance_model_sharpen(run, t, &design, model));
    chance_model_steady(state, t, model);
    model->is_all_kinks = model->kinks.tree && sum_of_sizes(model->n, model->gradients, 1) == 0;
    return fetch_rows(model, sample, memory);
}

/* Takes from the surrogate's affine part what its rows already supply at a step of zero. */
static tailopt_status subtract_rows(surrogate *made, size_t n, double *linear, arena *memory)
{
    const size_t count = made->losses.count;
    double value, *slopes = arena_doubles(memory, count);
    if (!slopes) {
        return TAILOPT_NO_MEMORY;
    }
    TRY(risk_evaluate(made->risk, &made->losses, made->smoothing, &value, slopes));
    made->constant -= value;
    cblas_dgemv(CblasRowMajor, CblasTrans, count, n, -1, made->gradients, n, slopes, 1, 1, linear,
                1);
    return TAILOPT_OK;
}

tailopt_status term_surrogate(const term_model *model, size_t variant, size_t row_limit,
                              arena *memory, surrogate *made)
{
    const bool alike = is_likened(model);
    const size_t n = model->n,
                 rows = model->row_count < row_limit || alike ? model->row_count : row_limit;
    variant = term_model_slot(model, variant);
    const bool reweighted = variant > 0 && variant <= model->group_count;
    const bool complete = rows == model->losses.count && !alike;
    double *linear = arena_doubles(memory, n);
    double *weights = arena_doubles(memory, complete && reweighted ? rows : 0);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    *made = (surrogate){.constant = model->value - model->values[reweighted ? 0 : variant],
                        .linear = linear,
                        .risk = &model->likeness,
                        .losses = {rows, model->like_losses.values, model->like_losses.weights, 0},
                        .gradients = model->rows,
                        .smoothing = variant_smoothing(model, variant),
                        .kinks = model->kinks,
                        .min = model->range.min,
                        .max = model->range.max};
    if (complete) {
        made->losses.weights =
            reweighted ? term_model_variant(model, variant, weights).weights : made->losses.weights;
        return TAILOPT_OK;
    }
    made->constant += model->values[variant];
    memcpy(linear, model->gradients + variant * n, n * sizeof *linear);
    if (rows == 0) {
        return TAILOPT_OK;
    }
    /* These rows give only the curvature, which needs more of them near the quantile. */
    made->smoothing = 2 * model->smoothing * cbrt((double)model->losses.count / (double)rows);
    return subtract_rows(made, n, linear, memory);
}

tailopt_status surrogate_value(const subproblem *problem, const surrogate *term, const double *step,
                               double *value)
{
    const size_t count = term->losses.count, n = problem->set->n;
    *value = term->constant + cblas_ddot(n, term->linear, 1, step, 1) +
             kinks_change(term->kinks, problem->x, step);
    if (count == 0) {
        return TAILOPT_OK;
    }
    double risk = 0, *moved = malloc(count * sizeof *moved);
    if (!moved) {
        return TAILOPT_NO_MEMORY;
    }
    memcpy(moved, term->losses.values, count * sizeof *moved);
    cblas_dgemv(CblasRowMajor, CblasNoTrans, count, n, 1, term->gradients, n, step, 1, 1, moved, 1);
    const loss_sample losses = {count, moved, term->losses.weights, 0};
    const tailopt_status status = risk_evaluate(term->risk, &losses, term->smoothing, &risk, NULL);
    free(moved);
    *value += risk;
    return status;
}
