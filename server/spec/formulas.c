/* Formulas, and the names that they may use: blocks, constants and simulators' outputs. */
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

static bool read_constant(node at, const draft *problem, tailopt_symbol *symbol)
{
    *symbol = (tailopt_symbol){.name = at.key, .kind = TAILOPT_CONSTANT, .size = 1};
    const char *owner = name_owner(problem, at.key);
    if (owner) {
        node_fault(at, "%s is the name of %s; a constant needs a name of its own",
                   phrase_quoted(at.key).text, owner);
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

static size_t list_blocks(const layout *blocks, bool random, tailopt_symbol *symbols)
{
    for (size_t i = 0; i < blocks->count; i++) {
        const block *slice = &blocks->blocks[i];
        symbols[i] = (tailopt_symbol){.name = slice->name,
                                      .kind = random ? TAILOPT_RANDOM : TAILOPT_VARIABLE,
                                      .size = slice->size,
                                      .offset = slice->offset};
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
    if (!reader_reserve(at->reader, room, sizeof(tailopt_symbol))) {
        return false;
    }
    tailopt_symbol *symbols = arena_alloc(&at->reader->memory, room, sizeof *symbols);
    if (!symbols) {
        return false;
    }
    size_t count = list_blocks(x, false, symbols);
    count += list_blocks(xi, true, symbols + count);
    for (void *it = json_object_iter(constants.value); it;
         it = json_object_iter_next(constants.value, it)) {
        good &= read_constant(node_entry(&constants, json_object_iter_key(it)), problem,
                              &symbols[count++]);
    }
    scope->n = x->size;
    scope->d = xi->size + problem->seeds;
    scope->symbols = symbols;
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
