"""Formulas evaluated by NumPy and minimised by SciPy, which share nothing with the daemon."""

from functools import cache, reduce

import numpy as np
from scipy import optimize


def largest(*arguments):
    return np.max(arguments[0]) if len(arguments) == 1 else reduce(np.maximum, arguments)


FUNCTIONS = {"max": largest, "concat": lambda *pieces: np.hstack(pieces),
             **{name: getattr(np, name) for name in
                ("abs", "sum", "prod", "exp", "log", "sqrt", "sin", "cos", "where", "pi")}}


@cache
def _compiled(formula):
    return compile(formula.replace("^", "**"), "formula", "eval")


def evaluate(formula, **names):
    """For the formulas of this package, which are Python but for `^`."""
    return eval(_compiled(formula), {**FUNCTIONS, **names})


class Epigraph:
    """Puts a new variable for each `max` and `abs`, which makes a formula smooth.

    The formula must rise with each of them. Without `heights`, they take their least values.
    """

    def __init__(self, formula, heights=None, **names):
        self.given, self.heights, self.room = heights, [], [np.zeros(0)]
        self.value = evaluate(formula, max=self.largest, abs=lambda a: self.largest(a, -a), **names)

    def largest(self, *arguments):
        height = largest(*arguments)
        if self.given is not None:
            height = self.given[len(self.heights):][:np.size(height)].reshape(np.shape(height))
        self.heights.extend(np.ravel(height))
        self.room += [np.ravel(height - argument) for argument in arguments]
        return height


class Program:
    """The least of a formula in x, with `positive` formulas at least 0 and `zero` ones at 0."""

    def __init__(self, formula, positive=(), zero=(), lower=-np.inf, upper=np.inf, **names):
        self.formula, self.positive, self.zero, self.names = formula, positive, zero, names
        self.lower, self.upper = lower, upper

    def at(self, formula, x):
        return evaluate(formula, x=x, **self.names)

    def violation(self, x):
        return max([0, *(-self.at(each, x) for each in self.positive),
                    *(abs(self.at(each, x)) for each in self.zero)])

    def solve(self, x, reach=np.inf):
        n = len(x)

        def smooth(z):
            return Epigraph(self.formula, z[n:], x=z[:n], **self.names)

        heights = Epigraph(self.formula, x=x, **self.names).heights
        constraints = [{"type": "ineq", "fun": lambda z: np.hstack(
            [*smooth(z).room, *(self.at(each, z[:n]) for each in self.positive)])},
            {"type": "eq", "fun": lambda z: np.array([self.at(each, z[:n]) for each in self.zero])}]
        box = zip(np.maximum(self.lower, x - reach), np.minimum(self.upper, x + reach))
        # SLSQP stops early on a steep objective.
        size = 1 + abs(self.at(self.formula, x))
        with np.errstate(all="ignore"):
            return optimize.minimize(
                lambda z: smooth(z).value / size, np.hstack([x, heights]), method="SLSQP",
                bounds=[*box, *[(None, None)] * len(heights)], constraints=constraints,
                options={"ftol": 1e-14, "maxiter": 300}).x[:n]

    def least(self, start):
        """The value and the place of the optimum that a start leads to."""
        x = np.clip(np.array(start, dtype=float), self.lower, self.upper)
        x = self.solve(self.solve(x))
        return float(self.at(self.formula, x)), x

    def polish(self, x):
        """The least feasible value reached from x in steps too short to leave its valley."""
        x, best = np.clip(x, self.lower, self.upper), np.inf
        value = self.at(self.formula, x)
        for _ in range(60):
            reach = 0.05 * (1 + np.abs(x))
            x, before = self.solve(x, reach), x
            if self.violation(x) <= 1e-8:
                best = min(best, self.at(self.formula, x))
            if not np.any(np.abs(x - before) > 0.9 * reach):
                break
        return float(best if np.isfinite(best) else value)
