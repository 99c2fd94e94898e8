"""Rare events of any probability, for the task `evaluate`.

An event's formula fails above 0, and has a threshold t. Its `tail` is the true probability at any
t, from a closed form or a one-dimensional quadrature, and t is set to give the one wanted.
"""

import functools
from typing import Callable, NamedTuple

import numpy as np
from scipy import integrate, optimize, special, stats

from tests.support.reliability.formulas import any_of, averager
from tests.support.reliability.problem import Chance, Problem, block, spec_of, term

POINTS = 2000
PROBABILITY = 1e-6


class Event(NamedTuple):
    uncertainty: list
    formula: str
    tail: Callable
    constants: dict = {}
    sides: dict = {"max": 0}
    bracket: tuple = (-10, 1000)  # of t


def _standard(size):
    return [block("u", "normal", mean=0, std=1, size=size)]


def _directions(count, size):
    """Orthonormal rows, along no axis."""
    return np.linalg.qr(np.random.default_rng(size).normal(size=(size, count)))[0].T


def linear(size):
    return Event(_standard(size), "a @ u - t", stats.norm.sf, {"a": _directions(1, size)[0]})


def two_sided(formula, sides):
    """It is off centre, so that one side is the likelier."""
    return Event(_standard(3), formula, lambda t: special.ndtr(0.1 - t) + special.ndtr(-0.1 - t),
                 {"a": _directions(1, 3)[0]}, sides, (0.1, 10))


def ridge(shape, height):
    """Fails where u[0] passes a curve in u[1], which is given as a formula and as a function."""
    mean = averager()
    return Event(_standard(2), f"u[0] + {shape} - t",
                 lambda t: mean(lambda v: special.ndtr(height(v) - t)))


def parabola(bend, centre=0):
    return ridge(f"{bend} * (u[1] - {centre})**2", lambda v: bend * (v - centre) ** 2)


def paraboloid(bend, size=50):
    mean = averager(stats.chi2(size - 1))
    return Event(_standard(size), f"a @ u + {bend} * (sum(u**2) - (a @ u)**2) - t",
                 lambda t: mean(lambda squares: special.ndtr(bend * squares - t)),
                 {"a": _directions(1, size)[0]})


def sphere(size):
    return Event(_standard(size), "sqrt(sum(u**2)) - t", stats.chi(size).sf)


def exponentials(size):
    return Event([block("wait", "exponential", rate=1, size=size)], "sum(wait) - t",
                 stats.gamma(size).sf)


def lognormals():
    return Event([block("factor", "lognormal", mu=0, sigma=0.3, size=6)], "prod(factor) - t",
                 stats.lognorm(0.3 * np.sqrt(6)).sf)


def gumbel_weibull():
    mean = averager(stats.weibull_min(12))
    return Event([block("load", "gumbel", location=1, scale=0.15),
                  block("strength", "weibull", shape=12, scale=1)], "load - t * strength",
                 lambda t: mean(lambda strength: stats.gumbel_r.sf(t * strength, 1, 0.15)),
                 bracket=(0.1, 100))


def uniforms(size):
    """The corner of a cube, so the probability must be below 1/size!."""
    return Event([block("load", "uniform", lower=0, upper=1, size=size)],
                 "sum(load) - t" if size > 1 else "load - t",
                 lambda t: (size - t) ** size / special.factorial(size), bracket=(size - 1, size))


def student():
    mean = averager()
    return Event([block("load", "student_t", df=4), *_standard(1)], "load + u - t",
                 lambda t: mean(lambda u: stats.t.sf(t - u, 4)), bracket=(0, 1e4))


def series(modes, size):
    """The modes are independent, and their deviations fall from 1 to 0.94."""
    spreads = np.linspace(1, 0.94, modes)
    return Event(_standard(size), "max(A @ u) - t", lambda t: any_of(t / spreads),
                 {"A": spreads[:, None] * _directions(modes, size)})


def series_in_units():
    return Event(_standard(3), "max(1e6 * (u[0] - t), 1e3 * (u[1] - t), u[2] - t)",
                 lambda t: any_of(np.full(3, t)))


def parallel(modes):
    return Event(_standard(modes), "min(A @ u) - t", lambda t: special.ndtr(-t) ** modes,
                 {"A": _directions(modes, modes)})


def four_branch():
    """At t = 0 it is the usual system, with 7/√2 in its straight branches and p = 2.22e-3."""
    def tail(t):
        edge = 3.5 + t / np.sqrt(2)
        curved = integrate.quad(lambda v: stats.norm.pdf(v) * special.ndtr(-3 - t - 0.2 * v * v),
                                0, edge, epsabs=0)[0]
        return 2 * special.ndtr(-edge) + 4 * curved

    bowl, across = "3 - 0.1 * (u[0] - u[1])**2", "(u[0] + u[1]) / sqrt(2)"
    return Event(_standard(2), f"max({across} - {bowl}, -{across} - {bowl}, "
                 "u[0] - u[1] - 7 / sqrt(2), u[1] - u[0] - 7 / sqrt(2)) - t", tail, bracket=(-3, 6))


TARGETS = {
    "linear": lambda: linear(5),
    "two-sided-abs": lambda: two_sided("abs(a @ u + 0.1) - t", {"max": 0}),
    "two-sided-range": lambda: two_sided("(a @ u + 0.1) / t", {"min": -1, "max": 1}),
    "parabola-out": lambda: parabola(-0.25),
    "parabola-in": lambda: parabola(0.1),
    "series-4": lambda: series(4, 4),
}
EVENTS = {
    **TARGETS,
    "linear-50": lambda: linear(50),
    "parabola-forked": lambda: parabola(0.5, 0.1),
    "paraboloid-out-50": lambda: paraboloid(-0.05),
    "paraboloid-in-50": lambda: paraboloid(0.05),
    "sphere-10": lambda: sphere(10),
    "sphere-50": lambda: sphere(50),
    "exponentials-20": lambda: exponentials(20),
    "exponentials-50": lambda: exponentials(50),
    "lognormals": lognormals,
    "gumbel-weibull": gumbel_weibull,
    "uniform": lambda: uniforms(1),
    "uniforms-3": lambda: uniforms(3),
    "student": student,
    "parallel-2": lambda: parallel(2),
    "parallel-4": lambda: parallel(4),
    "four-branch": four_branch,
    "series-10": lambda: series(10, 10),
    "series-4-in-50": lambda: series(4, 50),
    "series-units": series_in_units,
    "wavy": lambda: ridge("sin(3 * u[1])", lambda v: np.sin(3 * v)),
}


@functools.cache
def as_problem(name, probability=PROBABILITY):
    event = EVENTS[name]()
    t = optimize.brentq(lambda t: np.log(max(event.tail(t), 1e-300) / probability),
                        *event.bracket, xtol=1e-15, maxiter=500)
    limit = term(event.formula, event.constants, **event.sides, failure_probability=probability)
    spec = spec_of([{"name": "t", "start": t}], event.uncertainty, term("t"), [limit])
    return Problem({**spec, "task": "evaluate", "validation": {"samples": POINTS}}, lambda x: x[0],
                   [Chance(probability, lambda x: event.tail(x[0]))], [t])
