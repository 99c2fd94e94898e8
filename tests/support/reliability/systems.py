"""Designs of members under independent loads: in series, in parallel, and with priced failures.

Each takes a NumPy generator, which draws its coefficients.
"""

import functools

import numpy as np
from scipy import special, stats

from tests.support.reliability.formulas import any_of
from tests.support.reliability.problem import (Chance, Problem, block, descend, index_of, spec_of,
                                               term, variable)


class _Members:
    """Their capacities x face normal loads, at prices that differ by up to 30 times."""

    def __init__(self, rng, count):
        self.mean, self.std = rng.uniform(5, 15, count), rng.uniform(0.5, 2, count)
        self.price = 30 ** rng.uniform(0, 1, count)
        self.bill = term("price @ x", {"price": self.price})

    def at(self, indices):
        return self.mean + indices * self.std

    def indices(self, x):
        return (x - self.mean) / self.std

    def any_fails(self, x):
        return any_of(self.indices(x))

    def spec(self, objective, *limits, start=6):
        return spec_of([variable("x", self.at(0), self.at(10), self.at(start), len(self.mean))],
                       [block("load", "normal", mean=self.mean, std=self.std)], objective, limits)


def joint(rng, unit_ratio=1):
    """One limit on five modes. The dear members should take most of the risk."""
    members, allowed = _Members(rng, 5), rng.choice([1e-2, 1e-3, 1e-5])
    limit = term("max(unit * (load - x))", {"unit": np.geomspace(1, unit_ratio, 5)}, max=0,
                 failure_probability=allowed)
    return Problem(members.spec(members.bill, limit), lambda x: members.price @ x,
                   [Chance(allowed, members.any_fails)]).solved_from(members.at(4))


def redundant(rng):
    """Fails only if all three members do. Their cost is cubic, which keeps each of them in use."""
    members, allowed = _Members(rng, 3), rng.choice([1e-4, 1e-6])
    price = rng.uniform(1, 2, 3)
    bill = term("price @ ((x - usual) / spread)**3",
                {"price": price, "usual": members.mean, "spread": members.std})
    limit = term("min(load - x)", max=0, failure_probability=allowed)
    problem = Problem(members.spec(bill, limit), lambda x: price @ members.indices(x) ** 3,
                      [Chance(allowed, lambda x: special.ndtr(-members.indices(x)).prod())])
    problem.polish = functools.partial(descend, problem)
    return problem.solved_from(members.at(2))


def safest_within_budget(rng):
    members, index = _Members(rng, 4), rng.uniform(2.5, 4.5)
    objective = term("max(load - x)", risk={"measure": "probability", "threshold": 0})
    budget = {"coefficients": members.price.tolist(), "max": members.price @ members.at(index)}
    return Problem(members.spec(objective, budget, start=1),
                   members.any_fails).solved_from(members.at(index))


def priced(rng, *best_chances):
    """A member for each chance, with the penalty that makes that chance the optimal one."""
    members, best = _Members(rng, len(best_chances)), index_of(np.array(best_chances))
    penalty = members.price * members.std / stats.norm.pdf(best)
    if len(best) == 1:
        bill = term(f"{members.price[0]} * x + {penalty[0]} * (load > x)")
    else:
        bill = term("price @ x + penalty @ (load > x)",
                    {"price": members.price, "penalty": penalty})
    return Problem(members.spec(bill),
                   lambda x: members.price @ x + penalty @ special.ndtr(-members.indices(x)),
                   solution=members.at(best))
