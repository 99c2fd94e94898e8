/*
 * A kink can be taken out of a formula if it is made of constants, x, linear operations and other
 * kinks, and only linear operations with constant factors lie between it and the root.
 */
#include "core/models/expression/convex_part.h"

#include "core/models/expression/elementwise.h"
#include "core/models/expression/kink_reader.h"

static bool is_fixed(const node *a)
{
    return a->constant != NULL;
}

/* Whether the node is a constant multiple of this argument, plus what does not involve it. */
static bool passes_on(const node *self, size_t k)
{
    if (self->kind == &matrix_product_kind) {
        return is_fixed(self->arguments[1 - k]);
    }
    if (!self->function) {
        return self->kind->linear;
    }
    switch (self->function->linearity) {
    case LINEAR_IN_ALL:
        return true;
    case LINEAR_IN_EACH:
        return is_fixed(self->arguments[1 - k]);
    case LINEAR_IN_FIRST:
        return k == 0 && is_fixed(self->arguments[1]);
    case LINEAR_AFTER_FIRST:
        return k > 0 && is_fixed(self->arguments[0]);
    default:
        return false;
    }
}

typedef struct {
    size_t count;
    node **nodes; /* the root first */
} node_list;

static node_list list_nodes(node *root, arena *memory)
{
    node_list list = {0};
    for (const node *self = root; self; self = self->previous) {
        list.count++;
    }
    list.nodes = arena_alloc(memory, list.count, sizeof(node *));
    for (size_t k = 0; list.nodes && k < list.count; k++) {
        list.nodes[k] = k == 0 ? root : list.nodes[k - 1]->previous;
    }
    return list;
}

static void mark_polyhedral(node_list list)
{
    for (size_t i = list.count; i-- > 0;) {
        node *self = list.nodes[i];
        self->split.polyhedral = !self->random;
        for (size_t k = 0; k < self->argument_count; k++) {
            const node *argument = self->arguments[k];
            const bool fits = node_is_kink(self) || passes_on(self, k);
            self->split.polyhedral &= is_fixed(argument) || (fits && argument->split.polyhedral);
        }
    }
}

/* A node is entangled if some path to it from the root is not linear. */
static void mark_taken(node_list list)
{
    list.nodes[0]->split.reached = true;
    for (size_t i = 0; i < list.count; i++) {
        node *self = list.nodes[i];
        split_marks *marks = &self->split;
        marks->taken =
            marks->reached && !marks->entangled && marks->polyhedral && node_is_kink(self);
        for (size_t k = 0; marks->reached && !marks->taken && k < self->argument_count; k++) {
            self->arguments[k]->split.reached = true;
            self->arguments[k]->split.entangled |= marks->entangled || !passes_on(self, k);
        }
    }
    for (size_t i = list.count; i-- > 0;) {
        node *self = list.nodes[i];
        self->split.holds_taken = self->split.taken;
        for (size_t k = 0; k < self->argument_count; k++) {
            self->split.holds_taken |= self->arguments[k]->split.holds_taken;
        }
    }
}

/* Nodes that were live keep their arrays where they are. */
static void zero_taken(graph *g, node_list list)
{
    for (size_t i = list.count; i-- > 0 && g->status == TAILOPT_OK && !g->memory->failed;) {
        node *self = list.nodes[i];
        if (self->split.taken) {
            *self = (node){.shape = self->shape,
                           .size = self->size,
                           .constant = arena_doubles(g->memory, self->size),
                           .previous = self->previous};
        } else if (self->split.holds_taken) {
            graph_reassess(g, self);
        }
        self->live = self->borrows;
    }
}

static bool has_kink(const node *root)
{
    for (const node *self = root; self; self = self->previous) {
        if (self->live && !self->random && node_is_kink(self)) {
            return true;
        }
    }
    return false;
}

bool convex_part_find(graph *g, node *root, double visits, arena *kept, convex_part *form)
{
    if (g->status != TAILOPT_OK || !has_kink(root)) {
        return false;
    }
    *form = (convex_part){.smooth = graph_copy(root, g->memory)};
    const node_list list = list_nodes(form->smooth, g->memory);
    bool good = !g->memory->failed;
    if (good) {
        mark_polyhedral(list);
        mark_taken(list);
        good = kinks_read(form->smooth, g->n, visits, kept, &form->kinks) == TAILOPT_OK;
    }
    if (good && form->kinks.tree) {
        zero_taken(g, list);
    }
    if (!good || g->memory->failed) {
        graph_no_memory(g);
        return false;
    }
    return form->kinks.tree != NULL;
}
