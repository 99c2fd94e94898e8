/* Numbers as solvers print them, and as they read them. */
#ifndef TAILOPT_PROGRAMS_NUMBERS_H
#define TAILOPT_PROGRAMS_NUMBERS_H

#include "formats/buffer.h"

/* Reads one number at the start of text[size], with Fortran's exponents: 1.5D+03, and 1.5-100.
 * Returns its length, or 0 if there is none or it is not finite. */
size_t solver_number(const char *text, size_t size, double *value);
/* The array of the numbers in text[size], which blanks, commas or semicolons separate; NULL if the
 * text holds anything else. */
json_t *solver_numbers(const char *text, size_t size);
/* Whether text[start] to text[end], of text[size], begins within a number; or, unless a pattern has
 * said what follows it, ends within one, or before a unit or a decimal comma. */
bool solver_number_is_cut(const char *text, size_t size, size_t start, size_t end, bool is_bounded);

typedef struct {
    char conversion; /* one of "eEfFgGd", or 0 for the default */
    bool signed_always, to_the_left;
    int width, precision; /* 0 and -1 if not given */
} number_format;

/* Reads [<>][+][width][.precision]conversion, as in Python. */
bool number_format_read(const char *text, number_format *format);
/* Whether it keeps under four digits of this value, without being meant for whole numbers. */
bool number_format_is_coarse(const number_format *format, double value);
/* Appends the value. False if it is wider than the format's width, which would shift columns. */
bool number_format_write(const number_format *format, double value, buffer *out);

#endif
