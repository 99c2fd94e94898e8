#include "core/models/expression/elementwise.h"

#include <math.h>
#include <string.h>

#include "core/models/expression/node.h"

/* Where a slope is infinite at zero, as that of sqrt is, the slope at this point stands in. It is
 * finite, so sqrt(x^2) has slope 0 there, and steep, so a solver does not take 0 for an optimum. */
static const double NEAR_ZERO = 1e-12;
static const double INVERSE_SQRT_2PI = 0.5 * M_2_SQRTPI * M_SQRT1_2;

/* Each expression sees the arguments as a, b and c; a slope also sees the value as y. */
#define VALUE(name, expression)                                                                    \
    VECTORISED static void name(size_t count, const double *const in[ELEMENTWISE_ARITY],           \
                                double *restrict out)                                              \
    {                                                                                              \
        const double *first = in[0], *second = in[1], *third = in[2];                              \
        for (size_t i = 0; i < count; i++) {                                                       \
            const double a = first[i], b = second[i], c = third[i];                                \
            (void)a, (void)b, (void)c;                                                             \
            out[i] = (expression);                                                                 \
        }                                                                                          \
    }

#define SLOPE(name, expression)                                                                    \
    VECTORISED static void name(size_t count, const double *const in[ELEMENTWISE_ARITY],           \
                                const double *out, const double *adjoint, double *restrict sum)    \
    {                                                                                              \
        const double *first = in[0], *second = in[1], *third = in[2];                              \
        for (size_t i = 0; i < count; i++) {                                                       \
            const double a = first[i], b = second[i], c = third[i], y = out[i];                    \
            (void)a, (void)b, (void)c, (void)y;                                                    \
            const double slope = (expression);                                                     \
            sum[i] += adjoint[i] != 0 && slope != 0 ? adjoint[i] * slope : 0;                      \
        }                                                                                          \
    }

#define UNARY(name, value, slope) VALUE(name##_value, value) SLOPE(name##_slope, slope)
#define BINARY(name, value, in_a, in_b) UNARY(name, value, in_a) SLOPE(name##_second_slope, in_b)

static inline double off_zero(double a)
{
    return a == 0 ? NEAR_ZERO : a;
}

static inline double sign_of(double a)
{
    return a > 0 ? 1 : (a < 0 ? -1 : a);
}

static inline double logistic(double a)
{
    return 1 / (1 + exp(-a));
}

/* A comparison with NaN is NaN, so that no branch hides one. */
static inline double truth(bool holds, double a, double b)
{
    return isunordered(a, b) ? NAN : (holds ? 1.0 : 0.0);
}

/* The share of max(a, b) that goes to a. Half at a tie is what central differences give. */
static inline double share_of_larger(double a, double b)
{
    return a > b ? 1 : (a == b ? 0.5 : 0);
}

static inline double power_slope_in_base(double base, double exponent)
{
    return exponent == 0 ? 0 : exponent * pow(exponent < 1 ? off_zero(base) : base, exponent - 1);
}

/* clang-format off */
UNARY(negate, -a, -1)
UNARY(abs, fabs(a), sign_of(a))
UNARY(square, a * a, 2 * a)
UNARY(sqrt, sqrt(a), 0.5 / (a == 0 ? sqrt(NEAR_ZERO) : y))
UNARY(cbrt, cbrt(a), a == 0 ? cbrt(NEAR_ZERO) / (3 * NEAR_ZERO) : y / (3 * a))
UNARY(exp, exp(a), y)
UNARY(expm1, expm1(a), exp(a))
UNARY(log, log(a), 1 / a)
UNARY(log2, log2(a), M_LOG2E / a)
UNARY(log10, log10(a), M_LOG10E / a)
UNARY(log1p, log1p(a), 1 / (1 + a))
UNARY(sin, sin(a), cos(a))
UNARY(cos, cos(a), -sin(a))
UNARY(tan, tan(a), 1 + y * y)
UNARY(asin, asin(a), 1 / sqrt(off_zero((1 - a) * (1 + a))))
UNARY(acos, acos(a), -1 / sqrt(off_zero((1 - a) * (1 + a))))
UNARY(atan, atan(a), 1 / (1 + a * a))
UNARY(sinh, sinh(a), cosh(a))
UNARY(cosh, cosh(a), sinh(a))
UNARY(tanh, tanh(a), 1 - y * y)
UNARY(asinh, asinh(a), 1 / hypot(1, a))
UNARY(acosh, acosh(a), 1 / sqrt(off_zero((a - 1) * (a + 1))))
UNARY(atanh, atanh(a), 1 / ((1 - a) * (1 + a)))
UNARY(erf, erf(a), M_2_SQRTPI * exp(-a * a))
UNARY(erfc, erfc(a), -M_2_SQRTPI * exp(-a * a))
UNARY(normcdf, 0.5 * erfc(-a * M_SQRT1_2), INVERSE_SQRT_2PI * exp(-0.5 * a * a))
UNARY(normpdf, INVERSE_SQRT_2PI * exp(-0.5 * a * a), -a * y)
UNARY(sigmoid, logistic(a), y * logistic(-a))
UNARY(softplus, (a > 0 ? a : 0) + log1p(exp(-fabs(a))), logistic(a))

VALUE(sign_value, sign_of(a))
VALUE(floor_value, floor(a))
VALUE(ceil_value, ceil(a))
VALUE(round_value, round(a))

VALUE(add_value, a + b)
VALUE(subtract_value, a - b)
SLOPE(unit_slope, 1)
BINARY(multiply, a * b, b, a)
BINARY(divide, a / b, 1 / b, -y / b)
BINARY(power, pow(a, b), power_slope_in_base(a, b), a == 0 ? 0 : y * log(a))
BINARY(maximum, a > b || isnan(a) ? a : b, share_of_larger(a, b), share_of_larger(b, a))
VALUE(minimum_value, a < b || isnan(a) ? a : b)
BINARY(hypot, hypot(a, b), a / off_zero(y), b / off_zero(y))
BINARY(atan2, atan2(a, b), b / off_zero(a * a + b * b), -a / off_zero(a * a + b * b))
BINARY(xlogy, a == 0 && !isnan(b) ? 0 : a * log(b), log(off_zero(b)), a / off_zero(b))

VALUE(less_value, truth(a < b, a, b))
VALUE(at_most_value, truth(a <= b, a, b))
VALUE(greater_value, truth(a > b, a, b))
VALUE(at_least_value, truth(a >= b, a, b))
VALUE(equal_value, truth(a == b, a, b))
VALUE(unequal_value, truth(a != b, a, b))
VALUE(and_value, a == 0 || b == 0 ? 0 : truth(true, a, b))
VALUE(or_value, fabs(a) > 0 || fabs(b) > 0 ? 1 : truth(false, a, b))

VALUE(where_value, isnan(a) ? a : (a != 0 ? b : c))
SLOPE(where_true_slope, a != 0 ? 1.0 : 0.0)
SLOPE(where_false_slope, a == 0 ? 1.0 : 0.0)

#define SMOOTH_1(name) {#name, 1, name##_value, {name##_slope}, LINEAR_IN_NONE}
#define SMOOTH_2(text, name, linearity)                                                            \
    {text, 2, name##_value, {name##_slope, name##_second_slope}, linearity}
#define STEPPED(text, arity, name) {text, arity, name##_value, {NULL}, LINEAR_IN_NONE}

const elementwise elementwise_functions[] = {
    {"-", 1, negate_value, {negate_slope}, LINEAR_IN_ALL},
    {"+", 2, add_value, {unit_slope, unit_slope}, LINEAR_IN_ALL},
    {"-", 2, subtract_value, {unit_slope, negate_slope}, LINEAR_IN_ALL},
    SMOOTH_2("*", multiply, LINEAR_IN_EACH),
    SMOOTH_2("/", divide, LINEAR_IN_FIRST),
    SMOOTH_2("^", power, LINEAR_IN_NONE),
    SMOOTH_2("maximum", maximum, LINEAR_IN_NONE),
    {"minimum", 2, minimum_value, {maximum_second_slope, maximum_slope}, LINEAR_IN_NONE},
    SMOOTH_2("hypot", hypot, LINEAR_IN_NONE),
    SMOOTH_2("atan2", atan2, LINEAR_IN_NONE),
    SMOOTH_2("xlogy", xlogy, LINEAR_IN_NONE),
    {"where", 3, where_value, {NULL, where_true_slope, where_false_slope}, LINEAR_AFTER_FIRST},
    SMOOTH_1(abs), SMOOTH_1(square), SMOOTH_1(sqrt), SMOOTH_1(cbrt),
    SMOOTH_1(exp), SMOOTH_1(expm1), SMOOTH_1(log), SMOOTH_1(log2), SMOOTH_1(log10), SMOOTH_1(log1p),
    SMOOTH_1(sin), SMOOTH_1(cos), SMOOTH_1(tan), SMOOTH_1(asin), SMOOTH_1(acos), SMOOTH_1(atan),
    SMOOTH_1(sinh), SMOOTH_1(cosh), SMOOTH_1(tanh), SMOOTH_1(asinh), SMOOTH_1(acosh),
    SMOOTH_1(atanh), SMOOTH_1(erf), SMOOTH_1(erfc), SMOOTH_1(normcdf), SMOOTH_1(normpdf),
    SMOOTH_1(sigmoid), SMOOTH_1(softplus),
    STEPPED("sign", 1, sign), STEPPED("floor", 1, floor), STEPPED("ceil", 1, ceil),
    STEPPED("round", 1, round),
    STEPPED("<", 2, less), STEPPED("<=", 2, at_most), STEPPED(">", 2, greater),
    STEPPED(">=", 2, at_least), STEPPED("==", 2, equal), STEPPED("!=", 2, unequal),
    STEPPED("&", 2, and), STEPPED("|", 2, or),
    {0}};
/* clang-format on */

const elementwise *elementwise_find(const char *name, size_t arity)
{
    const elementwise *function = elementwise_functions;
    while (function->name && (function->arity != arity || strcmp(function->name, name) != 0)) {
        function++;
    }
    return function->name ? function : NULL;
}

/* The first argument fills the places of those that the function lacks. */
static void read_arguments(const node *self, const tile *at, const double *in[ELEMENTWISE_ARITY])
{
    for (size_t k = 0; k < ELEMENTWISE_ARITY; k++) {
        in[k] = node_values(self->arguments[k < self->argument_count ? k : 0], at);
    }
}

static void forward(const node *self, const tile *at)
{
    const double *in[ELEMENTWISE_ARITY];
    read_arguments(self, at, in);
    self->function->value(at->count * self->size, in, node_output(self, at));
}

static void backward(const node *self, const tile *at)
{
    const double *in[ELEMENTWISE_ARITY];
    read_arguments(self, at, in);
    for (size_t k = 0; k < self->argument_count; k++) {
        const node *argument = self->arguments[k];
        if (argument->degree != DEGREE_NONE && self->function->slopes[k]) {
            self->function->slopes[k](at->count * self->size, in, node_values(self, at),
                                      node_adjoints(self, at), node_adjoints(argument, at));
        }
    }
}

const node_kind elementwise_kind = {.forward = forward, .backward = backward};
