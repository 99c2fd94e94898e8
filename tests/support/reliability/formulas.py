"""Evaluates this package's own formulas and laws with NumPy and SciPy, apart from tailopt."""

import functools

import numpy as np
from scipy import special, stats

COMPLEX_STEP = 1e-30


def _extreme(of_two):
    return lambda *values: functools.reduce(of_two, values if len(values) > 1 else values[0])


FUNCTIONS = {"__builtins__": {}, "abs": np.abs, "sqrt": np.sqrt, "sin": np.sin,
             "max": _extreme(np.maximum), "min": _extreme(np.minimum),
             "sum": functools.partial(np.sum, axis=0), "prod": functools.partial(np.prod, axis=0)}


@functools.cache
def _compiled(formula):
    return compile(formula, "formula", "eval")


def names_in(formula):
    return _compiled(formula).co_names


def evaluate(formula, values):
    """A vector's entries run along its first axis, and samples along the others."""
    return eval(_compiled(formula), FUNCTIONS, values)


def slope(formula, values, name):
    """Exact to rounding, by a complex step. The formula must have no kink."""
    moved = {**values, name: values[name] + COMPLEX_STEP * 1j}
    return np.imag(evaluate(formula, moved)) / COMPLEX_STEP


def log_parameters(law):
    """The mean and the deviation of a lognormal block's logarithm."""
    if "sigma" in law:
        return law["mu"], law["sigma"]
    variance = np.log1p((law["std"] / law["mean"]) ** 2)
    return np.log(law["mean"]) - variance / 2, np.sqrt(variance)


def from_standard(law, u):
    """The value of a normal or lognormal block that lies u deviations out."""
    if law["distribution"] == "normal":
        return law["mean"] + law["std"] * u
    mu, sigma = log_parameters(law)
    return np.exp(mu + sigma * u)


_GRID = np.linspace(-11, 11, 2201)
_WEIGHTS = stats.norm.pdf(_GRID) * (_GRID[1] - _GRID[0])


def averager(law=stats.norm):
    """Gives the mean of a smooth function under a SciPy law, by the trapezoid rule in u."""
    tail = special.ndtr(-abs(_GRID))
    nodes = np.where(_GRID < 0, law.ppf(tail), law.isf(tail))
    return lambda function: float(_WEIGHTS @ function(nodes))


def any_of(indices):
    """The chance that any of some independent modes fails, from their reliability indices."""
    return -np.expm1(special.log_ndtr(indices).sum())
