#include "core/solvers/surrogate/process.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

/* Of the diagonal, which keeps the factorisation sound. */
static const double JITTER = 1e-12;
/* An input or an output that varies by less than this share of its size is a constant. */
static const double ROUNDING = 1e-13;
/* Beyond the data by this much, w is taken to level off, so that predictions stay finite. */
static const double MOST_BENT = 60;

void process_allocate(process *fit, const process_data *data, arena *memory)
{
    const size_t count = data->count;
    fit->data = *data;
    fit->framed = arena_doubles(memory, count * data->width);
    fit->scaled = arena_doubles(memory, count * data->width);
    fit->norms = arena_doubles(memory, count);
    fit->bent = arena_doubles(memory, count);
    fit->factor = arena_doubles(memory, count * count);
    fit->weights = arena_doubles(memory, count);
}

/* ---- Inputs and the kernel ---- */

static double warped(double z, double knee)
{
    return knee == 0 ? z : z >= knee ? log(z) : log(knee) + (z - knee) / knee;
}

static void frame_input(process *fit, size_t j)
{
    const size_t count = fit->data.count, width = fit->data.width;
    double least = INFINITY, sum = 0, squares = 0, *column = fit->framed + j;
    for (size_t i = 0; i < count; i++) {
        least = fmin(least, fit->data.inputs[i * width + j]);
    }
    fit->knees[j] = (fit->settings.form & FORM_LOGS) && isnormal(least) ? fmax(least / 2, 0) : 0;
    for (size_t i = 0; i < count; i++) {
        column[i * width] = warped(fit->data.inputs[i * width + j], fit->knees[j]);
        sum += column[i * width] / (double)count;
    }
    for (size_t i = 0; i < count; i++) {
        column[i * width] -= sum;
        squares = hypot(squares, column[i * width]);
    }
    const double spread = squares / sqrt((double)count);
    fit->centres[j] = sum;
    fit->scales[j] = isnormal(spread) && spread > ROUNDING * fabs(sum) ? 1 / spread : 0;
    for (size_t i = 0; i < count; i++) {
        column[i * width] *= fit->scales[j];
    }
}

void process_frame(process *fit)
{
    for (size_t j = 0; j < fit->data.width; j++) {
        frame_input(fit, j);
    }
    double high = -INFINITY;
    fit->side = fit->settings.form & FORM_MIRRORED ? -1 : 1;
    fit->low = INFINITY;
    for (size_t i = 0; i < fit->data.count; i++) {
        fit->low = fmin(fit->low, fit->side * fit->data.outputs[i]);
        high = fmax(high, fit->side * fit->data.outputs[i]);
    }
    const double range = high - fit->low;
    fit->range = isnormal(range) && range > ROUNDING * fabs(high) ? range : 0;
}

static void scale_points(const process *fit, size_t count, const double *framed, double *scaled,
                         double *norms)
{
    const size_t width = fit->data.width;
    for (size_t i = 0; i < count; i++) {
        norms[i] = 0;
        for (size_t j = 0; j < width; j++) {
            const double entry = scaled[i * width + j] = framed[i * width + j] * fit->rates[j];
            norms[i] += entry * entry;
        }
    }
}

/* At the squared distance r^2; *bend is -2 dk/d(r^2). */
static inline double kernel_at(bool rough, double square, double *bend)
{
    square = square > 0 ? square : 0;
    if (!rough) {
        return *bend = exp(-square / 2);
    }
    const double s = sqrt(5 * square), fading = exp(-s);
    *bend = 5.0 / 3 * (1 + s) * fading;
    return (1 + s + s * s / 3) * fading;
}

/* Adds the trend's covariance between two sets of framed points. work[(rows + columns) * width]. */
static void add_trend(const process *fit, size_t rows, const double *left, size_t columns,
                      const double *right, double *matrix, double *work)
{
    const size_t width = fit->data.width;
    double *other = work + rows * width;
    for (size_t i = 0; i < rows * width; i++) {
        work[i] = left[i] * left[i];
    }
    for (size_t i = 0; i < columns * width; i++) {
        other[i] = right[i] * right[i];
    }
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasTrans, rows, columns, width, 1 / (double)width,
                left, width, right, width, 1, matrix, columns);
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasTrans, rows, columns, width,
                exp(fit->settings.values[SQUARES]) / (double)width, work, width, other, width, 1,
                matrix, columns);
}

/* ---- Conditioning ---- */

static double least_noise(const process *fit)
{
    const double *values = fit->settings.values;
    return exp(values[NUGGET]) + JITTER * (1 + exp(values[AMPLITUDE]) + exp(values[SQUARES]));
}

bool process_is_at_its_finest(const process *fit)
{
    return fit->variance > 0 && exp(fit->settings.values[NUGGET]) < 0.9 * least_noise(fit);
}

/* Gives the logarithm of the bend's Jacobian, negated. */
static double bend_outputs(process *fit)
{
    const size_t count = fit->data.count;
    fit->gap = fit->range * exp(fit->settings.values[GAP]);
    fit->settings.pole = fit->low - fit->gap;
    double sum = 0;
    for (size_t i = 0; i < count; i++) {
        fit->bent[i] = log1p((fit->side * fit->data.outputs[i] - fit->low) / fit->gap);
        sum += fit->bent[i];
    }
    fit->mean = sum / (double)count;
    for (size_t i = 0; i < count; i++) {
        fit->bent[i] -= fit->mean;
    }
    return sum + (double)count * fit->settings.values[GAP];
}

static void fill_covariance(process *fit, double *bends)
{
    const size_t count = fit->data.count, width = fit->data.width;
    const double *values = fit->settings.values;
    const double amplitude = exp(values[AMPLITUDE]), noise = least_noise(fit);
    double *matrix = fit->factor;
    for (size_t j = 0; j < width; j++) {
        fit->rates[j] = exp(-values[LENGTHS + j]);
    }
    scale_points(fit, count, fit->framed, fit->scaled, fit->norms);
    cblas_dsyrk(CblasRowMajor, CblasLower, CblasNoTrans, count, width, -2, fit->scaled, width, 0,
                matrix, count);
    for (size_t i = 0; i < count; i++) {
        for (size_t k = 0; k < i; k++) {
            double bend;
            const double value =
                kernel_at(fit->settings.form & FORM_ROUGH,
                          matrix[i * count + k] + fit->norms[i] + fit->norms[k], &bend);
            matrix[i * count + k] = 1 + amplitude * value;
            if (bends) {
                bends[i * count + k] = bend;
                bends[k * count + i] = value;
            }
        }
        matrix[i * count + i] =
            1 + amplitude + noise + exp(values[REMOTE]) * fit->data.remoteness[i];
    }
    for (size_t i = 0; i < count * width; i++) {
        fit->scaled[i] = fit->framed[i] * fit->framed[i];
    }
    cblas_dsyrk(CblasRowMajor, CblasLower, CblasNoTrans, count, width, 1 / (double)width,
                fit->framed, width, 1, matrix, count);
    cblas_dsyrk(CblasRowMajor, CblasLower, CblasNoTrans, count, width,
                exp(values[SQUARES]) / (double)width, fit->scaled, width, 1, matrix, count);
    scale_points(fit, count, fit->framed, fit->scaled, fit->norms);
}

/* A lower triangle by rows is an upper one by columns. */
double process_condition(process *fit, double *bends)
{
    const lapack_int count = (lapack_int)fit->data.count;
    fit->variance = 0;
    if (fit->range == 0) {
        return 0;
    }
    double cost = bend_outputs(fit);
    fill_covariance(fit, bends);
    if (LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'U', count, fit->factor, count) != 0) {
        return INFINITY;
    }
    memcpy(fit->weights, fit->bent, fit->data.count * sizeof *fit->weights);
    cblas_dtrsv(CblasRowMajor, CblasLower, CblasNoTrans, CblasNonUnit, count, fit->factor, count,
                fit->weights, 1);
    const double variance = cblas_ddot(count, fit->weights, 1, fit->weights, 1) / count;
    cblas_dtrsv(CblasRowMajor, CblasLower, CblasTrans, CblasNonUnit, count, fit->factor, count,
                fit->weights, 1);
    for (size_t i = 0; i < fit->data.count; i++) {
        cost += log(fit->factor[i * (fit->data.count + 1)]);
    }
    cost += count * log(variance) / 2;
    fit->variance = isfinite(cost) ? variance : 0;
    return isfinite(cost) ? cost : INFINITY;
}

void process_finish(process *fit)
{
    const size_t count = fit->data.count, width = fit->data.width;
    const double squares = exp(fit->settings.values[SQUARES]);
    fit->constant = fit->mean;
    for (size_t j = 0; j < width; j++) {
        fit->linear[j] = fit->quadratic[j] = 0;
    }
    for (size_t i = 0; i < count; i++) {
        fit->constant += fit->weights[i];
        for (size_t j = 0; j < width; j++) {
            const double z = fit->framed[i * width + j], share = fit->weights[i] / (double)width;
            fit->linear[j] += share * z;
            fit->quadratic[j] += squares * share * z * z;
        }
    }
}

/* ---- Predicting ---- */

/* New points, and their place in the scratch. */
typedef struct {
    size_t count;
    double *framed, *scaled, *norms;
    double *kernels; /* [count * runs], between them and the runs */
    double *spare;
} query;

size_t process_scratch(const process *fit, size_t count)
{
    const size_t width = fit->data.width, runs = fit->data.count;
    return count * (2 * width + 3 + runs) + (2 * count + runs) * width;
}

/* Leaves -2 s.s' in the kernels' place. */
static query ask(const process *fit, size_t count, const double *inputs, double *scratch)
{
    const size_t width = fit->data.width, runs = fit->data.count;
    query asked = {count, scratch, scratch + count * width, .norms = scratch + 2 * count * width};
    asked.kernels = asked.norms + count;
    asked.spare = asked.kernels + count * runs;
    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; j < width; j++) {
            asked.framed[i * width + j] =
                (warped(inputs[i * width + j], fit->knees[j]) - fit->centres[j]) * fit->scales[j];
        }
    }
    scale_points(fit, count, asked.framed, asked.scaled, asked.norms);
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasTrans, count, runs, width, -2, asked.scaled,
                width, fit->scaled, width, 0, asked.kernels, runs);
    return asked;
}

static double trend_at(const process *fit, const double *framed)
{
    double sum = fit->constant;
    for (size_t j = 0; j < fit->data.width; j++) {
        sum += framed[j] * (fit->linear[j] + framed[j] * fit->quadratic[j]);
    }
    return sum;
}

/* The output at w, and its derivative. */
static double unbent(const process *fit, double w, double *rate)
{
    const double rise = fit->gap * expm1(w > MOST_BENT ? MOST_BENT + log1p(w - MOST_BENT) : w);
    *rate = fit->side * (fit->gap + rise) / (w > MOST_BENT ? 1 + w - MOST_BENT : 1);
    return fit->side * (fit->low + rise);
}

/* The kernels' place holds the weighted bends, and `spare` their sums and then dy/dw. */
static void find_slopes(const process *fit, const query *asked, const double *inputs,
                        double *slopes)
{
    const size_t width = fit->data.width, runs = fit->data.count;
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, asked->count, width, runs, 1,
                asked->kernels, runs, fit->scaled, width, 0, slopes, width);
    const double amplitude = exp(fit->settings.values[AMPLITUDE]);
    for (size_t i = 0; i < asked->count; i++) {
        for (size_t j = 0; j < width; j++) {
            const size_t at = i * width + j;
            const double pull = slopes[at] - asked->spare[i] * asked->scaled[at];
            const double slope = amplitude * pull * fit->rates[j] + fit->linear[j] +
                                 2 * fit->quadratic[j] * asked->framed[at];
            const double knee = fit->knees[j], divisor = inputs[at] > knee ? inputs[at] : knee;
            slopes[at] =
                asked->spare[asked->count + i] * slope * fit->scales[j] / (knee == 0 ? 1 : divisor);
        }
    }
}

void process_predict(const process *fit, size_t count, const double *inputs, double *values,
                     double *slopes, double *scratch)
{
    const size_t width = fit->data.width, runs = fit->data.count;
    if (fit->variance == 0) {
        cblas_dcopy(count, fit->data.outputs, 0, values, 1);
        cblas_dcopy(slopes ? count * width : 0, &fit->variance, 0, slopes, 1);
        return;
    }
    const query asked = ask(fit, count, inputs, scratch);
    const double amplitude = exp(fit->settings.values[AMPLITUDE]);
    const bool rough = fit->settings.form & FORM_ROUGH;
    for (size_t i = 0; i < count; i++) {
        double *row = asked.kernels + i * runs, sum = 0, bends = 0, bend;
        for (size_t k = 0; k < runs; k++) {
            sum +=
                fit->weights[k] * kernel_at(rough, row[k] + asked.norms[i] + fit->norms[k], &bend);
            row[k] = fit->weights[k] * bend;
            bends += row[k];
        }
        asked.spare[i] = bends;
        values[i] = unbent(fit, amplitude * sum + trend_at(fit, asked.framed + i * width),
                           &asked.spare[count + i]);
    }
    if (slopes) {
        find_slopes(fit, &asked, inputs, slopes);
    }
}

/* Turns -2 s.s' into the prior's covariance, but for the trend. */
static void apply_kernel(const process *fit, size_t rows, const double *row_norms, size_t columns,
                         const double *column_norms, double *matrix)
{
    const double amplitude = exp(fit->settings.values[AMPLITUDE]);
    for (size_t i = 0; i < rows; i++) {
        for (size_t k = 0; k < columns; k++) {
            double *entry = &matrix[i * columns + k];
            *entry =
                1 + amplitude * kernel_at(fit->settings.form & FORM_ROUGH,
                                          *entry + row_norms[i] + column_norms[k], &(double){0});
        }
    }
}

static double prior_variance(const process *fit, const double *framed)
{
    const double squares = exp(fit->settings.values[SQUARES]);
    double sum = 0;
    for (size_t j = 0; j < fit->data.width; j++) {
        sum += framed[j] * framed[j] * (1 + squares * framed[j] * framed[j]);
    }
    return 1 + exp(fit->settings.values[AMPLITUDE]) + sum / (double)fit->data.width;
}

/* The kernels' place holds L^-1 k for each point. units[count] turn w into the output. */
static void find_covariance(const process *fit, const query *asked, const double *units,
                            double *covariance)
{
    const size_t count = asked->count, width = fit->data.width, runs = fit->data.count;
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasTrans, count, count, width, -2, asked->scaled,
                width, asked->scaled, width, 0, covariance, count);
    apply_kernel(fit, count, asked->norms, count, asked->norms, covariance);
    add_trend(fit, count, asked->framed, count, asked->framed, covariance, asked->spare + count);
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasTrans, count, count, runs, -1, asked->kernels,
                runs, asked->kernels, runs, 1, covariance, count);
    for (size_t i = 0; i < count; i++) {
        for (size_t k = 0; k < count; k++) {
            covariance[i * count + k] *= units[i] * units[k];
        }
    }
}

void process_doubt(const process *fit, size_t count, const double *inputs, double *variances,
                   double *noises, double *covariance, double *scratch)
{
    const size_t width = fit->data.width, runs = fit->data.count;
    if (fit->variance == 0) {
        memset(variances, 0, count * sizeof *variances);
        memset(noises, 0, count * sizeof *noises);
        cblas_dcopy(covariance ? count * count : 0, &fit->variance, 0, covariance, 1);
        return;
    }
    const query asked = ask(fit, count, inputs, scratch);
    double *units = asked.spare;
    apply_kernel(fit, count, asked.norms, runs, fit->norms, asked.kernels);
    add_trend(fit, count, asked.framed, runs, fit->framed, asked.kernels, asked.spare + count);
    cblas_dgemv(CblasRowMajor, CblasNoTrans, count, runs, 1, asked.kernels, runs, fit->weights, 1,
                0, units, 1);
    cblas_dtrsm(CblasRowMajor, CblasRight, CblasLower, CblasTrans, CblasNonUnit, count, runs, 1,
                fit->factor, runs, asked.kernels, runs);
    for (size_t i = 0; i < count; i++) {
        const double *row = asked.kernels + i * runs;
        const double left =
            prior_variance(fit, asked.framed + i * width) - cblas_ddot(runs, row, 1, row, 1);
        unbent(fit, fit->mean + units[i], &units[i]);
        units[i] = fabs(units[i]) * sqrt(fit->variance * fit->distrust);
        variances[i] = units[i] * units[i] * fmax(left, 0);
        noises[i] = units[i] * units[i] * least_noise(fit);
    }
    if (covariance) {
        find_covariance(fit, &asked, units, covariance);
    }
}
