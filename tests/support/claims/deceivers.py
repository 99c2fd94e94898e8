"""Black boxes without gradients that are made to fool a surrogate. The seed draws their shapes."""

import numpy as np
from scipy import optimize, special, stats

from tests.support.claims.cases import close, stated
from tests.support.claims.generator import Dice
from tests.support.claims.problem import Problem, Simulator


def _normals(size):
    return [{"name": "u", "distribution": "normal", "size": int(size)}]


def _frame(dice, size):
    return np.linalg.qr(dice.rng.normal(size=(size, size)))[0]


def _chance_limit(allowed):
    return {"model": {"formula": "g"}, "max": 0, "failure_probability": allowed}


def second_mode(dice):
    """A steep mode lies under a mild one, and shows only within half a deviation of failing."""
    size, allowed = dice.pick(2, 3, 4, 6), dice.pick(0.01, 0.00135, 1e-4)
    mild, steep = _frame(dice, size)[:2]
    steepness, price = dice.pick(10, 30), dice.between(0.1, 0.5)
    least = -special.ndtri(allowed * dice.between(1.5, 6))

    def above(x, level):
        return -np.expm1(special.log_ndtr(x[0] + level)
                         + special.log_ndtr(x[1] + level / steepness))

    def quantile(x):
        return close(optimize.brentq(lambda level: above(x, level) - allowed, -20, 200), 1)

    def cost_on_limit(second):
        return -special.ndtri(1 - (1 - allowed) / special.ndtr(second)) + price * second

    index = -special.ndtri(allowed)
    best = optimize.minimize_scalar(cost_on_limit, bounds=(index + 1e-6, 6), method="bounded")
    spec = stated({"start": [5, 5], "lower": [1, least], "upper": 6}, _normals(size),
                  f"x[0] + {price} * x[1]", constraints=[_chance_limit(allowed)])
    return Problem(spec, lambda x: close(x[0] + price * x[1]), best.fun, [quantile], Simulator(
        ["g"],
        lambda x, u: {"g": np.maximum(u @ mild - x[:, 0], steepness * (u @ steep - x[:, 1]))}))


def _bowl_with(dice, feature, mean_of_feature):
    """|x - centre|² plus noise, and a feature that depends on one coordinate z of x - centre."""
    n, spread = dice.pick(1, 2, 3, 5), dice.pick(0.1, 0.3, 1)
    axis, centre = _frame(dice, n)[0], dice.between(-1, 1, n)

    def along(z):
        return z ** 2 + mean_of_feature(z)

    def truth(x):
        z = (x - centre) @ axis
        return close(np.sum((x - centre) ** 2) - z ** 2 + along(z), spread)

    def polish(x):
        """The least value downhill of x, on a fine grid."""
        grid = np.linspace(-4, 4, 160_001)
        values, at = along(grid), int(np.searchsorted(grid, (x - centre) @ axis))
        rising = np.diff(values) > 0
        left = at - np.argmin(rising[:at][::-1]) if rising[at - 1] else at
        right = at + np.argmax(rising[at:])
        return min(values[left], values[right])

    spec = stated({"start": (centre + dice.between(-2, 2, n)).tolist(),
                   "lower": -3.5, "upper": 3.5},
                  _normals(2), "f")
    return Problem(spec, truth, along(np.linspace(-4, 4, 160_001)).min(), [], Simulator(
        ["f"], lambda x, u: {"f": ((x - centre) ** 2).sum(1) + spread * u[:, 0]
                             + feature((x - centre) @ axis, u[:, 1])}), polish)


def kink(dice):
    """A hinge that a smooth fit rounds off, at or beside the optimum."""
    slope, place = dice.pick(0.3, 1, 3), dice.between(-0.5, -0.05)

    def hinge(z, u=None):
        return slope * np.maximum(z - place, 0)
    return _bowl_with(dice, hinge, hinge)


def jump(dice):
    """A penalty that a few outcomes incur, and more of them as z grows. Slopes do not see it."""
    penalty, rate, place = dice.pick(0.5, 2, 5), dice.pick(1, 2), dice.between(1, 2)
    return _bowl_with(dice, lambda z, u: penalty * (u + rate * z > place),
                      lambda z: penalty * special.ndtr(rate * z - place))


def forty_inputs(dice):
    """Four variables and 36 random inputs, of which all matter or only a few."""
    allowed, count = dice.pick(0.01, 0.00135), dice.pick(4, 36)
    loads = dice.between(0.3, 1, 36) * (np.arange(36) < count) / np.sqrt(count)
    carrier, prices = np.arange(36) % 4, dice.between(0.5, 2, 4)

    def spread(x):
        return np.linalg.norm(loads / x[carrier])

    def quantile(x):
        return close(np.mean(1 / x) + stats.norm.isf(allowed) * spread(x) - 2, spread(x))

    best = optimize.minimize(
        lambda x: prices @ x, np.full(4, 3.0), method="SLSQP", bounds=[(0.5, 5)] * 4, tol=1e-12,
        constraints={"type": "ineq", "fun": lambda x: -quantile(x).value})
    spec = stated({"start": [3] * 4, "lower": 0.5, "upper": 5}, _normals(36),
                  " + ".join(f"{price} * x[{i}]" for i, price in enumerate(prices)),
                  constraints=[_chance_limit(allowed)])
    return Problem(spec, lambda x: close(prices @ x), best.fun, [quantile], Simulator(
        ["g"], lambda x, u: {"g": (1 / x).mean(1) + (u * loads / x[:, carrier]).sum(1) - 2}))


FAMILIES = {"second-mode": second_mode, "kink": kink, "jump": jump, "forty-inputs": forty_inputs}


def generate(family, seed):
    problem = FAMILIES[family](Dice(family, seed))
    problem.spec["seed"] = seed
    problem.traits = {"tolerance": "default", "gradients": False}
    return problem
