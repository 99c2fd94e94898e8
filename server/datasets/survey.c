/* What the preview shows of a column. */
#include <ctype.h>
#include <math.h>
#include <string.h>

#include "server/datasets/numbers.h"
#include "server/datasets/reading.h"

static void add_number(column_survey *seen, double value, double before)
{
    seen->numbers++;
    seen->whole &= value >= 0 && value == floor(value);
    seen->rises |= value > before;
    seen->falls |= value < before;
    seen->repeats |= value == before;
    seen->counting &= isnan(before) || value == before + 1;
    seen->least = value < seen->least ? value : seen->least;
    seen->greatest = value > seen->greatest ? value : seen->greatest;
}

static bool read_number(const reading *r, const preview_row *row, size_t index,
                        written_number *number)
{
    const char *text = record_cell(&row->cells, index);
    const char likely = r->source.delimiter == ';' ? ',' : '.', other = likely == '.' ? ',' : '.';
    return preview_kind(row, index) == CELL_NUMBER &&
           (number_read(text, likely, number) || number_read(text, other, number));
}

bool reading_has_fractions(const reading *r, size_t index)
{
    for (size_t i = r->first_data; i < r->preview_count; i++) {
        written_number number;
        if (read_number(r, &r->preview[i], index, &number) && number.value != floor(number.value)) {
            return true;
        }
    }
    return false;
}

static column_survey survey(const reading *r, size_t index)
{
    column_survey seen = {
        .whole = true, .counting = true, .least = INFINITY, .greatest = -INFINITY};
    double before = NAN;
    for (size_t i = r->first_data; i < r->preview_count; i++) {
        const preview_row *row = &r->preview[i];
        if (row->cells.filled == 1 && row->kinds[0] == CELL_TEXT) {
            continue; /* a note below the table */
        }
        const char *text = record_cell(&row->cells, index);
        written_number number;
        written_date date;
        const bool is_number = read_number(r, row, index, &number);
        seen.rows++;
        const bool may_be_date =
            !is_number || (number.value >= 1 && strlen(text) <= strlen("20240131"));
        seen.dates += (may_be_date && date_read(text, &date)) ||
                      (is_number && date_from_number(number.value, &date));
        seen.digit_first +=
            isdigit((unsigned char)*text) || isdigit((unsigned char)text[strspn(text, "+-.(")]);
        seen.digits_only += is_number && number.value == floor(number.value) &&
                            text[strspn(text, "0123456789")] == '\0';
        if (is_number) {
            add_number(&seen, number.value, before);
            before = number.value;
        }
    }
    return seen;
}

column_survey reading_survey(const reading *r, size_t index)
{
    column *own = &r->columns[index];
    if (!own->surveyed) {
        own->survey = survey(r, index);
        own->surveyed = true;
    }
    return own->survey;
}
