/* Pieces of messages. */
#ifndef TAILOPT_FORMATS_PHRASE_H
#define TAILOPT_FORMATS_PHRASE_H

#include <jansson.h>
#include <stdarg.h>

/* Returned by value, so that phrase_number(x).text can be an argument of printf. */
typedef struct {
    char text[160];
} phrase;

/* With as few of 15 to 17 digits as give the value back. */
phrase phrase_number(double value);
/* To four digits, or to as many as stand before the point; "unknown" for NaN. */
phrase phrase_brief(double value);
/* To the second digit of `margin`, which is above 0, even if that digit is 0. */
phrase phrase_rounded(double value, double margin);
/* "108.3321 +/- 0.95", or "163 [130, 254]" if the interval is longer on one side. */
phrase phrase_estimate(double value, const double interval[2]);
/* In quotation marks, and cut between characters if it is long. */
phrase phrase_quoted(const char *text);

/* A JSON string, even if the arguments are not UTF-8; NULL only if memory is short. */
json_t *sentence_from(const char *format, va_list arguments) __attribute__((format(printf, 1, 0)));

#endif
