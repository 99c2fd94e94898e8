/* Notices totals, means and other statistics among the rows, by their labels or their numbers.
 * A scenario may be called "Average" too, so none is ever left out unasked. */
#include <math.h>

#include "server/datasets/reading.h"

#define TOTALS                                                                                     \
    " total totals subtotal subtotals sum summe zwischensumme gesamt gesamtergebnis somme suma "   \
    "soma totale totaal итого Итого 合計 合计 总计 "
#define STATISTICS                                                                                 \
    TOTALS "average averages avg mean means median geomean std stdev stdevp stddev sd deviation "  \
           "variance var cvar volatility min minimum max maximum count skew skewness kurtosis "    \
           "sharpe cagr percentile quantile quartile correlation mittelwert durchschnitt "         \
           "standardabweichung varianz moyenne médiane écart media média promedio mediana "     \
           "gemiddelde 平均 "
/* Words that may stand beside a statistic's name, as in "Grand total" and "Mean annual return". */
#define QUALIFIERS                                                                                 \
    "grand sub overall all standard st dev err error type ratio sample arithmetic geometric "      \
    "weighted annual annualised annualized ann daily weekly monthly return returns value of the "  \
    "th n p s "

enum { LEAST_ROWS_ABOVE = 3, LAST_ROWS_TRIED = 12 };
/* A row is reported if an ordinary one would match its column's sum or mean this seldom. */
static const double COINCIDENCE = 1e-4;

/* ---- By label ---- */

static summary_kind kind_of_label(const char *label)
{
    const word_match known = label_match(label, STATISTICS QUALIFIERS);
    if (known.listed == 0) {
        return SUMMARY_NONE;
    }
    const bool nothing_else = known.listed == known.words;
    if (label_match(label, STATISTICS).listed == 0) {
        /* As in "St. dev." and "Standard error". */
        const bool spread =
            nothing_else && known.words > 1 && label_match(label, " dev err error ").last;
        return spread ? SUMMARY_LIKELY : (nothing_else ? SUMMARY_SEQUEL : SUMMARY_NONE);
    }
    if (label_match(label, TOTALS).listed > 0) {
        return nothing_else ? SUMMARY_TOTAL : SUMMARY_LIKELY;
    }
    return nothing_else ? SUMMARY_LIKELY : SUMMARY_POSSIBLE;
}

/* Of the row's labels, the one that says most. Those in a column that the user chose to ignore
 * never refuse a file, and neither does a row that has a date. */
static summary_kind kind_of_row(const reading *r, const record *row, witness *label)
{
    summary_kind most = SUMMARY_NONE;
    for (size_t j = 0; j < r->width; j++) {
        const column *own = &r->columns[j];
        if ((own->role != ROLE_TEXT && own->role != ROLE_IGNORED) || reading_is_key(r, j)) {
            continue;
        }
        summary_kind kind = kind_of_label(row->cells[j]);
        if (kind > SUMMARY_POSSIBLE && (own->dismissed || r->date_column != NOWHERE)) {
            kind = SUMMARY_POSSIBLE;
        }
        if (kind > most) {
            most = kind;
            *label = witness_at(row, j);
        }
    }
    return most;
}

void summaries_watch(const reading *r, const record *row, summary_watch *watch)
{
    witness label = {0};
    const summary_kind kind = kind_of_row(r, row, &label);
    if (kind >= SUMMARY_POSSIBLE && watch->suspects++ == 0) {
        watch->first = label;
    }
    if (kind == SUMMARY_TOTAL && watch->total.row == 0) {
        watch->total = label;
    }
    if (kind >= SUMMARY_LIKELY && watch->footer_rows == 0) {
        watch->footer = label;
    }
    const bool in_footer =
        kind >= SUMMARY_LIKELY || (kind > SUMMARY_NONE && watch->footer_rows > 0);
    watch->footer_rows = in_footer ? watch->footer_rows + 1 : 0;
}

tailopt_status summaries_judge(reading *r, const summary_watch *watch)
{
    const bool footer =
        watch->footer_rows > 0 && (watch->total.row == 0 || watch->total.row >= watch->footer.row);
    const witness *cell =
        footer ? &watch->footer : (watch->total.row > 0 ? &watch->total : &watch->first);
    const excerpt name = text_excerpt(r->columns[cell->column].label);
    if (footer) {
        reading_advise_footer(r, cell->row, SIZE_MAX);
    }
    if (footer || watch->total.row > 0) {
        reading_advise_ignoring(r, cell->column, "if it is a scenario");
        return REFUSE(r, "", "row %zu, column '%s': '%s' looks like a total%s; remove the row",
                      cell->row, name.text, cell->text.text, footer ? " or a statistic" : "");
    }
    if (watch->suspects > 0) {
        reading_warn(r,
                     "row %zu, column '%s': '%s' may be a statistic of other rows, but was kept "
                     "(such rows: %zu); if it is one, remove it or set skip_footer",
                     cell->row, name.text, cell->text.text, watch->suspects);
    }
    return TAILOPT_OK;
}

/* ---- By arithmetic ---- */

typedef struct {
    double count, sum, squares;
} moments;

/* What the columns so far say of one row. */
typedef struct {
    bool refuted, rounded; /* some number is no sum or mean; some number is not the exact sum */
    size_t nonzero;
    double chance; /* that an ordinary row matches as well */
} evidence;

/* The place of the last decimal that the number was written with, down to nine digits. */
static double last_place(double value)
{
    double place = 1;
    while (place > 1e-9 * fabs(value) && fabs(remainder(value, place)) > 1e-6 * place) {
        place /= 10;
    }
    return place;
}

static void weigh(evidence *row, const moments *above, double value)
{
    const double mean = above->sum / above->count, place = last_place(value);
    const double spread = sqrt(fmax(above->squares / above->count - mean * mean, 0));
    const bool is_mean = fabs(value - mean) <= place;
    const double slack = is_mean ? place : place * sqrt(above->count);
    row->refuted |= !is_mean && !(fabs(value - above->sum) <= slack);
    row->rounded |= fabs(value - above->sum) > 1e-6 * fabs(above->sum);
    row->nonzero += value != 0;
    row->chance *= value != 0 && 2 * slack < spread ? 2 * slack / spread : 1;
}

/* Weighs the rows from `first` on, and returns whether any is still in question. */
static bool weigh_column(const dataset *table, size_t index, size_t first, evidence *rows)
{
    moments above = {0};
    bool open = false;
    for (size_t i = 0; i < table->rows; i++) {
        const double value = table->values[i * table->columns + index];
        if (i >= first && !isnan(value) && above.count > 0) {
            weigh(&rows[i - first], &above, value);
        }
        open |= i >= first && !rows[i - first].refuted;
        if (!isnan(value)) {
            above = (moments){above.count + 1, above.sum + value, above.squares + value * value};
        }
    }
    return open;
}

void summaries_check_numbers(reading *r, const dataset *table)
{
    if (r->dates || table->rows <= LEAST_ROWS_ABOVE) {
        return;
    }
    const size_t spare = table->rows - LEAST_ROWS_ABOVE;
    const size_t tried = spare < LAST_ROWS_TRIED ? spare : LAST_ROWS_TRIED;
    const size_t first = table->rows - tried;
    evidence rows[LAST_ROWS_TRIED];
    for (size_t k = 0; k < LAST_ROWS_TRIED; k++) {
        rows[k] = (evidence){.chance = 1};
    }
    bool open = true;
    for (size_t j = 0; j < table->columns && open; j++) {
        open = weigh_column(table, j, first, rows);
    }
    for (size_t k = 0; k < tried; k++) {
        const bool last_is_sum = k + 1 == tried && !rows[k].rounded && rows[k].nonzero > 0;
        if (!rows[k].refuted && (last_is_sum || rows[k].chance < COINCIDENCE)) {
            reading_caution(r,
                            "row %u is the sum or the mean of the rows above it; if it is no "
                            "scenario, end the table above it with skip_footer",
                            table->file_rows[first + k]);
            return;
        }
    }
}
