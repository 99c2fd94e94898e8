/* POST /v1/evaluate: one output, at one x and many xi. */
#ifndef TAILOPT_SHELL_EVALUATE_H
#define TAILOPT_SHELL_EVALUATE_H

#include "clients/shell/protocol.h"

Reply evaluate_answer(Worker *worker, const json_t *root, int socket);

#endif
