#include "server/jobs/report.h"

#include <stdlib.h>

/* Removes the parts of a result that grow with the problem. */
static void summarize(json_t *result)
{
    static const char *const LARGE[] = {"x", "variables", "constraints", "gradient_check"};
    for (size_t i = 0; i < sizeof LARGE / sizeof *LARGE; i++) {
        json_object_del(result, LARGE[i]);
    }
    json_object_del(json_object_get(result, "loss"), "histogram");
}

bool job_report_write(job_report *report, const job_spec *spec, tailopt_solver *solver)
{
    const tailopt_result *figures = tailopt_solver_result(solver);
    job_report written = {0};
    json_t *result = spec_result(spec, figures);
    json_t *warnings = spec_result_warnings(spec, figures, solver_notes(solver).obstacle);
    if (result && warnings) {
        written.result = document_encode(result, NULL);
        summarize(result);
        written.summary = document_encode(result, NULL);
        written.warnings = document_encode(warnings, NULL);
    }
    json_decref(result);
    json_decref(warnings);
    if (!written.result || !written.summary || !written.warnings) {
        job_report_release(&written);
        return false;
    }
    job_report_release(report);
    *report = written;
    return true;
}

void job_report_release(job_report *report)
{
    free(report->result);
    free(report->summary);
    free(report->warnings);
    *report = (job_report){0};
}
