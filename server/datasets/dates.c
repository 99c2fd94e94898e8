#include "server/datasets/dates.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <time.h>

enum { MAX_PARTS = 3, LONGEST_DATE = 64 };

/* English, German, French, Spanish, Italian, Portuguese and Dutch. A word is a month if it has
 * three letters or more and starts names of that month only. */
static const char *const MONTHS[] = {"january januar jänner janvier enero gennaio janeiro januari",
                                     "february februar février febrero febbraio fevereiro februari",
                                     "march märz mrz mars marzo março maart mrt",
                                     "april avril abril aprile",
                                     "may mai mayo maggio maio mei",
                                     "june juni juin junio giugno junho",
                                     "july juli juillet julio luglio julho",
                                     "august août agosto augustus",
                                     "september septembre septiembre settembre setembro",
                                     "october oktober octobre octubre ottobre outubro",
                                     "november novembre noviembre novembro",
                                     "december dezember décembre diciembre dicembre dezembro"};
static const char FILLER[] =
    "monday tuesday wednesday thursday friday saturday sunday st nd rd th of de 年 月 日";

/* A number, or a month given by its name or by its quarter. */
typedef struct {
    int value, digits;
    bool is_month;
} date_part;

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static date_part take_number(const char **at, int most_digits)
{
    date_part part = {0};
    for (; is_digit(**at) && part.digits < most_digits; ++*at, part.digits++) {
        part.value = 10 * part.value + (**at - '0');
    }
    return part;
}

static size_t word_length(const char *text)
{
    size_t length = 0;
    while (isalpha((unsigned char)text[length]) || (text[length] & 0x80)) {
        length++;
    }
    return length;
}

static bool starts_one_of(const char *word, size_t length, const char *words)
{
    for (; *words; words += strcspn(words, " "), words += *words == ' ') {
        if (strncasecmp(words, word, length) == 0) {
            return true;
        }
    }
    return false;
}

static int month_named(const char *word, size_t length)
{
    int month = 0, matches = 0;
    for (int k = 0; k < 12 && length >= 3; k++) {
        if (starts_one_of(word, length, MONTHS[k])) {
            month = k + 1;
            matches++;
        }
    }
    return matches == 1 ? month : 0;
}

/* ---- Times ---- */

static double take_seconds(const char **at)
{
    double seconds = take_number(at, 2).value, unit = 1;
    if ((**at == '.' || **at == ',') && is_digit((*at)[1])) {
        for (++*at; is_digit(**at); ++*at) {
            unit /= 10;
            seconds += unit * (**at - '0');
        }
    }
    return seconds;
}

/* Seconds east of Greenwich. A zone's name is passed over, as it is the same in every row. */
static double take_zone(const char **at)
{
    *at += strspn(*at, " ");
    *at += word_length(*at) <= 4 ? word_length(*at) : 0;
    if ((**at != '+' && **at != '-') || !is_digit((*at)[1])) {
        return 0;
    }
    const double sign = *(*at)++ == '+' ? 1 : -1;
    const int hours = take_number(at, 2).value;
    *at += **at == ':';
    return sign * (3600 * hours + 60 * take_number(at, 2).value);
}

bool time_read(const char *text, double *seconds)
{
    date_part hour = take_number(&text, 2);
    if (hour.digits == 0 || *text++ != ':') {
        return false;
    }
    const date_part minute = take_number(&text, 2);
    double second = 0;
    if (*text == ':') {
        text++;
        second = take_seconds(&text);
    }
    text += strspn(text, " ");
    const bool afternoon = strncasecmp(text, "pm", 2) == 0;
    if (afternoon || strncasecmp(text, "am", 2) == 0) {
        hour.value = hour.value % 12 + (afternoon ? 12 : 0);
        text += 2;
    }
    *seconds = 3600 * hour.value + 60 * minute.value + second - take_zone(&text);
    return *text == '\0' && minute.digits == 2 && hour.value <= 24 && minute.value < 60 &&
           second < 61;
}

/* ---- Dates ---- */

/* From 1970 to the first of a month, from 1 to 13. Counted from March, a year ends in its leap day,
 * and every five months have 153 days. */
static int days_before(int year, int month)
{
    const int years = year - (month <= 2), months = (month + 9) % 12;
    return 365 * years + years / 4 - years / 100 + years / 400 + (153 * months + 2) / 5 - 719468;
}

static double midnight(date_part year, date_part month, date_part day)
{
    if (year.is_month || day.is_month || (year.digits != 2 && year.digits != 4) ||
        month.digits > 2 || day.digits > 2) {
        return NAN;
    }
    const int full_year =
        year.digits == 4 ? year.value : year.value + (year.value < 50 ? 2000 : 1900);
    if (full_year < 1000 || full_year >= 3000 || month.value < 1 || month.value > 12) {
        return NAN;
    }
    const int before = days_before(full_year, month.value);
    const int length = days_before(full_year, month.value + 1) - before;
    return day.value >= 1 && day.value <= length ? 86400.0 * (before + day.value - 1) : NAN;
}

/* The only single letters are those of 2024M01 and 2024-01-31T09:30. */
static bool is_filler(const char *word, size_t length, size_t parts_before)
{
    if (length == 1) {
        return (*word == 'M' && parts_before == 1) || (*word == 'T' && parts_before > 0);
    }
    return length > 0 && starts_one_of(word, length, FILLER);
}

static bool starts_time(const char *text)
{
    const size_t digits = strspn(text, "0123456789");
    return digits > 0 && text[digits] == ':';
}

/* Reads up to the time, if there is one. Returns the number of parts; 0 if it is no date. */
static size_t take_parts(const char **at, date_part parts[MAX_PARTS + 1])
{
    size_t count = 0;
    while (**at != '\0' && !starts_time(*at) && count <= MAX_PARTS) {
        const char *word = *at;
        const size_t length = word_length(word);
        *at += length;
        if (is_digit(*word)) {
            parts[count++] = take_number(at, 9);
        } else if (length == 1 && toupper((unsigned char)*word) == 'Q' && is_digit(**at)) {
            parts[count++] = (date_part){3 * take_number(at, 1).value - 2, 0, true};
        } else if (month_named(word, length) > 0) {
            parts[count++] = (date_part){month_named(word, length), 0, true};
        } else if (length == 0 && strchr("-/., ", *word)) {
            ++*at;
        } else if (!is_filler(word, length, count)) {
            return 0;
        }
    }
    return count <= MAX_PARTS ? count : 0;
}

/* Such as 20240131, or 31012024. */
static void read_compact(int digits, double seconds[DATE_ORDERS])
{
    const date_part first = {digits / 1000000, 2, false}, second = {digits / 10000 % 100, 2, false};
    const date_part year = {digits % 10000, 4, false};
    seconds[ORDER_DMY] = midnight(year, second, first);
    seconds[ORDER_MDY] = midnight(year, first, second);
    seconds[ORDER_YMD] =
        midnight((date_part){digits / 10000, 4, false}, (date_part){digits / 100 % 100, 2, false},
                 (date_part){digits % 100, 2, false});
}

/* The one meaning of a spelling that has no other; otherwise NaN. */
static double plain_meaning(const date_part *parts, size_t count)
{
    const date_part first_day = {1, 1, false};
    if (count == 1 && parts[0].digits == 6) {
        return midnight((date_part){parts[0].value / 100, 4, false},
                        (date_part){parts[0].value % 100, 2, false}, first_day);
    }
    if (count >= 2 && parts[0].digits == 4) {
        return midnight(parts[0], parts[1], count == 3 ? parts[2] : first_day);
    }
    if (count == 2 && (parts[0].is_month || parts[1].digits == 4)) {
        return midnight(parts[1], parts[0], first_day);
    }
    if (count == 3 && (parts[0].is_month || parts[1].is_month)) {
        return midnight(parts[2], parts[parts[1].is_month], parts[parts[0].is_month]);
    }
    return NAN;
}

/* Zones run from Hawaii's -10:00 to New Zealand's +13:00. */
double date_nearest_day(double seconds)
{
    return 86400 * floor((seconds + 13.5 * 3600) / 86400);
}

date_text date_write(double seconds)
{
    const time_t whole = (time_t)floor(seconds);
    struct tm fields;
    date_text written = {""};
    if (gmtime_r(&whole, &fields)) {
        strftime(written.text, sizeof written.text,
                 whole % 86400 == 0 ? "%Y-%m-%d" : "%Y-%m-%dT%H:%M:%S", &fields);
    }
    return written;
}

/* The commonest spelling, 2024-01-31, without the search for others. */
static bool read_iso(const char *text, written_date *date)
{
    const date_part year = take_number(&text, 4);
    if (year.digits != 4 || *text++ != '-') {
        return false;
    }
    const date_part month = take_number(&text, 2);
    if (*text++ != '-') {
        return false;
    }
    const double seconds = midnight(year, month, take_number(&text, 2));
    *date = (written_date){.seconds = {seconds, seconds, seconds}};
    return *text == '\0' && !isnan(seconds);
}

bool date_read(const char *text, written_date *date)
{
    if (strnlen(text, LONGEST_DATE) == LONGEST_DATE || *text == '-') {
        return false;
    }
    if (read_iso(text, date)) {
        return true;
    }
    date_part parts[MAX_PARTS + 1];
    const bool dotted = text[strspn(text, "0123456789")] == '.';
    const size_t count = take_parts(&text, parts);
    double time = 0;
    if (count == 0 || (*text != '\0' && !time_read(text, &time))) {
        return false;
    }
    const double plain = plain_meaning(parts, count);
    *date =
        (written_date){{plain, plain, plain},
                       count > 1 && parts[0].digits != 4 && parts[count - 1].digits == 2,
                       dotted,
                       !strchr("+- Z", text[strspn(text, "0:.")]) || date_nearest_day(time) != 0};
    if (count == 1 && parts[0].digits == 8) {
        read_compact(parts[0].value, date->seconds);
    } else if (count == 3 && isnan(plain) && !parts[0].is_month && !parts[1].is_month) {
        date->seconds[ORDER_DMY] = midnight(parts[2], parts[1], parts[0]);
        date->seconds[ORDER_MDY] = midnight(parts[2], parts[0], parts[1]);
        date->seconds[ORDER_YMD] = midnight(parts[0], parts[1], parts[2]);
    }
    bool valid = false;
    for (int order = 0; order < DATE_ORDERS; order++) {
        date->seconds[order] += time;
        valid |= !isnan(date->seconds[order]);
    }
    return valid;
}

bool date_from_number(double number, written_date *date)
{
    char text[16];
    return number >= 190001 && number <= 20991231 && number == floor(number) &&
           snprintf(text, sizeof text, "%.0f", number) > 0 && date_read(text, date);
}
