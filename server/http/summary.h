/* A job's answer in words, which every client shows as it is. */
#ifndef SERVER_HTTP_SUMMARY_H
#define SERVER_HTTP_SUMMARY_H

#include "server/store/store.h"

/* {decision, confidence}, or null for a job without a result; NULL if memory is short. */
json_t *summary_json(const job_record *job);

#endif
