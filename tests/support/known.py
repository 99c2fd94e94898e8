"""Problems whose true objective has a closed form, for judging answers independently."""

import copy
import json
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Callable

import numpy as np
from scipy import optimize, stats

ROOT = Path(__file__).resolve().parents[2]
ANSWERS = json.loads((ROOT / "tests/data/answers.json").read_text())


@dataclass
class Known:
    spec: dict
    value: Callable  # the true objective at x
    optimum: float

    def gap(self, x):
        return self.value(np.asarray(x, dtype=float)) - self.optimum

    def job(self, seed=0, samples=0, solver=None, **stop):
        """The spec with a seed, a validation sample (None for the default) and limits."""
        spec = {**self.spec, "seed": seed, "stop": stop}
        if samples is not None:
            spec["validation"] = {"samples": samples}
        if solver:
            spec["solver"] = solver
        return spec


def example(name):
    return json.loads((ROOT / f"schema/examples/{name}.json").read_text())


def formula_spec(variables, uncertainty, formula, constants=None, level=0, constraints=()):
    model = {"type": "expression", "formula": formula}
    if constants:
        model["constants"] = {name: np.asarray(v).tolist() for name, v in constants.items()}
    risk = {"measure": "cvar", "level": level} if level else {"measure": "expectation"}
    return {"variables": [{"name": "x", **variables}], "uncertainty": uncertainty,
            "objective": {"model": model, "risk": risk}, "constraints": list(constraints)}


def normal(name, size, mean=0, std=1):
    return {"name": name, "size": size, "distribution": "normal",
            "mean": np.asarray(mean).tolist(), "std": np.asarray(std).tolist()}


def least(value, start, **settings):
    options = {"ftol": 1e-15, "maxiter": 2000}
    return optimize.minimize(value, start, method="SLSQP", options=options, **settings).fun


def least_on_simplex(value, n, *more):
    budget = {"type": "eq", "fun": lambda x: x.sum() - 1}
    return least(value, np.full(n, 1 / n), bounds=[(0, 1)] * n, constraints=[budget, *more])


def normal_excess(y):
    """E[(Z - y)+] for a standard normal Z."""
    return stats.norm.pdf(y) - y * stats.norm.sf(y)


def normal_cvar(level):
    return stats.norm.pdf(stats.norm.ppf(level)) / (1 - level)


BUDGET = {"name": "budget", "type": "linear", "coefficients": 1, "equals": 1}


def separable(spec):
    constants = spec["objective"]["model"]["constants"]
    a, b = np.array(constants["a"]), np.array(constants["b"])

    def value(x):
        return float(np.sum(a * ((x - b / 2) ** 2 + b ** 2 / 12)))
    return Known(spec, value, value(np.maximum(b / 2, 0)))


def basic():
    return separable(example("basic"))


def ill_conditioned():
    return separable(example("ill-conditioned"))


def portfolio_moments(spec):
    """x -> the mean and the standard deviation of the loss."""
    block = spec["uncertainty"][0]
    mean, factor = np.array(block["mean"]), np.array(block["factor"])
    return lambda x: (-mean @ x, np.linalg.norm(factor.T @ x))


@cache
def portfolio(level=0.9):
    spec = example("portfolio")
    spec["objective"]["risk"]["level"] = level
    moments = portfolio_moments(spec)

    def value(x):
        mean, std = moments(x)
        return mean + normal_cvar(level) * std
    risk = f"cvar {level}" if level else "expectation"
    optimum = ANSWERS["portfolio"]["optimum_by_risk"].get(risk)
    floor = {"type": "ineq", "fun": lambda x: -moments(x)[0] - 1.05}
    return Known(spec, value, optimum or least_on_simplex(value, 100, floor))


def entropic_portfolio():
    spec = example("portfolio")
    spec["objective"]["risk"] = {"measure": "entropic", "aversion": 5}
    moments = portfolio_moments(spec)
    return Known(spec, lambda x: moments(x)[0] + 2.5 * moments(x)[1] ** 2,
                 ANSWERS["portfolio"]["optimum_by_risk"]["entropic 5"])


def sphere():
    mean = np.array([1, 2, -2])
    return Known(example("sphere"), lambda x: float(np.sum((x - mean) ** 2)) + 3, 7)


def lognormal_excess(mu, sigma, threshold):
    """E[(D - threshold)+] for a lognormal D."""
    z = (mu - np.log(np.maximum(threshold, 1e-300))) / sigma
    return np.exp(mu + sigma ** 2 / 2) * stats.norm.cdf(z + sigma) - threshold * stats.norm.cdf(z)


def newsvendor(level=0.9, shortage=3):
    """The best order lies between two quantiles of the demand, one for each bad tail."""
    def value(x):
        def bound(t):
            short = shortage * lognormal_excess(4.6, 0.3, x[0] + t / shortage)
            left = x[0] - t
            over = lognormal_excess(4.6, 0.3, left) + left - np.exp(4.6 + 0.045)
            return t + (short + over) / (1 - level)
        return optimize.minimize_scalar(bound, bounds=(0, 1e5), method="bounded",
                                        options={"xatol": 1e-9}).fun
    spec = example("newsvendor")
    spec["objective"]["risk"]["level"] = level
    spec["objective"]["model"]["formula"] = (
        f"max(order - demand, 0) + {shortage} * max(demand - order, 0)")
    ranks = np.array([shortage * (1 - level), shortage + level]) / (1 + shortage)
    low, high = np.exp(4.6 + 0.3 * stats.norm.ppf(ranks))
    return Known(spec, value, value([(low + shortage * high) / (1 + shortage)]))


@cache
def many_products(n=10):
    """The expected cost of n orders: a kink in every variable."""
    rng = np.random.default_rng(1)
    mu, short = rng.uniform(1, 4, n), rng.uniform(1, 6, n)
    demand = {"name": "d", "size": n, "distribution": "lognormal", "mu": mu.tolist(), "sigma": 0.4}
    spec = formula_spec({"size": n, "lower": 0, "start": 5}, [demand],
                        "sum(max(x - d, 0) + c * max(d - x, 0))", {"c": short})

    def value(x):
        return float(np.sum((1 + short) * lognormal_excess(mu, 0.4, x) + x - np.exp(mu + 0.08)))
    return Known(spec, value, value(np.exp(mu + 0.4 * stats.norm.ppf(short / (1 + short)))))


@cache
def coupled(n=12):
    """exp of a random form in all the variables: neither separable nor linear in xi."""
    rng = np.random.default_rng(2)
    a = np.eye(n) + rng.normal(size=(n, n)) / np.sqrt(2 * n)
    b, c = rng.normal(size=n) * 0.5, rng.normal(size=n) * 0.05
    spec = formula_spec({"size": n}, [normal("u", n, std=0.5)],
                        "exp(dot(u, A @ x - b)) + dot(c, x)", {"A": a, "b": b, "c": c})

    def value(x):
        return float(np.exp(np.sum((a @ x - b) ** 2) / 8) + c @ x)
    return Known(spec, value, least(value, np.zeros(n)))


@cache
def heavy_tailed(n=15, df=3, level=0.95):
    """Least CVaR under multivariate Student returns."""
    rng = np.random.default_rng(3)
    mean, factor = rng.uniform(0, 0.1, n), rng.uniform(-0.05, 0.1, (n, n))
    mixing = {"name": "g", "distribution": "gamma", "shape": df / 2, "scale": 2 / df}
    spec = formula_spec({"size": n, "lower": 0}, [normal("u", n), mixing],
                        "-dot(m + F @ u / sqrt(g), x)", {"m": mean, "F": factor}, level, [BUDGET])
    q = stats.t.ppf(level, df)
    tail = stats.t.pdf(q, df) * (df + q * q) / ((df - 1) * (1 - level))

    def value(x):
        return float(-mean @ x + tail * np.linalg.norm(factor.T @ x))
    return Known(spec, value, least_on_simplex(value, n))


@cache
def rare_tail(n=10, level=0.99):
    """CVaR at level 0.99 of a lognormal loss that is not linear in x."""
    rng = np.random.default_rng(4)
    mean, std = rng.uniform(-0.5, 0.5, n), rng.uniform(0.5, 1.5, n)
    spec = formula_spec({"size": n, "lower": 0}, [normal("u", n, mean, std)], "exp(dot(u, x))",
                        level=level, constraints=[BUDGET])

    def value(x):
        s = np.linalg.norm(std * x)
        return float(np.exp(mean @ x + s * s / 2) * stats.norm.cdf(s - stats.norm.ppf(level))
                     / (1 - level))
    return Known(spec, value, least_on_simplex(value, n))


@cache
def two_tails(n=6, level=0.95):
    """CVaR of the distance from a target: both tails are bad, unequally."""
    rng = np.random.default_rng(5)
    mean, std = rng.uniform(0.5, 1.5, n), rng.uniform(0.1, 0.5, n)
    spec = formula_spec({"size": n, "start": 1}, [normal("u", n, mean, std)],
                        "max(dot(u, x) - 1, 2 * (1 - dot(u, x)))", level=level)

    def value(x):
        m, s = mean @ x - 1, np.linalg.norm(std * x)

        def bound(t):
            excess = normal_excess((t - m) / s) + 2 * normal_excess((t / 2 + m) / s)
            return t + s * excess / (1 - level)
        return optimize.minimize_scalar(bound, bounds=(0, 2 * abs(m) + 10 * s), method="bounded",
                                        options={"xatol": 1e-10}).fun
    best = mean / std ** 2 / np.sum(mean ** 2 / std ** 2)
    return Known(spec, value, optimize.minimize_scalar(lambda k: value(k * best), (0.9, 1.1)).fun)


@cache
def rosenbrock(n=6):
    spec = formula_spec({"size": n, "start": [-1.2, 1] * (n // 2)},
                        [normal("u", n - 1, 1, 0.05), normal("v", n - 1, 1, 0.3)],
                        "sum(100 * (x[1:] - u * x[:-1]^2)^2 + (v - x[:-1])^2)")

    def value(x):
        head = x[:-1]
        valley = (x[1:] - head ** 2) ** 2 + 0.05 ** 2 * head ** 4
        return float(np.sum(100 * valley + (1 - head) ** 2 + 0.09))
    return Known(spec, value, least(value, np.full(n, 0.5)))


@cache
def regression(n=40):
    """Least squares, which any sample smaller than n fits perfectly."""
    truth = np.random.default_rng(6).normal(size=n)
    spec = formula_spec({"size": n}, [normal("a", n), normal("e", 1)],
                        "(dot(a, x - w) - e)^2", {"w": truth})
    return Known(spec, lambda x: float(np.sum((x - truth) ** 2)) + 1, 1)


@cache
def large(n=10000):
    rng = np.random.default_rng(7)
    spec = copy.deepcopy(example("basic"))
    spec["variables"][0]["size"] = spec["uncertainty"][0]["size"] = n
    spec["objective"]["model"]["constants"] = {"a": rng.uniform(1, 2, n).round(6).tolist(),
                                               "b": rng.uniform(-1, 1, n).round(6).tolist()}
    return separable(spec)


@cache
def rough_noise(d=30):
    """One variable, and noise so irregular that Sobol points are no better than plain ones."""
    spec = formula_spec({"start": 3}, [normal("u", d)], "(x - 1 - sin(5 * sum(u)))^2")
    return Known(spec, lambda x: float((x[0] - 1) ** 2) + 0.5, 0.5)


@cache
def hidden_tail(level=0.95):
    """A trap for aiming: u explains most of the loss, but v, now and then, explains more."""
    spec = formula_spec({"lower": 0, "upper": 1}, [normal("u", 1), normal("v", 1)],
                        "x * u + (1 - x) * 12 * (v > 2.3)", level=level)
    rare = stats.norm.sf(2.3)

    def value(x):
        s, jump = max(x[0], 1e-9), 12 * (1 - x[0])

        def bound(t):
            y = np.array([t, t - jump]) / s
            return t + s * normal_excess(y) @ [1 - rare, rare] / (1 - level)
        return optimize.minimize_scalar(bound, bounds=(-1, 13), method="bounded",
                                        options={"xatol": 1e-10}).fun
    best = optimize.minimize_scalar(lambda x: value([x]), bounds=(0, 1), method="bounded")
    return Known(spec, value, best.fun)


def restated(problem, factor=1, offset=0, units=1):
    """The problem for factor * f + offset, in the variables units * x. Gaps stay comparable."""
    spec = copy.deepcopy(problem.spec)
    block, model = spec["variables"][0], spec["objective"]["model"]
    name, units = block["name"], np.broadcast_to(units, block.get("size", 1)).astype(float)
    if model["type"] == "portfolio":
        model.update(type="expression", formula=f"-dot({spec['uncertainty'][0]['name']}, {name})")
    for key in {"lower", "upper", "start"} & block.keys():
        block[key] = (np.asarray(block[key]) * units).tolist()
    models = [model]
    for constraint in spec.get("constraints", []):
        if "model" in constraint:
            models.append(constraint["model"])
        else:
            constraint["coefficients"] = (np.asarray(constraint["coefficients"]) / units).tolist()
    for each in models:
        each["formula"] = re.sub(rf"\b{name}\b", f"({name} / units)", each["formula"])
        each.setdefault("constants", {})["units"] = units.tolist() if len(units) > 1 else units[0]
    model["formula"] = f"({model['formula']}) * {factor} + {offset}"
    return Known(spec, lambda x: problem.value(x / units), problem.optimum)
