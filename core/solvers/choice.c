#include "core/solvers/choice.h"

#include "core/base/error.h"
#include "core/solvers/texture.h"

/* With gradients, a fit takes fewer runs than slopes do up to this many inputs. */
enum { NARROW_WIDTH = 12 };
/* A wide simulator is fitted only if its first round is this small a part of the budget. */
enum { WIDE_SHARE = 8 };
/* No other engine gets anywhere on less than this many samples of this size, with their slopes. */
enum { LEAST_SAMPLES = 4, LEAST_SAMPLE = 16 };
enum { SUSPECT_REFUSALS = 2, MOST_EXAMINATIONS = 3 };

static bool is_fit_for_surrogate(const solver_run *run, const engine_choice *choice)
{
    return choice->may_fit && !choice->has_fitted && problem_counts_runs(run->problem) &&
           (surrogate_width(run->problem) <= USUAL_WIDTH ||
            WIDE_SHARE * surrogate_first_runs(run->problem) <= run->evaluator.budget);
}

static void take(engine_choice *choice, tailopt_method engine, const char *sentence,
                 const char **reason)
{
    choice->engine = engine;
    choice->has_fitted |= engine == TAILOPT_SURROGATE;
    *reason = sentence;
}

static tailopt_status choose_by_texture(solver_run *run, engine_choice *choice, bool has_seed,
                                        const char **reason)
{
    static const char *const reasons[][2] = {
        [TEXTURE_SMOOTH] = {"The simulator is smooth along a line of runs, so slopes come from "
                            "finite differences.",
                            "A uniform input acts as a seed. Each seed's runs are smooth, so "
                            "slopes come from finite differences."},
        [TEXTURE_NOISY] = {"The simulator rounds or is noisy, so slopes come from wide secants.",
                           "A uniform input acts as a seed, and each seed's runs are noisy, so "
                           "slopes come from wide secants."},
        [TEXTURE_ERRATIC] = {"The simulator gives two answers for the same inputs, so runs are "
                             "repeated, and slopes come from wide secants."},
        [TEXTURE_JUMPS] = {"The simulator's outputs jump, so slopes come from wide secants.",
                           "A uniform input acts as a seed, and the outputs jump, so slopes come "
                           "from wide secants."},
        [TEXTURE_FLAT] = {
            "No output changed along a line of runs, so slopes come from wide secants.",
            "A uniform input acts as a seed, and no output changed along a line of runs, so slopes "
            "come from wide secants."}};
    texture found;
    double step;
    TRY(texture_examine(run, choice->examinations++, &found, &step));
    choice->refusals = 0;
    const bool smooth = found <= TEXTURE_SMOOTH || !choice->may_take_secants;
    run->is_erratic = found == TEXTURE_ERRATIC;
    take(choice, smooth ? TAILOPT_GRADIENT : TAILOPT_SECANT,
         smooth && found != TEXTURE_SMOOTH ? NULL : reasons[found][has_seed], reason);
    run->evaluator.difference_step =
        run->options.difference_step > 0 ? run->options.difference_step : step;
    return TAILOPT_OK;
}

tailopt_status choice_make(solver_run *run, engine_choice *choice, const char **reason)
{
    const tailopt_problem *problem = run->problem;
    const problem_term *differenced = problem_differenced_term(problem);
    const bool is_blind = differenced && problem_counts_runs(problem);
    const bool gains = problem_pays_for_points(problem) && !problem_has_convex_measures(problem) &&
                       surrogate_width(problem) <= NARROW_WIDTH;
    const bool fits = is_fit_for_surrogate(run, choice) && (is_blind || gains);
    bool has_seed = false;
    TRY(fits ? texture_find_seed(run, &has_seed) : TAILOPT_OK);
    choice->has_fitted |= has_seed;
    if (fits && !has_seed) {
        take(choice, TAILOPT_SURROGATE,
             is_blind ? "The simulator gives no gradients, so a surrogate is fitted to its runs."
                      : "The simulator has few inputs and a probability matters, so a surrogate is "
                        "fitted to its runs, which takes fewer than following its gradients.",
             reason);
        return TAILOPT_OK;
    }
    choice->engine = TAILOPT_GRADIENT;
    return is_blind ? choose_by_texture(run, choice, has_seed, reason) : TAILOPT_OK;
}

tailopt_status choice_review(solver_run *run, engine_choice *choice, const char **reason)
{
    if (choice->engine != TAILOPT_GRADIENT || choice->refusals < SUSPECT_REFUSALS ||
        choice->examinations == 0 || choice->examinations >= MOST_EXAMINATIONS) {
        return TAILOPT_OK;
    }
    const double step = run->evaluator.difference_step;
    const char *found = NULL;
    TRY(choose_by_texture(run, choice, false, &found));
    run->evaluator.difference_step = step;
    *reason = choice->engine == TAILOPT_GRADIENT ? *reason : found;
    return TAILOPT_OK;
}

#define LEFT "The surrogate is left, since "

const char *choice_leave_surrogate(const solver_run *run, engine_choice *choice, surrogate_end end)
{
    static const char *const reasons[] = {
        [END_MISFIT] = LEFT "cross-validation shows that it explains less than half of an output.",
        [END_SLOW] = LEFT "its errors fall too slowly, as they do at kinks, jumps and noise.",
        [END_FAILURES] = LEFT "runs fail, or formulas fail on the fit, near its answer.",
        [END_UNMET] = LEFT "it finds no way to meet the limits.",
        [END_UNBOUNDED] = LEFT "its answer keeps running off.",
        [END_BINARY] = LEFT "an output is always 0 or 1, so slopes come from wide secants.",
        [END_FLAT] = LEFT "no variable changes anything near its answer.",
        [END_OVERTURNED] = LEFT "validation runs have contradicted it three times."};
    const bool misfits = end == END_MISFIT || end == END_SLOW || end == END_OVERTURNED;
    choice->has_misfitted |= misfits;
    if (end != END_BINARY && LEAST_SAMPLES * evaluator_sample_price(&run->evaluator, LEAST_SAMPLE) >
                                 evaluator_remaining(&run->evaluator)) {
        return NULL;
    }
    choice->engine = choice->has_lost_slopes || (end == END_BINARY && choice->may_take_secants)
                         ? TAILOPT_SECANT
                     : misfits || end == END_FLAT ? TAILOPT_AUTO
                                                  : TAILOPT_GRADIENT;
    return reasons[end];
}

/* A formula's gradient is never wrong, and only misses its jumps. */
static bool has_given_gradients(const tailopt_problem *problem)
{
    for (size_t t = 0; t <= problem->limit_count; t++) {
        const tailopt_model *model = problem->terms[t].model;
        if (model->traits.has_gradients && model->jumps == JUMPS_UNKNOWN) {
            return true;
        }
    }
    return false;
}

const char *choice_leave_slopes(solver_run *run, engine_choice *choice, bool is_rough)
{
    const char *reason = NULL;
    if (!choice->may_take_secants ||
        (!is_rough && !problem_is_costly(run->problem) && !problem_may_jump(run->problem))) {
        return NULL;
    }
    choice->has_lost_slopes = true;
    run->doubts_gradients =
        is_rough && choice->engine == TAILOPT_GRADIENT && has_given_gradients(run->problem);
    if (run->doubts_gradients && is_fit_for_surrogate(run, choice)) {
        take(choice, TAILOPT_SURROGATE,
             "The values do not follow the gradients that were given, so a surrogate is fitted to "
             "the values.",
             &reason);
    } else {
        take(choice, TAILOPT_SECANT,
             is_rough
                 ? "The values do not follow their slopes, so those now come from wide secants."
                 : "No short step changes the values, so slopes now come from wide secants.",
             &reason);
    }
    return reason;
}

const char *choice_leave_dead_end(engine_choice *choice)
{
    choice->engine = choice->may_take_secants ? TAILOPT_SECANT : choice->engine;
    return choice->may_take_secants
               ? "Slopes found no way back within the limits, so they now come from wide secants."
               : NULL;
}

void choice_transfer(engine_choice *choice, archive *store)
{
    size_t engine = choice->engine;
    archive_count(store, &engine, LAST_METHOD);
    choice->engine = (tailopt_method)engine;
    archive_flag(store, &choice->has_fitted);
    archive_flag(store, &choice->has_misfitted);
    archive_flag(store, &choice->has_lost_slopes);
    archive_integer(store, &choice->examinations);
    archive_integer(store, &choice->refusals);
}
