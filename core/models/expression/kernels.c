/* The operations that move and reduce arrays, each with its reverse-mode step. */
#include <math.h>
#include <string.h>

#include "core/models/expression/node.h"
#include "core/models/expression/sums.h"

/* Rows of `width` entries, each side with its own distance from one row to the next. */
static void copy_rows(size_t rows, size_t width, const double *from, size_t from_step, double *to,
                      size_t to_step)
{
    if (width == 1) {
        for (size_t s = 0; s < rows; s++) {
            to[s * to_step] = from[s * from_step];
        }
        return;
    }
    for (size_t s = 0; s < rows; s++) {
        memcpy(to + s * to_step, from + s * from_step, width * sizeof *to);
    }
}

VECTORISED static void add_rows(size_t rows, size_t width, const double *from, size_t from_step,
                                double *to, size_t to_step)
{
    if (width == 1) {
        for (size_t s = 0; s < rows; s++) {
            to[s * to_step] += from[s * from_step];
        }
        return;
    }
    for (size_t s = 0; s < rows; s++) {
        add_scaled(width, 1, from + s * from_step, to + s * to_step);
    }
}

/* ---- Inputs ---- */

static void variable_forward(const node *self, const tile *at)
{
    memcpy(node_output(self, at), at->x + self->offset, self->size * sizeof(double));
}

static void variable_backward(const node *self, const tile *at)
{
    if (!self->in_place) {
        add_rows(at->count, self->size, node_adjoints(self, at), self->size,
                 at->gradients + self->offset, at->n);
    }
}

static void random_forward(const node *self, const tile *at)
{
    if (!self->in_place) {
        copy_rows(at->count, self->size, at->xi + self->offset, at->d, node_output(self, at),
                  self->size);
    }
}

const node_kind variable_kind = {.forward = variable_forward, .backward = variable_backward};
const node_kind random_kind = {.forward = random_forward};

VECTORISED void node_apply_summary(const node *self, const tile *at)
{
    const double *adjoint = node_adjoints(self, at);
    for (size_t s = 0; s < at->count; s++) {
        if (adjoint[s] != 0) {
            add_scaled(at->n, adjoint[s], at->scratch + self->gradient_at,
                       at->gradients + s * at->n);
        }
    }
}

/* ---- Moving entries ---- */

static void slice_forward(const node *self, const tile *at)
{
    const node *whole = self->arguments[0];
    copy_rows(at->count, self->size, node_values(whole, at) + self->offset, whole->size,
              node_output(self, at), self->size);
}

static void slice_backward(const node *self, const tile *at)
{
    const node *whole = self->arguments[0];
    add_rows(at->count, self->size, node_adjoints(self, at), self->size,
             node_adjoints(whole, at) + self->offset, whole->size);
}

static void gather_forward(const node *self, const tile *at)
{
    const node *whole = self->arguments[0];
    const double *from = node_values(whole, at);
    double *to = node_output(self, at);
    for (size_t s = 0; s < at->count; s++, from += whole->size, to += self->size) {
        for (size_t i = 0; i < self->size; i++) {
            to[i] = from[self->sources[i]];
        }
    }
}

static void gather_backward(const node *self, const tile *at)
{
    const node *whole = self->arguments[0];
    const double *from = node_adjoints(self, at);
    double *to = node_adjoints(whole, at);
    for (size_t s = 0; s < at->count; s++, from += self->size, to += whole->size) {
        for (size_t i = 0; i < self->size; i++) {
            to[self->sources[i]] += from[i];
        }
    }
}

VECTORISED static void repeat_forward(const node *self, const tile *at)
{
    const double *from = node_values(self->arguments[0], at);
    double *restrict to = node_output(self, at);
    for (size_t k = 0; k < at->count * self->arguments[0]->size; k++, to += self->run) {
        for (size_t i = 0; i < self->run; i++) {
            to[i] = from[k];
        }
    }
}

VECTORISED static void repeat_backward(const node *self, const tile *at)
{
    const double *from = node_adjoints(self, at);
    double *to = node_adjoints(self->arguments[0], at);
    for (size_t k = 0; k < at->count * self->arguments[0]->size; k++) {
        to[k] += total(self->run, from + k * self->run);
    }
}

static void join_forward(const node *self, const tile *at)
{
    double *to = node_output(self, at);
    for (size_t k = 0; k < self->argument_count; k++) {
        const node *part = self->arguments[k];
        copy_rows(at->count, part->size, node_values(part, at), part->size, to, self->size);
        to += part->size;
    }
}

static void join_backward(const node *self, const tile *at)
{
    const double *from = node_adjoints(self, at);
    for (size_t k = 0; k < self->argument_count; k++) {
        const node *part = self->arguments[k];
        if (part->degree != DEGREE_NONE) {
            add_rows(at->count, part->size, from, self->size, node_adjoints(part, at), part->size);
        }
        from += part->size;
    }
}

const node_kind slice_kind = {slice_forward, slice_backward, .linear = true};
const node_kind gather_kind = {gather_forward, gather_backward, .linear = true};
const node_kind repeat_kind = {repeat_forward, repeat_backward, .linear = true};
const node_kind join_kind = {join_forward, join_backward, .linear = true};

/* ---- Reductions: each run of the argument gives one entry ---- */

VECTORISED static void sum_forward(const node *self, const tile *at)
{
    const double *a = node_values(self->arguments[0], at);
    double *y = node_output(self, at);
    for (size_t k = 0; k < at->count * self->size; k++) {
        y[k] = total(self->run, a + k * self->run);
    }
}

VECTORISED static void sum_backward(const node *self, const tile *at)
{
    const double *adjoint = node_adjoints(self, at);
    double *restrict to = node_adjoints(self->arguments[0], at);
    for (size_t k = 0; k < at->count * self->size; k++, to += self->run) {
        for (size_t i = 0; i < self->run; i++) {
            to[i] += adjoint[k];
        }
    }
}

static void product_forward(const node *self, const tile *at)
{
    const double *a = node_values(self->arguments[0], at);
    double *y = node_output(self, at);
    for (size_t k = 0; k < at->count * self->size; k++, a += self->run) {
        double product = 1;
        for (size_t i = 0; i < self->run; i++) {
            product *= a[i];
        }
        y[k] = product;
    }
}

/* The slope in a factor is the product of the others. The smallest factor is kept out of the
 * running product, so that a zero is never a divisor. */
static void add_product_slopes(size_t count, const double *a, double adjoint, double *to)
{
    size_t smallest = 0;
    for (size_t i = 1; i < count; i++) {
        smallest = fabs(a[i]) < fabs(a[smallest]) ? i : smallest;
    }
    double others = adjoint;
    for (size_t i = 0; i < count; i++) {
        others *= i == smallest ? 1 : a[i];
    }
    for (size_t i = 0; others != 0 && i < count; i++) {
        to[i] += i == smallest ? others : others / a[i] * a[smallest];
    }
}

static void product_backward(const node *self, const tile *at)
{
    const double *a = node_values(self->arguments[0], at);
    const double *adjoint = node_adjoints(self, at);
    double *to = node_adjoints(self->arguments[0], at);
    for (size_t k = 0; k < at->count * self->size; k++) {
        if (adjoint[k] != 0) {
            add_product_slopes(self->run, a + k * self->run, adjoint[k], to + k * self->run);
        }
    }
}

static void maximum_forward(const node *self, const tile *at)
{
    const double *a = node_values(self->arguments[0], at);
    double *y = node_output(self, at);
    for (size_t k = 0; k < at->count * self->size; k++, a += self->run) {
        double largest = a[0];
        bool undefined = false;
        for (size_t i = 0; i < self->run; i++) {
            largest = a[i] > largest ? a[i] : largest;
            undefined |= isnan(a[i]) != 0;
        }
        y[k] = undefined ? NAN : largest;
    }
}

/* Entries that tie share the adjoint evenly. */
VECTORISED static void maximum_backward(const node *self, const tile *at)
{
    const double *a = node_values(self->arguments[0], at);
    const double *y = node_values(self, at);
    const double *adjoint = node_adjoints(self, at);
    double *restrict to = node_adjoints(self->arguments[0], at);
    for (size_t k = 0; k < at->count * self->size; k++, a += self->run, to += self->run) {
        size_t ties = 0;
        for (size_t i = 0; i < self->run; i++) {
            ties += a[i] == y[k];
        }
        const double share = ties > 1 ? adjoint[k] / (double)ties : adjoint[k];
        for (size_t i = 0; i < self->run; i++) {
            to[i] += a[i] == y[k] ? share : 0;
        }
    }
}

static void cumulative_sum_forward(const node *self, const tile *at)
{
    const double *a = node_values(self->arguments[0], at);
    double *y = node_output(self, at);
    for (size_t start = 0; start < at->count * self->size; start += self->run) {
        double sum = 0;
        for (size_t i = start; i < start + self->run; i++) {
            sum += a[i];
            y[i] = sum;
        }
    }
}

static void cumulative_sum_backward(const node *self, const tile *at)
{
    const double *adjoint = node_adjoints(self, at);
    double *to = node_adjoints(self->arguments[0], at);
    for (size_t start = 0; start < at->count * self->size; start += self->run) {
        double sum = 0;
        for (size_t i = start + self->run; i-- > start;) {
            sum += adjoint[i];
            to[i] += sum;
        }
    }
}

const node_kind sum_kind = {sum_forward, sum_backward, .linear = true};
const node_kind product_kind = {.forward = product_forward, .backward = product_backward};
const node_kind maximum_kind = {.forward = maximum_forward, .backward = maximum_backward};
const node_kind cumulative_sum_kind = {cumulative_sum_forward, cumulative_sum_backward,
                                       .linear = true};
