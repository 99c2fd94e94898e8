/* Numbers and missing values as they are written in tables. */
#ifndef TAILOPT_DATASETS_NUMBERS_H
#define TAILOPT_DATASETS_NUMBERS_H

#include <stdbool.h>

typedef struct {
    double value; /* finite, and the double nearest to what is written */
    bool percent; /* it had a percent sign, and has been divided by 100 */
    bool scaled;  /* it had a suffix such as K or M, and has been multiplied */
} written_number;

/* `decimal` is '.' or ','. The other one, a space or an apostrophe may stand between thousands. */
bool number_read(const char *text, char decimal, written_number *number);
/* The same, and also 12.4K, 1.05M or 2bn, which outside a column of numbers may well be names. */
bool number_read_scaled(const char *text, char decimal, written_number *number);

/* Whether the text is empty or a usual mark of a missing value. */
bool number_is_missing(const char *text);

#endif
