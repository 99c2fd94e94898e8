#include "core/subproblem/span.h"

#include "core/base/error.h"
#include "core/subproblem/panel.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

enum { FEWEST_VARIABLES = 256, VARIABLES_PER_ROW = 4, MOST_ROWS = 2000 };

/* A unit row whose squared distance from the span of the others is below this adds no direction. */
static const double DEPENDENT = 1e-14;
/* How closely the expanded step must give each linear row its value, as a share of their lengths.
 */
static const double ROW_TOLERANCE = 1e-13;

static size_t count_rows(const subproblem *problem)
{
    size_t count = problem->set->row_count + problem->curvature.rank;
    for (size_t k = 0; k <= problem->limit_count; k++) {
        count += (problem->terms[k].linear != NULL) + problem->terms[k].losses.count;
    }
    return count;
}

bool span_is_promising(const subproblem *problem)
{
    const convex_set *set = problem->set;
    const size_t count = count_rows(problem);
    bool promising = set->n >= FEWEST_VARIABLES && set->n >= VARIABLES_PER_ROW * count &&
                     count > 0 && count <= MOST_ROWS && set->ball_count == 0;
    for (size_t k = 0; k <= problem->limit_count; k++) {
        promising &= !problem->terms[k].kinks.tree;
    }
    for (size_t j = 0; j < set->n && promising; j++) {
        promising = set->lower[j] < problem->x[j] && problem->x[j] < set->upper[j];
    }
    return promising;
}

/* In the order: the set's rows, B's vectors, and each term's linear part and gradients. */
static void list_rows(row_span *span)
{
    const subproblem *problem = span->whole;
    const size_t n = problem->set->n;
    const double **row = span->rows;
    for (size_t k = 0; k < problem->set->row_count; k++) {
        *row++ = problem->set->rows[k].coefficients;
    }
    for (size_t k = 0; k < problem->curvature.rank; k++) {
        *row++ = problem->curvature.vectors + k * n;
    }
    for (size_t k = 0; k <= problem->limit_count; k++) {
        const surrogate *term = &problem->terms[k];
        if (term->linear) {
            *row++ = term->linear;
        }
        for (size_t i = 0; i < term->losses.count; i++) {
            *row++ = term->gradients + i * n;
        }
    }
}

static tailopt_status factor_gram(row_span *span, double *panel)
{
    const size_t n = span->whole->set->n, count = span->count;
    double *gram = span->triangle, flops = 0;
    for (size_t done = 0; done < n; done += PANEL) {
        const size_t width = n - done < PANEL ? n - done : PANEL;
        double weights[PANEL];
        panel_weights(width, span->whole->curvature.diagonal + done, weights);
        for (size_t i = 0; i < count; i++) {
            panel_weigh(width, weights, span->rows[i] + done, panel + i * PANEL);
        }
        cblas_dsyrk(CblasRowMajor, CblasUpper, CblasNoTrans, count, width, 1, panel, PANEL, 1, gram,
                    count);
        TRY(panel_done(span->whole->host, (double)(width * count * count), &flops));
    }
    for (size_t i = 0; i < count; i++) {
        span->lengths[i] = gram[i * count + i] > 0 ? sqrt(gram[i * count + i]) : 1;
    }
    for (size_t i = 0; i < count; i++) {
        for (size_t j = i; j < count; j++) {
            gram[i * count + j] /= span->lengths[i] * span->lengths[j];
        }
    }
    int rank = 0;
    LAPACKE_dpstrf_work(LAPACK_COL_MAJOR, 'L', count, gram, count, span->order, &rank, DEPENDENT,
                        span->work);
    span->rank = (size_t)rank;
    return TAILOPT_OK;
}

static const double *filled(arena *memory, size_t count, double value)
{
    double *array = arena_doubles(memory, count);
    for (size_t i = 0; array && i < count; i++) {
        array[i] = value;
    }
    return array;
}

static void describe_variables(row_span *span, arena *memory)
{
    const subproblem *whole = span->whole;
    const size_t rank = span->rank;
    double squares = 0;
    for (size_t j = 0; j < whole->set->n; j++) {
        squares += whole->curvature.diagonal[j] * whole->scale[j] * whole->scale[j];
    }
    span->set = (convex_set){.n = rank,
                             .lower = filled(memory, rank, -INFINITY),
                             .upper = filled(memory, rank, INFINITY),
                             .row_count = whole->set->row_count};
    span->reduced = *whole;
    span->reduced.set = &span->set;
    span->reduced.x = filled(memory, rank, 0);
    span->reduced.scale = filled(memory, rank, sqrt(squares));
    span->reduced.curvature.diagonal = filled(memory, rank, 1);
}

static void describe_rows(row_span *span, linear_row *rows, surrogate *terms)
{
    const subproblem *whole = span->whole;
    const size_t rank = span->rank;
    for (size_t i = 0; i < span->count; i++) {
        const size_t row = (size_t)span->order[i] - 1;
        for (size_t k = 0; k <= i && k < rank; k++) {
            span->coordinates[row * rank + k] =
                span->lengths[row] * span->triangle[k * span->count + i];
        }
    }
    const double *next = span->coordinates;
    for (size_t k = 0; k < whole->set->row_count; k++, next += rank) {
        const double value = cblas_ddot(whole->set->n, rows[k].coefficients, 1, whole->x, 1);
        rows[k] = (linear_row){NULL, next, rows[k].min - value, rows[k].max - value};
    }
    span->reduced.curvature.vectors = next;
    next += whole->curvature.rank * rank;
    for (size_t k = 0; k <= whole->limit_count; k++) {
        if (terms[k].linear) {
            terms[k].linear = next;
            next += rank;
        }
        terms[k].gradients = next;
        next += terms[k].losses.count * rank;
    }
    span->set.rows = rows;
    span->reduced.terms = terms;
}

tailopt_status span_reduce(const subproblem *problem, arena *memory, row_span *span)
{
    const size_t count = count_rows(problem);
    *span = (row_span){.whole = problem,
                       .count = count,
                       .rows = arena_alloc(memory, count, sizeof(const double *)),
                       .lengths = arena_doubles(memory, count),
                       .triangle = arena_doubles(memory, count * count),
                       .order = arena_alloc(memory, count, sizeof(int)),
                       .coordinates = arena_doubles(memory, count * count),
                       .work = arena_doubles(memory, 2 * count)};
    double *panel = arena_doubles(memory, count * PANEL);
    linear_row *rows =
        arena_copy(memory, problem->set->rows, problem->set->row_count, sizeof(linear_row));
    surrogate *terms = arena_copy(memory, problem->terms, 1 + problem->limit_count, sizeof *terms);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    list_rows(span);
    TRY(factor_gram(span, panel));
    describe_variables(span, memory);
    describe_rows(span, rows, terms);
    return memory->failed ? TAILOPT_NO_MEMORY : TAILOPT_OK;
}

bool span_expand(const row_span *span, const double *reduced, double *step)
{
    const subproblem *whole = span->whole;
    const convex_set *set = whole->set;
    const size_t rank = span->rank;
    double *shares = span->work;
    cblas_dcopy(rank, reduced, 1, shares, 1);
    cblas_dtrsv(CblasRowMajor, CblasUpper, CblasNoTrans, CblasNonUnit, rank, span->triangle,
                span->count, shares, 1);
    memset(step, 0, set->n * sizeof *step);
    for (size_t k = 0; k < rank; k++) {
        const size_t row = (size_t)span->order[k] - 1;
        cblas_daxpy(set->n, shares[k] / span->lengths[row], span->rows[row], 1, step, 1);
    }
    bool inside = true;
    for (size_t j = 0; j < set->n; j++) {
        step[j] /= whole->curvature.diagonal[j];
        inside &= set->lower[j] < whole->x[j] + step[j] && whole->x[j] + step[j] < set->upper[j];
    }
    const double length = cblas_dnrm2(rank, reduced, 1) + span->reduced.scale[0];
    for (size_t k = 0; k < set->row_count; k++) {
        const double error = cblas_ddot(set->n, span->rows[k], 1, step, 1) -
                             cblas_ddot(rank, span->coordinates + k * rank, 1, reduced, 1);
        inside &= fabs(error) <= ROW_TOLERANCE * span->lengths[k] * length;
    }
    return inside;
}
