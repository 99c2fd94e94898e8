/* The options of the CSV reader, from their text. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "server/datasets/numbers.h"
#include "server/datasets/reading.h"

#define OPTION(name)                                                                               \
    {                                                                                              \
#name, offsetof(csv_options, name)                                                         \
    }
static const struct {
    const char *name;
    size_t offset;
} OPTIONS[] = {OPTION(encoding),  OPTION(delimiter),   OPTION(decimal),     OPTION(header),
               OPTION(skip_rows), OPTION(skip_footer), OPTION(date_column), OPTION(date_order),
               OPTION(ignore),    OPTION(gap),         OPTION(pivot),       OPTION(sheet)};

typedef struct {
    const char *name;
    int value;
} choice;

static const choice DELIMITERS[] = {{"comma", ','},
                                    {"semicolon", ';'},
                                    {"tab", '\t'},
                                    {"pipe", '|'},
                                    {"space", ' '},
                                    {"none", NO_DELIMITER},
                                    {",", ','},
                                    {";", ';'},
                                    {"\t", '\t'},
                                    {"\\t", '\t'},
                                    {"|", '|'},
                                    {" ", ' '},
                                    {0}};
static const choice DECIMALS[] = {{"point", '.'}, {"comma", ','}, {".", '.'}, {",", ','}, {0}};
static const choice HEADERS[] = {{"true", HEADER_PRESENT}, {"false", HEADER_ABSENT}, {0}};
static const choice ORDERS[] = {{"dmy", ORDER_DMY}, {"mdy", ORDER_MDY}, {"ymd", ORDER_YMD}, {0}};

tailopt_status csv_set_option(csv_options *options, const char *name, const char *value,
                              tailopt_error *error)
{
    char known[160], *end = known;
    for (size_t k = 0; k < sizeof OPTIONS / sizeof *OPTIONS; k++) {
        if (strcmp(OPTIONS[k].name, name) == 0) {
            memcpy((char *)options + OPTIONS[k].offset, &value, sizeof value);
            return TAILOPT_OK;
        }
        end = stpcpy(stpcpy(end, k > 0 ? ", " : ""), OPTIONS[k].name);
    }
    return FAIL(error, TAILOPT_INVALID, "", "'%s' is not an option; the options are %s",
                text_excerpt(name).text, known);
}

const char *delimiter_name(char delimiter)
{
    const choice *named = DELIMITERS;
    while (named->name && named->value != delimiter) {
        named++;
    }
    return named->name;
}

/* These two leave *value alone if the option was not given. */
static tailopt_status take_choice(reading *r, const char *option, const char *text,
                                  const choice *choices, const char *allowed, int *value)
{
    if (!text) {
        return TAILOPT_OK;
    }
    for (; choices->name; choices++) {
        if (strcasecmp(choices->name, text) == 0) {
            *value = choices->value;
            return TAILOPT_OK;
        }
    }
    return REFUSE(r, option, "%s is '%s', but must be %s", option, text_excerpt(text).text,
                  allowed);
}

static tailopt_status take_count(reading *r, const char *option, const char *text, size_t *value)
{
    if (!text) {
        return TAILOPT_OK;
    }
    const size_t digits = strspn(text, "0123456789");
    if (digits == 0 || digits > 7 || text[digits] != '\0') {
        return REFUSE(r, option, "%s is '%s', but must be a number of rows, from 0 to 9999999",
                      option, text_excerpt(text).text);
    }
    *value = strtoul(text, NULL, 10);
    return TAILOPT_OK;
}

tailopt_status reading_take_options(reading *r)
{
    const csv_options *given = r->options;
    int delimiter = 0, decimal = 0, header = HEADER_UNKNOWN, order = DATE_ORDERS;
    TRY(take_choice(r, "delimiter", given->delimiter, DELIMITERS,
                    "comma, semicolon, tab, pipe, space or none", &delimiter));
    TRY(take_choice(r, "decimal", given->decimal, DECIMALS, "point or comma", &decimal));
    TRY(take_choice(r, "header", given->header, HEADERS, "true or false", &header));
    TRY(take_choice(r, "date_order", given->date_order, ORDERS, "dmy, mdy or ymd", &order));
    r->source.delimiter = (char)delimiter;
    r->source.last = NOWHERE;
    r->decimal = (char)decimal;
    written_number gap;
    const bool is_number =
        given->gap && (number_read(given->gap, decimal == ',' ? ',' : '.', &gap) ||
                       number_read(given->gap, decimal == ',' ? '.' : ',', &gap));
    r->gap = is_number ? gap.value : NAN;
    r->header_option = header;
    r->order = order;
    TRY(take_count(r, "skip_rows", given->skip_rows, &r->source.skipped));
    return take_count(r, "skip_footer", given->skip_footer, &r->skip_footer);
}
