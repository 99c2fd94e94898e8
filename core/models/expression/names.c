#include "core/models/expression/names.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/spelling.h"
#include "core/models/expression/functions.h"
#include "core/models/expression/labels.h"

enum { LONGEST_QUOTE = 64 };

typedef struct named_value {
    const tailopt_symbol *symbol;
    node *value; /* made at its first use */
} named_value;

/* A symbol of the same name hides one of these. */
static const struct {
    const char *name;
    double value;
} BUILT_IN[] = {{"pi", M_PI}, {"π", M_PI}, {"e", M_E}, {"inf", INFINITY}};

int token_quoted_length(const token *quoted)
{
    size_t length = quoted->length < LONGEST_QUOTE ? quoted->length : LONGEST_QUOTE;
    while (length > 0 && (quoted->start[length] & 0xC0) == 0x80) {
        length--;
    }
    return (int)length;
}

bool token_spells(const token *name, const char *text)
{
    return strncmp(name->start, text, name->length) == 0 && text[name->length] == '\0';
}

static int compare_values(const void *a, const void *b)
{
    return strcmp(((const named_value *)a)->symbol->name, ((const named_value *)b)->symbol->name);
}

static int compare_with_token(const void *key, const void *value)
{
    const token *name = key;
    const char *text = ((const named_value *)value)->symbol->name;
    const int order = strncmp(name->start, text, name->length);
    return order != 0 ? order : -(text[name->length] != '\0');
}

static bool is_sound(const tailopt_symbol *symbol, size_t n, size_t d)
{
    if (!symbol->name || symbol->size == 0) {
        return false;
    }
    if (symbol->kind == TAILOPT_CONSTANT) {
        return symbol->values &&
               symbol->size <= UINT32_MAX / (symbol->columns ? symbol->columns : 1);
    }
    const size_t extent = symbol->kind == TAILOPT_RANDOM ? d : n;
    return symbol->size <= extent && symbol->offset <= extent - symbol->size;
}

tailopt_status names_index(graph *g, size_t n, size_t d, const tailopt_symbol *symbols,
                           size_t count, name_table *names)
{
    *names = (name_table){arena_alloc(&g->passing, count, sizeof(named_value)), count};
    if (!names->values) {
        return FAIL_NO_MEMORY(g->error);
    }
    for (size_t k = 0; k < count; k++) {
        if (!is_sound(&symbols[k], n, d)) {
            return FAIL(g->error, TAILOPT_INVALID, "symbols",
                        "symbol %zu needs a name, a size, and either values or a place in x or xi",
                        k);
        }
        names->values[k].symbol = &symbols[k];
    }
    qsort(names->values, count, sizeof(named_value), compare_values);
    for (size_t k = 1; k < count; k++) {
        if (compare_values(&names->values[k - 1], &names->values[k]) == 0) {
            return FAIL(g->error, TAILOPT_INVALID, "symbols", "the name '%s' is given twice",
                        names->values[k].symbol->name);
        }
    }
    return TAILOPT_OK;
}

static named_value *find_value(const name_table *names, const token *name)
{
    return bsearch(name, names->values, names->count, sizeof(named_value), compare_with_token);
}

static const char *find_function(const token *name)
{
    size_t k = 0;
    while (function_name(k) && !token_spells(name, function_name(k))) {
        k++;
    }
    return function_name(k);
}

/* Lists the names while they are few and short enough to help. */
static node *fail_with_known_names(graph *g, const name_table *names, const token *name)
{
    char known[256] = "";
    size_t used = 0;
    for (size_t k = 0; k < names->count; k++) {
        const char *text = names->values[k].symbol->name;
        if (used + strlen(text) + sizeof ", , ..." > sizeof known) {
            stpcpy(known + used, k > 0 ? ", ..." : "...");
            break;
        }
        used = (size_t)(stpcpy(stpcpy(known + used, k > 0 ? ", " : ""), text) - known);
    }
    return graph_fail(g, "unknown name '%.*s'; the names are: %s", token_quoted_length(name),
                      name->start, names->count > 0 ? known : "none");
}

static bool is_label(const graph *g, const token *name)
{
    const formula_scope *scope = g->scope;
    for (size_t k = 0; scope->labels && k < scope->symbol_count; k++) {
        const tailopt_symbol *symbol = &scope->symbols[k];
        const char *const *labels =
            symbol->kind == TAILOPT_CONSTANT ? NULL : scope->labels[k].columns;
        for (size_t i = 0; labels && i < symbol->size; i++) {
            if (token_spells(name, labels[i])) {
                return true;
            }
        }
    }
    return false;
}

static node *fail_unknown_value(graph *g, const name_table *names, const token *name)
{
    const int length = token_quoted_length(name);
    if (find_function(name)) {
        return graph_fail(g, "'%.*s' is a function, and needs its arguments in parentheses", length,
                          name->start);
    }
    const char *after = name->start + name->length;
    if (after[0] == '.' && token_read(after + 1).kind == TOKEN_NAME && after[1] != 'T') {
        return graph_fail(g, "unknown name '%.*s'; functions need no prefix", length, name->start);
    }
    if (is_label(g, name)) {
        return graph_fail(
            g, "'%.*s' is a label, which goes in quotation marks as a block's index: [\"%.*s\"]",
            length, name->start, length, name->start);
    }
    spelling_search search = spelling_start(name->start, name->length);
    for (size_t k = 0; k < names->count; k++) {
        spelling_consider(&search, names->values[k].symbol->name);
    }
    if (search.nearest) {
        return graph_fail(g, "unknown name '%.*s'; did you mean '%s'?", length, name->start,
                          search.nearest);
    }
    return fail_with_known_names(g, names, name);
}

static node *labelled_symbol(graph *g, const tailopt_symbol *symbol)
{
    node *value = graph_symbol(g, symbol);
    if (!value || !g->scope->labels) {
        return value;
    }
    const symbol_labels *given = &g->scope->labels[symbol - g->scope->symbols];
    const size_t columns = value->shape.columns;
    value->labels.rows = labels_of_constant(g, given->rows, value->shape.rows);
    value->labels.columns = symbol->kind == TAILOPT_CONSTANT
                                ? labels_of_constant(g, given->columns, columns)
                                : labels_make(g, given->columns, columns, LABELS_OF_BLOCK);
    return value;
}

node *names_value(graph *g, const name_table *names, const token *name)
{
    named_value *found = find_value(names, name);
    if (found) {
        found->value = found->value ? found->value : labelled_symbol(g, found->symbol);
        return found->value;
    }
    for (size_t k = 0; k < sizeof BUILT_IN / sizeof *BUILT_IN; k++) {
        if (token_spells(name, BUILT_IN[k].name)) {
            return graph_number(g, BUILT_IN[k].value);
        }
    }
    return fail_unknown_value(g, names, name);
}

const char *names_function(graph *g, const name_table *names, const token *name)
{
    const char *found = find_function(name);
    if (found) {
        return found;
    }
    const int length = token_quoted_length(name);
    spelling_search search = spelling_start(name->start, name->length);
    for (size_t k = 0; function_name(k); k++) {
        spelling_consider(&search, function_name(k));
    }
    if (find_value(names, name)) {
        graph_fail(g, "'%.*s' is not a function; index with [ ], or multiply with *", length,
                   name->start);
    } else if (search.nearest) {
        graph_fail(g, "unknown function '%.*s'; did you mean '%s'?", length, name->start,
                   search.nearest);
    } else {
        graph_fail(g, "unknown function '%.*s'", length, name->start);
    }
    return NULL;
}
