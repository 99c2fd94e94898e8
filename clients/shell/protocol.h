/* The worker protocol's two calls, from JSON to JSON. */
#ifndef TAILOPT_SHELL_PROTOCOL_H
#define TAILOPT_SHELL_PROTOCOL_H

#include "clients/shell/roof.h"

#include <jansson.h>

enum { MAX_BATCH = 1000 };

typedef struct {
    Roof *roof;
    unsigned long long solves, gradients;
} Worker;

/* The receiver owns `body`, which is NULL if memory ran out. */
typedef struct {
    unsigned status;
    json_t *body;
} Reply;

Reply protocol_model(void);
/* One call at a time. The batch is abandoned once `socket` is closed, from either end. */
Reply protocol_evaluate(Worker *worker, const char *body, size_t size, int socket);
/* An RFC 9457 problem document. */
Reply protocol_refusal(unsigned status, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Whether `array` holds exactly `count` numbers, which are then in `numbers`. */
bool protocol_read_numbers(const json_t *array, size_t count, double *numbers);

#endif
