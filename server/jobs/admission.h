/*
 * Which jobs hold a share of the memory budget.
 *
 * Jobs get it in order of arrival, with one exception, so that long jobs cannot keep a short one
 * out: a new job has a trial of a few seconds, for which others may be put back in the queue. After
 * its trial it gives way in turn to any older job that waits. Trials stop while they are all that
 * keeps out a job which has waited for PATIENCE_SECONDS.
 */
#ifndef SERVER_JOBS_ADMISSION_H
#define SERVER_JOBS_ADMISSION_H

#include <stdbool.h>
#include <stddef.h>

enum { TRIAL_SECONDS = 5, PATIENCE_SECONDS = 30 };

typedef struct memory_claim {
    size_t bytes;
    bool admitted;
    bool withdrawn; /* it no longer waits */
    double waiting_since;
    bool is_new;      /* it has a trial to come */
    double trial_end; /* if admitted */
    bool evictable;   /* putting it back would lose nothing but a little computing */
    bool leaving;     /* it is being put back */
    struct memory_claim *next;
} memory_claim;

/* Of `claims`, oldest first: a waiting one to admit, an admitted one to put back, or NULL. */
memory_claim *admission_decide(memory_claim *claims, size_t budget, double now);

#endif
