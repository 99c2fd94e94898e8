/* What a remote model stored under database format 1, for a job that goes on from there. */
#ifndef TAILOPT_REMOTE_FORMER_H
#define TAILOPT_REMOTE_FORMER_H

#include "server/remote/ledger.h"

/* The hash that its keys start from, once each of its URLs has been added as it is shown. */
digest former_identity(const remote_config *config);
/* Leaves the traits alone if the job has no such past. */
tailopt_status former_traits(const remote_host *host, digest identity, simulator_traits *traits,
                             tailopt_error *error);
/* Makes runs of the replies that the call asks for again. */
tailopt_status former_adopt(ledger *book, digest identity);

#endif
