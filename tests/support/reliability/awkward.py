"""Designs that each have one difficulty: a law, a shape, a start, or CVaR as a poor guide.

Each takes a NumPy generator, which draws its coefficients.
"""

import numpy as np
from scipy import integrate, optimize, special, stats

from tests.support.reliability.formulas import averager
from tests.support.reliability.problem import (Chance, Problem, block, index_of, spec_of, term,
                                               variable)


def tolerance_band(rng):
    """A part's size must lie in a band. Precision is dear, and size costs too."""
    allowed, price = rng.choice([1e-2, 1e-4, 1e-6]), rng.uniform(2, 10)
    spec = spec_of([variable("size", 9, 11, 10.5), variable("spread", 0.02, 1, 0.5)],
                   [block("u", "normal", mean=0, std=1)], term(f"{price} * size + 1 / spread"),
                   [term("size + spread * u", min=9, max=11, failure_probability=allowed)])
    chance = Chance(allowed, lambda x: special.ndtr((9 - x[0]) / x[1])
                    + special.ndtr((x[0] - 11) / x[1]))
    return Problem(spec, lambda x: price * x[0] + 1 / x[1], [chance]).solved_from([10, 0.2])


def payloads(rng):
    """The most of two payloads, under Gumbel, Weibull and gamma laws and two `min` sides."""
    gust, shape, life = rng.uniform(0.1, 0.2), rng.uniform(8, 15), rng.uniform(15, 30)
    index, mean = rng.uniform(3, 4.5), averager(stats.weibull_min(shape, scale=10))
    spec = spec_of([variable("a", 0.1, 20, 1), variable("b", 0.1, 20, 1)],
                   [block("wind", "gumbel", location=1, scale=gust),
                    block("strength", "weibull", shape=shape, scale=10),
                    block("life", "gamma", shape=life, scale=1)],
                   term("3 * sqrt(a) + sqrt(b)", sense="maximize"),
                   [term("strength - a * wind", min=0, reliability_index=index),
                    term("life / (a + b)", min=1, failure_probability=1e-3)])
    chances = [Chance(special.ndtr(-index),
                      lambda x: mean(lambda strength: stats.gumbel_r.sf(strength / x[0], 1, gust))),
               Chance(1e-3, lambda x: special.gammainc(life, x.sum()))]
    return Problem(spec, lambda x: np.sqrt(x) @ [3, 1], chances).solved_from([3, 3])


def assured_profit(rng):
    """A newsvendor's profit that is reached 95 times in 100. Its maximum is a kink and an atom."""
    sigma, price = rng.uniform(0.2, 0.5), rng.uniform(1.5, 4)
    low_demand = np.exp(4 - sigma * index_of(0.05))
    spec = spec_of([variable("order", 0, 200, 60)],
                   [block("demand", "lognormal", mu=4, sigma=sigma)],
                   term(f"{price} * min(order, demand) - order", sense="maximize",
                        risk={"measure": "quantile", "level": 0.95}))
    return Problem(spec, lambda x: price * min(x[0], low_demand) - x[0], solution=[low_demand])


def curved(rng):
    """The limit is a paraboloid in 50 inputs, and flattening it has a price."""
    allowed, price = rng.choice([1e-3, 1e-5]), rng.uniform(0.03, 0.15)
    direction, mean = rng.normal(size=50), averager(stats.chi2(49))
    limit = term("a @ u + bend * (u @ u - (a @ u)**2) - t",
                 {"a": direction / np.linalg.norm(direction)}, max=0, failure_probability=allowed)
    spec = spec_of([variable("t", 0, 30, 15), variable("bend", 0.005, 0.2, 0.1)],
                   [block("u", "normal", mean=0, std=1, size=50)], term(f"t + {price} / bend"),
                   [limit])
    chance = Chance(allowed, lambda x: mean(lambda squares: special.ndtr(x[1] * squares - x[0])))
    return Problem(spec, lambda x: x[0] + price / x[1], [chance]).solved_from([6, 0.04])


def beam(rng, start):
    """Two lognormal bending limits, which both bind. A start of 0.2 or 50 is 25 deviations off."""
    mu, sigma, allowed = rng.uniform(2, 3, 2), rng.uniform(0.1, 0.25, 2), 1e-4
    powers, spread = np.array([[1, 2], [2, 1]]), np.hypot(sigma, 0.1)
    spec = spec_of([variable("w", 0.2, 50, start), variable("t", 0.2, 50, start)],
                   [block("load", "lognormal", mu=mu, sigma=sigma),
                    block("strength", "lognormal", mu=0, sigma=0.1)], term("w * t"),
                   [term(f"load[{i}] / (w**{of_w} * t**{of_t}) - strength", max=0,
                         failure_probability=allowed) for i, (of_w, of_t) in enumerate(powers)])
    chances = [Chance(allowed, lambda x, i=i: special.ndtr((mu - powers @ np.log(x)) / spread)[i])
               for i in range(2)]
    return Problem(spec, np.prod, chances,
                   np.exp(np.linalg.solve(powers, mu + index_of(allowed) * spread)))


def beyond_cvar(rng):
    """Two reserves at their bounds cover the load's quantile, but not its CVaR."""
    sigma, allowed = rng.uniform(0.5, 1), rng.choice([0.05, 1e-2, 1e-4])
    load, price = stats.lognorm(sigma), rng.uniform(1.5, 3)
    quantile = load.isf(allowed)
    cvar = load.mean() * special.ndtr(sigma - index_of(allowed)) / allowed
    most = (quantile + cvar) / 4
    spec = spec_of([variable("x", 0, most, most / 2, 2)],
                   [block("load", "lognormal", mu=0, sigma=sigma)], term(f"x[0] + {price} * x[1]"),
                   [term("load - sum(x)", max=0, failure_probability=allowed)])
    return Problem(spec, lambda x: x @ [1, price], [Chance(allowed, lambda x: load.sf(x.sum()))],
                   [most, quantile - most])


def _pareto_mix_tail(loss, small, index):
    """The chance that two Pareto losses, weighted `small` and 1 - `small`, sum to over `loss`."""
    def reached(own, other):
        """With the term of weight `own` the lesser, and below half of the loss."""
        return integrate.quad(lambda v: np.exp(-v) * min(
            1, (other / (loss - own * np.exp(v / index))) ** index),
            0, min(60, max(0, index * np.log(loss / 2 / own))), epsabs=0, epsrel=1e-10)[0]

    both_large = (4 * small * (1 - small) / loss ** 2) ** index
    return both_large + reached(small, 1 - small) + reached(1 - small, small)


def concave_quantile(rng):
    """Two Pareto losses without a mean. Even weights are the worst, and either corner is best."""
    index, tail = rng.uniform(0.65, 0.75), rng.choice([0.1, 0.05, 0.01])

    def quantile(w):
        small, alone = max(min(w), 1e-100), tail ** (-1 / index)
        return optimize.brentq(lambda loss: _pareto_mix_tail(loss, small, index) - tail,
                               alone / 2, 4 * alone)

    spec = spec_of([variable("w", 0, 1, 0.5, 2)], [block("v", "exponential", rate=index, size=2)],
                   term("w @ exp(v)", risk={"measure": "quantile", "level": 1 - tail}),
                   [{"coefficients": 1, "equals": 1}])
    return Problem(spec, quantile, solution=[1, 0])
