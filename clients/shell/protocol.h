/* The worker's description, and what the protocol's two ways to evaluate have in common. */
#ifndef TAILOPT_SHELL_PROTOCOL_H
#define TAILOPT_SHELL_PROTOCOL_H

#include "clients/serving/serving.h"
#include "clients/shell/roof.h"

#include <jansson.h>

enum { MAX_BATCH = 1000 };

typedef struct {
    Roof *roof;
    unsigned long long solves, gradients;
} Worker;

/* One call at a time. The batch is abandoned once `socket` is closed, from either end. */
typedef Reply Route(Worker *worker, const json_t *request, int socket);

Reply protocol_model(void);
Reply protocol_call(Route *route, Worker *worker, const char *body, size_t size, int socket);

/* Whether `array` holds exactly `count` numbers, which are then in `numbers`. */
bool protocol_read_numbers(const json_t *array, size_t count, double *numbers);
/* NULL without memory. */
json_t *protocol_write_numbers(const double *numbers, size_t count);
/* A request's `gradient` and `config`. */
tailopt_status protocol_read_options(const json_t *root, bool *wants_gradient,
                                     tailopt_error *error);
/* The energy of the design that is set, or its area if `sample` is NULL. `gradient` has CONTROLS
 * entries or is NULL. */
tailopt_status protocol_solve(Worker *worker, const Sample *sample, double *value, double *gradient,
                              tailopt_error *error);
bool protocol_is_abandoned(int socket);

#endif
