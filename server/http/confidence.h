/* How far a result can be trusted, in one to three plain sentences. */
#ifndef SERVER_HTTP_CONFIDENCE_H
#define SERVER_HTTP_CONFIDENCE_H

#include "server/store/store.h"

/* `result` and `risk` are the job's, parsed; `risk` may be NULL. */
void write_confidence(buffer *out, const job_record *job, const json_t *result, const json_t *risk);

#endif
