/* Completes a tree whose branches have been read. */
#ifndef TAILOPT_MODELS_KINK_SURVEY_H
#define TAILOPT_MODELS_KINK_SURVEY_H

#include "core/models/kinks.h"

/* Sets the columns and floors of the tree and of its `kinks`. Returns whether the subproblem can
 * take it, in n variables. */
bool kinks_survey(kink_tree *tree, kink *kinks, size_t n);
/* Fills steepness[n], which starts zeroed. */
void kinks_find_steepness(const kink_tree *tree, double *steepness);

#endif
