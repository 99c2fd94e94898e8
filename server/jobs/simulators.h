/* A job's simulators as the store keeps them, and the earlier ones whose runs they reuse. */
#ifndef SERVER_JOBS_SIMULATORS_H
#define SERVER_JOBS_SIMULATORS_H

#include "core/base/limits.h"
#include "server/refusal.h"

/* Starts zeroed, and must not outlive its spec. */
typedef struct {
    stored_simulator simulators[MAX_SIMULATORS];
    size_t count;
    arena memory;
} simulator_list;

/* False if memory is short. */
bool simulators_describe(const job_spec *spec, simulator_list *list);
/* Adds the sources that `reuse` names. Refuses any that is not the same simulator. */
bool simulators_find_sources(store *db, const job_spec *spec, simulator_list *list, refusal *why);
void simulators_release(simulator_list *list);

#endif
