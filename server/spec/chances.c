/* Limits on probabilities: `failure_probability`, `reliability_index`, and the sides of a limit
 * under the measure `probability`. */
#include <math.h>

#include "core/sampling/sampling.h"
#include "server/spec/draft.h"
#include "server/spec/result.h"

static const number_range FAILURE = {1e-12, 0.5, "a number from 1e-12 to 0.5"};
static const number_range INDEX = {0, 7, "a number from 0 to 7"};
static const number_range FRACTION = {0, 1, "a probability, from 0 to 1"};

/* As read_number, with advice on a number that is out of range. */
static bool read_advised(node at, const number_range *range, phrase (*advise)(double),
                         double *number)
{
    const double given = json_number_value(at.value);
    if (json_is_number(at.value) && (given < range->least || given > range->most)) {
        node_fault(at, "%s is %s; it must be %s%s", node_name(at).text, node_shown(at).text,
                   range->wording, advise(given).text);
        return false;
    }
    return read_number(at, range, number);
}

static phrase advise_on_percentage(double given)
{
    phrase advice = {""};
    if (given >= 1 && given <= 100) {
        snprintf(advice.text, sizeof advice.text, ": for %.10g%%, write %.10g", given, given / 100);
    }
    return advice;
}

static phrase advise_on_failure(double given)
{
    phrase advice = {""};
    if (given == 0) {
        advice = (phrase){": no sample can show that something never fails, so give a small "
                          "chance, such as 1e-6"};
    } else if (given > FAILURE.most && given < 1) {
        snprintf(advice.text, sizeof advice.text,
                 ": if that is the reliability, give 1 - %.12g, which is %.6g", given, 1 - given);
    } else if (given > 50 && given < 100) {
        snprintf(advice.text, sizeof advice.text, ": for a reliability of %.12g%%, write %.6g",
                 given, 1 - given / 100);
    } else if (given >= 1 && given <= 50) {
        snprintf(advice.text, sizeof advice.text, "%.80s%s", advise_on_percentage(given).text,
                 given <= INDEX.most ? "; an index goes in reliability_index" : "");
    }
    return advice;
}

static phrase advise_on_index(double given)
{
    phrase advice = {""};
    if (given > 50 && given < 100) {
        snprintf(advice.text, sizeof advice.text,
                 ": for a reliability of %.12g%%, write \"failure_probability\": %.6g instead",
                 given, 1 - given / 100);
    } else if (given < 0 && -given <= INDEX.most) {
        snprintf(advice.text, sizeof advice.text, ": a safe design has a positive index, as %.10g",
                 -given);
    }
    return advice;
}

static bool read_failure_probability(node at, double *chance)
{
    return read_advised(at, &FAILURE, advise_on_failure, chance);
}

static bool read_reliability_index(node at, double *chance)
{
    double index;
    if (!read_advised(at, &INDEX, advise_on_index, &index)) {
        return false;
    }
    *chance = normal_cdf(-index);
    return true;
}

/* Faults the fields that do not go with `given`. */
static bool stands_alone(const node *at, node given)
{
    const size_t faults = at->reader->fault_count;
    if (node_has(at, "failure_probability") && node_has(at, "reliability_index")) {
        node_fault(node_member(at, "reliability_index"),
                   "failure_probability and reliability_index state the same limit; give one of "
                   "them");
    }
    if (node_has(at, "risk")) {
        node_fault(given,
                   "%s takes the place of risk; remove risk, or make two constraints to have both "
                   "limits",
                   node_name(given).text);
    }
    if (node_has(at, "equals")) {
        node_fault(node_member(at, "equals"),
                   "equals does not go with %s; give max, min or both, beyond which it fails",
                   node_name(given).text);
    }
    return at->reader->fault_count == faults;
}

bool read_chances(const node *at, size_t count, double *chances)
{
    const node given = node_member(at, CHANCE);
    bool (*const read)(node, double *) =
        node_has(at, "failure_probability") ? read_failure_probability : read_reliability_index;
    const bool is_alone = stands_alone(at, given);
    const bool is_list = json_is_array(given.value) && count != 1;
    if (is_list &&
        (count == 0 || !read_vector(given, count, "the formula's size", &ANY_NUMBER, chances))) {
        return false;
    }
    for (size_t i = 0; i == 0 || i < count; i++) {
        if (!read(is_list ? node_item(&given, i) : given, &chances[i])) {
            return false;
        }
    }
    return is_alone;
}

void refuse_chances(const node *at, const char *advice)
{
    for (node given = node_member(at, CHANCE); given.value; given = node_member(at, CHANCE)) {
        node_fault(given, "%s does not belong here; %s", node_name(given).text, advice);
        json_object_deln(at->value, given.key, given.key_length);
    }
}

bool check_probability_sides(const node *at)
{
    if (node_has(at, "equals") || (node_has(at, "min") && node_has(at, "max"))) {
        node_fault(node_member(at, "equals|min"),
                   "a limit on a probability takes either min or max; to keep the model itself "
                   "within a range, give failure_probability in place of risk");
        return false;
    }
    double side;
    return read_advised(node_member(at, "max|min"), &FRACTION, advise_on_percentage, &side);
}

double stated_chance(const json_t *constraint)
{
    const json_t *chance = json_object_get(constraint, "failure_probability");
    const json_t *index = json_object_get(constraint, "reliability_index");
    if (chance || index) {
        return chance ? json_number_value(chance) : normal_cdf(-json_number_value(index));
    }
    /* Only the measure `probability` has a threshold. */
    if (!json_object_get(json_object_get(constraint, "risk"), "threshold")) {
        return NAN;
    }
    const json_t *max = json_object_get(constraint, "max");
    return max ? json_number_value(max) : 1 - json_number_value(json_object_get(constraint, "min"));
}
