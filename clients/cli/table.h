/* Text in aligned columns, on standard output. */
#ifndef TAILOPT_CLI_TABLE_H
#define TAILOPT_CLI_TABLE_H

#include <jansson.h>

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
/* Prints it and frees it. */
void table_finish(table *rows);

#endif
