/* The worker's HTTP server. */
#ifndef TAILOPT_SHELL_SERVICE_H
#define TAILOPT_SHELL_SERVICE_H

#include "clients/shell/roof.h"

/* Serves at HOST:PORT until SIGINT or SIGTERM. With a token, every request must bear it. */
tailopt_status service_run(Roof *roof, const char *address, const char *token,
                           tailopt_error *error);

#endif
