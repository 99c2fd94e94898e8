/* The second-order cone, v[0] >= |v[1..]|, and its Nesterov-Todd scaling W, with W^2 dual = slack.
 */
#ifndef TAILOPT_SUBPROBLEM_CONE_H
#define TAILOPT_SUBPROBLEM_CONE_H

#include <stddef.h>

/* W^2 = stretch * (2 axis axis' - J), where J = diag(1, -1, ..., -1). */
typedef struct {
    size_t first, size; /* its place among the slacks and duals */
    /* On the central path, slack . dual is mu times this. With 1, the cone's own pairs would press
     * it close to its curved boundary, where steps are short. */
    double emphasis;
    double stretch;
    double *axis; /* [size] */
    double *work; /* [3 * size] */
} cone;

/* In these functions every vector starts at the cone's own first entry. */
void cone_scale(cone *self, const double *slack, const double *dual);
/* out = mu times the inverse of v: the partner that centres v. */
void cone_invert(size_t size, const double *v, double mu, double *out);
/* The step at which v + step * direction leaves the cone; infinite if it never does. */
double cone_reach(size_t size, const double *v, const double *direction);
/* The right side of  d slack + W^2 d dual = shift  that aims at mu, less `weight` times the
 * second-order term of the predicted steps. */
void cone_aim(const cone *self, const double *slack, const double *dual, const double *slack_step,
              const double *dual_step, double mu, double weight, double *shift);

#endif
