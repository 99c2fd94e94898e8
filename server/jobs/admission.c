#include "server/jobs/admission.h"

typedef struct {
    size_t bytes; /* that would be free */
    memory_claim *youngest;
} eviction;

static bool waits(const memory_claim *claim)
{
    return !claim->admitted && !claim->withdrawn;
}

/* What putting back every job that allows it, from `first` on, would achieve. */
static eviction plan_eviction(memory_claim *first, size_t free_bytes, double now)
{
    eviction plan = {.bytes = free_bytes};
    for (memory_claim *claim = first; claim; claim = claim->next) {
        if (claim->admitted && claim->evictable && now >= claim->trial_end) {
            plan.bytes += claim->bytes;
            plan.youngest = claim;
        }
    }
    return plan;
}

/* A job above half of the budget gets no trial: it would cost too much of the others' work. Of a
 * crowd that has all just arrived, the newest is the likeliest to have somebody waiting for it. */
static memory_claim *newest_within(memory_claim *claims, size_t budget, size_t bytes)
{
    memory_claim *newest = NULL;
    for (memory_claim *claim = claims; claim; claim = claim->next) {
        if (waits(claim) && claim->is_new && claim->bytes <= budget / 2 && claim->bytes <= bytes) {
            newest = claim;
        }
    }
    return newest;
}

/* Whether it has waited long, and only later jobs are in its way. */
static bool is_overdue(const memory_claim *claims, const memory_claim *waiting, size_t budget,
                       double now)
{
    size_t bytes = waiting->bytes;
    for (const memory_claim *older = claims; older != waiting; older = older->next) {
        bytes += older->admitted ? older->bytes : 0;
    }
    return bytes <= budget && now >= waiting->waiting_since + PATIENCE_SECONDS;
}

memory_claim *admission_decide(memory_claim *claims, size_t budget, double now)
{
    size_t free_bytes = budget;
    memory_claim *oldest_waiting = NULL;
    bool one_is_leaving = false;
    for (memory_claim *claim = claims; claim; claim = claim->next) {
        free_bytes -= claim->admitted ? claim->bytes : 0;
        one_is_leaving |= claim->leaving;
        if (waits(claim) && !oldest_waiting && claim->bytes <= budget) {
            oldest_waiting = claim;
        }
    }
    if (!oldest_waiting) {
        return NULL;
    }
    eviction plan = plan_eviction(claims, free_bytes, now);
    memory_claim *claimant = newest_within(claims, budget, plan.bytes);
    if (!claimant || is_overdue(claims, oldest_waiting, budget, now)) {
        claimant = oldest_waiting;
        plan = plan_eviction(oldest_waiting, free_bytes, now);
    }
    if (claimant->bytes <= free_bytes) {
        return claimant;
    }
    return claimant->bytes <= plan.bytes && !one_is_leaving ? plan.youngest : NULL;
}
