/* Fitting the daemon under a limit on address space, as clusters' login nodes set. */
#ifndef SERVER_ADDRESS_SPACE_H
#define SERVER_ADDRESS_SPACE_H

#include "core/tailopt.h"
#include "server/flags.h"

typedef struct {
    size_t threads, memory_budget;
    bool reads_in_turn; /* as in http_settings */
} resource_plan;

/* What the flags ask for, or what fits of it. Under a limit, it also makes threads thrifty and has
 * OpenBLAS take all that it will need, so call it before any thread starts. */
bool address_space_plan(const daemon_flags *flags, resource_plan *plan, tailopt_error *error);

#endif
