/* How long a worker takes: `first` seconds for one sample, and `further` for each one more. */
#ifndef TAILOPT_REMOTE_PACE_H
#define TAILOPT_REMOTE_PACE_H

#include <stdbool.h>
#include <stddef.h>

/* Starts zeroed. */
typedef struct {
    double first, further;
} pace;

bool pace_is_known(const pace *speed);
void pace_learn(pace *speed, size_t count, double seconds);
double pace_seconds(const pace *speed, size_t count);
/* The samples for one request, from 1 upwards. The worker has `share` of the speed of all, `unsent`
 * of the call's `total` are left to hand out, and a request should take at most `longest`. */
double pace_batch(const pace *speed, double share, size_t unsent, size_t total, double longest);

#endif
