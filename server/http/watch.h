/* The thread that looks after suspended exchanges: requests that wait, and streams with nothing to
 * send. Jobs never write to a client; they write to the store, and watchers read it. */
#ifndef SERVER_HTTP_WATCH_H
#define SERVER_HTTP_WATCH_H

#include "server/http/exchange.h"

typedef struct watch_list watch_list;

/* NULL on failure. */
watch_list *watch_start(job_queue *jobs);
/* Suspends the connection, unless it is already, until its watcher has something to send or it is
 * abandoned. False, with nothing done, once closed. */
bool watch_take(watch_list *list, exchange *call, bool is_suspended);
/* Abandons and resumes every exchange. */
void watch_close(watch_list *list);
void watch_free(watch_list *list);

#endif
