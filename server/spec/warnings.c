/* The warnings that a result gives cause for. Those on safety come before those on optimality. */
#include <inttypes.h>
#include <math.h>

#include "core/solvers/report/report.h"
#include "formats/phrase.h"
#include "server/spec/result.h"

/* If the list is NULL or memory is short, the list is released and the result is NULL. */
__attribute__((format(printf, 2, 3))) static json_t *with_warning(json_t *warnings,
                                                                  const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_t *sentence = sentence_from(format, arguments);
    va_end(arguments);
    if (json_array_append_new(warnings, sentence) != 0) {
        json_decref(warnings);
        return NULL;
    }
    return warnings;
}

static const char *const ways_on[] = {
    [OBSTACLE_LIMIT] = "To go on, resume the job with a higher limit.",
    [OBSTACLE_DEFAULT_SAMPLE] =
        "The budget was not the limit: the sample is as large as it gets without a tolerance. To "
        "go on, resume the job with a tolerance, and with enough evaluations for a larger sample.",
    [OBSTACLE_LARGEST_SAMPLE] = "The budget was not the limit: the sample is as large as it can "
                                "get, so a higher limit will not help.",
    [OBSTACLE_NO_PROGRESS] =
        "The budget was not the limit: steps no longer gain anything, yet a better point cannot "
        "be ruled out to within the tolerance. A wider tolerance or another start may help.",
    [OBSTACLE_ROUGH] =
        "The model's values do not follow its slopes, as happens if it rounds, is noisy or jumps. "
        "The answer is the best that values alone could find, and cannot be proven; more runs may "
        "find a better one. If the model should be smooth, print more digits or tighten its "
        "solver's tolerance. In a formula, write a jump as a price times a comparison, or round "
        "it with sigmoid.",
    [OBSTACLE_MANY_KINKS] =
        "The budget was not the limit: too many kinks meet at the answer to rule out a better "
        "point, though it may well be the best. Kinks are solved exactly if they are a convex "
        "term of a formula, with constant factors and no random input, as in 0.1 * sum(abs(x)).",
    [OBSTACLE_FLAT] = "The budget was not the limit: no step that was tried changed the model's "
                      "values. Start where they depend on the variables.",
    [OBSTACLE_LOST_CONSTRAINT] =
        "The budget was not the limit: its steps left the constraints and found no way back, so "
        "the answer is the best point that met them. Another start may help.",
    [OBSTACLE_UNMET_CONSTRAINT] =
        "Its last step found no way to meet all the constraints, so they may be out of reach. To "
        "find out, resume the job with a higher limit.",
    [OBSTACLE_SCENARIOS] =
        "The budget was not the limit: on a finite set of scenarios, a quantile or a probability "
        "has many local optima, one for each choice of the scenarios to give up. This is one of "
        "them, found from the answer under CVaR, and a better one may exist. It is fitted to these "
        "scenarios, so new ones may fail more often. For a proven optimum, use cvar.",
    [OBSTACLE_MISFIT] =
        "The budget was not the limit: the surrogate does not follow the simulator closely enough "
        "to vouch for the answer, as happens at kinks, jumps, noise and failed runs. Set a wider "
        "tolerance, or leave the method to auto.",
    [OBSTACLE_CONTRADICTED] =
        "The budget was not the limit: the validation runs do not bear out a constraint that the "
        "run's own samples took for met, so those may have missed a way to fail. Where a simulator "
        "has several modes of failure, return each as an output of its own."};

static json_t *with_early_stop(json_t *warnings, const tailopt_result *result,
                               run_obstacle obstacle)
{
    const tailopt_estimate *objective = &result->objective;
    phrase gap = {"How far the objective is from its optimum is not known"}, value = {""};
    if (isfinite(result->gap)) {
        snprintf(gap.text, sizeof gap.text,
                 "The objective may be about %.2g from its optimum, where the tolerance is %.2g",
                 result->gap, shown_tolerance(result));
    }
    if (objective->interval[1] > objective->interval[0]) {
        snprintf(value.text, sizeof value.text, ", and its value here is %.100s (95%%)",
                 phrase_estimate(objective->value, objective->interval).text);
    }
    return with_warning(warnings, "The run %s%s before it converged. %s%s. %s",
                        result->stop_reason == TAILOPT_STALLED ? "" : "stopped at ",
                        stop_reasons[result->stop_reason], gap.text, value.text, ways_on[obstacle]);
}

/* What the sample of the objective, or of the constraint `name`, leaves in doubt. A limit
 * that is met with room to spare is idle, and its value matters little. */
static json_t *with_doubts(json_t *warnings, const char *name, const problem_term *term,
                           const tailopt_estimate *estimate, const term_notes *notes, uint64_t size,
                           bool is_idle)
{
    char subject[sizeof(phrase) + 16];
    snprintf(subject, sizeof subject, "%s%s", name ? "constraint " : "objective",
             name ? phrase_quoted(name).text : "");
    if (notes->disputed) {
        warnings =
            with_warning(warnings,
                         "The report and the run disagree on the %s: fresh samples give "
                         "%.4g, and the run's own gave %.4g. The interval is widened to "
                         "hold both. The run may have fitted a small sample, or one of the "
                         "two has missed a tail: allow more evaluations and validation runs.",
                         subject, estimate->value, notes->own_value);
    }
    if (notes->thin && !is_idle) {
        warnings = with_warning(
            warnings,
            "The risk in the %s is %s, since few of the %" PRIu64
            " validation samples carry it: its value is %s (95%%). Validate on "
            "more samples%s.",
            subject,
            term->risk.measure == TAILOPT_CVAR || term->risk.measure == TAILOPT_QUANTILE
                ? "extrapolated"
                : "likely understated",
            size, phrase_estimate(estimate->value, estimate->interval).text,
            risk_is_convex(&term->risk) ? ", or lower the aversion or the level" : "");
    }
    if (notes->flat && name && term->model->external) {
        warnings = with_warning(warnings,
                                "The %s had the same value in all of its validation runs. An "
                                "outcome rarer than about 1 in %.0f may have been missed.",
                                subject, ceil((double)size / 4));
    }
    if (notes->unaimed) {
        warnings = with_warning(warnings,
                                "The model of the %s failed on rare inputs, so its report rests on "
                                "plain samples, which did not reach them, and is less precise. "
                                "Truncate the distributions to where the model holds.",
                                subject);
    }
    return warnings;
}

static json_t *with_all_doubts(json_t *warnings, const job_spec *spec, const tailopt_result *result,
                               const run_notes *notes)
{
    const tailopt_problem *problem = spec->problem;
    for (size_t i = 0; i < result->constraint_count; i++) {
        if (problem->constraints[i].kind == CONSTRAINT_LIMIT) {
            const size_t t = 1 + problem->constraints[i].index;
            warnings = with_doubts(
                warnings, problem->terms[t].name, &problem->terms[t],
                &result->constraints[i].estimate, &notes->terms[t], notes->validation_size,
                !result->constraints[i].binding && result->constraints[i].verdict == TAILOPT_MET &&
                    spec->options.task == TAILOPT_OPTIMIZE);
        }
    }
    return with_doubts(warnings, NULL, problem->terms, &result->objective, notes->terms,
                       notes->validation_size, false);
}

/* Rounded up to two digits. */
static double rounded_size(double size)
{
    const double unit = pow(10, fmax(floor(log10(size)) - 1, 0));
    return unit * ceil(size / unit);
}

/* More runs do not narrow what failed runs may hide. */
static phrase how_to_settle(limit_range limits, const tailopt_constraint_report *found,
                            const term_notes *term, uint64_t made)
{
    const double size = report_settling_size(limits, found, made);
    phrase advice = {"No validation sample is likely to settle it, so move the design further "
                     "from the limit."};
    if (term->unvouched) {
        snprintf(advice.text, sizeof advice.text,
                 "A surrogate could not fit the simulator, so few runs may miss a way to fail. "
                 "Return each as an output, or set validation.samples to %d over the "
                 "probability.",
                 VOUCHING_FAILURES);
    } else if (term->dropped > 0) {
        snprintf(advice.text, sizeof advice.text,
                 "The interval allows for the %.2g%% of outcomes whose runs failed being the "
                 "worst. To settle it, make those runs succeed.",
                 100 * term->dropped);
    } else if (size <= MAX_SAMPLES) {
        snprintf(advice.text, sizeof advice.text,
                 "About %.0f validation runs, in place of %" PRIu64
                 ", should settle it, and often fewer: run the spec again with that as "
                 "validation.samples.",
                 rounded_size(size), made);
    }
    return advice;
}

static json_t *with_verdict(json_t *warnings, const job_spec *spec, size_t i,
                            const tailopt_constraint_report *found, const run_notes *notes)
{
    const char *name =
        json_string_value(json_object_get(json_array_get(spec->constraints, i), "name"));
    const limit_range limits = report_limits(spec->problem, i);
    const tailopt_estimate *estimate = &found->estimate;
    const double limit = nearest_limit(limits, estimate->value);
    if (!isfinite(estimate->interval[1] - estimate->interval[0])) {
        return with_warning(warnings,
                            "The constraint %s is undecided: too few validation runs were made to "
                            "check it. To settle it, %s.",
                            phrase_quoted(name).text,
                            notes->is_erratic       ? "declare the simulator seeded"
                            : notes->validation_cut ? "raise max_seconds"
                                                    : "raise validation.samples to 200 or more");
    }
    phrase value = phrase_estimate(estimate->value, estimate->interval);
    if (estimate->interval[0] == estimate->interval[1]) {
        snprintf(value.text, sizeof value.text, "%.7g", estimate->value);
    }
    if (found->verdict == TAILOPT_VIOLATED) {
        return with_warning(warnings,
                            "The constraint %s is not met: its value is %s and its limit is %.7g.",
                            phrase_quoted(name).text, value.text, limit);
    }
    /* Only a model's value can be in doubt. */
    const term_notes *term = &notes->terms[1 + spec->problem->constraints[i].index];
    return with_warning(warnings,
                        "The constraint %s is undecided, and may not be met: its value is %s "
                        "(95%%) and its limit is %.7g, with an allowance of %.2g. %s",
                        phrase_quoted(name).text, value.text, limit, found->allowance,
                        how_to_settle(limits, found, term, notes->validation_size).text);
}

/* A job without a report leaves its random limits unchecked, and its state says as much. */
static json_t *with_verdicts(json_t *warnings, const job_spec *spec, const tailopt_result *result,
                             const run_notes *notes, tailopt_verdict verdict)
{
    const bool reported =
        result->stop_reason != TAILOPT_RUNNING && spec->options.task != TAILOPT_CHECK_GRADIENT;
    for (size_t i = 0; i < result->constraint_count; i++) {
        const tailopt_constraint_report *found = &result->constraints[i];
        if (found->verdict == verdict && (reported || !isnan(found->estimate.value))) {
            warnings = with_verdict(warnings, spec, i, found, notes);
        }
    }
    return warnings;
}

json_t *spec_result_warnings(const job_spec *spec, const tailopt_result *result,
                             const run_notes *notes)
{
    json_t *warnings = with_verdicts(json_array(), spec, result, notes, TAILOPT_VIOLATED);
    warnings = with_verdicts(warnings, spec, result, notes, TAILOPT_UNDECIDED);
    if (result->evaluations.dropped > 0) {
        warnings = with_warning(warnings,
                                "%" PRIu64 " samples failed and were dropped. Failures often come "
                                "from the tail, so the risk may be worse than reported.",
                                result->evaluations.dropped);
    }
    warnings = with_all_doubts(warnings, spec, result, notes);
    if (json_array_extend(warnings, spec->warnings) != 0) {
        json_decref(warnings);
        return NULL;
    }
    const tailopt_stop stop = result->stop_reason;
    if (stop != TAILOPT_RUNNING && stop != TAILOPT_CONVERGED && stop != TAILOPT_COMPLETED) {
        warnings = with_early_stop(warnings, result, notes->obstacle);
    }
    if (notes->is_erratic) {
        warnings = with_warning(
            warnings,
            "The simulator gives two answers for the same inputs, so the values here are those of "
            "one run, and have no error bar. Declare it seeded, and the report will average its "
            "runs.");
    }
    if (notes->doubts_gradients) {
        warnings = with_warning(
            warnings,
            "The model's values do not follow the gradients that it gives, so the job went on "
            "without them. They are wrong, or miss jumps or noise: run the task check_gradient.");
    }
    if (stop == TAILOPT_CONVERGED && notes->is_local) {
        warnings = with_warning(warnings,
                                "Quantiles and probabilities are not convex, so this optimum is a "
                                "local one. Another start may lead to a better.");
    }
    const char *limit = result->gradient_check.constraint;
    if (result->gradient_check.count > 0 && !result->gradient_check.passed) {
        warnings = with_warning(
            warnings, "The model's gradient%s%s differs from finite differences by %.2g, relative.",
            limit ? " in the limit " : "", limit ? phrase_quoted(limit).text : "",
            result->gradient_check.relative_error);
    }
    return warnings;
}
