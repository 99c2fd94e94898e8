#include "core/subproblem/kkt.h"

#include "core/base/error.h"
#include "core/subproblem/panel.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

enum {
    LAPACK_BLOCK = 64, /* columns of room for the blocked factorisation */
    BALANCING_PASSES = 2
};

/* Added to the balanced diagonal, so that rounding cannot change the sign of a pivot. */
static const double PIVOT_SHIFT = 2e-15;

void kkt_allocate(kkt_system *system, arena *memory)
{
    const size_t n = system->n, plain = system->plain, linked = system->linked;
    system->keeps_x = n <= plain || n <= LAPACK_BLOCK;
    const size_t kept = system->keeps_x ? n : plain, size = kept + linked;
    system->size = size;
    system->work_size = LAPACK_BLOCK * size;
    system->rows = arena_doubles(memory, (plain + linked) * n);
    system->diagonal = arena_doubles(memory, n);
    system->compliance = arena_doubles(memory, plain);
    for (size_t k = 0; k < KKT_TIES; k++) {
        system->ties[k] = arena_doubles(memory, plain);
    }
    system->corner = arena_doubles(memory, linked * linked);
    system->factors = arena_doubles(memory, size * size);
    system->balance = arena_doubles(memory, size);
    system->reduced = arena_doubles(memory, size);
    system->work = arena_doubles(memory, system->work_size);
    system->panel = arena_doubles(memory, PANEL * (system->keeps_x ? n : size));
    system->error = arena_doubles(memory, n + plain + linked);
    system->correction = arena_doubles(memory, n + plain + linked);
    system->pivots = arena_alloc(memory, size, sizeof *system->pivots);
}

double kkt_doubles(size_t n, size_t plain, size_t linked)
{
    const double size = fmin(n, fmax(plain, LAPACK_BLOCK)) + (double)linked;
    return (double)(plain + linked) * (double)n + 2 * size * size +
           (PANEL + LAPACK_BLOCK + 3) * size + 6.0 * (double)(n + plain + linked);
}

double *kkt_row(const kkt_system *system, size_t row)
{
    return system->rows + row * system->n;
}

double *kkt_corner(const kkt_system *system, size_t a, size_t b)
{
    return system->corner + (a < b ? a * system->linked + b : b * system->linked + a);
}

void kkt_apply(const kkt_system *system, size_t first, size_t count, const double *x, double *out)
{
    memset(out, 0, count * sizeof *out);
    cblas_dgemv(CblasRowMajor, CblasNoTrans, count, system->n, 1, kkt_row(system, first), system->n,
                x, 1, 1, out, 1);
}

void kkt_add_transposed(const kkt_system *system, size_t first, size_t count, const double *y,
                        double *x)
{
    cblas_dgemv(CblasRowMajor, CblasTrans, count, system->n, 1, kkt_row(system, first), system->n,
                y, 1, 1, x, 1);
}

/* ---- Forming and factoring ---- */

/* Adds [A C]' E^-1 [A C] for `count` rows of one block. */
static void eliminate_panel(kkt_system *system, const kkt_block *block, size_t first, size_t count)
{
    const size_t n = system->n, size = system->size;
    const double sign = system->compliance[first] < 0 ? -1 : 1;
    double weights[PANEL], ties[KKT_TIES][PANEL];
    panel_weights(count, system->compliance + first, weights);
    for (size_t i = 0; i < count; i++) {
        panel_scale(n, weights[i], kkt_row(system, first + i), system->panel + i * n);
    }
    for (size_t k = 0; k < block->tie_count; k++) {
        panel_weigh(count, weights, system->ties[k] + first, ties[k]);
    }
    cblas_dsyrk(CblasRowMajor, CblasUpper, CblasTrans, n, count, sign, system->panel, n, 1,
                system->factors, size);
    for (size_t k = 0; k < block->tie_count; k++) {
        const size_t column = n + block->first_tie + k;
        cblas_dgemv(CblasRowMajor, CblasTrans, count, n, sign, system->panel, n, ties[k], 1, 1,
                    system->factors + column, size);
        for (size_t l = 0; l <= k; l++) {
            system->factors[(column - k + l) * size + column] +=
                sign * cblas_ddot(count, ties[k], 1, ties[l], 1);
        }
    }
}

static tailopt_status eliminate_y(kkt_system *system)
{
    const size_t n = system->n, size = system->size;
    for (size_t j = 0; j < n; j++) {
        system->factors[j * size + j] = system->diagonal[j];
    }
    for (size_t k = 0; k < system->linked; k++) {
        cblas_dcopy(n, kkt_row(system, system->plain + k), 1, system->factors + n + k, size);
    }
    double flops = 0;
    for (size_t b = 0; b < system->block_count; b++) {
        const kkt_block *block = &system->blocks[b];
        for (size_t done = 0; done < block->count; done += PANEL) {
            const size_t count = block->count - done < PANEL ? block->count - done : PANEL;
            eliminate_panel(system, block, block->first + done, count);
            TRY(panel_done(system->host, (double)(count * n * n), &flops));
        }
    }
    return TAILOPT_OK;
}

static tailopt_status eliminate_x(kkt_system *system)
{
    const size_t n = system->n, plain = system->plain, size = system->size;
    double flops = 0;
    for (size_t done = 0; done < n; done += PANEL) {
        const size_t count = n - done < PANEL ? n - done : PANEL;
        double weights[PANEL];
        panel_weights(count, system->diagonal + done, weights);
        for (size_t i = 0; i < size; i++) {
            panel_weigh(count, weights, kkt_row(system, i) + done, system->panel + i * PANEL);
        }
        cblas_dsyrk(CblasRowMajor, CblasUpper, CblasNoTrans, size, count, -1, system->panel, PANEL,
                    1, system->factors, size);
        TRY(panel_done(system->host, (double)(count * size * size), &flops));
    }
    for (size_t b = 0; b < system->block_count; b++) {
        const kkt_block *block = &system->blocks[b];
        for (size_t i = block->first; i < block->first + block->count; i++) {
            double *row = system->factors + i * size;

            row[i] -= system->compliance[i];
            for (size_t k = 0; k < block->tie_count; k++) {
                row[plain + block->first_tie + k] += system->ties[k][i];
            }
        }
    }
    return TAILOPT_OK;
}

/* Scales rows and columns alike towards a largest entry of 1, so that pivots compare fairly. */
static void balance_matrix(kkt_system *system)
{
    const size_t size = system->size;
    double *largest = system->reduced;
    for (size_t i = 0; i < size; i++) {
        system->balance[i] = 1;
    }
    for (int pass = 0; pass < BALANCING_PASSES; pass++) {
        memset(largest, 0, size * sizeof *largest);
        for (size_t i = 0; i < size; i++) {
            double most = largest[i];
            for (size_t j = i; j < size; j++) {
                const double entry = fabs(system->factors[i * size + j]);
                most = entry > most ? entry : most;
                largest[j] = entry > largest[j] ? entry : largest[j];
            }
            largest[i] = most > 0 ? 1 / sqrt(most) : 1;
            system->balance[i] *= largest[i];
        }
        for (size_t i = 0; i < size; i++) {
            for (size_t j = i; j < size; j++) {
                system->factors[i * size + j] *= largest[i] * largest[j];
            }
        }
    }
}

tailopt_status kkt_factor(kkt_system *system)
{
    const size_t size = system->size, linked = system->linked, kept = size - linked;
    memset(system->factors, 0, size * size * sizeof(double));
    for (size_t k = 0; k < linked; k++) {
        memcpy(system->factors + (kept + k) * size + kept, system->corner + k * linked,
               linked * sizeof(double));
    }
    TRY(system->keeps_x ? eliminate_y(system) : eliminate_x(system));
    balance_matrix(system);
    for (size_t i = 0; i < size; i++) {
        double *pivot = &system->factors[i * size + i];
        *pivot += copysign(PIVOT_SHIFT, *pivot);
    }

    LAPACKE_dsytrf_work(LAPACK_COL_MAJOR, 'L', size, system->factors, size, system->pivots,
                        system->work, system->work_size);
    /* A pivot that has cancelled to rounding belongs to a redundant row, which is left out. */
    for (size_t i = 0; i < size; i++) {
        double *pivot = &system->factors[i * size + i];
        if (system->pivots[i] > 0 && fabs(*pivot) < PIVOT_SHIFT / 4) {
            *pivot = 1;
        }
    }
    return host_turn(system->host);
}

/* ---- Solving ---- */

static void solve_reduced(const kkt_system *system, double *vector)
{
    for (size_t i = 0; i < system->size; i++) {
        vector[i] *= system->balance[i];
    }
    LAPACKE_dsytrs_work(LAPACK_COL_MAJOR, 'L', system->size, 1, system->factors, system->size,
                        system->pivots, vector, system->size);
    for (size_t i = 0; i < system->size; i++) {
        vector[i] *= system->balance[i];
    }
}

/* y += C z, or if `transposed`, z += C' y. */
static void add_ties(const kkt_system *system, bool transposed, const double *from, double *to)
{
    for (size_t b = 0; b < system->block_count; b++) {
        const kkt_block *block = &system->blocks[b];
        for (size_t k = 0; k < block->tie_count; k++) {
            const double *column = system->ties[k] + block->first;
            if (transposed) {
                to[block->first_tie + k] +=
                    cblas_ddot(block->count, column, 1, from + block->first, 1);
            } else {
                cblas_daxpy(block->count, from[block->first_tie + k], column, 1, to + block->first,
                            1);
            }
        }
    }
}

static void solve_keeping_x(const kkt_system *system, const double *right, double *solution)
{
    const size_t n = system->n, plain = system->plain;
    double *y = solution + n, *z = y + plain, *reduced = system->reduced;
    for (size_t i = 0; i < plain; i++) {
        y[i] = right[n + i] / system->compliance[i];
    }
    memcpy(reduced, right, n * sizeof *reduced);
    memcpy(reduced + n, right + n + plain, system->linked * sizeof *reduced);
    kkt_add_transposed(system, 0, plain, y, reduced);
    add_ties(system, true, y, reduced + n);
    solve_reduced(system, reduced);
    memcpy(solution, reduced, n * sizeof *reduced);
    memcpy(z, reduced + n, system->linked * sizeof *reduced);
    kkt_apply(system, 0, plain, solution, y);
    add_ties(system, false, z, y);
    for (size_t i = 0; i < plain; i++) {
        y[i] = (y[i] - right[n + i]) / system->compliance[i];
    }
}

static void solve_keeping_y(const kkt_system *system, const double *right, double *solution)
{
    const size_t n = system->n;
    double *y = solution + n;
    for (size_t j = 0; j < n; j++) {
        solution[j] = right[j] / system->diagonal[j];
    }
    kkt_apply(system, 0, system->size, solution, y);
    for (size_t i = 0; i < system->size; i++) {
        y[i] = right[n + i] - y[i];
    }
    solve_reduced(system, y);
    memset(solution, 0, n * sizeof *solution);
    kkt_add_transposed(system, 0, system->size, y, solution);
    for (size_t j = 0; j < n; j++) {
        solution[j] = (right[j] - solution[j]) / system->diagonal[j];
    }
}

static void multiply(const kkt_system *system, const double *vector, double *product)
{
    const size_t n = system->n, plain = system->plain, linked = system->linked;
    const double *y = vector + n, *z = y + plain;
    for (size_t j = 0; j < n; j++) {
        product[j] = system->diagonal[j] * vector[j];
    }
    kkt_add_transposed(system, 0, plain + linked, y, product);
    kkt_apply(system, 0, plain + linked, vector, product + n);
    for (size_t i = 0; i < plain; i++) {
        product[n + i] -= system->compliance[i] * y[i];
    }
    add_ties(system, false, z, product + n);
    add_ties(system, true, y, product + n + plain);
    cblas_dsymv(CblasRowMajor, CblasUpper, linked, 1, system->corner, linked, z, 1, 1,
                product + n + plain, 1);
}

void kkt_solve(const kkt_system *system, const double *right, double *solution, int refinements)
{
    const size_t length = system->n + system->plain + system->linked;
    void (*const solve)(const kkt_system *, const double *, double *) =
        system->keeps_x ? solve_keeping_x : solve_keeping_y;
    solve(system, right, solution);
    for (int round = 0; round < refinements; round++) {
        multiply(system, solution, system->error);
        cblas_daxpy(length, -1, right, 1, system->error, 1);
        solve(system, system->error, system->correction);
        cblas_daxpy(length, -1, system->correction, 1, solution, 1);
    }
}
