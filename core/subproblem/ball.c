/* A ball: (radius, offset + scale * x) lies in a cone. Its step leaves a diagonal and one row. */
#include "core/subproblem/program.h"

#include <cblas.h>
#include <math.h>

static void start(piece *self, program *p, double mu)
{
    const cone *c = self->cone;
    double *slack = p->point.slack + c->first;
    cblas_dcopy(c->size, self->offsets, 1, slack, 1);
    slack[0] = fmax(slack[0], cblas_dnrm2(p->n, slack + 1, 1) + p->extent);
    cone_invert(c->size, slack, c->emphasis * mu, p->point.dual + c->first);
}

static void measure(piece *self, program *p)
{
    const double *slack = p->point.slack + self->cone->first;
    const double *dual = p->point.dual + self->cone->first;
    double squares = 0;
    self->memo[0] = slack[0] - self->offsets[0];
    for (size_t j = 0; j < p->n; j++) {
        self->memo[1 + j] = slack[1 + j] - self->offsets[1 + j] - self->weights[j] * p->point.x[j];
        squares += self->memo[1 + j] * self->memo[1 + j];
        p->residual[j] -= self->weights[j] * dual[1 + j];
    }
    p->infeasibility += dual[0] * (fabs(self->memo[0]) + sqrt(squares));
}

static void linearize(piece *self, program *p)
{
    const cone *c = self->cone;
    double *row = kkt_row(&p->system, p->system.plain + self->tie);
    for (size_t j = 0; j < p->n; j++) {
        p->system.diagonal[j] += self->weights[j] * self->weights[j] / c->stretch;
        row[j] = self->weights[j] * c->axis[1 + j];
    }
    *kkt_corner(&p->system, self->tie, self->tie) = -c->stretch / 2;
}

static void load(const piece *self, program *p)
{
    const cone *c = self->cone;
    const double *shift = p->shift + c->first;
    double along = -c->axis[0] * (shift[0] + p->urgency * self->memo[0]);
    for (size_t j = 0; j < p->n; j++) {
        const double push = shift[1 + j] + p->urgency * self->memo[1 + j];
        p->right[j] += self->weights[j] * push / c->stretch;
        along += c->axis[1 + j] * push;
    }
    p->right[tie_place(p, self->tie)] += along;
}

static void recover(const piece *self, program *p)
{
    const cone *c = self->cone;
    const double *shift = p->shift + c->first, pull = p->solution[tie_place(p, self->tie)];
    double *slack = p->step.slack + c->first, *dual = p->step.dual + c->first;
    slack[0] = -p->urgency * self->memo[0];
    dual[0] = c->axis[0] * pull - (shift[0] - slack[0]) / c->stretch;
    for (size_t i = 1; i < c->size; i++) {
        slack[i] = self->weights[i - 1] * p->solution[i - 1] - p->urgency * self->memo[i];
        dual[i] = (shift[i] - slack[i]) / c->stretch - c->axis[i] * pull;
    }
}

const piece_kind ball_piece = {start, measure, linearize, load, recover};
