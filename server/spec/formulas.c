/* Formulas, and the names that they may use: blocks, constants and simulators' outputs. */
#include <string.h>
#include <strings.h>

#include "core/simulation/simulated.h"
#include "server/spec/draft.h"

bool has_sizes(const draft *problem)
{
    return problem->variables.known && problem->random.known;
}

const char *name_owner(const draft *problem, const char *name)
{
    if (json_object_get(problem->variables.names, name) ||
        json_object_get(problem->random.names, name)) {
        return "a block";
    }
    return json_object_get(problem->output_names, name) ? "an output" : NULL;
}

/* Puts the numbers of a constant that goes by label in `at`, as arrays. */
static bool take_labels(node *at, symbol_labels *labels)
{
    const char *key = json_object_iter_key(json_object_iter(at->value));
    const node first = key ? node_entry(at, key) : node_item(at, 0);
    const bool has_columns = json_object_size(first.value) > 0;
    json_t *outer = key ? labels_of_keys(*at) : NULL;
    json_t *inner = has_columns ? labels_of_keys(first) : NULL;
    if ((key && !outer) || (has_columns && !inner)) {
        return false;
    }
    if (!outer && !inner) {
        return true;
    }
    const char *const *listed = list_labels(at->reader, outer);
    *labels = has_columns || json_is_array(first.value)
                  ? (symbol_labels){listed, list_labels(at->reader, inner)}
                  : (symbol_labels){.columns = listed};
    json_t *arrays = arrange_by_labels(*at, outer, inner);
    at->value = arrays ? reader_keep(at->reader, arrays) : NULL;
    return at->value != NULL;
}

static bool read_constant(node at, const draft *problem, tailopt_symbol *symbol,
                          symbol_labels *labels)
{
    *symbol = (tailopt_symbol){.name = at.key, .kind = TAILOPT_CONSTANT, .size = 1};
    const char *owner = name_owner(problem, at.key);
    if (owner) {
        node_fault(at, "%s is the name of %s; a constant needs a name of its own",
                   phrase_quoted(at.key).text, owner);
        return false;
    }
    if (!take_labels(&at, labels)) {
        return false;
    }
    if (json_is_array(json_array_get(at.value, 0))) {
        matrix table = {0};
        const bool good = read_matrix(at, false, &table);
        symbol->size = table.rows;
        symbol->columns = table.columns;
        symbol->values = table.values;
        return good;
    }
    if (json_array_size(at.value) > 0) {
        symbol->size = json_array_size(at.value);
    } else if (!json_is_number(at.value)) {
        node_refuse(at, "a number, a vector or a matrix");
        return false;
    }
    double *values = arena_doubles(&at.reader->memory, symbol->size);
    symbol->values = values;
    return values && read_vector(at, symbol->size, "", &ANY_NUMBER, values);
}

static size_t list_blocks(const layout *blocks, bool random, tailopt_symbol *symbols,
                          symbol_labels *labels)
{
    for (size_t i = 0; i < blocks->count; i++) {
        const block *slice = &blocks->blocks[i];
        symbols[i] = (tailopt_symbol){.name = slice->name,
                                      .kind = random ? TAILOPT_RANDOM : TAILOPT_VARIABLE,
                                      .size = slice->size,
                                      .offset = slice->offset};
        labels[i].columns = slice->label_list;
    }
    return blocks->count;
}

static bool reserve_bytes(void *in, size_t bytes)
{
    return reader_reserve(in, 1, bytes);
}

/* They follow xi; returns their number. */
static size_t list_outputs(const draft *problem, formula_scope *scope, tailopt_symbol *symbols)
{
    size_t count = 0;
    for (size_t k = 0; k < problem->simulator_count; k++) {
        for (size_t i = 0; i < problem->simulators[k].output_count; i++) {
            const remote_output *output = &problem->simulators[k].outputs[i];
            symbols[count++] = (tailopt_symbol){.name = output->name,
                                                .kind = TAILOPT_RANDOM,
                                                .size = output->size,
                                                .offset = scope->d + scope->output_size};
            scope->output_size += output->size;
        }
    }
    return count;
}

bool read_scope(const node *at, const draft *problem, bool with_outputs, formula_scope *scope)
{
    const node constants = node_member(at, "constants");
    const size_t constant_count = json_object_size(constants.value);
    bool good = !constants.value || read_object(constants);
    if (constant_count > MAX_CONSTANTS) {
        node_fault(constants, "there are %zu constants; at most %d are allowed", constant_count,
                   MAX_CONSTANTS);
        return false;
    }
    const layout *x = &problem->variables, *xi = &problem->random;
    size_t room = x->count + xi->count + constant_count;
    for (size_t k = 0; with_outputs && k < problem->simulator_count; k++) {
        room += problem->simulators[k].output_count;
    }
    if (!reader_reserve(at->reader, room, sizeof(tailopt_symbol) + sizeof(symbol_labels))) {
        return false;
    }
    tailopt_symbol *symbols = arena_alloc(&at->reader->memory, room, sizeof *symbols);
    symbol_labels *labels = arena_alloc(&at->reader->memory, room, sizeof *labels);
    if (!symbols || !labels) {
        return false;
    }
    size_t count = list_blocks(x, false, symbols, labels);
    count += list_blocks(xi, true, symbols + count, labels + count);
    for (void *it = json_object_iter(constants.value); it;
         it = json_object_iter_next(constants.value, it)) {
        good &= read_constant(node_entry(&constants, json_object_iter_key(it)), problem,
                              &symbols[count], &labels[count]);
        count++;
    }
    scope->n = x->size;
    scope->d = xi->size + problem->seeds;
    scope->symbols = symbols;
    scope->labels = labels;
    scope->lenient = problem->sources->is_stored;
    scope->symbol_count =
        count + (with_outputs ? list_outputs(problem, scope, symbols + count) : 0);
    return good && has_sizes(problem) && (problem->outputs_known || !with_outputs);
}

tailopt_model *compile_formula(const node *at, const formula_scope *scope, const char *formula)
{
    const arena_meter meter = {reserve_bytes, at->reader};
    formula_scope metered = *scope;
    metered.meter = &meter;
    tailopt_model *model = NULL;
    tailopt_error error;
    node_accepts(at, expression_create(&metered, formula, &model, &error), &error);
    return model;
}

static formula_scope without_outputs(formula_scope scope)
{
    while (scope.symbols[scope.symbol_count - 1].kind == TAILOPT_RANDOM &&
           scope.symbols[scope.symbol_count - 1].offset >= scope.d) {
        scope.symbol_count--;
    }
    scope.output_size = 0;
    return scope;
}

tailopt_model *compile_term(const node *at, const draft *problem, const formula_scope *scope,
                            const char *formula, size_t *size)
{
    tailopt_model *compiled = compile_formula(at, scope, formula);
    *size = compiled ? expression_size(compiled) : 0;
    if (!compiled || scope->output_size == 0) {
        return compiled;
    }
    simulator *sources[MAX_NAMED_SIMULATORS];
    bool usable = reader_reserve(at->reader, scope->output_size, 2 * sizeof(size_t));
    for (size_t k = 0; k < problem->simulator_count; k++) {
        sources[k] = problem->simulators[k].source;
        usable &= sources[k] != NULL;
    }
    if (!usable) {
        tailopt_model_free(compiled);
        return NULL;
    }
    tailopt_model *model = NULL;
    if (simulated_formula(scope->n, scope->d, compiled, sources, problem->simulator_count,
                          &model) != TAILOPT_OK) {
        at->reader->out_of_memory = true;
        return NULL;
    }
    const formula_scope plain = without_outputs(*scope);
    return model ? model : compile_formula(at, &plain, formula);
}

/* ---- What compiling has found ---- */

static bool begins_with(const json_t *value, const char *prefix)
{
    return json_is_string(value) &&
           strncasecmp(json_string_value(value), prefix, strlen(prefix)) == 0;
}

static void judge_steps(node formula, const json_t *spec, const formula_findings *found,
                        const model_request *wanted)
{
    const json_t *method = json_object_get(json_object_get(spec, "solver"), "method");
    const bool follows_slopes = begins_with(method, "spgd") || begins_with(method, "sqp");
    if (found->is_discrete || (wanted->is_limit && found->counts_whole_numbers)) {
        node_fault(formula,
                   "variables are continuous, so a job cannot choose how many are in use, nor make "
                   "them whole or exactly equal to a number. Solve without this, fix the choice "
                   "with `lower` and `upper`, and solve again");
    } else if (follows_slopes && !found->steps_may_cancel) {
        node_fault(formula,
                   "variables are continuous, and %s follows slopes, which do not see this "
                   "formula's steps; take the steps out, or use the method auto",
                   json_string_value(method));
    } else if (found->has_steps || follows_slopes) {
        reader_warn(
            formula.reader,
            "Variables are continuous, and the formula of %s moves in steps as they change. "
            "A better design may lie beyond a step, so compare others by the task evaluate.",
            phrase_quoted(wanted->name).text);
    }
}

void weigh_findings(node formula, const draft *problem, const formula_findings *found,
                    const model_request *wanted)
{
    const json_t *spec = problem->spec->filled, *task = json_object_get(spec, "task");
    if (found->doubt[0]) {
        reader_warn(formula.reader, "In the formula of %s, %s.",
                    phrase_quoted(wanted ? wanted->name : formula.key).text, found->doubt);
    }
    if (wanted && (found->has_steps || found->has_random_steps) && !problem->sources->is_stored &&
        (!task || begins_with(task, "optimi"))) {
        judge_steps(formula, spec, found, wanted);
    }
}
