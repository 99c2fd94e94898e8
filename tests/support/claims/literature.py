"""Published test problems with noise that keeps their truth known, and problems of statistics.

The nonsmooth ones are from the collections of Lukšan and Vlček and of Haarala, and the constrained
ones carry Hock and Schittkowski's numbers. SciPy finds each optimum, and a test compares it with
the published one.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg

from tests.support.claims import applications
from tests.support.claims.generator import Dice
from tests.support.claims.laws import LAWS, MEAN, scaled_risk
from tests.support.claims.problem import Problem, Simulator, Truth
from tests.support.claims.reference import Program

INF = np.inf


@dataclass(eq=False)
class Published:
    start: list
    optimum: float
    program: Program
    convex: bool

    @cache
    def solved(self):
        return self.program.least(self.start)


def convex(start, optimum, *arguments, **names):
    return Published(start, optimum, Program(*arguments, **names), True)


def local(start, optimum, *arguments, **names):
    return Published(start, optimum, Program(*arguments, **names), False)


def chained(formula):
    """U and V are each pair of neighbours in x."""
    return formula.replace("U", "x[:-1]").replace("V", "x[1:]")


def maxquad():
    i, names = np.arange(1.0, 11), {}
    for k in range(1, 6):
        A = np.triu(np.exp(i[:, None] / i) * np.cos(np.outer(i, i)) * np.sin(k), 1)
        A = A + A.T
        names[f"A{k}"] = A + np.diag(i / 10 * abs(np.sin(k)) + np.abs(A).sum(axis=1))
        names[f"b{k}"] = np.exp(i / k) * np.sin(i * k)
    pieces = ", ".join(f"x @ A{k} @ x - b{k} @ x" for k in range(1, 6))
    return convex([1] * 10, -0.8414083, f"max({pieces})", **names)


def shor():
    centres = np.array([[0, 0, 0, 0, 0], [2, 1, 1, 1, 3], [1, 2, 1, 1, 2], [1, 4, 1, 2, 2],
                        [3, 2, 1, 0, 1], [0, 2, 1, 0, 1], [1, 1, 1, 1, 1], [1, 0, 1, 2, 1],
                        [0, 0, 2, 1, 0], [1, 1, 2, 0, 0]])
    return convex([0, 0, 0, 0, 1], 22.600162, "max(b * ((A - x)^2 @ ones))", A=centres,
                  b=np.array([1, 5, 10, 2, 4, 3, 1.7, 2.5, 6, 3.5]), ones=np.ones(5))


ROSEN = "x @ x + x[2]^2 - 5*x[0] - 5*x[1] - 21*x[2] + 7*x[3]"
SUZUKI = ["8 - x @ x - x[0] + x[1] - x[2] + x[3]", "10 - x @ x - x[1]^2 - x[3]^2 + x[0] + x[3]",
          "5 - 2*x[0]^2 - x[1]^2 - x[2]^2 - 2*x[0] + x[1] + x[3]"]
SPLIT = [*range(1, 11), *range(-11, -21, -1)]
NONSMOOTH = {
    "cb2": convex([1, -0.1], 1.9522245,
                  "max(x[0]^2 + x[1]^4, sum((2 - x)^2), 2*exp(x[1] - x[0]))"),
    "cb3": convex([2, 2], 2, "max(x[0]^4 + x[1]^2, sum((2 - x)^2), 2*exp(x[1] - x[0]))"),
    "dem": convex([1, 1], -3, "max(5*x[0] + x[1], -5*x[0] + x[1], x @ x + 4*x[1])"),
    "ql": convex([-1, 5], 7.2, "x @ x + 10*max(0, 4 - 4*x[0] - x[1], 6 - x[0] - 2*x[1])"),
    "lq": convex([-0.5, -0.5], -2 ** 0.5, "-sum(x) + max(0, x @ x - 1)"),
    "mifflin1": convex([0.8, 0.6], -1, "-x[0] + 20*max(x @ x - 1, 0)"),
    "mifflin2": convex([-1, -1], -1, "-x[0] + 2*(x @ x - 1) + 1.75*abs(x @ x - 1)"),
    "wolfe": convex([3, 2], -8, "where((x[0] > 0) * (x[0]^2 > x[1]^2), "
                    "5*sqrt(9*x[0]^2 + 16*x[1]^2), 9*x[0] + 16*abs(x[1]) - (x[0] < 0)*x[0]^9)"),
    "rosen-suzuki": convex([0] * 4, -44,
                           f"{ROSEN} + 10*max(0, {', '.join(f'-({each})' for each in SUZUKI)})"),
    "shor": shor(),
    "maxquad": maxquad(),
    "maxq": convex(SPLIT, 0, "max(x^2)"),
    "maxl": convex(SPLIT, 0, "max(abs(x))"),
    "goffin": convex(np.arange(20) - 9.5, 0, "20*max(x) - sum(x)"),
    "mxhilb": convex([1] * 10, 0, "max(abs(H @ x))", H=linalg.hilbert(10)),
    "l1hilb": convex([1] * 10, 0, "sum(abs(H @ x))", H=linalg.hilbert(10)),
    "chained-lq": convex([-0.5] * 10, -9 * 2 ** 0.5, chained("sum(max(0, U^2 + V^2 - 1) - U - V)")),
    "chained-cb3-1": convex([2] * 10, 18, chained(
        "sum(max(U^4 + V^2, (2 - U)^2 + (2 - V)^2, 2*exp(V - U)))")),
    "chained-cb3-2": convex([2] * 10, 18, chained(
        "max(sum(U^4 + V^2), sum((2 - U)^2 + (2 - V)^2), sum(2*exp(V - U)))")),
    "crescent": local([-1.5, 2], 0, "x[1] + abs(x[0]^2 + (x[1] - 1)^2 - 1)"),
    "chained-crescent-1": local([-1.5, 2] * 3, 0, chained("sum(V) + abs(sum(U^2 + (V-1)^2 - 1))")),
    "chained-crescent-2": local([-1.5, 2] * 3, 0, chained("sum(V + abs(U^2 + (V-1)^2 - 1))")),
    "active-faces": local([1] * 8, 0, "log(1 + max(abs(concat(x, sum(x)))))"),
}
CONSTRAINED = {
    "hs6": local([-1.2, 1], 0, "(1 - x[0])^2", zero=["10*(x[1] - x[0]^2)"]),
    "hs7": local([2, 2], -3 ** 0.5, "log(1 + x[0]^2) - x[1]", zero=["(1 + x[0]^2)^2 + x[1]^2 - 4"]),
    "hs10": convex([-10, 10], -1, "x[0] - x[1]", ["1 - 3*x[0]^2 + 2*x[0]*x[1] - x[1]^2"]),
    "hs11": convex([4.9, 0.1], -8.498464223, "(x[0] - 5)^2 + x[1]^2 - 25", ["x[1] - x[0]^2"]),
    "hs12": convex([0, 0], -30, "x[0]^2/2 + x[1]^2 - x[0]*x[1] - 7*sum(x)",
                   ["25 - 4*x[0]^2 - x[1]^2"]),
    "hs14": convex([2, 2], 9 - 2.875 * 7 ** 0.5, "(x[0] - 2)^2 + (x[1] - 1)^2",
                   ["1 - x[0]^2/4 - x[1]^2"], ["x[0] - 2*x[1] + 1"]),
    "hs18": local([2, 2], 5, "x[0]^2/100 + x[1]^2", ["prod(x) - 25", "x @ x - 25"],
                  lower=[2, 0], upper=50),
    "hs21": convex([-1, -1], -99.96, "x[0]^2/100 + x[1]^2 - 100", ["10*x[0] - x[1] - 10"],
                   lower=[2, -50], upper=50),
    "hs22": convex([2, 2], 1, "(x[0] - 2)^2 + (x[1] - 1)^2", ["2 - sum(x)", "x[1] - x[0]^2"]),
    "hs23": local([3, 1], 2, "x @ x", ["sum(x) - 1", "x @ x - 1", "9*x[0]^2 + x[1]^2 - 9",
                                       "x[0]^2 - x[1]", "x[1]^2 - x[0]"], lower=-50, upper=50),
    "hs26": local([-2.6, 2, 2], 0, "(x[0] - x[1])^2 + (x[1] - x[2])^4",
                  zero=["(1 + x[1]^2)*x[0] + x[2]^4 - 3"]),
    "hs27": local([2, 2, 2], 0.04, "(x[0] - 1)^2/100 + (x[1] - x[0]^2)^2",
                  zero=["x[0] + x[2]^2 + 1"]),
    "hs29": local([1, 1, 1], -16 * 2 ** 0.5, "-prod(x)", ["48 - x[0]^2 - 2*x[1]^2 - 4*x[2]^2"]),
    "hs32": convex([0.1, 0.7, 0.2], 1, "(x[0] + 3*x[1] + x[2])^2 + 4*(x[0] - x[1])^2",
                   ["6*x[1] + 4*x[2] - x[0]^3 - 3"], ["1 - sum(x)"], lower=0),
    "hs34": convex([0, 1.05, 2.9], -np.log(np.log(10)), "-x[0]",
                   ["x[1] - exp(x[0])", "x[2] - exp(x[1])"], lower=0, upper=[100, 100, 10]),
    "hs35": convex([0.5] * 3, 1 / 9, "9 - 8*x[0] - 6*x[1] - 4*x[2] + 2*x @ x - x[2]^2 "
                   "+ 2*x[0]*(x[1] + x[2])", ["3 - sum(x) - x[2]"], lower=0),
    "hs39": local([2] * 4, -1, "-x[0]", zero=["x[1] - x[0]^3 - x[2]^2", "x[0]^2 - x[1] - x[3]^2"]),
    "hs40": local([0.8] * 4, -0.25, "-prod(x)",
                  zero=["x[0]^3 + x[1]^2 - 1", "x[0]^2*x[3] - x[2]", "x[3]^2 - x[1]"]),
    "hs43": convex([0] * 4, -44, ROSEN, SUZUKI),
    "hs65": convex([-5, 5, 0], 0.9535288567,
                   "(x[0] - x[1])^2 + (x[0] + x[1] - 10)^2/9 + (x[2] - 5)^2", ["48 - x @ x"],
                   lower=[-4.5, -4.5, -5], upper=[4.5, 4.5, 5]),
    "hs71": local([1, 5, 5, 1], 17.0140173, "x[0]*x[3]*sum(x[:3]) + x[2]", ["prod(x) - 25"],
                  ["x @ x - 40"], lower=1, upper=5),
    "hs77": local([2] * 5, 0.24150513,
                  "(x[0] - 1)^2 + (x[0] - x[1])^2 + (x[2] - 1)^2 + (x[3] - 1)^4 + (x[4] - 1)^6",
                  zero=["x[0]^2*x[3] + sin(x[3] - x[4]) - sqrt(8)",
                        "x[1] + x[2]^4*x[3]^2 - 8 - sqrt(2)"]),
    "hs78": local([-2, 1.5, 2, -1, -1], -2.91970041, "prod(x)",
                  zero=["x @ x - 10", "x[1]*x[2] - 5*x[3]*x[4]", "x[0]^3 + x[1]^3 + 1"]),
    "hs100": local([1, 2, 0, 4, 0, 1, 1], 680.6300573,
                   "(x[0] - 10)^2 + 5*(x[1] - 12)^2 + x[2]^4 + 3*(x[3] - 11)^2 + 10*x[4]^6 "
                   "+ 7*x[5]^2 + x[6]^4 - 4*x[5]*x[6] - 10*x[5] - 8*x[6]",
                   ["127 - 2*x[0]^2 - 3*x[1]^4 - x[2] - 4*x[3]^2 - 5*x[4]",
                    "282 - 7*x[0] - 3*x[1] - 10*x[2]^2 - x[3] + x[4]",
                    "196 - 23*x[0] - x[1]^2 - 6*x[5]^2 + 8*x[6]",
                    "3*x[0]*x[1] - 4*x[0]^2 - x[1]^2 - 2*x[2]^2 - 5*x[5] + 11*x[6]"]),
    "hs113": convex([2, 3, 5, 5, 1, 2, 7, 3, 6, 10], 24.3062091,
                    "x[0]^2 + x[1]^2 + x[0]*x[1] - 14*x[0] - 16*x[1] + w @ (x[2:] - c)^2 + 45",
                    ["105 - 4*x[0] - 5*x[1] + 3*x[6] - 9*x[7]",
                     "8*x[1] - 10*x[0] + 17*x[6] - 2*x[7]",
                     "8*x[0] - 2*x[1] - 5*x[8] + 2*x[9] + 12",
                     "120 - 3*(x[0] - 2)^2 - 4*(x[1] - 3)^2 - 2*x[2]^2 + 7*x[3]",
                     "40 - 5*x[0]^2 - 8*x[1] - (x[2] - 6)^2 + 2*x[3]",
                     "30 - (x[0] - 8)^2/2 - 2*(x[1] - 4)^2 - 3*x[4]^2 + x[5]",
                     "2*x[0]*x[1] - x[0]^2 - 2*(x[1] - 2)^2 - 14*x[4] + 6*x[5]",
                     "3*x[0] - 6*x[1] - 12*(x[8] - 8)^2 + 7*x[9]"],
                    w=np.array([1, 4, 1, 2, 5, 7, 2, 1]), c=np.array([10, 5, 3, 1, 0, 11, 10, 7])),
}
PUBLISHED = {**NONSMOOTH, **CONSTRAINED}
COLLECTIONS = {"nonsmooth": NONSMOOTH, "sim-nonsmooth": NONSMOOTH,
               "constrained": CONSTRAINED, "sim-constrained": CONSTRAINED}
FAMILIES = [*COLLECTIONS, *applications.FAMILIES]


class NoisyTerm:
    """A published formula plus noise whose risk is 0 at every x.

    A `tilt` is W · (x - start + 0.7) under the mean. A `shift` is W less its own CVaR, under that
    CVaR. `side` is -1 for a formula that must be at least 0, where the low tail is the bad one.
    """

    def __init__(self, dice, published, formula, name, style, side=1):
        self.program, self.formula, self.name = published.program, formula, name
        self.style, self.size = style, side * dice.pick(0.001, 0.01, 0.1, 1) * (style != "none")
        self.law = LAWS[dice.pick("normal", "normal", "uniform", "gumbel", "student")]
        self.pivot = np.array(published.start, dtype=float) - 0.7
        self.count = {"none": 0, "shift": 1, "tilt": len(self.pivot)}[style]
        self.measure, self.shift = MEAN, 0.0
        if style == "shift":
            self.measure = {"measure": "cvar", "level": dice.pick(0.8, 0.95)}
            self.shift = float(scaled_risk(self.measure, self.law, 1))

    def stated(self, simulated):
        risk = {"risk": self.measure} if self.count else {}
        if simulated:
            return {"model": {"formula": self.name}, **risk}
        w = self.law.text("noise_" + self.name)
        noise = {"none": "", "shift": f" + {self.size} * ({w} - {self.shift!r})",
                 "tilt": f" + {self.size} * ({w} @ (x - {self.pivot.tolist()}))"}[self.style]
        constants = {name: value.tolist() for name, value in self.program.names.items()}
        return {"model": {"formula": self.formula + noise, "constants": constants}, **risk}

    def lever(self, x):
        return x - self.pivot if self.style == "tilt" else np.ones(1)

    def values(self, x, xi):
        designs, which = np.unique(x, axis=0, return_inverse=True)
        exact = np.array([self.program.at(self.formula, each) for each in designs])[which.ravel()]
        return exact + self.size * np.sum((self.law.standard(xi) - self.shift) * self.lever(x), 1)

    def truth(self, x):
        value = float(self.program.at(self.formula, x))
        return Truth(value, abs(self.size) * np.linalg.norm(self.lever(x)), 1e-8 * (1 + abs(value)))


def _simulator(terms, remote):
    def run(x, xi):
        blocks = np.split(xi, np.cumsum([term.count for term in terms])[:-1], axis=1)
        return {term.name: term.values(x, block) for term, block in zip(terms, blocks)}
    return Simulator([term.name for term in terms], run, remote=remote)


def _published(family, seed, dice):
    """Seeds take the collection's problems in turn, first from the published start."""
    names, simulated = list(COLLECTIONS[family]), family.startswith("sim-")
    name = names[seed % len(names)]
    published, program = PUBLISHED[name], PUBLISHED[name].program
    styles = ["tilt", "tilt", "shift"]
    objective = NoisyTerm(dice, published, program.formula, "f",
                          dice.pick(*styles, *["none"] * (not simulated)))
    noisy, limits = dice.chance(0.5), []
    for side, formulas in (("min", program.positive), ("equals", program.zero)):
        for formula in formulas:
            style = "none" if not noisy else dice.pick(*styles) if side == "min" else "tilt"
            limits.append((side, NoisyTerm(dice, published, formula, f"g{len(limits)}", style, -1)))
    random = [term for term in [objective, *(term for _, term in limits)] if term.count]
    start = np.array(published.start, dtype=float)
    if seed >= len(names):
        start += dice.between(-0.3, 0.3, len(start))
    bounds = {side: [float(each) if np.isfinite(each) else None
                     for each in np.broadcast_to(getattr(program, side), start.shape)]
              for side in ("lower", "upper")}
    optimum, solution = published.solved()
    tolerance = dice.pick(None, None, dice.decades(-1.5, -0.5) * (abs(objective.size) or 0.01))
    spec = {"variables": [{"name": "x", "start": start.tolist(), **bounds}],
            "uncertainty": [{"name": "noise_" + term.name, "size": term.count, **term.law.fields}
                            for term in random],
            "objective": objective.stated(simulated),
            "constraints": [{**term.stated(simulated and term.count), side: 0}
                            for side, term in limits],
            "stop": {"tolerance": tolerance} if tolerance else {}}
    return Problem(spec, objective.truth, optimum, [term.truth for _, term in limits],
                   _simulator(random, dice.chance(0.25)) if simulated else None,
                   None if published.convex else program.polish, solution.tolist(),
                   traits={"problem": name, "noise": objective.style, "size": objective.size,
                           "limits": "none" if not limits else "noisy" if noisy else "exact"})


def generate(family, seed):
    dice = Dice(family, seed)
    problem = (_published(family, seed, dice) if family in COLLECTIONS
               else applications.FAMILIES[family](dice))
    problem.spec["seed"] = seed
    problem.traits["tolerance"] = "explicit" if problem.spec.get("stop") else "default"
    return problem
