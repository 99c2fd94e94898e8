/* What the words in a column's name, or in a row's label, say about it. */
#ifndef TAILOPT_DATASETS_LABELS_H
#define TAILOPT_DATASETS_LABELS_H

#include <stdbool.h>
#include <stddef.h>

#include "core/base/arena.h"

/* Stands between the two parts of a label, such as a quantity and a ticker: "Close: AAA". */
#define LABEL_JOINT ": "

/* The label of two parts, or of the second if the first is empty, on one line. NULL if memory is
 * short. */
char *label_compose(arena *memory, const char *first, const char *second);

/* A word is a run of letters, whatever their case. TradeDate has two. */
typedef struct {
    size_t words, listed;
    bool first, last; /* word is listed */
} word_match;

/* The words of `list` are in lower case, with a space on both sides. */
word_match label_match(const char *label, const char *list);
/* Whether it has one word, which is listed, and no digit. */
bool label_is(const char *label, const char *list);

typedef enum {
    NAME_OTHER,
    NAME_MENTIONS_DATE, /* Target Date 2040 */
    NAME_OF_DATE,       /* TradeDate, Date (UTC) */
    NAME_JUST_DATE,
    NAME_OF_PERIOD, /* Fiscal year, Time */
    NAME_JUST_PERIOD
} column_name;

column_name label_column_name(const char *label);
bool label_names_dates(const char *label);
/* Such as weeks or shifts. */
bool label_names_periods(const char *label);

/* How far a name suggests a column that says which series each row belongs to. */
typedef enum { KEY_OTHER, KEY_POSSIBLE /* Code */, KEY_PLAIN /* Ticker */ } key_name;

key_name label_key_name(const char *label);

#endif
