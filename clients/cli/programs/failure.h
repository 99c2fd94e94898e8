/* The message of a failed run. */
#ifndef TAILOPT_PROGRAMS_FAILURE_H
#define TAILOPT_PROGRAMS_FAILURE_H

#include "clients/cli/programs/process.h"
#include "clients/cli/programs/program.h"

/* A fault that the caller frees, or NULL if the command succeeded. */
char *explain_end(const program *what, process_end end);
/* The fault, with the run's folder and the end of its log. */
json_t *describe_failure(const program *what, const char *fault, const char *folder, bool is_kept);

#endif
