#include "server/datasets/labels.h"

#include <ctype.h>
#include <string.h>

enum { LONGEST_WORD = 24 };

static const char DATES[] = " date dates datetime timestamp datum fecha дата Дата 日期 日付 "
                            "tradedate datadate asofdate ";
static const char PERIODS[] =
    " year yr quarter qtr month week day yyyy yyyymm yyyymmdd yearmonth jahr quartal monat woche "
    "année mois año mes anno mese ano mês jaar maand ";
/* These also name quantities, such as the time that a task took. */
static const char LOOSE_PERIODS[] = " time epoch period dt ";

/* No plain one is itself a ticker, as SYM, TIC and RIC are. */
static const char PLAIN_KEYS[] =
    " ticker tickers symbol symbols isin cusip sedol wkn permno permco "
    "lpermno lpermco gvkey secid conid stkcd fundno ";
static const char POSSIBLE_KEYS[] = " id code name asset security instrument stock fund company "
                                    "series variable tenor maturity sku store site sym tic ric ";

/* A name that a spreadsheet wrapped over several lines becomes one line. */
static char *copy_tidily(char *end, const char *name)
{
    const char *const start = end;
    for (bool parted = false; *name != '\0'; name++) {
        const bool blank = (unsigned char)*name <= ' ';
        if (!blank && parted && end > start) {
            *end++ = ' ';
        }
        if (!blank) {
            *end++ = *name;
        }
        parted = blank;
    }
    return end;
}

char *label_compose(arena *memory, const char *first, const char *second)
{
    char *label = arena_alloc(memory, strlen(first) + sizeof LABEL_JOINT + strlen(second), 1);
    if (label) {
        char *end = copy_tidily(label, first);
        copy_tidily(end > label ? stpcpy(end, LABEL_JOINT) : end, second);
    }
    return label;
}

static size_t word_length(const unsigned char *text)
{
    size_t length = 0;
    while (isalpha(text[length]) || (text[length] & 0x80)) {
        length++;
        if (islower(text[length - 1]) && isupper(text[length]) && islower(text[length + 1])) {
            break;
        }
    }
    return length;
}

static bool is_listed(const unsigned char *word, size_t length, const char *list)
{
    char spaced[LONGEST_WORD + 3] = " ";
    if (length > LONGEST_WORD) {
        return false;
    }
    for (size_t k = 0; k < length; k++) {
        spaced[k + 1] = (char)tolower(word[k]);
    }
    spaced[length + 1] = ' ';
    return strstr(list, spaced) != NULL;
}

word_match label_match(const char *label, const char *list)
{
    word_match match = {0};
    for (const unsigned char *at = (const unsigned char *)label; *at != '\0';) {
        const size_t length = word_length(at);
        if (length > 0) {
            match.last = is_listed(at, length, list);
            match.first |= match.words++ == 0 && match.last;
            match.listed += match.last;
        }
        at += length > 0 ? length : 1;
    }
    return match;
}

static bool has_digit(const char *label)
{
    return strpbrk(label, "0123456789") != NULL;
}

bool label_is(const char *label, const char *list)
{
    const word_match match = label_match(label, list);
    return match.words == 1 && match.listed == 1 && !has_digit(label);
}

bool label_names_dates(const char *label)
{
    return label_match(label, DATES).listed > 0 &&
           label_match(label, " to ").listed == 0; /* year to date */
}

key_name label_key_name(const char *label)
{
    if (label_match(label, PLAIN_KEYS).last && !strstr(label, LABEL_JOINT)) {
        return KEY_PLAIN;
    }
    const size_t length = strlen(label);
    const bool id = length > 2 && strcmp(label + length - 2, "ID") == 0 &&
                    islower((unsigned char)label[length - 3]); /* StockID */
    return id || label_match(label, POSSIBLE_KEYS).last ? KEY_POSSIBLE : KEY_OTHER;
}

bool label_names_periods(const char *label)
{
    return label_match(label, PERIODS).last ||
           label_match(label, " period time hour weekday dow season shift session half ").last;
}

column_name label_column_name(const char *label)
{
    if (label_names_dates(label)) {
        const word_match date = label_match(label, DATES);
        if (has_digit(label) || !(date.first || date.last) ||
            label_match(label, " target ").first) {
            return NAME_MENTIONS_DATE;
        }
        return date.words == date.listed ? NAME_JUST_DATE : NAME_OF_DATE;
    }
    if (has_digit(label) || strchr(label, '/') || label_match(label, " per to ").listed > 0) {
        return NAME_OTHER; /* 10 year, sales/day */
    }
    const word_match period = label_match(label, PERIODS);
    if (period.last && period.words == period.listed) {
        return NAME_JUST_PERIOD;
    }
    return period.last || label_match(label, LOOSE_PERIODS).listed > 0 ? NAME_OF_PERIOD
                                                                       : NAME_OTHER;
}
