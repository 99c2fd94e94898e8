/* Reasons to widen an interval that its sample's own spread does not show. Each is noted. Estimates
 * are of the term's loss. */
#ifndef TAILOPT_SOLVERS_REPORT_DOUBTS_H
#define TAILOPT_SOLVERS_REPORT_DOUBTS_H

#include "core/solvers/report/stages.h"

/* The sample has one value only, and may have missed another. */
tailopt_status doubt_flatness(const problem_term *term, const term_sample *sample,
                              tailopt_estimate *estimate, term_notes *notes);
/* Runs that failed may have been the worst, by one standard deviation. Only a limit's interval
 * allows for that. */
tailopt_status doubt_failures(const problem_term *term, const term_sample *sample,
                              tailopt_estimate *estimate, term_notes *notes);
/* The method's own estimate is further off than chance explains. */
void doubt_disagreement(const own_estimate *own, tailopt_estimate *estimate, term_notes *notes);

#endif
