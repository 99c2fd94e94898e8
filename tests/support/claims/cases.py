"""Problems that once drew a false claim: the specs of tests/data/claims, and small simulators."""

import json
from functools import partial
from itertools import combinations

import numpy as np
from scipy import integrate, optimize, special, stats

from tests.support.claims.laws import MEAN, STD, Law
from tests.support.claims.parts import Mismatch
from tests.support.claims.problem import Problem, Simulator, Truth
from tests.support.claims.reference import Program, evaluate
from tests.support.claims.worker import uniforms
from tests.support.daemon import ROOT
from tests.support.known import normal_cvar

LOAD = {"name": "load", "distribution": "normal", "mean": 10, "std": 1, "size": 1}


def close(value, std=0.0, blur=0.0):
    return Truth(float(value), float(std), blur + 1e-10 * (1 + abs(value)))


def stored(name):
    return json.loads((ROOT / f"tests/data/claims/{name}.json").read_text())


def tilted(name, optimum, accuracy, local=False):
    """A stored spec whose only noise is a normal tilt of each term about the start."""
    spec = stored(name)
    block, = spec["variables"]
    start = np.array(block["start"])
    std = spec["uncertainty"][0]["std"] if spec["uncertainty"] else 0
    names = {"x0": start, **{noise["name"]: 0 * start for noise in spec["uncertainty"]}}

    def truth(term):
        return lambda x: close(evaluate(term["model"]["formula"], x=x, **names),
                               std * np.linalg.norm(x - start))

    constraints = spec.get("constraints", [])
    positive, zero = ([each["model"]["formula"] for each in constraints if side in each]
                      for side in ("min", "equals"))
    lower = [-np.inf if each is None else each for each in block.get("lower", [None])]
    program = Program(spec["objective"]["model"]["formula"], positive, zero, lower, **names)
    return Problem(spec, truth(spec["objective"]), optimum, [truth(each) for each in constraints],
                   polish=program.polish if local else None, accuracy=accuracy)


def lasso():
    spec = stored("lasso")
    target = np.array(spec["objective"]["model"]["constants"]["t"])

    def truth(w):
        variance = 1 + np.sum((target - w) ** 2)
        return close(variance / 2 + 0.7 * np.abs(w).sum(), variance / np.sqrt(2))
    shrunk = np.sign(target) * np.maximum(np.abs(target) - 0.7, 0)
    return Problem(spec, truth, truth(shrunk).value, accuracy=0.05)


def narrow_interval():
    spec, law = stored("narrow-interval"), Law(stats.lognorm(1))
    unit = law.width
    cost = Mismatch(law, np.eye(1) / unit, -law.centre / unit, unit, 3 * unit, 1)

    def truth(x):
        return close(cost.risk(spec["objective"]["risk"], x), cost.risk(STD, x))
    best = optimize.minimize_scalar(lambda q: truth(np.array([q])).value, (5, 15), tol=1e-6)
    return Problem(spec, truth, best.fun, accuracy=0.05 * best.fun)


def largest_chi_square(x):
    """CVaR at 0.9 of the largest of ten sums of (x Z)², from their characteristic function."""
    weights = x ** 2 / np.sum(x ** 2)
    t = np.linspace(0, 40 * weights.max() + 6, 1201)
    spacing = np.pi / t[-1]
    frequencies = spacing * (np.arange(1500) + 0.5)
    transform = np.prod((1 - 2j * np.outer(frequencies, weights)) ** -0.5, axis=1) / frequencies

    def above(t):
        below = 0.5 - spacing / np.pi * np.imag(
            np.exp(-1j * np.multiply.outer(t, frequencies)) @ transform)
        return 1 - below ** 10

    quantile = optimize.brentq(lambda t: above(t) - 0.1, 0, t[-1])
    cvar = quantile + integrate.fixed_quad(above, quantile, t[-1], n=100)[0] / 0.1
    chances = above(t)
    mean, square = integrate.simpson(chances, x=t), integrate.simpson(2 * t * chances, x=t)
    return close(np.sum(x ** 2) * cvar, np.sum(x ** 2) * np.sqrt(square - mean ** 2), 1e-4)


def violated_limit():
    """By symmetry and convexity, the best x has equal entries."""
    each = np.sqrt(100 / largest_chi_square(np.ones(10)).value)
    return Problem(stored("violated-limit"), lambda x: close(-x.sum()), -10 * each,
                   [largest_chi_square], accuracy=0.3)


def stated(variables, uncertainty, formula, risk=MEAN, constraints=(), sense="minimize", **more):
    return {"variables": [{"name": "x", **variables}], "uncertainty": uncertainty,
            "objective": {"model": {"formula": formula}, "risk": risk, "sense": sense},
            "constraints": list(constraints), **more}


def limit(formula, risk=MEAN, **sides):
    return {"model": {"formula": formula}, "risk": risk, **sides}


def cvar(level):
    return {"measure": "cvar", "level": level}


def chance(p):
    return close(p, np.sqrt(p * (1 - p)))


def total(x):
    return close(x.sum())


def design_cost(decimals=None, noise=0.0):
    def cost(x, a):
        x = np.round(x, decimals) if decimals else x
        return x @ [1, 2] + a * (1 / x @ [4, 9])

    def run(x, xi):
        error = noise * (2 * uniforms(np.hstack([x, xi]), 1)[:, 0] - 1)
        return {"cost": cost(x, xi[:, 0]) * (1 + error)}

    def truth(x):
        std = (cost(x, 1) - cost(x, 0)) / np.sqrt(12)
        return close(cost(x, 1.95), std, 5 * (noise * cost(x, 2)) ** 2 / std)

    spec = stated({"lower": 0.5, "upper": 10, "start": [6, 6]},
                  [{"name": "a", "distribution": "uniform", "lower": 1, "upper": 2, "size": 1}],
                  "cost", cvar(0.9))
    return Problem(spec, truth, 2 * np.sqrt(1.95) * (2 + np.sqrt(18)),
                   simulator=Simulator(["cost"], run))


def six_digits():
    def run(x, xi):
        exact = 293.15 + xi[:, 0] * (2 / x[:, 0] + x[:, 0] / 8)
        return {"heat": np.array([float(f"{each:g}") for each in exact])}

    def truth(x):
        shape = 2 / x[0] + x[0] / 8
        return close(293.15 + (3 + 0.3 * normal_cvar(0.9)) * shape, 0.3 * shape, 1e-6)

    spec = stated({"lower": 1, "upper": 10, "start": 7},
                  [{"name": "q", "distribution": "normal", "mean": 3, "std": 0.3, "size": 1}],
                  "heat", cvar(0.9))
    return Problem(spec, truth, truth([4]).value, simulator=Simulator(["heat"], run))


def _day(x, xi):
    return {"good": 1.0 * np.all(2 + 0.5 * special.ndtri(uniforms(xi, 2)) <= x, axis=1)}


def _good_share(x):
    return chance(np.prod(special.ndtr((x - 2) / 0.5)))


def good_days():
    spec = stated({"lower": 0, "start": [2, 2]}, [], "good", sense="maximize",
                  constraints=[{"coefficients": 1, "max": 5}])
    return Problem(spec, _good_share, special.ndtr(1) ** 2, [total],
                   Simulator(["good"], _day, seeded=True))


def service_level():
    spec = stated({"lower": 0, "start": [4, 4]}, [], "sum(x)", constraints=[limit("good", min=0.9)])
    return Problem(spec, total, 4 + special.ndtri(np.sqrt(0.9)), [_good_share],
                   Simulator(["good"], _day, seeded=True))


def vans():
    def run(x, xi):
        return {"cost": (16 * np.floor(40 / x + uniforms(xi, 1)) + 10 * x)[:, 0]}

    def truth(x):
        return close(640 / x[0] + 10 * x[0], 16 * chance(40 / x[0] % 1).std)

    return Problem(stated({"lower": 1, "upper": 40, "start": 4}, [], "cost"), truth, 160,
                   simulator=Simulator(["cost"], run, seeded=True))


def project(gradients=False):
    def times(x, xi):
        return (-x * np.log(uniforms(xi, 12))).reshape(-1, 4, 3)

    def run(x, xi):
        return {"cost": times(x, xi).max(axis=2).sum(axis=1) + np.sum(1 / x, axis=1)}

    def slopes(x, xi):
        each = times(x, xi)
        slowest = each * (each == each.max(axis=2, keepdims=True))
        return {"cost": slowest.reshape(x.shape) / x - 1 / x ** 2}

    def truth(x):
        """By inclusion and exclusion: the fastest of some crews is exponential too."""
        fastest = [((-1) ** (size + 1), 1 / np.sum(1 / x.reshape(4, 3)[:, crews], axis=1))
                   for size in (1, 2, 3) for crews in combinations(range(3), size)]
        mean = sum(sign * time for sign, time in fastest)
        square = sum(2 * sign * time ** 2 for sign, time in fastest)
        return close(mean.sum() + np.sum(1 / x), np.sqrt(np.sum(square - mean ** 2)))

    spec = stated({"lower": 0.01, "start": [10] * 12}, [], "cost", stop={"max_evaluations": 10_000})
    return Problem(spec, truth, 8 * np.sqrt(5.5),
                   simulator=Simulator(["cost"], run, slopes if gradients else None, seeded=True))


def plates(count, start, **more):
    names, needed = [f"over{i}" for i in range(count)], 10 + normal_cvar(0.99865)
    spec = stated({"lower": 5, "upper": 20, "start": [start] * count}, [{**LOAD, "size": count}],
                  "sum(x)", constraints=[limit(name, cvar(0.99865), max=0) for name in names],
                  **more)
    return Problem(spec, total, count * needed,
                   [lambda x, i=i: close(needed - x[i], 1) for i in range(count)],
                   Simulator(names, lambda x, xi: dict(zip(names, (xi - x).T))))


def cannot_mesh(**fields):
    def run(x, xi):
        return {"stress": np.where(x < 1.5, np.nan, xi / x ** 3)[:, 0]}

    spec = stated({"lower": 0.5, "upper": 6, "start": 4},
                  [{"name": "a", "distribution": "uniform", "lower": 6, "upper": 10, "size": 1}],
                  "x", constraints=[limit("stress", max=1)])
    return Problem(spec, total, 2, [lambda x: close(8 / x[0] ** 3, 4 / 12 ** 0.5 / x[0] ** 3)],
                   Simulator(["stress"], run, fields=fields))


def _overload(x):
    return chance(special.ndtr(10 - x[0]))


def chance_limit():
    spec = stated({"lower": 5, "upper": 20, "start": 15}, [LOAD], "x",
                  constraints=[limit("load > x", max=0.01)])
    return Problem(spec, total, 10 + special.ndtri(0.99), [_overload])


def chance_penalty():
    def truth(x):
        return close(x[0] + 100 * _overload(x).value, 100 * _overload(x).std)
    best = 10 + np.sqrt(2 * np.log(100 / np.sqrt(2 * np.pi)))
    return Problem(stated({"lower": 5, "upper": 20, "start": 15}, [LOAD], "x + 100 * (load > x)"),
                   truth, truth([best]).value)


def least_chance():
    return Problem(stated({"lower": 5, "upper": 13, "start": 10}, [LOAD], "load > x"), _overload,
                   special.ndtr(-3))


FILES = {
    "shared-kink": partial(tilted, "shared-kink", 7.2, 0.005),
    "lasso": lasso,
    "inflated-tolerance": partial(tilted, "inflated-tolerance", -np.sqrt(0.75), 0.02, local=True),
    "false-unbounded": partial(tilted, "false-unbounded", -3.456, 0.001),
    # The allowance of 1e-5 on a cube lets x pass the cusp by 0.02.
    "stall-at-a-cusp": partial(tilted, "stall-at-a-cusp", 1, 0.05),
    "narrow-interval": narrow_interval,
    "violated-limit": violated_limit,
}
TRAPS = {
    "rounded-input": partial(design_cost, decimals=3),
    "noise-1e-5": partial(design_cost, noise=1e-5),
    "noise-1e-4": partial(design_cost, noise=1e-4),
    "six-digits": six_digits,
    "good-days": good_days,
    "service-level": service_level,
    "vans": vans,
    "project": project,
    "project-gradients": partial(project, gradients=True),
    "thin-plate": partial(plates, 1, 12, task="evaluate"),
    "eleven-plates": partial(plates, 11, 15),
    "cannot-mesh": cannot_mesh,
    "cannot-mesh-dropped": partial(cannot_mesh, drop_failures=True),
    "chance-limit": chance_limit,
    "chance-penalty": chance_penalty,
    "least-chance": least_chance,
}
FAMILIES = {**FILES, **TRAPS}


def generate(family, seed):
    """Odd seeds state a simulator as `remote` models."""
    problem = FAMILIES[family]()
    problem.spec["seed"] = seed
    if problem.simulator:
        problem.simulator.remote = bool(seed % 2)
    return problem
