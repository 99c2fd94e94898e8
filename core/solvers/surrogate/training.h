/* The form and the settings under which a process finds its runs most likely. */
#ifndef TAILOPT_SURROGATE_TRAINING_H
#define TAILOPT_SURROGATE_TRAINING_H

#include "core/solvers/surrogate/process.h"

process_settings training_first_settings(size_t width);
size_t training_scratch(size_t count, size_t width); /* in numbers */
/* Goes on from the process's settings, and leaves it ready to predict. With many runs it tries only
 * some other forms, by `turn`. */
void training_run(process *fit, uint64_t turn, double *scratch);

#endif
