/* Reads the kinks that are taken out of a formula, entry by entry, into a tree. */
#ifndef TAILOPT_EXPRESSION_KINK_READER_H
#define TAILOPT_EXPRESSION_KINK_READER_H

#include "core/base/arena.h"
#include "core/models/expression/node.h"
#include "core/models/kinks.h"

/* Whether it is an abs, a max or a min. */
bool node_is_kink(const node *self);

/* The nodes under the scalar `root` have their marks. The tree is NULL if no kink is taken, if they
 * are neither all convex nor all concave, if reading takes more `visits` to entries, or if the tree
 * would be too large to solve with. */
tailopt_status kinks_read(const node *root, size_t n, double visits, arena *kept,
                          signed_kinks *found);

#endif
