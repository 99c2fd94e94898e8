/* What a job must be told of the scenarios that it uses. */
#ifndef TAILOPT_DATASETS_DOUBTS_H
#define TAILOPT_DATASETS_DOUBTS_H

#include "server/datasets/selection.h"

/* Appends clauses, a line each, starting with the table's own cautions. With `are_returns`, the
 * job takes the scenarios for returns. */
void scenarios_doubt(const dataset *table, const scenario_request *request, const scenario_set *set,
                     bool are_returns, buffer *doubts);

#endif
