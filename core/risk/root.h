/* Newton's method in one variable, kept inside a bracket. */
#ifndef TAILOPT_RISK_ROOT_H
#define TAILOPT_RISK_ROOT_H

#include <math.h>
#include <stdbool.h>

/* Enough halvings for any bracket that the measures set. */
enum { ROOT_ITERATIONS = 200 };

typedef struct {
    double below, above, point;
    double steps[2]; /* the lengths of the last two, older first */
} root_search;

static inline root_search root_start(double below, double above, double guess)
{
    return (root_search){below, above, fmin(fmax(guess, below), above), {INFINITY, INFINITY}};
}

/* Moves by `step`, or to the middle of the bracket if the step leaves it or has not shrunk.
 * Returns false once the point can move no more. */
static inline bool root_advance(root_search *search, bool root_is_above, double step)
{
    *(root_is_above ? &search->below : &search->above) = search->point;
    double next = search->point + step;
    if (!(next >= search->below && next <= search->above && fabs(step) < search->steps[0] / 2)) {
        next = search->below + (search->above - search->below) / 2;
    }
    search->steps[0] = search->steps[1];
    search->steps[1] = fabs(next - search->point);
    search->point = next;
    return search->steps[1] > 0;
}

#endif
