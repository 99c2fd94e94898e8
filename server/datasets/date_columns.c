/* Finds the columns that hold the date, and warns of numbers that may be dates but stay data. */
#include <stdio.h>
#include <string.h>

#include "server/datasets/reading.h"

static const char YEAR[] = " year yr yyyy jahr année año anno ano jaar 年 ";
static const char QUARTER[] = " quarter qtr quartal trimestre ";
static const char MONTH[] = " month mon mo mm monat mois mes mese mês maand 月 ";
static const char DAY[] = " day dy dd tag jour día dia giorno dag 日 ";

/* ---- Numbers as dates ---- */

static bool lies_in(const column_survey *seen, double least, double greatest)
{
    return seen->numbers > 0 && seen->least >= least && seen->greatest <= greatest;
}

static bool runs_one_way(const column_survey *seen)
{
    return seen->rises != seen->falls;
}

/* As 202401 and 20240131 are. */
static bool are_compact_dates(const column_survey *seen)
{
    return seen->whole && seen->dates >= seen->numbers &&
           (lies_in(seen, 190001, 209912) || lies_in(seen, 19000101, 20991231));
}

/* Years, a spreadsheet's days from 1927 on, or seconds or finer units since 1970. */
static bool have_size_of_dates(const column_survey *seen)
{
    return lies_in(seen, 1600, 2200) || lies_in(seen, 1e4, 8e4) || lies_in(seen, 1e8, 1e19);
}

static bool is_plainly_data(const reading *r, size_t index)
{
    return label_column_name(r->columns[index].label) == NAME_OTHER &&
           reading_has_fractions(r, index);
}

/* The plainer the name, the less the numbers have to show. */
static bool numbers_are_dates(const reading *r, size_t index, bool leading)
{
    if (is_plainly_data(r, index)) {
        return false;
    }
    const column_survey seen = reading_survey(r, index);
    const bool steady = !(seen.rises && seen.falls) && seen.numbers > 0;
    const bool counts = seen.whole && runs_one_way(&seen) && !seen.repeats;
    const bool compact = are_compact_dates(&seen), sized = have_size_of_dates(&seen);
    switch (label_column_name(r->columns[index].label)) {
    case NAME_JUST_DATE:
        return steady || 2 * seen.dates > seen.rows || (sized && seen.whole);
    case NAME_OF_DATE:
        return (sized && steady) || (seen.whole && 2 * seen.dates > seen.rows);
    case NAME_JUST_PERIOD:
        return compact || (counts && (sized || (leading && seen.rows > 2)));
    case NAME_OF_PERIOD:
        return compact || (counts && sized && leading && seen.rows > 2);
    default:
        return compact && runs_one_way(&seen) &&
               (leading || (r->header && !r->columns[index].named)) && seen.rows > 2;
    }
}

static size_t first_of_numbers(const reading *r)
{
    for (size_t j = 0; j < r->width; j++) {
        if (r->columns[j].role == ROLE_NUMBER) {
            return j;
        }
    }
    return NOWHERE;
}

/* A column named as dates is preferred, even to report that they cannot be read. */
static int merit_as_dates(const reading *r, size_t index, bool leading)
{
    const column *own = &r->columns[index];
    const bool named = label_names_dates(own->label);
    switch (own->role) {
    case ROLE_DATE:
        return 3 + named;
    case ROLE_NUMBER:
        return (named || r->width > 1) && numbers_are_dates(r, index, leading) ? 1 + named : 0;
    case ROLE_IGNORED:
        return 0;
    default:
        return 2 * named;
    }
}

static size_t best_date_column(const reading *r)
{
    const size_t leading = first_of_numbers(r);
    size_t found = NOWHERE;
    int best = 0;
    for (size_t j = 0; j < r->width; j++) {
        const int merit = merit_as_dates(r, j, j == leading);
        if (merit > best) {
            found = j;
            best = merit;
        }
    }
    return found;
}

/* ---- A date spread over columns ---- */

static size_t column_named(const reading *r, const char *names)
{
    for (size_t j = 0; j < r->width; j++) {
        if (r->columns[j].role != ROLE_IGNORED && label_is(r->columns[j].label, names)) {
            return j;
        }
    }
    return NOWHERE;
}

bool date_parts_read(const date_parts *parts, const record *row, written_date *date)
{
    const char *year = record_cell(row, parts->year), *month = record_cell(row, parts->month);
    const char *day = parts->day == NOWHERE ? "1" : record_cell(row, parts->day);
    const char *mark = parts->quarters && strlen(month) == 1 ? "Q" : "";
    char text[64];
    return strlen(year) == 4 && *month != '\0' && *day != '\0' &&
           snprintf(text, sizeof text, "%s-%s%s-%s", year, mark, month, day) < (int)sizeof text &&
           date_read(text, date);
}

static bool most_rows_fit(const reading *r, const date_parts *parts)
{
    size_t fitting = 0;
    for (size_t i = r->first_data; i < r->preview_count; i++) {
        written_date date;
        fitting += date_parts_read(parts, &r->preview[i].cells, &date);
    }
    return 2 * fitting > r->preview_count - r->first_data;
}

/* Its year is NOWHERE if the file has no such columns. */
static date_parts find_parts(const reading *r)
{
    date_parts parts = {column_named(r, YEAR), column_named(r, MONTH), column_named(r, DAY), false};
    if (parts.month == NOWHERE) {
        parts = (date_parts){parts.year, column_named(r, QUARTER), NOWHERE, true};
    }
    if (!most_rows_fit(r, &parts)) {
        parts.day = NOWHERE; /* it may be a weekday */
    }
    parts.year = most_rows_fit(r, &parts) ? parts.year : NOWHERE;
    return parts;
}

static void take_parts(reading *r, date_parts parts)
{
    r->parts = parts;
    r->columns[parts.year].role = r->columns[parts.month].role = ROLE_DATE;
    if (parts.day != NOWHERE) {
        r->columns[parts.day].role = ROLE_DATE;
    }
    reading_warn(
        r, "the columns from '%s' to '%s' were read as one date",
        text_excerpt(r->columns[parts.year].label).text,
        text_excerpt(r->columns[parts.day == NOWHERE ? parts.month : parts.day].label).text);
}

/* ---- The choice ---- */

static size_t detect_date_column(const reading *r, size_t year)
{
    const size_t best = best_date_column(r);
    const bool whole_date = best != NOWHERE && (r->columns[best].role == ROLE_DATE ||
                                                label_names_dates(r->columns[best].label));
    return whole_date || year == NOWHERE ? best : year;
}

static tailopt_status refuse_unlike_dates(reading *r)
{
    for (size_t j = 0; j < r->width; j++) {
        const column *own = &r->columns[j];
        if (own->role == ROLE_NUMBER && label_column_name(own->label) == NAME_JUST_DATE) {
            reading_advise(r, "date_column", "to sort by its numbers", "%zu", j + 1);
            reading_advise(r, "date_column", "to keep it as data", "none");
            return REFUSE(r, "", "column '%s' does not hold dates in a known form",
                          text_excerpt(own->label).text);
        }
    }
    return TAILOPT_OK;
}

tailopt_status reading_choose_dates(reading *r, size_t given)
{
    const date_parts parts = find_parts(r);
    r->date_column = given != NOWHERE ? given : detect_date_column(r, parts.year);
    for (size_t j = r->width; j-- > 0;) {
        r->time_column = r->columns[j].role == ROLE_TIME ? j : r->time_column;
    }
    if (r->date_column == NOWHERE) {
        TRY(refuse_unlike_dates(r));
        r->date_column = r->time_column;
    }
    if (r->date_column != NOWHERE && r->date_column == parts.year) {
        take_parts(r, parts);
    } else if (r->date_column != NOWHERE) {
        column *dates = &r->columns[r->date_column];
        const column_survey seen = reading_survey(r, r->date_column);
        if (dates->role == ROLE_TEXT && r->options->names_as_dates &&
            !(r->row_names = json_object())) {
            return FAIL_NO_MEMORY(r->error);
        }
        r->dates_are_numbers = dates->role == ROLE_NUMBER && 2 * seen.dates <= seen.rows;
        dates->role = dates->role == ROLE_TIME ? ROLE_TIME : ROLE_DATE;
    }
    return TAILOPT_OK;
}

bool reading_is_date_column(const reading *r, size_t index)
{
    return index == r->date_column || index == r->time_column ||
           (r->parts.year != NOWHERE && (index == r->parts.month || index == r->parts.day));
}

/* ---- Doubts ---- */

/* Why a column of data may be dates instead; or NULL. */
static const char *doubt_about(const reading *r, size_t index, bool leading)
{
    const column_survey seen = reading_survey(r, index);
    const column_name name = label_column_name(r->columns[index].label);
    if (label_names_dates(r->columns[index].label) || (name == NAME_JUST_PERIOD && seen.whole)) {
        return "is named like dates";
    }
    if (seen.numbers > 2 && are_compact_dates(&seen)) {
        return "has numbers that look like dates";
    }
    const bool suspect =
        name != NAME_OTHER || (seen.whole && (leading || have_size_of_dates(&seen)));
    if (r->date_column == NOWHERE && suspect && seen.numbers > 2 && runs_one_way(&seen)) {
        return seen.falls ? "only falls" : "only rises";
    }
    return NULL;
}

void reading_warn_of_dates(reading *r, size_t explained)
{
    const size_t leading = first_of_numbers(r);
    for (size_t j = 0; j < r->width && r->width > 1; j++) {
        const bool open =
            r->columns[j].role == ROLE_NUMBER && j != explained && !is_plainly_data(r, j);
        const char *doubt = open ? doubt_about(r, j, j == leading) : NULL;
        if (doubt) {
            reading_warn(r,
                         "column '%s' %s, but was kept as data; set date_column=%zu to sort the "
                         "rows by it, or ignore=%zu to leave it out",
                         text_excerpt(r->columns[j].label).text, doubt, j + 1, j + 1);
        }
    }
}
