/* Chooses the units of a subproblem, lists its pieces, and gives each its rows and pairs. */
#include "core/subproblem/program.h"

#include "core/subproblem/kinked.h"
#include "core/subproblem/parts.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

/* Keeps a step with no gradient at all from asking for endless accuracy. */
static const double LEAST_STEEPNESS = 1e-3;

enum { MOST_LINKED = 200 };

/* ---- Units ---- */

static void scale_variables(program *p)
{
    const subproblem *problem = p->problem;
    const convex_set *set = problem->set;
    double widest = INFINITY;
    for (size_t k = 0; k < set->ball_count; k++) {
        widest = fmin(widest, 2 * set->balls[k].radius);
    }
    for (size_t j = 0; j < p->n; j++) {
        const double scale = fmin(fmin(problem->scale[j], widest), set->upper[j] - set->lower[j]);
        p->scale[j] = fmax(scale, 0);
        p->lower[j] = scale > 0 ? fmin(set->lower[j] - problem->x[j], 0) / scale : -INFINITY;
        p->upper[j] = scale > 0 ? fmax(set->upper[j] - problem->x[j], 0) / scale : INFINITY;
    }
}

static double mean_slope(const term_losses *losses, size_t j)
{
    return losses->mean_share * losses->mean_gradient[j] +
           (losses->term->linear ? losses->term->linear[j] : 0);
}

/* The most that a term changes for a unit step in one variable. */
static double term_steepness(const program *p, const term_losses *losses)
{
    double most = 0, kinked = 0;
    for (size_t j = 0; j < p->n; j++) {
        most = fmax(most, p->scale[j] * (fabs(mean_slope(losses, j)) + losses->spread[j]));
        kinked = fmax(kinked, p->scale[j] * kinks_steepness(losses->term->kinks, j));
    }
    return most > 0 ? most : kinked;
}

static double objective_unit(program *p, const term_losses *losses)
{
    const double steepness = term_steepness(p, losses);
    double flattest = INFINITY;
    for (size_t j = 0; j < p->n; j++) {
        if (p->scale[j] > 0) {
            flattest =
                fmin(flattest, p->problem->curvature.diagonal[j] * p->scale[j] * p->scale[j]);
        }
    }
    const double unit =
        isfinite(flattest) && steepness + flattest > 0 ? fmax(steepness, flattest) : 1;
    p->steepness = fmax(steepness / unit, LEAST_STEEPNESS);
    return unit;
}

/* ---- The list of pieces ---- */

static piece *add_piece(program *p, const piece_kind *kind, function *owner)
{
    piece *self = &p->pieces[p->piece_count++];
    *self = (piece){.kind = kind, .owner = owner};
    return self;
}

/* Adds `model`, less each finite side. The sides are relative to its value at a step of 0. */
static void add_sides(program *p, function model, double min, double max, bool is_equality)
{
    const double sides[] = {max, is_equality ? -INFINITY : min};
    const size_t elastic = isfinite(model.penalty);
    for (size_t k = 0; k < 2; k++) {
        if (isfinite(sides[k])) {
            function *f = &p->functions[p->function_count++];
            *f = model;
            f->unit = k == 0 ? model.unit : -model.unit;
            f->constant = -sides[k] / f->unit;
            add_piece(p, is_equality ? &equality_piece : &inequality_piece, f)->pair_count =
                is_equality ? 2 * elastic : 1 + elastic;
        }
    }
}

/* x is in the set only up to rounding, so each side is moved as far as admits a step of 0. */
static void add_rows(program *p)
{
    const convex_set *set = p->problem->set;
    for (size_t k = 0; k < set->row_count; k++) {
        const linear_row *row = &set->rows[k];
        const double value = cblas_ddot(p->n, row->coefficients, 1, p->problem->x, 1);
        const bool is_equality = row->min == row->max;
        function model = {.penalty = INFINITY, .source = k};
        for (size_t j = 0; j < p->n; j++) {
            model.unit = fmax(model.unit, fabs(row->coefficients[j]) * p->scale[j]);
        }
        if (model.unit > 0) {
            add_sides(p, model, fmin(row->min - value, 0),
                      is_equality ? 0 : fmax(row->max - value, 0), is_equality);
        }
    }
}

static void add_limits(program *p, const term_losses *all)
{
    const convex_set *set = p->problem->set;
    const double objective = p->functions[0].unit;
    for (size_t k = 0; k < p->problem->limit_count; k++) {
        const term_losses *losses = &all[1 + k];
        const surrogate *term = losses->term;
        const double steepness = term_steepness(p, losses);
        function model = {.unit = steepness > 0 ? steepness
                                                : objective / term->penalty + losses->deviation,
                          .source = set->row_count + set->ball_count + k,
                          .losses = losses,
                          .has_parts = losses->part_count > 0 || term->kinks.tree};
        model.penalty = term->penalty * (model.unit / objective);
        const double bend = term->kinks.tree ? term->kinks.sign : losses->part_count > 0;
        const double min = bend > 0 ? -INFINITY : term->min, max = bend < 0 ? INFINITY : term->max;
        const double center = losses->mean_share * losses->center;
        add_sides(p, model, min - term->constant - center, max - term->constant - center,
                  min == max);
    }
}

static void add_bounds(program *p, arena *memory)
{
    piece *self = add_piece(p, &bounds_piece, NULL);
    size_t count = 0;
    for (size_t j = 0; j < p->n; j++) {
        count += (size_t)isfinite(p->lower[j]) + (size_t)isfinite(p->upper[j]);
    }
    self->samples = arena_alloc(memory, count, sizeof(size_t));
    self->offsets = arena_doubles(memory, count);
    self->weights = arena_doubles(memory, count);
    self->memo = arena_doubles(memory, count);
    for (size_t k = 0; k < 2 * p->n && !memory->failed; k++) {
        const double bound = k % 2 ? p->upper[k / 2] : p->lower[k / 2];
        if (isfinite(bound)) {
            self->samples[self->pair_count] = k / 2;
            self->offsets[self->pair_count] = bound;
            self->weights[self->pair_count++] = k % 2 ? -1 : 1;
        }
    }
}

static void add_balls(program *p, arena *memory)
{
    const convex_set *set = p->problem->set;
    const double unit = p->scale[cblas_idamax(p->n, p->scale, 1)];
    for (size_t k = 0; k < set->ball_count && unit > 0; k++) {
        piece *self = add_piece(p, &ball_piece, NULL);
        self->tie_count = 1;
        self->cone_size = 1 + p->n;
        self->unit = unit;
        self->offsets = arena_doubles(memory, 1 + p->n);
        self->weights = arena_doubles(memory, p->n);
        self->memo = arena_doubles(memory, 1 + p->n);
        if (memory->failed) {
            return;
        }
        for (size_t j = 0; j < p->n; j++) {
            self->offsets[1 + j] = (p->problem->x[j] - set->balls[k].center[j]) / unit;
            self->weights[j] = p->scale[j] / unit;
        }
        self->offsets[0] =
            fmax(set->balls[k].radius / unit, cblas_dnrm2(p->n, self->offsets + 1, 1));
    }
}

static void list_pieces(program *p, const term_losses *losses, arena *memory)
{
    p->functions[p->function_count++] =
        (function){.unit = objective_unit(p, losses), .losses = losses, .has_parts = true};
    add_bounds(p, memory);
    add_rows(p);
    add_limits(p, losses);
    add_balls(p, memory);
    for (size_t k = 0; k < p->function_count; k++) {
        function *f = &p->functions[k];
        for (size_t l = 0; f->has_parts && l < f->losses->part_count; l++) {
            part_declare(add_piece(p, NULL, f), &f->losses->parts[l], memory);
        }
        if (f->has_parts && f->losses->term->kinks.tree) {
            kinked_declare(add_piece(p, &kinked_piece, f), f->losses->term->kinks.tree, p, memory);
        }
    }
}

/* ---- Layout ---- */

static void add_block(kkt_system *system, size_t count, size_t first_tie, size_t tie_count)
{
    system->blocks[system->block_count++] = (kkt_block){system->plain, count, first_tie, tie_count};
    system->plain += count;
}

/* Eliminating an active row costs accuracy, so it is done only when there are very many. */
static bool is_plain(const program *p, const piece *self)
{
    return self->kind == &inequality_piece && !self->owner->has_parts &&
           p->function_count > p->n + MOST_LINKED;
}

static void place_rows(program *p)
{
    kkt_system *system = &p->system;
    const curvature_matrix *curvature = &p->problem->curvature;
    p->rank = curvature->rank;
    for (size_t k = 0; k < p->rank; k++) {
        p->rising += curvature->signs[k] > 0;
    }
    add_block(system, p->rising, 0, 0);
    add_block(system, p->rank - p->rising, 0, 0);
    size_t inequalities = 0;
    for (size_t k = 0; k < p->piece_count; k++) {
        if (is_plain(p, &p->pieces[k])) {
            p->pieces[k].owner->row = p->rank + inequalities++;
        }
    }
    add_block(system, inequalities, 0, 0);
    system->linked = 1;
    for (size_t k = 0; k < p->piece_count; k++) {
        piece *self = &p->pieces[k];
        self->row = system->plain;
        self->tie = system->linked;
        system->linked += self->tie_count;
        if (self->part || self->workings) {
            add_block(system, self->count, self->tie, self->tie_count);
        }
    }
    p->functions[0].row = system->plain;
    for (size_t k = 0; k < p->piece_count; k++) {
        const piece *self = &p->pieces[k];
        if (piece_is_constraint(self) && !is_plain(p, self)) {
            self->owner->row = system->plain + system->linked++;
        }
    }
}

static void place_pairs(program *p, arena *memory)
{
    for (size_t k = 0; k < p->piece_count; k++) {
        p->pieces[k].pair = p->pair_count;
        p->pair_count += p->pieces[k].pair_count;
    }
    p->slack_count = p->pair_count;
    p->degree = (double)p->pair_count;
    for (size_t k = 0; k < p->piece_count; k++) {
        const size_t size = p->pieces[k].cone_size;
        if (size > 0) {
            p->pieces[k].cone = &p->cones[p->cone_count++];
            *p->pieces[k].cone = (cone){.first = p->slack_count,
                                        .size = size,
                                        .emphasis = 1 + (double)p->pieces[k].pair_count,
                                        .axis = arena_doubles(memory, size),
                                        .work = arena_doubles(memory, 3 * size)};
            p->slack_count += size;
            p->degree += p->pieces[k].cone->emphasis;
        }
    }
}

static iterate new_iterate(const program *p, arena *memory)
{
    double *x = arena_doubles(memory, p->length);
    if (!x) {
        return (iterate){0};
    }
    double *slack = x + p->n + p->system.linked;
    return (iterate){x, x + p->n, slack, slack + p->slack_count};
}

static void allocate_vectors(program *p, arena *memory)
{
    const size_t rows = p->system.plain + p->system.linked;
    kkt_allocate(&p->system, memory);
    p->length = p->n + p->system.linked + 2 * p->slack_count;
    p->point = new_iterate(p, memory);
    p->step = new_iterate(p, memory);
    p->spare = new_iterate(p, memory);
    p->best = new_iterate(p, memory);

    p->shift = arena_doubles(memory, p->slack_count);
    p->products = arena_doubles(memory, rows);
    p->forces = arena_doubles(memory, rows);
    p->leverage = arena_doubles(memory, p->system.plain);
    p->residual = arena_doubles(memory, p->n + rows);
    p->right = arena_doubles(memory, p->n + rows);
    p->solution = arena_doubles(memory, p->n + rows);
    for (size_t k = 0; k < p->function_count && !memory->failed; k++) {
        function *f = &p->functions[k];
        f->linear = f->has_parts ? arena_doubles(memory, p->n) : kkt_row(&p->system, f->row);
    }
}

/* ---- Data ---- */

static void fill_curvature(program *p)
{
    const curvature_matrix *curvature = &p->problem->curvature;
    const double unit = p->functions[0].unit, root = 1 / sqrt(unit);
    for (size_t j = 0; j < p->n; j++) {
        const double scale = p->scale[j];
        p->curvature[j] = scale > 0 ? curvature->diagonal[j] * scale / unit * scale : 1;
    }
    for (size_t k = 0, rising = 0, falling = p->rising; k < p->rank; k++) {
        const size_t place = curvature->signs[k] > 0 ? rising++ : falling++;
        double *row = kkt_row(&p->system, place);
        for (size_t j = 0; j < p->n; j++) {
            row[j] = curvature->vectors[k * p->n + j] * p->scale[j] * root;
        }
        p->system.compliance[place] = curvature->signs[k];
    }
}

static void fill_function(const program *p, function *f)
{
    for (size_t j = 0; j < p->n; j++) {
        const double slope =
            f->losses ? mean_slope(f->losses, j) : p->problem->set->rows[f->source].coefficients[j];
        f->linear[j] = slope * p->scale[j] / f->unit;
    }
}

tailopt_status program_build(const subproblem *problem, const term_losses *losses, arena *memory,
                             program *p)
{
    const size_t n = problem->set->n, balls = problem->set->ball_count;
    const size_t functions = 1 + 2 * (problem->set->row_count + problem->limit_count);
    size_t parts = 0;
    for (size_t k = 0; k <= problem->limit_count; k++) {
        parts += losses[k].part_count + (problem->terms[k].kinks.tree != NULL);
    }
    *p = (program){.problem = problem,
                   .n = n,
                   .scale = arena_doubles(memory, n),
                   .lower = arena_doubles(memory, n),
                   .upper = arena_doubles(memory, n),
                   .curvature = arena_doubles(memory, n),
                   .functions = arena_alloc(memory, functions, sizeof(function)),
                   .pieces = arena_alloc(memory, functions + balls + parts, sizeof(piece)),
                   .cones = arena_alloc(memory, balls + parts, sizeof(cone)),
                   .system = {.n = n,
                              .blocks = arena_alloc(memory, 3 + parts, sizeof(kkt_block)),
                              .host = problem->host}};
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    scale_variables(p);
    list_pieces(p, losses, memory);
    place_rows(p);
    place_pairs(p, memory);
    allocate_vectors(p, memory);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }

    fill_curvature(p);
    for (size_t k = 0; k < p->function_count; k++) {
        fill_function(p, &p->functions[k]);
    }
    for (size_t k = 0; k < p->piece_count; k++) {
        if (p->pieces[k].part) {
            part_fill(&p->pieces[k], p);
        }
    }
    return TAILOPT_OK;
}
