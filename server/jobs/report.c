#include "server/jobs/report.h"

#include "formats/phrase.h"

#include <inttypes.h>
#include <stdlib.h>

/* Removes the parts of a result that grow with the problem. */
static void summarize(json_t *result)
{
    static const char *const LARGE[] = {"x", "variables", "constraints", "drivers",
                                        "gradient_check"};
    for (size_t i = 0; i < sizeof LARGE / sizeof *LARGE; i++) {
        json_object_del(result, LARGE[i]);
    }
    json_object_del(json_object_get(result, "loss"), "histogram");
}

/* What the runs themselves give cause for. False if memory is short. */
static bool warn_of_runs(json_t *warnings, const loaded_spec *loaded, tailopt_solver *solver)
{
    const tailopt_evaluations *counts = &tailopt_solver_result(solver)->evaluations;
    const char *unordered = remote_session_assumed_order(loaded->session);
    const uint64_t avoided = counts->failed - counts->dropped;
    int failed = 0;
    if (avoided > 0 && tailopt_solver_done(solver)) {
        failed |= json_array_append_new(
            warnings,
            json_sprintf("%" PRIu64 " run%s failed at designs that were tried. If the best "
                         "design lies among those, it was missed. The job's runs have their "
                         "inputs and messages.",
                         avoided, avoided == 1 ? "" : "s"));
    }
    if (unordered) {
        failed |= json_array_append_new(
            warnings,
            json_sprintf("The UM-Bridge model of %s was given the variables first and then "
                         "the random inputs, but its sizes fit another order too. State "
                         "its `inputs` to settle this.",
                         phrase_quoted(unordered).text));
    }
    return !failed;
}

bool job_report_write(job_report *report, const loaded_spec *loaded, tailopt_solver *solver)
{
    const job_spec *spec = loaded->spec;
    const tailopt_result *figures = tailopt_solver_result(solver);
    job_report written = {0};
    json_t *result = spec_result(spec, figures);
    const run_notes notes = solver_notes(solver);
    json_t *warnings = spec_result_warnings(spec, figures, &notes);
    if (result && warnings && warn_of_runs(warnings, loaded, solver)) {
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

bool job_report_is_current(const buffer *result, const job_spec *spec, tailopt_solver *solver)
{
    const tailopt_result *now = tailopt_solver_result(solver);
    json_t *stored = json_loadb(result->bytes, result->size, JSON_DECODE_INT_AS_REAL, NULL);
    const json_t *x = json_object_get(stored, "x");
    bool is_current =
        json_is_number(json_object_get(json_object_get(stored, "objective"), "estimate"));
    for (size_t i = 0; is_current && i < spec->n; i++) {
        is_current = json_number_value(json_array_get(x, i)) == now->x[i];
    }
    json_decref(stored);
    return is_current;
}

void job_report_release(job_report *report)
{
    free(report->result);
    free(report->summary);
    free(report->warnings);
    *report = (job_report){0};
}
