/* `constraints`: linear ones, balls, and limits on models. */
#include <math.h>
#include <string.h>

#include "server/spec/draft.h"

enum { LINEAR, BALL, MODEL };

/* What a vector constraint may give for each entry. The first SIDES are its sides. */
static const char *const PER_ENTRY[] = {"min", "max", "equals", "failure_probability",
                                        "reliability_index"};
enum { SIDES = 3 };

static const char ONLY_ON_MODELS[] = "nothing in this constraint is random. Write it as a formula, "
                                     "with \"model\": {\"formula\": ...}";

typedef struct {
    const node *at;
    const char *name;
    double *vector; /* [variables.size], zeroed */
} constraint;

static bool read_sides(const node *at, double *min, double *max)
{
    const size_t faults = at->reader->fault_count;
    const node equals = node_member(at, "equals");
    *min = -INFINITY;
    *max = INFINITY;
    read_number(node_member(at, "min"), &ANY_NUMBER, min);
    read_number(node_member(at, "max"), &ANY_NUMBER, max);
    if (equals.value && node_has(at, "min|max")) {
        node_fault(equals, "equals is given with min or max; give either equals or those");
    } else if (read_number(equals, &ANY_NUMBER, min)) {
        *max = *min;
    } else if (!node_has(at, "min|max|equals")) {
        node_fault(*at, "the constraint has no limit; give min, max or equals");
    } else if (*min > *max) {
        node_fault(node_member(at, "min"), "min is %s; it must be at most max, which is %s",
                   phrase_number(*min).text, phrase_number(*max).text);
    }
    return at->reader->fault_count == faults;
}

/* Labels may be lacking only because the table that has them is faulty. */
static bool read_over_x(node at, const draft *problem, double *values)
{
    return problem->variables.known && (problem->random.known || !json_is_object(at.value)) &&
           read_joined_vector(at, &problem->variables, values);
}

static void read_linear(const constraint *row, draft *problem)
{
    const node *at = row->at;
    refuse_chances(at, ONLY_ON_MODELS);
    check_fields(at, "name type coefficients min max equals");
    const node given = node_required(
        at, "coefficients", "a number, an array over the variables, or an object by name or label");
    const bool has_coefficients = read_over_x(given, problem, row->vector);
    double min, max;
    if (read_sides(at, &min, &max) && has_coefficients) {
        tailopt_error error;
        node_accepts(
            at,
            tailopt_add_linear(problem->spec->problem, row->name, row->vector, min, max, &error),
            &error);
    }
}

static void read_ball(const constraint *region, draft *problem)
{
    const node *at = region->at;
    refuse_chances(at, ONLY_ON_MODELS);
    check_fields(at, "name type center|centre radius");
    node_fill(at, "center|centre", json_integer(0));
    const bool has_center = read_over_x(node_member(at, "center|centre"), problem, region->vector);
    double radius;
    if (read_number(node_required(at, "radius", POSITIVE.wording), &POSITIVE, &radius) &&
        has_center) {
        tailopt_error error;
        node_accepts(
            at,
            tailopt_add_ball(problem->spec->problem, region->name, region->vector, radius, &error),
            &error);
    }
}

/* One entry of a vector constraint, as a constraint of its own. */
static node entry_of(const node *at, const char *name, size_t index, const char *label)
{
    reader *in = at->reader;
    node entry = *at;
    entry.value = reader_keep(in, json_object());
    reader_check(in, json_object_update(entry.value, at->value));
    json_t *own_name =
        label ? json_sprintf("%s[%s]", name, label) : json_sprintf("%s[%zu]", name, index);
    reader_check(in, json_object_set_new(entry.value, "name", own_name));
    for (size_t i = 0; i < sizeof PER_ENTRY / sizeof *PER_ENTRY; i++) {
        json_t *own = json_array_get(json_object_get(at->value, PER_ENTRY[i]), index);
        if (own) {
            reader_check(in, json_object_set(entry.value, PER_ENTRY[i], own));
        }
    }
    return entry;
}

/* Makes arrays of the numbers that a vector constraint gives by label, in a copy of it. Its
 * entries keep their labels only if something goes by them. False after a fault. */
static bool arrange_entries(node *at, size_t count, entry_labels *entries)
{
    reader *in = at->reader;
    const size_t faults = in->fault_count;
    json_t *labels = reader_keep(in, json_object());
    for (size_t i = 0; i < count && entries->names[i]; i++) {
        reader_check(in,
                     json_object_set_new(labels, entries->names[i], json_integer((json_int_t)i)));
    }
    bool by_label = entries->is_unordered;
    json_t *stated = at->value;
    for (size_t i = 0; i < sizeof PER_ENTRY / sizeof *PER_ENTRY && count > 0; i++) {
        const node given = node_member(at, PER_ENTRY[i]);
        if (json_is_array(given.value) && entries->is_unordered) {
            node_refuse(
                given,
                "one number or an object by label, as the formula's entries have no one order");
        } else if (json_is_object(given.value) && json_object_size(labels) < count) {
            node_refuse(given, "one number or an array, as the formula's entries have no labels");
        } else if (json_is_object(given.value)) {
            at->value = at->value == stated ? reader_keep(in, json_copy(stated)) : at->value;
            arrange_member(at, PER_ENTRY[i], labels, NULL);
            by_label = true;
        }
    }
    if (!by_label) {
        *entries = (entry_labels){0};
    }
    return in->fault_count == faults;
}

/* A side of a vector constraint may have a number for each entry. */
static bool has_sides_for(const node *at, size_t count)
{
    double numbers[MAX_LIMITS];
    bool good = true;
    for (size_t i = 0; i < SIDES; i++) {
        const node side = node_member(at, PER_ENTRY[i]);
        good &= !(json_is_array(side.value) || json_is_object(side.value)) ||
                (count > 0 && read_vector(side, count, "the formula's size", &ANY_NUMBER, numbers));
    }
    return good;
}

/* How a limit treats chance: by a risk measure, by a failure probability, or not at all. */
typedef struct {
    bool has_risk, has_chances;
    tailopt_risk risk;
    double chances[MAX_LIMITS];
} treatment;

/* False after a fault. */
static bool read_treatment(const constraint *limit, const draft *problem, size_t count,
                           treatment *how)
{
    const node *at = limit->at;
    if (node_has(at, CHANCE)) {
        how->has_chances = read_chances(at, count, how->chances);
        return how->has_chances;
    }
    if (!node_has(at, "risk")) {
        return true;
    }
    how->has_risk = read_risk(node_member(at, "risk"), &how->risk);
    if (how->has_risk) {
        warn_of_risk(at->reader, problem, phrase_quoted(limit->name).text, &how->risk);
    }
    return how->has_risk;
}

static bool read_limit_sides(const node *at, const treatment *how, double *min, double *max)
{
    const bool is_probability = how->has_risk && how->risk.measure == TAILOPT_PROBABILITY;
    return read_sides(at, min, max) && (!is_probability || check_probability_sides(at));
}

/* Adds entry `index` of a constraint. Takes the model. */
static bool add_limit(const node *at, draft *problem, tailopt_model *model, const treatment *how,
                      size_t index)
{
    const char *name = json_string_value(node_member(at, "name").value);
    double min, max;
    if (!read_limit_sides(at, how, &min, &max)) {
        tailopt_model_free(model);
        return false;
    }
    reader_check(at->reader, json_array_append(problem->spec->constraints, at->value));
    tailopt_problem *target = problem->spec->problem;
    tailopt_error error;
    const tailopt_status status =
        how->has_chances
            ? tailopt_add_chance_limit(target, name, model, min, max, how->chances[index], &error)
            : tailopt_add_limit(target, name, model, how->has_risk ? &how->risk : NULL, min, max,
                                &error);
    return node_accepts(at, status, &error);
}

static void read_limit(const constraint *limit, draft *problem)
{
    const node *at = limit->at;
    check_fields(at, "name type model risk failure_probability reliability_index min max equals");
    tailopt_model *models[MAX_LIMITS];
    entry_labels entries = {0};
    const model_request wanted = {.name = limit->name,
                                  .is_limit = true,
                                  .deterministic = !node_has(at, "risk|" CHANCE),
                                  .entries = &entries};
    const size_t count =
        read_models(node_required(at, "model", "an object with a type"), problem, &wanted, models);
    node arranged = *at;
    bool going = arrange_entries(&arranged, count, &entries);
    at = &arranged;
    treatment how = {0};
    const bool has_treatment =
        going && read_treatment(&(constraint){at, limit->name, NULL}, problem, count, &how);
    going = going && (count == 1 || has_sides_for(at, count));
    if (going && (count == 0 || !has_treatment)) {
        /* Nothing can be added, but the sides may have faults of their own. */
        const node entry = entry_of(at, limit->name, 0, NULL);
        double min, max;
        read_limit_sides(&entry, &how, &min, &max);
        going = false;
    }
    const size_t first = json_array_size(problem->spec->constraints);
    for (size_t i = 0; i < count; i++) {
        const node entry =
            count > 1 || entries.names[0] ? entry_of(at, limit->name, i, entries.names[i]) : *at;
        if (going) {
            going = add_limit(&entry, problem, models[i], &how, i);
        } else {
            tailopt_model_free(models[i]);
        }
    }
    warn_of_chances(at->reader, problem, phrase_quoted(limit->name).text, first);
}

static void infer_type(const node *at)
{
    static const char *const signs[][2] = {
        {"coefficients", "linear"}, {"radius", "ball"}, {"model", "model"}};
    for (size_t i = 0; i < sizeof signs / sizeof *signs; i++) {
        if (node_has(at, signs[i][0])) {
            node_fill(at, "type", json_string(signs[i][1]));
        }
    }
}

/* Counts the constraint, and faults the first one of its type that is too many. */
static bool has_room(const node *at, size_t type, size_t *counts)
{
    static const size_t most[] = {MAX_LINEAR, MAX_BALLS, MAX_LIMITS};
    if (++counts[type] == most[type] + 1) {
        node_fault(*at, "this is constraint %zu of type %s; at most %zu are allowed", counts[type],
                   node_shown(node_member(at, "type")).text, most[type]);
    }
    return counts[type] <= most[type];
}

void read_constraints(const node *root, draft *problem)
{
    static void (*const readers[])(const constraint *, draft *) = {read_linear, read_ball,
                                                                   read_limit};
    node_fill(root, "constraints", json_array());
    const node list = node_member(root, "constraints");
    const size_t count = json_array_size(list.value);
    const size_t n = problem->variables.size;
    double *vector = arena_doubles(&root->reader->memory, n);
    if (!read_array(list, 0, MAX_LINEAR + MAX_BALLS + MAX_LIMITS) || !vector) {
        return;
    }
    if (count * n > MAX_COEFFICIENTS) {
        node_fault(list,
                   "there are %zu constraints on %zu variables; the product may be at most %d",
                   count, n, MAX_COEFFICIENTS);
        return;
    }
    if (!reader_reserve(root->reader, count * (n + count), FOOTPRINT_COEFFICIENT)) {
        return;
    }
    size_t counts[MODEL + 1] = {0};
    for (size_t i = 0; i < count; i++) {
        const node at = node_item(&list, i);
        if (!read_object(at)) {
            continue;
        }
        constraint read = {&at, "", memset(vector, 0, n * sizeof *vector)};
        node_fill(&at, "name", json_sprintf("constraint %zu", i));
        read_text(node_member(&at, "name"), MAX_NAME, &read.name);
        infer_type(&at);
        size_t type;
        if (read_kind(&at, "type", "linear ball model", &type) && has_room(&at, type, counts)) {
            readers[type](&read, problem);
            if (type != MODEL) {
                reader_check(at.reader, json_array_append(problem->spec->constraints, at.value));
            }
        }
    }
}
