"""Convex problems of stock-keeping, statistics and finance, with random data and SciPy's optima."""

import numpy as np
from scipy import optimize, stats

from tests.support.claims.laws import LAWS, MEAN, STD, Loss, true_risk
from tests.support.claims.problem import Problem, Truth
from tests.support.claims.reference import Program
from tests.support.known import formula_spec, normal, normal_cvar


def solved(spec, program, start, std, limits, **traits):
    """The program's formula is the true objective. SciPy's optimum is good to about 1e-8."""
    def truth(x):
        value = float(program.at(program.formula, x))
        return Truth(value, float(std(x)), 1e-8 * (1 + abs(value)))
    optimum, solution = program.least(start)
    return Problem(spec, truth, optimum, limits, solution=solution.tolist(), traits=traits)


def newsvendors(dice):
    """Products with gamma demands share a budget, which may leave some without stock."""
    n = dice.pick(2, 3, 5, 10, 20)
    shape, scale = dice.between(1.5, 9, n), dice.between(2, 30, n)
    cost = dice.between(1, 5, n)
    price = np.round(cost * dice.between(1.2, 4, n), 2)
    budget = round(dice.pick(0.3, 0.7, 3) * cost @ (shape * scale))

    def sold(x, power=1):
        moment = scale ** power * shape * (shape + 1) ** (power - 1)
        return (moment * stats.gamma.cdf(x, shape + power, scale=scale)
                + x ** power * stats.gamma.sf(x, shape, scale=scale))

    def orders(multiplier):
        return stats.gamma.isf(np.minimum(cost * (1 + multiplier) / price, 1), shape, scale=scale)

    def truth(x):
        variance = price ** 2 @ np.maximum(sold(x, 2) - sold(x) ** 2, 0)
        return Truth(price @ sold(x) - cost @ x, np.sqrt(variance), 1e-10 * budget)

    best = orders(0 if cost @ orders(0) <= budget else optimize.brentq(
        lambda multiplier: cost @ orders(multiplier) - budget, 0, 4, xtol=1e-15))
    best *= min(1, budget / (cost @ best))
    spec = formula_spec(
        {"size": n, "lower": 0}, [{"name": "demand", "distribution": "gamma",
                                   "shape": shape.tolist(), "scale": scale.tolist()}],
        "price @ min(x, demand) - cost @ x", {"price": price, "cost": cost},
        constraints=[{"coefficients": cost.tolist(), "max": budget}])
    spec["objective"]["sense"] = "maximize"
    return Problem(spec, truth, truth(best).value, [lambda x: Truth(cost @ x, 0, 1e-12 * budget)],
                   solution=best.tolist(), traits={"variables": n})


def regression(dice):
    """With normal features the residual r is normal. x[0] is the intercept, and has no penalty."""
    n, level = dice.pick(2, 4, 9, 15), dice.pick(0.5, 0.75, 0.95)
    name, formula, cost, bends = dice.pick(
        ("quantile", f"max({level} * R, {level - 1} * R)",
         lambda r: np.maximum(level * r, (level - 1) * r), [0]),
        ("huber", "where(abs(R) < 1, R^2 / 2, abs(R) - 0.5)",
         lambda r: np.where(np.abs(r) < 1, r * r / 2, np.abs(r) - 0.5), [-1, 1]),
        ("insensitive", "max(abs(R) - 0.5, 0)",
         lambda r: np.maximum(np.abs(r) - 0.5, 0), [-0.5, 0.5]))
    slopes = dice.between(-3, 3, n) * (dice.rng.random(n) < 0.6)
    covariance = dice.pick(0, 0.5, 0.9) ** np.abs(np.subtract.outer(range(n), range(n)))
    noise, penalty = dice.pick(0.3, 1, 3), dice.pick(0, 0.02, 0.1)

    def risk(x, measure=MEAN):
        mean, error = 1 - x[0], slopes - x[1:]
        std = np.sqrt(noise ** 2 + error @ covariance @ error)
        return true_risk(measure, LAWS["normal"], Loss(
            lambda w: cost(mean + std * w), None, tuple((bend - mean) / std for bend in bends)))

    shrinkage = f" + {penalty} * sum(abs(x[1:]))" if penalty else ""
    spec = formula_spec(
        {"size": n + 1}, [{"name": "a", "distribution": "multivariate_normal",
                           "covariance": covariance.tolist()}, normal("error", 1, 1, noise)],
        formula.replace("R", "(error - x[0] + a @ (slopes - x[1:]))") + shrinkage,
        {"slopes": slopes})
    return solved(spec, Program("risk(x)" + shrinkage, risk=risk), [1, *slopes],
                  lambda x: risk(x, STD), [], problem=name, variables=n + 1, penalty=penalty)


def portfolio(dice):
    """CVaR of normal returns in per cent, with a cost on trades and a floor on the mean return."""
    n, level, fee = dice.pick(3, 6, 12, 20), dice.pick(0.9, 0.95, 0.99), dice.pick(0, 0.2, 1)
    mean = dice.between(0, 2, n)
    factor = np.hstack([dice.between(-1, 3, (n, 2)), np.diag(dice.between(1, 4, n))])
    floor = float(np.quantile(mean, dice.pick(0.1, 0.6)))

    def std(x):
        return np.linalg.norm(x @ factor)

    trades = f" + {fee} * sum(abs(x - 1 / {n}))" if fee else ""
    spec = formula_spec(
        {"size": n, "lower": 0, "start": 1 / n},
        [{"name": "r", "distribution": "multivariate_normal", "mean": mean.tolist(),
          "factor": factor.tolist()}], "-r @ x" + trades, level=level,
        constraints=[{"coefficients": 1, "equals": 1},
                     {"model": {"formula": "r @ x"}, "risk": MEAN, "min": floor}])
    program = Program(f"{float(normal_cvar(level))!r} * std(x) - mean @ x" + trades,
                      [f"mean @ x - {floor!r}"], ["sum(x) - 1"], 0, std=std, mean=mean)
    return solved(spec, program, np.full(n, 1 / n), std,
                  [lambda x: Truth(x.sum(), 0, 1e-12), lambda x: Truth(mean @ x, std(x), 1e-12)],
                  variables=n, penalty=fee)


def table_fit(dice):
    """The least mean or CVaR of absolute residuals on a table, which is a linear program."""
    n, rows, level = dice.pick(2, 5, 10), dice.pick(40, 200), dice.pick(0, 0, 0.5, 0.9)
    A = np.round(dice.rng.normal(size=(rows, n)), 3)
    b = np.round(A @ dice.between(-3, 3, n) + dice.rng.standard_t(2, rows), 3)
    tail = round(rows * (1 - level))

    def truth(x):
        residuals = np.sort(np.abs(A @ x - b))
        return Truth(residuals[-tail:].mean(), residuals.std(), 1e-9)

    threshold_and_excesses = -np.hstack([np.ones((rows, 1)), np.eye(rows)])
    best = optimize.linprog(
        np.hstack([np.zeros(n), 1, np.full(rows, 1 / tail)]),
        np.block([[A, threshold_and_excesses], [-A, threshold_and_excesses]]), np.hstack([b, -b]),
        bounds=[(None, None)] * (n + 1) + [(0, None)] * rows).x[:n]
    spec = formula_spec({"size": n}, [{"name": "row", "rows": np.column_stack([A, b]).tolist()}],
                        "abs(row[:-1] @ x - row[-1])", level=level)
    return Problem(spec, truth, truth(best).value, solution=best.tolist(), traits={"variables": n})


FAMILIES = {"newsvendors": newsvendors, "regression": regression, "portfolio": portfolio,
            "table-fit": table_fit}
