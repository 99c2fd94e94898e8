/* What the files that print jobs share. */
#ifndef TAILOPT_CLI_PRINTING_H
#define TAILOPT_CLI_PRINTING_H

#include "clients/cli/cli.h"
#include "clients/cli/table.h"

/* ---- report.c ---- */

/* Why it ended if that is known, and otherwise its state. */
const char *ending_of(const json_t *job);
void print_error(const json_t *job);

/* ---- Parts of a report. Each prints an empty line and a table, or nothing if it has no rows. ----
 */

/* design.c */
void print_variables(json_t *variables);
/* A running job's, which are not in blocks. */
void print_current_variables(json_t *variables);

/* limits.c */
void print_verdicts(const json_t *constraints);
void print_limit_figures(const json_t *constraints);
/* The worst of a result's verdicts. */
const char *worst_verdict(const json_t *result);

/* drivers.c */
void print_drivers(const json_t *drivers);

/* figures.c */
void print_figures(const json_t *job);
void print_run_counts(const json_t *job);
void print_gradient_check(const json_t *check);

#endif
