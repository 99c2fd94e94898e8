/* Makes one set of two, so that their scenarios are drawn together. */
#ifndef TAILOPT_DATASETS_PAIRING_H
#define TAILOPT_DATASETS_PAIRING_H

#include "server/datasets/selection.h"

/* Scenarios of one table pair by their row; those of two tables with dates by date, and others by
 * position. Returns pair only if they span the same time. Scenarios without a partner are left
 * out. `paired` has the columns of both and no labels, and is allocated from `memory`. error->field
 * is "paired_with". */
tailopt_status scenarios_pair(const scenario_set *first, const scenario_set *second, bool one_table,
                              arena *memory, scenario_set *paired, tailopt_error *error);

#endif
