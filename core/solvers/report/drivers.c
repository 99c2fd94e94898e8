/*
 * If a coordinate's score has mean m and variance v in the tail, its share is in proportion to
 * m^2 + max(v - 1, 0). For a linear loss of independent normals, that is the square of its
 * direction cosine. The variance shows a tail that lies on both sides.
 */
#include "core/solvers/report/drivers.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/sampling/scores.h"

/* The points that stand for the tail hold about MOST_NUMBERS coordinates, within these bounds. */
enum { LEAST_POINTS = 64, MOST_POINTS = 2048, MOST_NUMBERS = 1 << 22, CACHED_NUMBERS = 1 << 13 };
/* Standard errors by which a figure must pass the largest that noise is expected to give. */
#define MARGIN 1.5
/* What an input without a share counts for in how unusual a case is. */
#define BYSTANDER_WEIGHT 0.02

typedef struct {
    const random_inputs *inputs;
    const sample_design *design;
    const loss_sample *losses;
    arena memory;

    size_t count; /* of the points that stand for the tail */
    size_t *indices;
    double *weights; /* with sum 1 */

    size_t piece;    /* points drawn at once */
    double *numbers; /* their coordinates or drivers */
    void *scratch;
} tail_study;

typedef struct {
    double powers[4]; /* the tail's means of z, z^2, z^3 and z^4 */
} score_moments;

typedef struct {
    size_t coordinate;
    double strength;
} candidate;

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* ---- A subset of the tail ---- */

static double tail_weight(const loss_sample *losses, size_t i, double edge)
{
    return losses->values[i] > edge ? loss_weight(losses, i) : 0;
}

static void keep_point(tail_study *study, size_t index, double weight)
{
    study->indices[study->count] = index;
    study->weights[study->count++] = weight;
}

/* A place in stratum k. Even steps would fall in with the pattern of Sobol points or of a table. */
static double place_in_stratum(size_t k)
{
    const double golden = 0.6180339887498949 * (double)(k * k);
    return (double)k + (golden - floor(golden));
}

/* Cuts the tail's weight into even strata, and takes the point at one place in each. */
static void resample_tail(tail_study *study, double edge, double total, size_t strata)
{
    size_t stratum = 0;
    double passed = 0, next = place_in_stratum(0) / (double)strata * total;
    for (size_t i = 0; i < study->losses->count && stratum < strata; i++) {
        const size_t first = stratum;
        passed += tail_weight(study->losses, i, edge);
        while (stratum < strata && next < passed) {
            next = place_in_stratum(++stratum) / (double)strata * total;
        }
        if (stratum > first) {
            keep_point(study, i, (double)(stratum - first) / (double)strata);
        }
    }
}

static void choose_points(tail_study *study, double edge, size_t most)
{
    const loss_sample *losses = study->losses;
    size_t members = 0;
    double total = 0;
    for (size_t i = 0; i < losses->count; i++) {
        const double weight = tail_weight(losses, i, edge);
        total += weight;
        members += weight > 0;
    }
    if (members > most) {
        resample_tail(study, edge, total, most);
        return;
    }
    for (size_t i = 0; study->count < members; i++) {
        const double weight = tail_weight(losses, i, edge);
        if (weight > 0) {
            keep_point(study, i, weight / total);
        }
    }
}

static tailopt_status start_study(tail_study *study, double edge)
{
    const size_t size = inputs_size(study->inputs), drivers = inputs_drivers(study->inputs);
    const size_t width = size > drivers ? size : drivers;
    const size_t most = smaller(LEAST_POINTS + MOST_NUMBERS / width, MOST_POINTS);
    arena *memory = &study->memory;
    study->piece = smaller(4 + CACHED_NUMBERS / width, most);
    study->indices = arena_alloc(memory, most, sizeof *study->indices);
    study->weights = arena_doubles(memory, most);
    study->numbers = arena_doubles(memory, study->piece * width);
    study->scratch = arena_alloc(memory, sample_scratch_bytes(study->inputs, study->piece), 1);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    choose_points(study, edge, most);
    return TAILOPT_OK;
}

/* ---- Shares ---- */

static void add_point(score_moments *moments, size_t size, const double *z, double weight)
{
    for (size_t j = 0; j < size; j++) {
        const double first = weight * z[j], square = z[j] * z[j];
        moments[j].powers[0] += first;
        moments[j].powers[1] += weight * square;
        moments[j].powers[2] += first * square;
        moments[j].powers[3] += weight * square * square;
    }
}

static void sum_moments(const tail_study *study, const input_scores *scores, score_moments *moments)
{
    const size_t size = inputs_size(study->inputs);
    for (size_t first = 0; first < study->count; first += study->piece) {
        const size_t count = smaller(study->piece, study->count - first);
        scores_draw_at(scores, study->design, study->indices + first, count, study->numbers,
                       study->scratch);
        for (size_t i = 0; i < count; i++) {
            add_point(moments, size, study->numbers + i * size, study->weights[first + i]);
        }
    }
}

/* The variance of the tail's mean score for an input that does not matter. */
static double mean_noise(const tail_study *study)
{
    double squares = 0;
    for (size_t i = 0; i < study->count; i++) {
        squares += study->weights[i] * study->weights[i];
    }
    return squares;
}

/* Counts a shift or a widening only if it is beyond so many standard errors. */
static double strength_of(const score_moments *moments, double noise, double errors)
{
    const double *power = moments->powers, mean = power[0], shift = mean * mean;
    const double variance = power[1] - shift, widening = variance - 1;
    const double fourth = power[3] - 4 * mean * power[2] + 6 * shift * power[1] - 3 * shift * shift;
    const double widening_noise = noise * fmax(fourth - variance * variance, 2);
    const double rounding = 1e-9;
    return (shift > errors * errors * noise + rounding ? shift - noise : 0) +
           (widening > errors * sqrt(widening_noise) + rounding ? widening : 0);
}

/* Lists the coordinates that stand out, and returns their number. The total also has the others'
 * strength if it shows in their sum, so that a few of many weak inputs do not get all the blame. */
static size_t list_candidates(const score_moments *moments, size_t size, double noise,
                              candidate *listed, double *total)
{
    const double errors = sqrt(2 * log(2.0 * (double)size)) + MARGIN;
    size_t count = 0, weak = 0;
    double strong_sum = 0, weak_sum = 0;
    for (size_t j = 0; j < size; j++) {
        const double strength = strength_of(&moments[j], noise, errors);
        if (strength > 0) {
            listed[count++] = (candidate){j, strength};
            strong_sum += strength;
        } else if (moments[j].powers[1] > 0) {
            weak++;
            weak_sum += moments[j].powers[0] * moments[j].powers[0] - noise;
        }
    }
    const bool weak_show = noise > 0 && weak_sum > errors * noise * sqrt(2.0 * (double)weak);
    *total = strong_sum + (weak_show ? weak_sum : 0);
    return count;
}

static int strongest_first(const void *left, const void *right)
{
    const candidate *a = left, *b = right;
    if (a->strength != b->strength) {
        return a->strength > b->strength ? -1 : 1;
    }
    return (a->coordinate > b->coordinate) - (a->coordinate < b->coordinate);
}

/* Fills the store's coordinates and shares, and marks in matters[size] all that have a share. */
static tailopt_status find_shares(tail_study *study, const driver_store *store, bool *matters,
                                  size_t *shown)
{
    const size_t size = inputs_size(study->inputs);
    const input_scores *scores = scores_create(study->inputs, &study->memory);
    score_moments *moments = arena_alloc(&study->memory, size, sizeof *moments);
    candidate *listed = arena_alloc(&study->memory, size, sizeof *listed);
    if (!scores || !moments || !listed) {
        return TAILOPT_NO_MEMORY;
    }
    sum_moments(study, scores, moments);
    double total;
    size_t count = list_candidates(moments, size, mean_noise(study), listed, &total);
    /* A long table is a record, with a sample's noise. A tail of a few outcomes is just so. */
    if (study->design->kind == SAMPLE_WHOLE && study->count < LEAST_POINTS &&
        (count == 0 || study->losses->count < LEAST_POINTS)) {
        count = list_candidates(moments, size, 0, listed, &total);
    }
    qsort(listed, count, sizeof *listed, strongest_first);
    for (size_t k = 0; k < count; k++) {
        matters[listed[k].coordinate] = true;
    }
    *shown = smaller(count, store->room);
    for (size_t k = 0; k < *shown; k++) {
        store->coordinates[k] = listed[k].coordinate;
        store->shares[k] = listed[k].strength / total;
    }
    return TAILOPT_OK;
}

/* ---- The typical case ---- */

/* Of two in the middle, the worse. */
static tailopt_status find_median_case(tail_study *study, size_t *index)
{
    double *values = arena_doubles(&study->memory, study->count), median;
    if (!values) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t i = 0; i < study->count; i++) {
        values[i] = study->losses->values[study->indices[i]];
    }
    const loss_sample tail = {.count = study->count, .values = values, .weights = study->weights};
    TRY(risk_quantile(&tail, 0.5 + 1e-9, &median));
    for (size_t i = 0; i < study->count; i++) {
        *index = values[i] == median ? study->indices[i] : *index;
    }
    return TAILOPT_OK;
}

static double surprise_of(const double *u, const bool *behind, size_t drivers)
{
    double sum = 0;
    for (size_t k = 0; k < drivers; k++) {
        sum += (behind[k] ? 1 : BYSTANDER_WEIGHT) * u[k] * u[k];
    }
    return sum;
}

/* Likeliest in the inputs that matter: among many, the others' luck would decide. */
static tailopt_status find_likeliest_case(tail_study *study, const bool *matters, size_t *index)
{
    const size_t drivers = inputs_drivers(study->inputs);
    bool *behind = arena_alloc(&study->memory, drivers, sizeof *behind);
    if (!behind) {
        return TAILOPT_NO_MEMORY;
    }
    scores_mark_drivers(study->inputs, matters, behind);
    double least = INFINITY;
    for (size_t first = 0; first < study->count; first += study->piece) {
        const size_t count = smaller(study->piece, study->count - first);
        sample_draw_at(study->inputs, study->design, study->indices + first, count,
                       &(sample_block){.drivers = study->numbers}, study->scratch);
        for (size_t i = 0; i < count; i++) {
            const double surprise = surprise_of(study->numbers + i * drivers, behind, drivers);
            if (surprise < least) {
                least = surprise;
                *index = study->indices[first + i];
            }
        }
    }
    return TAILOPT_OK;
}

static tailopt_status describe_tail(tail_study *study, const driver_store *store,
                                    tailopt_drivers *found)
{
    bool *matters = arena_alloc(&study->memory, inputs_size(study->inputs), sizeof *matters);
    size_t shown = 0, index = study->indices[0];
    TRY(matters ? find_shares(study, store, matters, &shown) : TAILOPT_NO_MEMORY);
    if (shown == 0) {
        return TAILOPT_OK;
    }
    TRY(scores_from_table(study->inputs, store->coordinates[0])
            ? find_median_case(study, &index)
            : find_likeliest_case(study, matters, &index));
    sample_draw_at(study->inputs, study->design, &index, 1, &(sample_block){.xi = study->numbers},
                   study->scratch);
    for (size_t k = 0; k < shown; k++) {
        store->inputs[k] = study->numbers[store->coordinates[k]];
    }
    found->count = shown;
    found->value = study->losses->values[index];
    return TAILOPT_OK;
}

/* ---- The interface ---- */

void drivers_allocate(const random_inputs *inputs, arena *memory, driver_store *store)
{
    store->room = smaller(inputs_size(inputs), MOST_DRIVERS_SHOWN);
    store->coordinates = arena_alloc(memory, store->room, sizeof *store->coordinates);
    store->shares = arena_doubles(memory, store->room);
    store->inputs = arena_doubles(memory, store->room);
}

static void point_into(const driver_store *store, tailopt_drivers *found)
{
    found->coordinates = store->coordinates;
    found->shares = store->shares;
    found->inputs = store->inputs;
}

tailopt_status drivers_find(const random_inputs *inputs, const sample_design *design,
                            const loss_sample *losses, double edge, const driver_store *store,
                            tailopt_drivers *found)
{
    point_into(store, found);
    found->count = 0;
    found->value = NAN;
    if (store->room == 0) {
        return TAILOPT_OK;
    }
    tail_study study = {.inputs = inputs, .design = design, .losses = losses};
    tailopt_status status = start_study(&study, edge);
    if (status == TAILOPT_OK && study.count > 0) {
        status = describe_tail(&study, store, found);
    }
    arena_release(&study.memory);
    return status;
}

void drivers_transfer(const driver_store *store, tailopt_drivers *found, archive *state)
{
    const size_t coordinates = store->room < MOST_DRIVERS_SHOWN ? store->room : MAX_RANDOM;
    point_into(store, found);
    archive_count(state, &found->count, store->room);
    for (size_t k = 0; k < found->count; k++) {
        archive_count(state, &store->coordinates[k], coordinates - 1);
    }
    archive_doubles(state, store->shares, found->count);
    archive_doubles(state, store->inputs, found->count);
    archive_double(state, &found->value);
    archive_flag(state, &found->fails);
}
