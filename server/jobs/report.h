/* What a solver has reached, in the forms in which it is stored. */
#ifndef SERVER_JOBS_REPORT_H
#define SERVER_JOBS_REPORT_H

#include "server/jobs/loading.h"

/* JSON texts, all or none. Starts zeroed. */
typedef struct {
    char *result, *summary, *warnings;
} job_report;

/* Replaces the texts. False, with the old ones kept, if memory is short. */
bool job_report_write(job_report *report, const loaded_spec *loaded, tailopt_solver *solver);
/* Whether a result, as JSON, is of the solver's present iterate and has an estimate, which the
 * report of an unfinished run lacks. */
bool job_report_is_current(const buffer *result, const job_spec *spec, tailopt_solver *solver);
void job_report_release(job_report *report);

#endif
