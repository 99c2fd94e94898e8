#include "server/remote/pace.h"

#include <math.h>

/* Splitting work more finely than this costs more in requests than it gains in balance. */
static const double SHORTEST_SECONDS = 0.02;
/* One request can show a sample to be at most this much cheaper than its share of the time. */
static const double MAX_GAIN = 8;

bool pace_is_known(const pace *speed)
{
    return speed->first > 0;
}

void pace_learn(pace *speed, size_t count, double seconds)
{
    seconds = fmax(seconds, 1e-6);
    const double each = seconds / (double)count;
    if (!pace_is_known(speed)) {
        *speed = (pace){each, each};
    } else if (count == 1) {
        const double first = (speed->first + seconds) / 2;
        *speed = (pace){first, fmin(first, speed->further * first / speed->first)};
    } else {
        /* Bad news is believed at once, and good news by degrees. */
        const double first = fmin(speed->first, seconds);
        const double further = fmax((seconds - first) / (double)(count - 1), each / MAX_GAIN);
        *speed = (pace){first, fmax(further, sqrt(further * speed->further))};
    }
}

double pace_seconds(const pace *speed, size_t count)
{
    return speed->first + speed->further * (double)(count - 1);
}

/* Each request takes half of the worker's share of what is left, so that all finish together. */
double pace_batch(const pace *speed, double share, size_t unsent, size_t total, double longest)
{
    if (!pace_is_known(speed)) {
        return 1;
    }
    const double overhead = speed->first - speed->further;
    const double least = 1 + floor(fmax(SHORTEST_SECONDS, overhead) / speed->further);
    const double most = 1 + floor(longest / speed->further);
    const double balanced =
        fmax(ceil((double)unsent * share / 2), fmin(least, ceil((double)total * share)));
    return fmax(1, fmin(balanced, most));
}
