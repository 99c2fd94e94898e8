/* The two clocks of the daemon. */
#ifndef SERVER_CLOCK_H
#define SERVER_CLOCK_H

#include <pthread.h>
#include <stdint.h>

enum { TIMESTAMP_SIZE = 32 };

/* Seconds on a clock that never jumps; for durations and deadlines. */
double clock_seconds(void);
/* Milliseconds since 1970; for what is stored and shown. */
int64_t clock_unix_ms(void);
/* RFC 3339, in UTC. */
void clock_format(int64_t unix_ms, char text[TIMESTAMP_SIZE]);

/* Waits on a condition until it is signalled or clock_seconds() reaches the deadline. */
void clock_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, double deadline);
/* Prepares a condition for clock_wait_until. */
void clock_condition_init(pthread_cond_t *condition);

#endif
