/* Threads that run the handlers which would hold up the polling thread. */
#ifndef SERVER_HTTP_LANES_H
#define SERVER_HTTP_LANES_H

#include "server/http/routes.h"

typedef struct lane_threads lane_threads;

/* `work` gets each exchange, suspended. With `reads_in_turn`, the parse and bulk lanes together
 * work on one at a time. NULL on failure. */
lane_threads *lanes_start(void (*work)(exchange *call), bool reads_in_turn);
/* Suspends the connection and queues the exchange; false, with nothing done, once closed. */
bool lanes_take(lane_threads *lanes, work_lane lane, exchange *call);
/* The same for an exchange that is already suspended. */
bool lanes_pass(lane_threads *lanes, work_lane lane, exchange *call);
/* Returns when the threads have ended. What was still queued is worked on as `abandoned`. */
void lanes_close(lane_threads *lanes);
void lanes_free(lane_threads *lanes);

#endif
