/* `constraints`: linear ones, balls, and limits on models. */
#include <math.h>
#include <string.h>

#include "server/spec/draft.h"

enum { LINEAR, BALL, MODEL };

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

static void read_ball(const constraint *ball, draft *problem)
{
    const node *at = ball->at;
    check_fields(at, "name type center|centre radius");
    node_fill(at, "center|centre", json_integer(0));
    const bool has_center = read_over_x(node_member(at, "center|centre"), problem, ball->vector);
    double radius;
    if (read_number(node_required(at, "radius", POSITIVE.wording), &POSITIVE, &radius) &&
        has_center) {
        tailopt_error error;
        node_accepts(
            at, tailopt_add_ball(problem->spec->problem, ball->name, ball->vector, radius, &error),
            &error);
    }
}

static void read_limit(const constraint *limit, draft *problem)
{
    const node *at = limit->at;
    check_fields(at, "name type model risk min max equals");
    const bool is_random = node_has(at, "risk");
    tailopt_model *model =
        read_model(node_required(at, "model", "an object with a type"), problem, !is_random);
    tailopt_risk risk;
    const bool has_risk = is_random && read_risk(node_member(at, "risk"), &risk);
    if (has_risk) {
        warn_of_risk(at->reader, problem, phrase_quoted(limit->name).text, &risk);
    }
    double min, max;
    if (!read_sides(at, &min, &max) || !model || has_risk != is_random) {
        tailopt_model_free(model);
        return;
    }
    tailopt_error error;
    node_accepts(at,
                 tailopt_add_limit(problem->spec->problem, limit->name, model,
                                   has_risk ? &risk : NULL, min, max, &error),
                 &error);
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
        }
    }
}
