/*
 * Recursive descent, loosest binding first:
 *
 *   expression = conjunction {"|" conjunction}       unary   = {"-" | "+"} power
 *   conjunction = comparison {"&" comparison}        power   = postfix ["^" unary]
 *   comparison = sum {("<" | "==" | ...) sum}        postfix = primary {"[" ... "]" | ".T" | "'"}
 *   sum = term {("+" | "-") term}                    primary = number | name | call | list | (...)
 *   term = unary {("*" | "/" | "@") unary}
 */
#include "core/models/expression/parser.h"

#include <math.h>
#include <string.h>

#include "core/models/expression/functions.h"
#include "core/models/expression/indexing.h"
#include "core/models/expression/labels.h"
#include "core/models/expression/slips.h"

typedef struct {
    graph *g;
    const name_table *names;
    token next;
    size_t nesting;
} parser;

typedef struct {
    node **items;
    size_t count, capacity;
} node_list;

static node *parse_expression(parser *p);
static node *parse_unary(parser *p);

static token advance(parser *p)
{
    const token taken = p->next;
    p->next = token_read(taken.start + taken.length);
    return taken;
}

static bool sees(const parser *p, const char *sign)
{
    return strcmp(p->next.sign, sign) == 0;
}

static bool sees_any(const parser *p, const char *const *signs)
{
    while (*signs && !sees(p, *signs)) {
        signs++;
    }
    return *signs != NULL;
}

static bool takes(parser *p, const char *sign)
{
    const bool seen = sees(p, sign);
    if (seen) {
        advance(p);
    }
    return seen;
}

/* The graph, with its errors pointing at the token. */
static graph *at(parser *p, const token *place)
{
    p->g->place = place->start;
    return p->g;
}

static node *fail_expecting(parser *p, const char *expected)
{
    graph *g = at(p, &p->next);
    if (p->next.kind == TOKEN_END) {
        return graph_fail(g, "expected %s, but the formula ends", expected);
    }
    if ((unsigned char)*p->next.start < ' ') {
        return graph_fail(g, "expected %s, not a control character", expected);
    }
    const char *advice = "";
    if (p->next.kind == TOKEN_NAME || p->next.kind == TOKEN_NUMBER || sees(p, "(")) {
        advice = "; a product needs *";
    } else if (sees(p, "=")) {
        advice = "; give only the expression, and compare with ==";
    }
    return graph_fail(g, "expected %s, not '%.*s'%s", expected, token_quoted_length(&p->next),
                      p->next.start, advice);
}

static bool closes(parser *p, const char *bracket, const char *expected)
{
    if (p->g->status == TAILOPT_OK && !takes(p, bracket)) {
        fail_expecting(p, expected);
    }
    return p->g->status == TAILOPT_OK;
}

static bool append(parser *p, node_list *list, node *item)
{
    if (!item) {
        return false;
    }
    if (!list->items || list->count == list->capacity) {
        list->capacity = 2 * list->capacity + 4;
        node **grown = arena_alloc(&p->g->passing, list->capacity, sizeof(node *));
        if (!grown) {
            graph_no_memory(p->g);
            return false;
        }
        list->items =
            list->items ? memcpy(grown, list->items, list->count * sizeof(node *)) : grown;
    }
    list->items[list->count++] = item;
    return true;
}

static bool takes_axis_keyword(parser *p)
{
    const bool seen = token_spells(&p->next, "axis") &&
                      strcmp(token_read(p->next.start + p->next.length).sign, "=") == 0;
    if (seen) {
        advance(p);
        advance(p);
    }
    return seen;
}

static node *parse_call(parser *p, const token *name)
{
    function_call call = {.name = names_function(at(p, name), p->names, name)};
    node_list arguments = {0};
    bool more = call.name && !sees(p, ")");
    while (more && !takes_axis_keyword(p)) {
        more = append(p, &arguments, parse_expression(p)) && takes(p, ",");
    }
    if (more) {
        call.axis = parse_expression(p);
    }
    if (!closes(p, ")", more ? "')'" : "an operator, ',' or ')'")) {
        return NULL;
    }
    call.arguments = arguments.items;
    call.count = arguments.count;
    return graph_call(at(p, name), &call);
}

static node *parse_list(parser *p, const token *bracket)
{
    node_list list = {0};
    while (append(p, &list, parse_expression(p)) && takes(p, ",") && !sees(p, "]")) {
    }
    return closes(p, "]", "an operator, ',' or ']'")
               ? graph_literal(at(p, bracket), list.items, list.count)
               : NULL;
}

static node *parse_primary(parser *p)
{
    const token first = p->next;
    if (token_read_operand(first.start).kind == TOKEN_LABEL) {
        return graph_fail(at(p, &first), "a label stands only as an index, alone or in a list of "
                                         "labels, as in w[\"A\"] or w[[\"A\", \"B\"]]");
    }
    if (first.kind == TOKEN_NUMBER) {
        advance(p);
        return isfinite(first.number) ? graph_number(p->g, first.number)
                                      : graph_fail(at(p, &first), "this number is too large");
    }
    if (first.kind == TOKEN_NAME) {
        advance(p);
        return takes(p, "(") ? parse_call(p, &first) : names_value(at(p, &first), p->names, &first);
    }
    if (takes(p, "(")) {
        node *inside = parse_expression(p);
        return closes(p, ")", "an operator or ')'") ? inside : NULL;
    }
    return takes(p, "[") ? parse_list(p, &first) : fail_expecting(p, "a number, a name or '('");
}

static node *parse_slice_part(parser *p)
{
    static const char *const ends[] = {":", ",", "]", NULL};
    return p->g->status != TAILOPT_OK || sees_any(p, ends) ? NULL : parse_expression(p);
}

static bool opens_label(const char *text)
{
    return token_read_operand(text).kind == TOKEN_LABEL;
}

static node *parse_label(parser *p, axis_labels *labels)
{
    if (!opens_label(p->next.start)) {
        return fail_expecting(p, "a label in quotation marks");
    }
    p->next = token_read_operand(p->next.start);
    const token quoted = advance(p);
    return quoted.label ? labels_find(at(p, &quoted), labels, &quoted)
                        : graph_fail(at(p, &quoted), "this label has no closing quotation mark");
}

/* The places of one label, or of a list of them. */
static node *parse_labels(parser *p, axis_labels *labels)
{
    if (!takes(p, "[")) {
        node *place = parse_label(p, labels);
        return sees(p, ":")
                   ? graph_fail(at(p, &p->next),
                                "a slice takes positions; list the labels, as in w[[\"A\", \"B\"]]")
                   : place;
    }
    node_list list = {0};
    while (append(p, &list, parse_label(p, labels)) && takes(p, ",") && !sees(p, "]")) {
    }
    return closes(p, "]", "',' or ']'") ? graph_literal(p->g, list.items, list.count) : NULL;
}

static subscript parse_subscript(parser *p, axis_labels *labels)
{
    if (opens_label(p->next.start + sees(p, "["))) {
        return (subscript){.index = parse_labels(p, labels), .by_label = true};
    }
    node *first = sees(p, ":") ? NULL : parse_expression(p);
    if (!takes(p, ":")) {
        return (subscript){.index = first};
    }
    subscript slice = {.start = first, .stop = parse_slice_part(p)};
    if (takes(p, ":")) {
        slice.step = parse_slice_part(p);
    }
    return slice;
}

static node *parse_index(parser *p, node *indexed)
{
    const token first = p->next;
    subscript subscripts[2] = {parse_subscript(
        p, indexed->shape.rank == 2 ? indexed->labels.rows : indexed->labels.columns)};
    size_t count = 1;
    if (p->g->status == TAILOPT_OK && takes(p, ",")) {
        subscripts[count++] = parse_subscript(p, indexed->labels.columns);
    }
    return closes(p, "]", "an operator or ']'")
               ? graph_index(at(p, &first), indexed, subscripts, count)
               : NULL;
}

static node *parse_postfix(parser *p)
{
    static const char *const signs[] = {"[", "'", ".", NULL};
    node *value = parse_primary(p);
    while (value && sees_any(p, signs)) {
        const token sign = advance(p);
        if (sign.sign[0] == '[') {
            value = parse_index(p, value);
            continue;
        }
        if (sign.sign[0] == '.') {
            const token member = advance(p);
            if (!token_spells(&member, "T")) {
                return graph_fail(at(p, &sign), "only .T may follow a value; write sum(x) for "
                                                "x.sum(), and x[0] for an entry");
            }
        }
        value = labelled_transpose(at(p, &sign), value);
    }
    return value;
}

static node *parse_power(parser *p)
{
    node *base = parse_postfix(p);
    if (!base || !sees(p, "^")) {
        return base;
    }
    const token sign = advance(p);
    node *operands[] = {base, parse_unary(p)};
    const value_labels labels = labels_pair(at(p, &sign), operands, 2);
    return labels_attach(graph_power(p->g, operands[0], operands[1]), labels);
}

/* Every cycle of the grammar passes through here, so this bounds the stack. */
static node *parse_unary(parser *p)
{
    const token first = p->next;
    if (p->nesting > FORMULA_MAX_NESTING) {
        return graph_fail(at(p, &first), "the formula is nested over %d deep", FORMULA_MAX_NESTING);
    }
    bool negated = false;
    while (sees(p, "-") || sees(p, "+")) {
        negated ^= advance(p).sign[0] == '-';
    }
    p->nesting++;
    node *value = parse_power(p);
    p->nesting--;
    return negated && value ? labels_attach(graph_unary(at(p, &first), "-", value), value->labels)
                            : value;
}

static node *parse_chain(parser *p, const char *const *signs, node *(*parse_operand)(parser *))
{
    node *left = parse_operand(p);
    while (left && sees_any(p, signs)) {
        const token sign = advance(p);
        node *right = parse_operand(p);
        left = sign.sign[0] == '@' ? labelled_matrix_product(at(p, &sign), left, right)
                                   : labelled_binary(at(p, &sign), sign.sign, left, right);
    }
    return left;
}

static node *parse_term(parser *p)
{
    return parse_chain(p, (const char *const[]){"*", "/", "@", NULL}, parse_unary);
}

static node *parse_sum(parser *p)
{
    return parse_chain(p, (const char *const[]){"+", "-", NULL}, parse_term);
}

/* a < b < c means a < b and b < c. */
static node *parse_comparison(parser *p)
{
    static const char *const signs[] = {"<", "<=", ">", ">=", "==", "!=", NULL};
    node *left = parse_sum(p), *all = left;
    for (bool first = true; all && sees_any(p, signs); first = false) {
        const token sign = advance(p);
        node *right = parse_sum(p);
        node *holds = labelled_binary(at(p, &sign), sign.sign, left, right);
        all = first ? holds : labelled_binary(p->g, "&", all, holds);
        left = right;
    }
    return all;
}

static node *parse_conjunction(parser *p)
{
    return parse_chain(p, (const char *const[]){"&", NULL}, parse_comparison);
}

static node *parse_expression(parser *p)
{
    return parse_chain(p, (const char *const[]){"|", NULL}, parse_conjunction);
}

static void conclude(graph *g, node *value)
{
    const formula_scope *scope = g->scope;
    const axis_labels *labels = value->shape.rank == 1 ? value->labels.columns : NULL;
    if (scope->form == FORMULA_VECTOR || (scope->form == FORMULA_ENTRY && !labels)) {
        labels_all_have_order(g, &value, 1, "the formula's result");
    }
    if (scope->findings && labels && scope->entry < labels->count) {
        scope->findings->entry_label = labels->names[scope->entry];
        scope->findings->is_unordered = labels->kind == LABELS_UNORDERED;
    }
    slips_conclude(g, value);
}

node *parse_formula(graph *g, const name_table *names)
{
    if (strnlen(g->formula, FORMULA_MAX_LENGTH + 1) > FORMULA_MAX_LENGTH) {
        return graph_fail(g, "the formula is over %d bytes long; move its numbers into constants",
                          FORMULA_MAX_LENGTH);
    }
    parser p = {.g = g, .names = names, .next = token_read(g->formula)};
    node *value = parse_expression(&p);
    if (value && p.next.kind != TOKEN_END) {
        return fail_expecting(&p, "an operator");
    }
    g->place = NULL;
    if (value) {
        conclude(g, value);
    }
    return g->status == TAILOPT_OK ? value : NULL;
}
