/* POST /v1/runs: named inputs to the energy and the area together. */
#ifndef TAILOPT_SHELL_RUNS_H
#define TAILOPT_SHELL_RUNS_H

#include "clients/shell/protocol.h"

Reply runs_answer(Worker *worker, const json_t *request, int socket);

#endif
