/*
 * What the evaluations of a run share: the budget, the counts and the host.
 *
 * A problem with simulators pays in their runs, and its formulas are free. Any other pays for each
 * value of each term that is not deterministic.
 */
#ifndef TAILOPT_EVALUATION_EVALUATOR_H
#define TAILOPT_EVALUATION_EVALUATOR_H

#include "core/problem.h"

typedef struct {
    const tailopt_problem *problem;
    solver_host host;
    tailopt_evaluations spent;
    /* Reused runs that the method has asked for. They take the place of paid ones in the budget, so
     * that a job which reuses all of another's stops where that one did. */
    uint64_t borrowed;
    uint64_t budget;        /* spent.values never passes it: a call that would is refused */
    uint64_t iteration;     /* the one under way, for messages */
    bool validating;        /* values count as validation, outside the budget */
    bool out_of_time;       /* no run may be paid for, even in validation */
    bool only_reused;       /* nor while a method follows the course of an earlier job */
    bool strict;            /* a failed run fails its call, even where failures are dropped */
    bool resilient;         /* the method may go on after a call has failed */
    bool may_retreat;       /* and so may the report */
    bool central;           /* differences go both ways, which frees them of the curvature's bias */
    double difference_step; /* of external models, as a share of the scale; 0 for the usual */
    bool exhausted;         /* a call was refused for its cost, as TAILOPT_INTERRUPTED */
    size_t drawn_before, drawn_after; /* for progress: the points of a sample's other stages */
    size_t kept_bytes;                /* of gradients, over all living evaluations */
    run_witness witness;              /* may be empty */
    tailopt_error *error;
} evaluator;

/* Gives others a turn, and fails if the host has interrupted the run. */
tailopt_status evaluator_poll(evaluator *shared);
/* Whether a call's failure belongs to its point, so that another point may do. */
bool point_is_at_fault(const evaluator *shared, tailopt_status status);
/* After a failure that the run goes on from. */
void evaluator_forget_error(evaluator *shared);
/* The values that the budget still allows. */
uint64_t evaluator_remaining(const evaluator *shared);

/* The values that one point of the term's sample counts for, at most, with its gradient. */
uint64_t evaluation_price(const evaluator *shared, const problem_term *term);
/* The same for all terms together, on a sample of `size` points. */
uint64_t evaluator_sample_price(const evaluator *shared, size_t size);
/* And without any gradient. */
uint64_t evaluator_value_price(const evaluator *shared, size_t size);
/* Whether asking for gradients only near the tail saves anything on this term. */
bool evaluation_defers_gradients(const problem_term *term);

/* For local models: refuses `values` more if they would pass the budget, and counts them. */
tailopt_status evaluator_admit(evaluator *shared, const problem_term *term, uint64_t values);
void evaluator_charge(evaluator *shared, const problem_term *term,
                      const tailopt_evaluations *spent);
/* For external models, which alone know what is new: opens an account for a call, and enters it.
 * Closing returns the call's status, and explains a refusal. */
run_account evaluator_open_account(const evaluator *shared);
tailopt_status evaluator_close_account(evaluator *shared, const run_account *account,
                                       tailopt_status status, tailopt_error *error);

/* Makes the runs of inputs[count * input_size], all at once, for the witness to see. One that fails
 * is shown as such and fails nothing, unless it is the job's first. */
tailopt_status evaluator_try_runs(evaluator *shared, simulator *source, size_t count,
                                  const double *inputs);

#endif
