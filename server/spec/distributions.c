/* Blocks of independent continuous coordinates. */
#include <math.h>
#include <string.h>

#include "server/spec/draft.h"

enum { MOST_PARAMETERS = 3, MOST_FORMS = 4 };

#define NEEDED NAN
#define LOCATION "location|loc"
#define CV "cv|coefficient_of_variation"

/* From here on, a coefficient of variation is more likely a percentage. */
static const double SUSPECT_CV = 2;

typedef struct {
    const char *spellings;
    const number_range *range;
    double fallback;
} parameter;

/* One way to state a family's parameters. */
typedef struct {
    parameter parameters[MOST_PARAMETERS];
    void (*convert)(double *parameters); /* to the library's; NULL if they are the same */
    enum { OWN_PARAMETERS, MEAN_AND_STD, MEAN_AND_CV } kind;
} form;

#define BY_CV(mean, range)                                                                         \
    {                                                                                              \
        .parameters = {{mean, range, NEEDED}, {CV, &NOT_NEGATIVE, NEEDED}}, .kind = MEAN_AND_CV    \
    }
#define BY_STD(range)                                                                              \
    {                                                                                              \
        .parameters = {{"mean", range, NEEDED}, {"std|sd", &NOT_NEGATIVE, NEEDED}},                \
        .kind = MEAN_AND_STD                                                                       \
    }
#define BY_MOMENTS(range) BY_STD(range), BY_CV("mean", range)

static void invert_first(double *p)
{
    p[0] = 1 / p[0];
}

static void invert_second(double *p)
{
    p[1] = 1 / p[1];
}

static const struct {
    bool bounded; /* lower and upper are its parameters, and do not truncate it */
    form forms[MOST_FORMS];
} families[] = {
    [TAILOPT_NORMAL] = {.forms = {{.parameters = {{"mean|mu", &ANY_NUMBER, 0},
                                                  {"std|sigma|sd", &NOT_NEGATIVE, NEEDED}}},
                                  BY_CV("mean|mu", &ANY_NUMBER)}},
    [TAILOPT_UNIFORM] = {.bounded = true,
                         .forms = {{.parameters = {{LOWER, &ANY_NUMBER, 0},
                                                   {UPPER, &ANY_NUMBER, NEEDED}}},
                                   BY_MOMENTS(&ANY_NUMBER)}},
    [TAILOPT_LOGNORMAL] = {.forms = {{.parameters = {{"mu", &ANY_NUMBER, 0},
                                                     {"sigma", &NOT_NEGATIVE, NEEDED}}},
                                     BY_MOMENTS(&POSITIVE)}},
    [TAILOPT_TRIANGULAR] = {.bounded = true,
                            .forms = {{.parameters = {{LOWER, &ANY_NUMBER, NEEDED},
                                                      {"mode", &ANY_NUMBER, NEEDED},
                                                      {UPPER, &ANY_NUMBER, NEEDED}}}}},
    [TAILOPT_BETA] = {.forms = {{.parameters = {{"alpha|a", &POSITIVE, NEEDED},
                                                {"beta|b", &POSITIVE, NEEDED}}},
                                BY_MOMENTS(&ANY_NUMBER)}},
    [TAILOPT_GAMMA] =
        {.forms = {{.parameters = {{"shape", &POSITIVE, NEEDED}, {"scale", &POSITIVE, 1}}},
                   {.parameters = {{"shape", &POSITIVE, NEEDED}, {"rate", &POSITIVE, NEEDED}},
                    .convert = invert_second},
                   BY_MOMENTS(&POSITIVE)}},
    [TAILOPT_EXPONENTIAL] = {.forms = {{.parameters = {{"rate|lambda", &POSITIVE, 1}}},
                                       {.parameters = {{"mean|scale", &POSITIVE, NEEDED}},
                                        .convert = invert_first}}},
    [TAILOPT_WEIBULL] = {.forms = {{.parameters = {{"shape", &POSITIVE, NEEDED},
                                                   {"scale", &POSITIVE, 1}}},
                                   BY_MOMENTS(&POSITIVE)}},
    [TAILOPT_GUMBEL] = {.forms = {{.parameters = {{LOCATION, &ANY_NUMBER, 0},
                                                  {"scale", &POSITIVE, 1}}},
                                  BY_MOMENTS(&ANY_NUMBER)}},
    [TAILOPT_STUDENT_T] = {.forms = {{.parameters = {{"df|dof|nu", &POSITIVE, NEEDED},
                                                     {LOCATION "|mean", &ANY_NUMBER, 0},
                                                     {"scale", &POSITIVE, 1}}}}},
};

static size_t parameter_count(const form *way)
{
    size_t count = 0;
    while (count < MOST_PARAMETERS && way->parameters[count].spellings) {
        count++;
    }
    return count;
}

static size_t count_given(const node *at, const form *way)
{
    size_t given = 0;
    for (size_t k = 0; k < parameter_count(way); k++) {
        given += node_has(at, way->parameters[k].spellings);
    }
    return given;
}

/* Whether any of `count` forms has it. */
static bool has_parameter(const form *ways, size_t count, const char *spellings)
{
    for (const form *way = ways; way < ways + count; way++) {
        for (size_t k = 0; k < parameter_count(way); k++) {
            if (strcmp(way->parameters[k].spellings, spellings) == 0) {
                return true;
            }
        }
    }
    return false;
}

/* Engineers write COV for the coefficient of variation. Reading goes on as if it were cv. */
static void refuse_cov(const node *at)
{
    const node cov = node_member(at, "cov|COV|CoV");
    if (!cov.value) {
        return;
    }
    node_fault(cov,
               "cov means covariance here, which only multivariate_normal takes; write \"cv\" for "
               "a coefficient of variation, or \"std\"");
    if (node_has(at, "mean|mu") && !node_has(at, "std|sigma|sd")) {
        node_fill(at, CV, json_incref(cov.value));
    }
    json_object_deln(at->value, cov.key, cov.key_length);
}

static void refuse_stray(const node *at, node stray, const form *chosen)
{
    const parameter *own = chosen->parameters;
    const bool is_pair = parameter_count(chosen) > 1;
    node_fault(stray,
               "%s is of another way to state this distribution than %s%s%s; "
               "give one of the two",
               node_name(stray).text, node_name(node_member(at, own[0].spellings)).text,
               is_pair ? " and " : "",
               is_pair ? node_name(node_member(at, own[1].spellings)).text : "");
}

/* Faults unknown fields, and those of the other forms. */
static void check_form(const node *at, tailopt_family family, const form *chosen)
{
    const form *forms = families[family].forms;
    char known[256] = "name size labels distribution";
    size_t used = strlen(known);
    for (size_t i = 0; i < MOST_FORMS; i++) {
        for (size_t k = 0; k < parameter_count(&forms[i]); k++) {
            const char *spellings = forms[i].parameters[k].spellings;
            if (has_parameter(forms, i, spellings)) {
                continue;
            }
            used += snprintf(known + used, sizeof known - used, " %s", spellings);
            if (node_has(at, spellings) && !has_parameter(chosen, 1, spellings)) {
                refuse_stray(at, node_member(at, spellings), chosen);
            }
        }
    }
    snprintf(known + used, sizeof known - used, "%s",
             families[family].bounded ? "" : " " LOWER " " UPPER);
    check_fields(at, known);
}

/* The form of which most is given. */
static const form *choose_form(const node *at, tailopt_family family)
{
    const form *forms = families[family].forms;
    if (has_parameter(forms, MOST_FORMS, CV)) {
        refuse_cov(at);
    }
    const form *chosen = forms;
    for (const form *way = forms + 1; way < forms + MOST_FORMS; way++) {
        chosen = count_given(at, way) > count_given(at, chosen) ? way : chosen;
    }
    check_form(at, family, chosen);
    return chosen;
}

/* Fills values[k * size + i] with parameter k of coordinate i. */
static bool read_parameters(const node *at, const form *way, size_t size, double *values)
{
    bool good = true;
    for (size_t k = 0; k < parameter_count(way); k++) {
        const parameter *wanted = &way->parameters[k];
        if (!isnan(wanted->fallback)) {
            node_fill(at, wanted->spellings, json_integer((json_int_t)wanted->fallback));
        }
        good &= read_vector(node_required(at, wanted->spellings, wanted->range->wording), size,
                            "the block's size", wanted->range, values + k * size);
    }
    return good;
}

static bool read_truncation(const node *at, size_t size, double *lower, double *upper)
{
    const size_t faults = at->reader->fault_count;
    read_vector(node_member(at, LOWER), size, "the block's size", &BOUND, lower);
    read_vector(node_member(at, UPPER), size, "the block's size", &BOUND, upper);
    return at->reader->fault_count == faults;
}

static void warn_of_scaled_beta(const node *at, const tailopt_distribution *first)
{
    if (first->family == TAILOPT_BETA && ((isfinite(first->lower) && first->lower < 0) ||
                                          (isfinite(first->upper) && first->upper > 1))) {
        reader_warn(at->reader,
                    "The beta distribution of %s lies between 0 and 1: lower and upper truncate "
                    "it and do not stretch it. Scale it in the model, or give its mean and std.",
                    node_shown(node_member(at, "name")).text);
    }
}

static void warn_of_percentage(const node *at, const double *cvs, size_t size)
{
    double largest = 0;
    for (size_t i = 0; i < size; i++) {
        largest = fmax(largest, cvs[i]);
    }
    if (largest >= SUSPECT_CV) {
        reader_warn(at->reader,
                    "The cv of %s is %.10g, so its standard deviation is that many times its mean. "
                    "For %.10g%%, write %.10g.",
                    node_shown(node_member(at, "name")).text, largest, largest, largest / 100);
    }
}

/* Turns the parameters of coordinate `index` into the library's. False after a fault. */
static bool convert(const node *at, const form *way, size_t index, tailopt_distribution *made)
{
    if (way->convert) {
        way->convert(made->parameters);
    }
    if (way->kind == OWN_PARAMETERS) {
        return true;
    }
    const node mean = node_member(at, way->parameters[0].spellings);
    const node spread = node_member(at, way->parameters[1].spellings);
    const moments stated = {made->parameters[0], made->parameters[1], way->kind == MEAN_AND_CV,
                            json_is_array(mean.value) ? node_item(&mean, index) : mean,
                            json_is_array(spread.value) ? node_item(&spread, index) : spread};
    return fit_moments(&stated, made);
}

size_t read_marginals(const node *at, tailopt_family family, law *drawn)
{
    const form *way = choose_form(at, family);
    /* Without any parameter, these two are the standard ones. */
    if (count_given(at, way) == 0 && (family == TAILOPT_NORMAL || family == TAILOPT_UNIFORM)) {
        node_fill(at, way->parameters[1].spellings, json_integer(1));
    }
    const char *vectors[MOST_PARAMETERS + 4] = {"labels", LOWER, UPPER};
    for (size_t k = 0; k < MOST_PARAMETERS; k++) {
        vectors[3 + k] = way->parameters[k].spellings;
    }
    const size_t size = read_size(at, vectors, 1, MAX_RANDOM);
    if (!reader_reserve(at->reader, size, FOOTPRINT_COORDINATE)) {
        return 0;
    }
    arena *memory = &at->reader->memory;
    double *values = arena_doubles(memory, (MOST_PARAMETERS + 2) * size);
    tailopt_distribution *marginals = arena_alloc(memory, size, sizeof *marginals);
    if (size == 0 || !values || !marginals) {
        return 0;
    }
    double *lower = values + MOST_PARAMETERS * size;
    double *upper = lower + size;
    for (size_t i = 0; i < size; i++) {
        lower[i] = -INFINITY;
        upper[i] = INFINITY;
    }
    const bool has_parameters = read_parameters(at, way, size, values);
    if (!(families[family].bounded || read_truncation(at, size, lower, upper)) || !has_parameters) {
        return size;
    }
    for (size_t i = 0; i < size; i++) {
        marginals[i] = (tailopt_distribution){family,
                                              {values[i], values[size + i], values[2 * size + i]},
                                              isfinite(lower[i]) || isfinite(upper[i]),
                                              lower[i],
                                              upper[i]};
        if (!convert(at, way, i, &marginals[i])) {
            return size;
        }
    }
    if (way->kind == MEAN_AND_CV) {
        warn_of_percentage(at, values + size, size);
    }
    warn_of_scaled_beta(at, marginals);
    drawn->marginals = marginals;
    return size;
}
