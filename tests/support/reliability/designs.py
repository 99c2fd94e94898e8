"""Four standard problems of reliability-based design, as formulas and with a simulator.

True probabilities come from `conditioning`. Each `solution` is stored, and `problem.descend`
computes it again.
"""

import functools
import re
from typing import NamedTuple

from tests.support.reliability.conditioning import chance_above_zero
from tests.support.reliability.formulas import evaluate
from tests.support.reliability.problem import (Chance, Problem, Simulator, block, spec_of, term,
                                               variable)


class Design(NamedTuple):
    """Each of `limits` is a formula that fails above 0, and the input to take as its pivot."""
    variables: list
    uncertainty: list
    cost: str
    simulator: Simulator
    limits: list
    allowed: float
    solution: list

    def named(self, x):
        return {each["name"]: value for each, value in zip(self.variables, x)}

    def written_out(self, limit):
        return _substitute(_substitute(limit, self.simulator.outputs), self.simulator.inputs)

    def chance(self, limit, pivot, x):
        laws = {law["name"]: law for law in self.uncertainty}
        return chance_above_zero(self.written_out(limit), self.named(x), laws, pivot)


def _substitute(formula, meanings):
    return re.sub(r"\b[A-Za-z]\w*",
                  lambda name: f"({meanings[name[0]]})" if name[0] in meanings else name[0],
                  formula)


def _normal(name, mean, std):
    return block(name, "normal", mean=mean, std=std)


CANTILEVER = Design(
    [variable("w", 1, 4, 4), variable("t", 1, 4, 4)],
    [_normal("R", 40000, 2000), _normal("E", 29e6, 1.45e6), _normal("X", 500, 100),
     _normal("Y", 1000, 100)],
    "w * t",
    Simulator({"width": "w", "depth": "t", "modulus": "E", "sideways": "X", "down": "Y"},
              {"stress": "600 * down / width / depth**2 + 600 * sideways / width**2 / depth",
               "deflection": "4e6 / modulus / width / depth"
                             " * sqrt((down / depth**2)**2 + (sideways / width**2)**2)"}),
    [("stress - R", "R"), ("deflection - 2.2535", "E")], 0.00135,
    [2.452101966, 3.882487819])

COLUMN = Design(
    [variable("b", 5, 15, 10), variable("h", 15, 25, 15)],
    [_normal("P", 500, 100), _normal("u", 0, 1), block("Y", "lognormal", mean=5, std=0.5)],
    "b * h",
    Simulator({"width": "b", "depth": "h", "force": "P",
               "moment": "2000 + 2 * (P - 500) + 346.41 * u", "strength": "Y"},
              {"overload": "4 * moment / (width * depth**2 * strength)"
                           " + (force / (width * depth * strength))**2 - 1"}),
    [("overload", "Y")], 0.00621,
    [8.648155102, 25])

TWO_MEANS = Design(
    [variable("m1", 1, 8, 5), variable("m2", 1, 8, 5)],
    [_normal("u1", 0, 0.3), _normal("u2", 0, 0.3)],
    "m1 + m2",
    Simulator({"a": "m1 + u1", "b": "m2 + u2"},
              {"g1": "1 - a**2 * b / 20",
               "g2": "1 - (a + b - 5)**2 / 30 - (a - b - 12)**2 / 120",
               "g3": "(a**2 + 8 * b + 5) / 80 - 1"}),
    [("g1", "u2"), ("g2", "u2"), ("g3", "u2")], 0.00135,
    [3.453924122, 3.274977694])

SPEED_REDUCER = Design(
    [variable(f"x{i}", *range_and_start) for i, range_and_start in enumerate(
        [(2.6, 3.6, 3.1), (0.7, 0.8, 0.75), (17, 28, 22.5), (7.3, 8.3, 7.8), (7.3, 8.3, 7.8),
         (2.9, 3.9, 3.4), (5, 5.5, 5.25)], 1)],
    [_normal(f"u{i}", 0, 0.005) for i in range(1, 8)],
    "0.7854 * x1 * x2**2 * (3.3333 * x3**2 + 14.9334 * x3 - 43.0934)"
    " - 1.508 * x1 * (x6**2 + x7**2) + 7.477 * (x6**3 + x7**3)"
    " + 0.7854 * (x4 * x6**2 + x5 * x7**2)",
    Simulator({f"z{i}": f"x{i} + u{i}" for i in range(1, 8)},
              {"g1": "27 / (z1 * z2**2 * z3) - 1",
               "g2": "397.5 / (z1 * z2**2 * z3**2) - 1",
               "g3": "1.93 * z4**3 / (z2 * z3 * z6**4) - 1",
               "g4": "1.93 * z5**3 / (z2 * z3 * z7**4) - 1",
               "g5": "sqrt((745 * z4 / (z2 * z3))**2 + 16.9e6) / (0.1 * z6**3) - 1100",
               "g6": "sqrt((745 * z5 / (z2 * z3))**2 + 157.5e6) / (0.1 * z7**3) - 850",
               "g7": "z2 * z3 - 40",
               "g8": "5 - z1 / z2",
               "g9": "z1 / z2 - 12",
               "g10": "(1.5 * z6 + 1.9) / z4 - 1",
               "g11": "(1.1 * z7 + 1.9) / z5 - 1"}),
    [(f"g{i}", f"u{pivot}") for i, pivot in enumerate([2, 2, 6, 2, 6, 7, 2, 2, 2, 6, 7], 1)],
    0.00135,
    [3.576484706, 0.7, 17, 7.3, 7.754133518, 3.365218474, 5.301667805])

DESIGNS = {"cantilever": CANTILEVER, "column": COLUMN, "two-means": TWO_MEANS,
           "speed-reducer": SPEED_REDUCER}


def as_problem(design, simulated=False, **flaws):
    """A simulated one lacks its `simulators` until `worker.served` adds them."""
    limits = [term(limit if simulated else design.written_out(limit), max=0,
                   failure_probability=design.allowed) for limit, _ in design.limits]
    return Problem(spec_of(design.variables, design.uncertainty, term(design.cost), limits),
                   lambda x: evaluate(design.cost, design.named(x)),
                   [Chance(design.allowed, functools.partial(design.chance, *limit))
                    for limit in design.limits],
                   design.solution,
                   simulator=design.simulator._replace(**flaws) if simulated else None)
