/* Serves programs by the worker protocol: the first at the root, and the others under /1, /2, ...
 */
#ifndef TAILOPT_PROGRAMS_SERVICE_H
#define TAILOPT_PROGRAMS_SERVICE_H

#include "clients/cli/programs/workshop.h"
#include "clients/serving/serving.h"

/* Starts zeroed. */
typedef struct {
    program **programs;
    size_t count;
    workshop shop;
    Serving serving;
    bool logs_failures;
    const char *_Atomic changed; /* a file of a program, after which no run is answered */
    char *url;                   /* NULL unless it is serving */
} program_service;

/* `address` is HOST:PORT, `token` may be NULL, and `slots` is as for workshop_open. */
exit_code service_start(program_service *service, const char *address, const char *token,
                        size_t slots);
/* Ends the runs under way, and releases the programs. */
void service_release(program_service *service);
/* A run of the worker protocol as an order, whose values the caller releases. False if it is none.
 */
bool service_read_run(const program *what, const json_t *run, bool gradient, run_order *order);

#endif
