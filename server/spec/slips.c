/* Warnings about specs that are valid, but probably not what was meant. */
#include <math.h>

#include "server/spec/draft.h"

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

static void warn_of_thin_tail(reader *in, const draft *problem, const char *owner, double level)
{
    for (size_t i = 0; i < problem->random.count; i++) {
        const law *table = &problem->laws[i];
        const char *name = problem->random.blocks[i].name;
        const double tail = table->is_history && name ? effective_rows(table) * (1 - level) : NAN;
        if (tail < FEW_IN_TAIL) {
            reader_warn(
                in,
                "At level %s, the tail of %s holds only about %.2g of the %zu scenarios of "
                "%s, so the answer rests on those few. Use more scenarios or a lower level.",
                phrase_number(level).text, owner, tail, table->rows, phrase_quoted(name).text);
        }
    }
}

void warn_of_risk(reader *in, const draft *problem, const char *owner, const tailopt_risk *risk)
{
    for (size_t i = 0; i < risk->term_count; i++) {
        warn_of_risk(in, problem, owner, &risk->terms[i]);
    }
    if (risk->level > 0 && risk->level < 0.5) {
        reader_warn(in,
                    "The level of %s is %s, which takes the worst %.10g%% of outcomes as the tail. "
                    "For the worst %.10g%%, the level is %.10g.",
                    owner, phrase_number(risk->level).text, 100 * (1 - risk->level),
                    100 * risk->level, 1 - risk->level);
    } else if (risk->level > 0) {
        warn_of_thin_tail(in, problem, owner, risk->level);
    }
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
