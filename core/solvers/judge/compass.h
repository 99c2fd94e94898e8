/* A search for a better point by values alone, for a problem whose slopes are of no use. */
#ifndef TAILOPT_JUDGE_COMPASS_H
#define TAILOPT_JUDGE_COMPASS_H

#include "core/solvers/judge/panel.h"

/* The visits that a search is likely to need. */
double compass_visits(size_t n);
/* Starts at best->x, and goes on while the hearing can pay. */
tailopt_status compass_search(const panel *jury, challenger *best);

#endif
