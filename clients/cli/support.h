/* Memory, files, messages, and members of replies. A function that returns a failure has already
 * said why on standard error. */
#ifndef TAILOPT_CLI_SUPPORT_H
#define TAILOPT_CLI_SUPPORT_H

#include <stdarg.h>
#include <stdio.h>

#include "formats/buffer.h"

typedef enum {
    EXIT_DONE = 0,
    EXIT_JOB_FAILED = 1,
    EXIT_BAD_INPUT = 2,
    EXIT_UNAVAILABLE = 3,
    EXIT_DENIED = 4,
    EXIT_NO_SUCH_JOB = 5,
    EXIT_CANCELLED = 6,
    EXIT_INTERRUPTED = 130
} exit_code;

/* Ends the program if an allocation has given NULL. */
void *need(void *allocated) __attribute__((returns_nonnull));
char *text_from(const char *format, va_list arguments) __attribute__((format(printf, 1, 0)));
char *text_printf(const char *format, ...) __attribute__((format(printf, 1, 2)));
exit_code complain(exit_code code, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* "-" is standard input. The contents have bytes even if they are empty. Returns NULL, or why not.
 */
const char *load_file(const char *path, buffer *contents);
exit_code read_file(const char *path, buffer *contents);

/* Control characters, which could steer a terminal, become spaces. Pads to `width` characters. */
void print_plain(FILE *out, const char *text, size_t width);
size_t text_width(const char *text);
void print_json(json_t *value);

/* Members of a reply: "" and NaN stand for those that are missing or null. */
const char *text_at(const json_t *object, const char *key);
double number_at(const json_t *object, const char *key);
/* These take the value, and `need` it. */
void set_new(json_t *object, const char *key, json_t *value);
void append_new(json_t *array, json_t *value);

/* 128 bits, in hexadecimal. Starts zeroed. */
typedef struct {
    char text[33];
} fingerprint;

void fingerprint_extend(fingerprint *print, const void *bytes, size_t size);
fingerprint fingerprint_at_random(void);

/* From any start. */
double seconds_now(void);
/* From here on, the first SIGINT, SIGTERM or SIGHUP only makes is_interrupted true. */
void catch_interrupts(void);
bool is_interrupted(void);

#endif
