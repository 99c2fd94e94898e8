/*
 * JSON text that is mostly numbers, written and read without building a tree.
 *
 * Every double survives the trip exactly. The reader also takes what simulators print for a missing
 * number (null, None, NaN, inf), since that fails one sample and not the whole reply.
 */
#ifndef TAILOPT_REMOTE_WIRE_H
#define TAILOPT_REMOTE_WIRE_H

#include <stdbool.h>
#include <stddef.h>

#include "formats/buffer.h"

/* Finite numbers[count], with commas between them. None looks like an integer. */
void wire_put_numbers(buffer *text, const double *numbers, size_t count);

/* Readers move a cursor through NUL-terminated text, and skip white space first. */

/* Passes `symbol` if it comes next. */
bool wire_take(const char **cursor, char symbol);
/* A missing or infinite number becomes NaN. */
bool wire_read_number(const char **cursor, double *number);
/* Reads an array and gives its length; numbers past `room` are dropped. */
bool wire_read_numbers(const char **cursor, double *numbers, size_t room, size_t *length);
/* Passes any value; of arrays and objects it checks only that they close. */
bool wire_skip(const char **cursor);

/* Reads the value of the member called name[size]. */
typedef bool wire_member_reader(void *context, const char *name, size_t size, const char **cursor);
/* True if text[size] is one object, and `read` accepts each member. */
bool wire_read_object(const char *text, size_t size, wire_member_reader *read, void *context);
/* The same for an object within a text. */
bool wire_read_members(const char **cursor, wire_member_reader *read, void *context);
bool wire_is_name(const char *name, size_t size, const char *wanted);

#endif
