/* `objective` and `risk`. */
#include <float.h>
#include <strings.h>

#include "core/risk/risk.h"
#include "server/spec/draft.h"

/* Both in the order of tailopt_measure. */
static const char measures[] =
    "expectation|mean cvar|expected_shortfall entropic evar mean_std mean_semideviation mixture "
    "quantile|value_at_risk probability std";
static const char *const measure_fields[] = {
    "",        " level smoothing", " aversion", " level",     " weight",
    " weight", " terms",           " level",    " threshold", ""};

static const number_range TAIL_LEVEL = {0, 1 - DBL_EPSILON / 2,
                                        "a number of at least 0 and below 1"};
static const number_range QUANTILE_LEVEL = {DBL_TRUE_MIN, 1 - DBL_EPSILON / 2,
                                            "a number above 0 and below 1"};

static void read_level(const node *at, const number_range *range, double *level)
{
    const node given = node_required(at, "level", range->wording);
    const double number = json_number_value(given.value);
    if (number > 1 && number < 100) {
        node_fault(given, "level is %s; it must be %s: for %g%%, write %.10g",
                   node_shown(given).text, range->wording, number, number / 100);
    } else {
        read_number(given, range, level);
    }
}

static void read_needed(const node *at, const char *key, const number_range *range, double *number)
{
    read_number(node_required(at, key, range->wording), range, number);
}

static void read_measure(const node *at, bool is_term, tailopt_risk *risk);

static void read_terms(node list, tailopt_risk *risk)
{
    if (!read_array(list, 1, MAX_MIXTURE_TERMS)) {
        return;
    }
    const size_t count = json_array_size(list.value);
    tailopt_risk *terms = arena_alloc(&list.reader->memory, count, sizeof *terms);
    for (size_t i = 0; terms && i < count; i++) {
        const node term = node_item(&list, i);
        if (read_object(term)) {
            read_measure(&term, true, &terms[i]);
            read_needed(&term, "share", &NOT_NEGATIVE, &terms[i].share);
        }
    }
    risk->terms = terms;
    risk->term_count = terms ? count : 0;
}

static void read_parameters(const node *at, tailopt_risk *risk)
{
    switch (risk->measure) {
    case TAILOPT_CVAR:
    case TAILOPT_EVAR:
        read_level(at, &TAIL_LEVEL, &risk->level);
        read_number(node_member(at, "smoothing"), &NOT_NEGATIVE, &risk->smoothing);
        break;
    case TAILOPT_ENTROPIC:
        read_needed(at, "aversion", &POSITIVE, &risk->aversion);
        break;
    case TAILOPT_MEAN_STD:
    case TAILOPT_MEAN_SEMIDEVIATION:
        read_needed(at, "weight", &NOT_NEGATIVE, &risk->weight);
        break;
    case TAILOPT_MIXTURE:
        read_terms(node_required(at, "terms", "an array of measures, each with a share"), risk);
        break;
    case TAILOPT_QUANTILE:
        read_level(at, &QUANTILE_LEVEL, &risk->level);
        break;
    case TAILOPT_PROBABILITY:
        node_fill(at, "threshold", json_integer(0));
        read_needed(at, "threshold", &ANY_NUMBER, &risk->threshold);
        break;
    default:
        break;
    }
}

static bool read_measure_name(const node *at, size_t *measure)
{
    const node given = node_member(at, "measure");
    if (json_is_string(given.value) && strcasecmp(json_string_value(given.value), "var") == 0) {
        node_fault(given,
                   "%s could be the value at risk or the variance; write \"quantile\" for the "
                   "first, or \"std\" for the root of the second",
                   node_shown(given).text);
        return false;
    }
    return read_kind(at, "measure", measures, measure);
}

static void read_measure(const node *at, bool is_term, tailopt_risk *risk)
{
    const bool has_chance = node_has(at, CHANCE);
    refuse_chances(at, "it goes on a constraint, beside max or min and in place of risk");
    size_t measure;
    if ((has_chance && !node_has(at, "measure")) || !read_measure_name(at, &measure)) {
        return;
    }
    risk->measure = (tailopt_measure)measure;
    char known[64];
    snprintf(known, sizeof known, "measure%s%s", measure_fields[measure], is_term ? " share" : "");
    check_fields(at, known);
    if (is_term && measure == TAILOPT_MIXTURE) {
        node_refuse(node_member(at, "measure"), "another measure, since mixtures do not nest");
    } else if (is_term && (measure == TAILOPT_QUANTILE || measure == TAILOPT_PROBABILITY)) {
        node_refuse(node_member(at, "measure"),
                    "a convex measure, such as cvar, to be a term of a mixture");
    } else if (is_term && measure == TAILOPT_STD) {
        node_refuse(node_member(at, "measure"),
                    "another measure, to be a term of a mixture: mean_std adds std to the mean");
    } else {
        read_parameters(at, risk);
    }
}

bool read_risk(node at, tailopt_risk *risk)
{
    const size_t faults = at.reader->fault_count;
    *risk = (tailopt_risk){0};
    if (!json_is_object(at.value)) {
        node_refuse(at, "an object, such as {\"measure\": \"cvar\", \"level\": 0.9}");
        return false;
    }
    read_measure(&at, false, risk);
    tailopt_error error;
    return at.reader->fault_count == faults && node_accepts(&at, risk_check(risk, &error), &error);
}

void read_objective(const node *root, draft *problem)
{
    const node at = node_required(root, "objective", "an object with a model");
    if (!read_object(at)) {
        return;
    }
    refuse_chances(&at, "it limits a constraint. To minimise the chance that the model is above "
                        "0, write \"risk\": {\"measure\": \"probability\", \"threshold\": 0}");
    check_fields(&at, "model risk sense");
    tailopt_model *model = NULL;
    read_models(node_required(&at, "model", "an object with a type"), problem,
                &(model_request){.name = "objective"}, &model);
    node_fill(&at, "risk", json_object());
    const node given = node_member(&at, "risk");
    if (json_object_size(given.value) == 0) {
        node_fill(&given, "measure", json_string("expectation"));
    }
    tailopt_risk risk;
    const bool has_risk = read_risk(given, &risk);
    const bool maximize = read_option(&at, "sense", "minimize|minimise maximize|maximise") == 1;
    if (has_risk) {
        warn_of_risk(root->reader, problem, "the objective", &risk);
    }
    if (maximize && problem->is_portfolio) {
        reader_warn(root->reader,
                    "The portfolio model is a loss, the return with its sign changed, "
                    "so \"maximize\" looks for the worst portfolio. Leave `sense` "
                    "out to find the best.");
    }
    if (model) {
        tailopt_error error;
        node_accepts(&at,
                     tailopt_set_objective(problem->spec->problem, model, has_risk ? &risk : NULL,
                                           maximize, &error),
                     &error);
    }
}
