/* Blocks of independent continuous coordinates. */
#include <math.h>
#include <string.h>

#include "server/spec/draft.h"

enum { MOST_PARAMETERS = 3, MOST_FORMS = 2 };

#define NEEDED NAN
#define LOCATION "location|loc"

typedef struct {
    const char *spellings;
    const number_range *range;
    double fallback;
} parameter;

/* One way to state a family's parameters. */
typedef struct {
    parameter parameters[MOST_PARAMETERS];
    void (*convert)(double *parameters); /* to the library's; NULL if they are the same */
} form;

static void from_moments(double *p)
{
    const double variance = log1p(p[1] / p[0] * (p[1] / p[0]));
    p[0] = log(p[0]) - variance / 2;
    p[1] = sqrt(variance);
}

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
                                                  {"std|sigma|sd", &NOT_NEGATIVE, NEEDED}}}}},
    [TAILOPT_UNIFORM] = {.bounded = true,
                         .forms = {{.parameters = {{LOWER, &ANY_NUMBER, 0},
                                                   {UPPER, &ANY_NUMBER, NEEDED}}}}},
    [TAILOPT_LOGNORMAL] =
        {.forms = {{.parameters = {{"mu", &ANY_NUMBER, 0}, {"sigma", &NOT_NEGATIVE, NEEDED}}},
                   {{{"mean", &POSITIVE, NEEDED}, {"std|sd", &NOT_NEGATIVE, NEEDED}},
                    from_moments}}},
    [TAILOPT_TRIANGULAR] = {.bounded = true,
                            .forms = {{.parameters = {{LOWER, &ANY_NUMBER, NEEDED},
                                                      {"mode", &ANY_NUMBER, NEEDED},
                                                      {UPPER, &ANY_NUMBER, NEEDED}}}}},
    [TAILOPT_BETA] = {.forms = {{.parameters = {{"alpha|a", &POSITIVE, NEEDED},
                                                {"beta|b", &POSITIVE, NEEDED}}}}},
    [TAILOPT_GAMMA] =
        {.forms = {{.parameters = {{"shape", &POSITIVE, NEEDED}, {"scale", &POSITIVE, 1}}},
                   {{{"shape", &POSITIVE, NEEDED}, {"rate", &POSITIVE, NEEDED}}, invert_second}}},
    [TAILOPT_EXPONENTIAL] = {.forms = {{.parameters = {{"rate|lambda", &POSITIVE, 1}}},
                                       {{{"mean|scale", &POSITIVE, NEEDED}}, invert_first}}},
    [TAILOPT_WEIBULL] = {.forms = {{.parameters = {{"shape", &POSITIVE, NEEDED},
                                                   {"scale", &POSITIVE, 1}}}}},
    [TAILOPT_GUMBEL] = {.forms = {{.parameters = {{LOCATION, &ANY_NUMBER, 0},
                                                  {"scale", &POSITIVE, 1}}}}},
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

static bool has_parameter(const form *way, const char *spellings)
{
    for (size_t k = 0; k < parameter_count(way); k++) {
        if (strcmp(way->parameters[k].spellings, spellings) == 0) {
            return true;
        }
    }
    return false;
}

/* The form of which most is given. Faults unknown fields, and those of the other forms. */
static const form *choose_form(const node *at, tailopt_family family)
{
    const form *forms = families[family].forms;
    const form *chosen = forms;
    for (const form *way = forms + 1; way < forms + MOST_FORMS; way++) {
        chosen = count_given(at, way) > count_given(at, chosen) ? way : chosen;
    }
    char known[256] = "name size labels distribution";
    for (const form *way = forms; way < forms + MOST_FORMS; way++) {
        for (size_t k = 0; k < parameter_count(way); k++) {
            const char *spellings = way->parameters[k].spellings;
            const size_t used = strlen(known);
            if (way == forms || !has_parameter(forms, spellings)) {
                snprintf(known + used, sizeof known - used, " %s", spellings);
            }
            const node stray = node_member(at, spellings);
            if (stray.value && !has_parameter(chosen, spellings)) {
                const parameter *own = chosen->parameters;
                const bool is_pair = parameter_count(chosen) > 1;
                node_fault(stray,
                           "%s is of another way to state this distribution than %s%s%s; "
                           "give one of the two",
                           node_name(stray).text, node_name(node_member(at, own[0].spellings)).text,
                           is_pair ? " and " : "",
                           is_pair ? node_name(node_member(at, own[1].spellings)).text : "");
            }
        }
    }
    const size_t used = strlen(known);
    snprintf(known + used, sizeof known - used, "%s",
             families[family].bounded ? "" : " " LOWER " " UPPER);
    check_fields(at, known);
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
                    "it and do not stretch it. Scale it in the model.",
                    node_shown(node_member(at, "name")).text);
    }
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
        if (way->convert) {
            way->convert(marginals[i].parameters);
        }
    }
    warn_of_scaled_beta(at, marginals);
    drawn->marginals = marginals;
    return size;
}
