/* Warnings about specs that are valid, but probably not what was meant. */
#include <math.h>

#include "server/spec/draft.h"
#include "server/spec/result.h"

/* With fewer, one scenario more or less changes the answer. */
static const double FEW_IN_TAIL = 9.5;

/* How many evenly weighted scenarios would say as much: (sum w)^2 / sum w^2. */
static double effective_rows(const law *table)
{
    double largest = 0, sum = 0, squares = 0;
    for (size_t i = 0; table->weights && i < table->rows; i++) {
        largest = fmax(largest, table->weights[i]);
    }
    for (size_t i = 0; table->weights && largest > 0 && i < table->rows; i++) {
        const double weight = table->weights[i] / largest;
        sum += weight;
        squares += weight * weight;
    }
    return squares > 0 ? sum * sum / squares : (double)table->rows;
}

/* The tail is this `share` of all outcomes, as `setting` says. */
static void warn_of_thin_tail(reader *in, const draft *problem, const char *owner, double share,
                              const char *setting, const char *remedy)
{
    for (size_t i = 0; i < problem->random.count; i++) {
        const law *table = &problem->laws[i];
        const char *name = problem->random.blocks[i].name;
        const double tail = table->is_history && name ? effective_rows(table) * share : NAN;
        if (tail < FEW_IN_TAIL) {
            reader_warn(in,
                        "At %s, the tail of %s holds only about %.2g of the %zu scenarios of %s, "
                        "so the answer rests on those few. Use more scenarios or %s.",
                        setting, owner, tail, table->rows, phrase_quoted(name).text, remedy);
        }
    }
}

static void warn_of_low_level(reader *in, const char *owner, const tailopt_risk *risk)
{
    const double level = risk->level;
    if (risk->measure == TAILOPT_QUANTILE) {
        reader_warn(in,
                    "The level of %s is %s, so %.10g%% of outcomes are worse than that quantile. "
                    "For only %.10g%% to be worse, the level is %.10g, whether high or low values "
                    "are the bad ones.",
                    owner, phrase_number(level).text, 100 * (1 - level), 100 * level, 1 - level);
    } else {
        reader_warn(in,
                    "The level of %s is %s, which takes the worst %.10g%% of outcomes as the tail. "
                    "For the worst %.10g%%, the level is %.10g.",
                    owner, phrase_number(level).text, 100 * (1 - level), 100 * level, 1 - level);
    }
}

void warn_of_risk(reader *in, const draft *problem, const char *owner, const tailopt_risk *risk)
{
    for (size_t i = 0; i < risk->term_count; i++) {
        warn_of_risk(in, problem, owner, &risk->terms[i]);
    }
    if (risk->level > 0 && risk->level < 0.5) {
        warn_of_low_level(in, owner, risk);
    } else if (risk->level > 0) {
        phrase setting;
        snprintf(setting.text, sizeof setting.text, "level %.40s", phrase_number(risk->level).text);
        warn_of_thin_tail(in, problem, owner, 1 - risk->level, setting.text, "a lower level");
    }
}

static void warn_of_low_index(reader *in, const char *owner, const json_t *constraint)
{
    const double index = json_number_value(json_object_get(constraint, "reliability_index"));
    phrase advice = {"Design codes ask for about 2 to 5."};
    if (index > 0) {
        snprintf(advice.text, sizeof advice.text,
                 "If it is a %s, write \"failure_probability\": %.6g instead.",
                 index > 0.5 ? "reliability" : "probability", fmin(index, 1 - index));
    }
    reader_warn(in,
                "The reliability_index of %s is %s, which means a failure probability of %.3g. %s",
                owner, phrase_number(index).text, stated_chance(constraint), advice.text);
}

void warn_of_chances(reader *in, const draft *problem, const char *owner, size_t first)
{
    const json_t *entries = problem->spec->constraints, *low_index = NULL;
    double least = NAN;
    for (size_t i = first; i < json_array_size(entries); i++) {
        const json_t *entry = json_array_get(entries, i);
        const json_t *index = json_object_get(entry, "reliability_index");
        low_index = index && json_number_value(index) < 1 ? entry : low_index;
        least = fmin(least, stated_chance(entry));
    }
    if (low_index) {
        warn_of_low_index(in, owner, low_index);
    }
    phrase setting;
    snprintf(setting.text, sizeof setting.text, "a failure probability of %.3g", least);
    warn_of_thin_tail(in, problem, owner, least, setting.text, "a distribution fitted to them");
}

void warn_of_prices(reader *in, const draft *problem)
{
    for (size_t i = 0; i < problem->random.count; i++) {
        const law *table = &problem->laws[i];
        /* Outside a portfolio, one drifting column is as likely to be sorted demands or loads. */
        if (problem->is_portfolio ? table->looks_like_prices || table->may_be_prices
                                  : table->looks_like_prices && table->columns > 1) {
            reader_warn(in,
                        "The scenarios of %s look like prices, not returns. If they are, add "
                        "\"transform\": \"returns\".",
                        phrase_quoted(problem->random.blocks[i].name).text);
        }
    }
}

void warn_of_idle_simulators(reader *in, const draft *problem)
{
    for (size_t i = 0; i < problem->simulator_count; i++) {
        const simulator *source = problem->simulators[i].source;
        if (source->used_count == 0) {
            reader_warn(in, "No formula uses an output of the simulator %s, so it is never run.",
                        phrase_quoted(source->name).text);
        }
    }
}
