/* Settles whether the day or the month comes first, and sorts the rows from oldest to newest. */
#include <math.h>
#include <stdlib.h>

#include "server/datasets/reading.h"

static const double SECONDS_IN_60_YEARS = 60 * 365.25 * 86400;

/* How the dates run down the file under one order. */
typedef struct {
    size_t first_invalid; /* or NOWHERE */
    bool rises, falls;
} date_run;

static date_run run_under(const reading *r, date_order order)
{
    date_run run = {NOWHERE, false, false};
    for (size_t i = 0; i < r->rows && run.first_invalid == NOWHERE; i++) {
        const double date = r->dates[i].seconds[order];
        run.first_invalid = isnan(date) ? i : NOWHERE;
        run.rises |= i > 0 && date > r->dates[i - 1].seconds[order];
        run.falls |= i > 0 && date < r->dates[i - 1].seconds[order];
    }
    return run;
}

static bool is_steady(date_run run)
{
    return run.first_invalid == NOWHERE && !(run.rises && run.falls);
}

static size_t first_difference(const reading *r, date_order a, date_order b)
{
    for (size_t i = 0; i < r->rows; i++) {
        if (r->dates[i].seconds[a] != r->dates[i].seconds[b]) {
            return i;
        }
    }
    return NOWHERE;
}

static excerpt date_label(const reading *r)
{
    return text_excerpt(r->columns[r->date_column].label);
}

static void advise_orders(reading *r, const date_run runs[DATE_ORDERS])
{
    static const char *const ORDERS[][2] = {[ORDER_DMY] = {"dmy", "if the day comes first"},
                                            [ORDER_MDY] = {"mdy", "if the month comes first"},
                                            [ORDER_YMD] = {"ymd", "if the year comes first"}};
    for (date_order order = 0; order < DATE_ORDERS; order++) {
        if (runs[order].first_invalid == NOWHERE) {
            reading_advise(r, "date_order", ORDERS[order][1], "%s", ORDERS[order][0]);
        }
    }
}

/* Names the row at which the order that lasts longest fails. */
static tailopt_status refuse_invalid(reading *r, const date_run runs[DATE_ORDERS])
{
    size_t last = 0;
    for (date_order order = 0; order < DATE_ORDERS; order++) {
        if ((r->order == DATE_ORDERS || r->order == order) && runs[order].first_invalid > last) {
            last = runs[order].first_invalid;
        }
    }
    advise_orders(r, runs);
    return REFUSE(r, "date_order", "row %u, column '%s': %s", r->file_rows[last],
                  date_label(r).text,
                  r->order == DATE_ORDERS
                      ? "the day and the month change places here; write all dates one way"
                      : "the date does not exist in the given date_order");
}

/* An open order does no harm if either way the rows are in the same sequence. */
static tailopt_status weigh_rival(reading *r, const date_run runs[DATE_ORDERS], date_order rival)
{
    const size_t row = first_difference(r, r->order, rival);
    if (row == NOWHERE) {
        return TAILOPT_OK;
    }
    const char *choice = rival == ORDER_YMD ? "date_order=dmy, mdy or ymd"
                                            : "date_order=dmy (day first) or date_order=mdy";
    if (is_steady(runs[r->order]) && is_steady(runs[rival]) &&
        runs[r->order].falls == runs[rival].falls) {
        reading_warn(r,
                     "row %u, column '%s': the dates can be read in two ways, which put the rows "
                     "in the same order; %s says which",
                     r->file_rows[row], date_label(r).text, choice);
        r->order_is_open = true;
        return TAILOPT_OK;
    }
    advise_orders(r, runs);
    return REFUSE(r, "",
                  "row %u, column '%s': the dates can be read in two ways, which put the rows in "
                  "different orders",
                  r->file_rows[row], date_label(r).text);
}

static tailopt_status settle_order(reading *r, const date_run runs[DATE_ORDERS])
{
    bool open[DATE_ORDERS];
    for (date_order order = 0; order < DATE_ORDERS; order++) {
        open[order] =
            runs[order].first_invalid == NOWHERE && (r->order == DATE_ORDERS || r->order == order);
    }
    /* Most dates such as 31/01/24 exist with the year first too, but then they jump about. */
    const bool year_last = is_steady(runs[ORDER_DMY]) || is_steady(runs[ORDER_MDY]);
    if (r->order == DATE_ORDERS && year_last != is_steady(runs[ORDER_YMD])) {
        open[ORDER_YMD] &= !year_last;
        open[ORDER_DMY] &= year_last;
        open[ORDER_MDY] &= year_last;
    }
    open[ORDER_MDY] &= !(r->dotted_dates && open[ORDER_DMY]);
    if (!open[ORDER_DMY] && !open[ORDER_MDY] && !open[ORDER_YMD]) {
        return refuse_invalid(r, runs);
    }
    r->order = open[ORDER_DMY] ? ORDER_DMY : (open[ORDER_MDY] ? ORDER_MDY : ORDER_YMD);
    for (date_order rival = r->order + 1; rival < DATE_ORDERS; rival++) {
        if (open[rival]) {
            TRY(weigh_rival(r, runs, rival));
        }
    }
    return TAILOPT_OK;
}

static double date_at(const reading *r, size_t place)
{
    return r->dates[r->sorted[place]].seconds[r->order];
}

static int compare_rows(const void *a, const void *b, void *context)
{
    const reading *r = context;
    const size_t first = *(const size_t *)a, second = *(const size_t *)b;
    const double difference =
        r->dates[first].seconds[r->order] - r->dates[second].seconds[r->order];
    return difference != 0 ? (difference > 0) - (difference < 0)
                           : (first > second) - (first < second);
}

/* Days that are all stamped with midnight are the same days in every zone. */
static void drop_zones(reading *r)
{
    const bool days = !r->has_times && !r->dates_are_numbers && !r->row_names;
    for (size_t i = 0; i < r->rows && days; i++) {
        for (date_order order = 0; order < DATE_ORDERS; order++) {
            r->dates[i].seconds[order] = date_nearest_day(r->dates[i].seconds[order]);
        }
    }
}

tailopt_status reading_sort_rows(reading *r)
{
    if (!r->dates) {
        return TAILOPT_OK;
    }
    drop_zones(r);
    const date_run runs[] = {run_under(r, ORDER_DMY), run_under(r, ORDER_MDY),
                             run_under(r, ORDER_YMD)};
    TRY(settle_order(r, runs));
    r->sorted = arena_alloc(&r->memory, r->rows, sizeof *r->sorted);
    if (!r->sorted) {
        return FAIL_NO_MEMORY(r->error);
    }
    const date_run run = runs[r->order];
    for (size_t i = 0; i < r->rows; i++) {
        r->sorted[i] = run.falls ? r->rows - 1 - i : i;
    }
    r->file_order = run.falls ? NEWEST_FIRST : OLDEST_FIRST;
    if (!is_steady(run)) {
        qsort_r(r->sorted, r->rows, sizeof *r->sorted, compare_rows, r);
        r->file_order = MIXED_ORDER;
        if (r->short_years && date_at(r, r->rows - 1) - date_at(r, 0) > SECONDS_IN_60_YEARS) {
            reading_advise(r, "date_column", "to keep the file's order", "none");
            return REFUSE(r, "",
                          "row %u, column '%s': the century is not clear; write years with four "
                          "digits",
                          r->file_rows[r->sorted[r->rows - 1]], date_label(r).text);
        }
    }
    return TAILOPT_OK;
}
