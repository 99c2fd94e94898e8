/* Text in aligned columns, on standard output. */
#ifndef TAILOPT_CLI_TABLE_H
#define TAILOPT_CLI_TABLE_H

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

/* Cells, row after row. */
typedef struct {
    size_t columns;
    json_t *cells;
} table;

/* The headings end with NULL; empty ones give a table without a first row. */
table table_start(const char *const *headings);
void add_text(table *rows, const char *text);
/* Frees `text`. */
void add_owned(table *rows, char *text);
void add_figure(table *rows, int digits, double value);
void add_count(table *rows, double value);
/* The member `key` of an estimate, with its interval. */
void add_estimate(table *rows, const json_t *estimate, const char *key);
/* Prints it and frees it. */
void table_finish(table *rows);
/* An empty line, and a table with the rows that `add` makes of each item; nothing without items. */
void print_table(const char *const *headings, const json_t *items,
                 void (*add)(table *rows, const json_t *item));

/* False unless the estimate has a 95% interval of some width. */
bool read_interval(const json_t *estimate, double interval[2]);
/* Frees `text`. */
void print_line(FILE *out, char *text);

#endif
