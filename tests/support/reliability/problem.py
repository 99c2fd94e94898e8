"""A problem of reliability whose truth is known, and the local optima that SciPy finds on it."""

from dataclasses import dataclass, field
from typing import Callable, NamedTuple, Optional

import numpy as np
from scipy import optimize, special


class Chance(NamedTuple):
    """A limit allows this probability of failure, and `at(x)` is the true one."""
    allowed: float
    at: Callable

    def spare_index(self, x):
        """By how much the true reliability index exceeds the limit's."""
        return index_of(self.at(x)) - index_of(self.allowed)


class Simulator(NamedTuple):
    """Formulas by name: `inputs` in x and ξ, and `outputs` in the inputs.

    Each output is printed to so many `digits`, after a repeatable relative `noise`.
    """
    inputs: dict
    outputs: dict
    gradients: bool = True
    digits: int = 17
    noise: float = 0.0


@dataclass
class Problem:
    """`cost(x)` is the true objective, in the spec's sign, and `solution` is where it is best.

    `chances` belong to the spec's first constraints, and any others are linear. A problem with
    several local optima has `polish`, which gives the one that lies below an x.
    """
    spec: dict
    cost: Callable
    chances: list = field(default_factory=list)
    solution: Optional[np.ndarray] = None
    polish: Optional[Callable] = None
    simulator: Optional[Simulator] = None

    @property
    def sign(self):
        return -1 if self.spec["objective"].get("sense") == "maximize" else 1

    @property
    def optimum(self):
        return self.cost(np.array(self.solution))

    def variables(self, member):
        """The blocks' `lower`, `upper` or `start`, joined."""
        return np.concatenate([np.full(block.get("size", 1), block[member], dtype=float)
                               for block in self.spec["variables"]])

    def excess_cost(self, x):
        """As a share of the optimum."""
        return self.sign * (self.cost(x) - self.optimum) / abs(self.optimum)

    def overshoot(self, x):
        """The largest ratio of a true probability to its limit."""
        return max((chance.at(x) / chance.allowed for chance in self.chances), default=np.nan)

    def solved_from(self, x):
        self.solution = descend(self, x)
        return self


def index_of(probability):
    return -special.ndtri(np.clip(probability, 1e-300, 1 - 1e-16))


def spec_of(variables, uncertainty, objective, constraints=()):
    return {"variables": variables, "uncertainty": uncertainty, "objective": objective,
            "constraints": list(constraints)}


def block(name, distribution, **parameters):
    return {"name": name, "distribution": distribution, **_plain(parameters)}


def variable(name, lower, upper, start, size=1):
    return {"name": name, "size": size, **_plain({"lower": lower, "upper": upper, "start": start})}


def term(formula, constants=None, **fields):
    """An objective or a constraint."""
    model = {"formula": formula, **({"constants": _plain(constants)} if constants else {})}
    return {"model": model, **_plain(fields)}


def _plain(members):
    return {name: np.asarray(value).tolist() for name, value in members.items()}


def _conditions(problem):
    conditions = [{"type": "ineq", "fun": chance.spare_index} for chance in problem.chances]
    for row in problem.spec["constraints"][len(problem.chances):]:
        limit = row["equals"] if "equals" in row else row["max"]
        conditions.append({"type": "eq" if "equals" in row else "ineq",
                           "fun": lambda x, row=row, limit=limit:
                           1 - np.sum(np.multiply(row["coefficients"], x)) / limit})
    return conditions


def descend(problem, x):
    """The local optimum below x. SLSQP starts again, scaled afresh, until it gains nothing."""
    bounds = optimize.Bounds(problem.variables("lower"), problem.variables("upper"))
    conditions, x = _conditions(problem), np.array(x, dtype=float)
    for _ in range(30):
        before = problem.cost(x)
        x = optimize.minimize(lambda x: problem.sign * problem.cost(x) / abs(before), x,
                              method="SLSQP", bounds=bounds, constraints=conditions,
                              options={"ftol": 1e-13, "maxiter": 200}).x
        feasible = all(each["fun"](x) > -1e-6 for each in conditions)
        if feasible and abs(problem.cost(x) - before) <= 1e-9 * abs(before):
            return x
    raise ArithmeticError(f"SLSQP did not settle, and is at {x}")
