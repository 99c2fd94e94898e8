"""Designs whose random terms are linear in normal inputs, and so are second-order cones.

Each takes a NumPy generator, which draws its coefficients.
"""

import numpy as np
from scipy import special, stats

from tests.support.reliability.problem import (Chance, Problem, block, index_of, spec_of, term,
                                               variable)

FULLY_INVESTED = {"coefficients": 1, "equals": 1}


class _Market:
    """Normal returns with three common factors. The riskier assets tend to return more."""

    def __init__(self, rng, assets):
        own = rng.uniform(0.04, 0.25, assets)
        loadings = rng.uniform([0.06, -0.05, -0.05], [0.14, 0.05, 0.05], (assets, 3))
        self.mean = 0.02 + own * rng.uniform(0.2, 0.5, assets)
        self.covariance = loadings @ loadings.T + np.diag(own ** 2)
        self.even = np.full(assets, 1 / assets)

    def deviation(self, w):
        return np.sqrt(w @ self.covariance @ w)

    def loss_quantile(self, w, tail):
        return index_of(tail) * self.deviation(w) - self.mean @ w

    def spec(self, objective, *limits):
        returns = block("r", "multivariate_normal", mean=self.mean, covariance=self.covariance)
        return spec_of([variable("w", 0, 1, self.even, len(self.even))], [returns], objective,
                       [*limits, FULLY_INVESTED])


def least_value_at_risk(rng, assets):
    market, tail = _Market(rng, assets), rng.choice([0.05, 0.01, 0.001])
    objective = {"model": {"type": "portfolio"}, "risk": {"measure": "quantile", "level": 1 - tail}}
    return Problem(market.spec(objective),
                   lambda w: market.loss_quantile(w, tail)).solved_from(market.even)


def limited_shortfall(rng, assets):
    """The best mean return. Even weights just keep to the floor."""
    market, allowed = _Market(rng, assets), rng.choice([0.05, 0.01, 0.001])
    floor = -market.loss_quantile(market.even, allowed)
    spec = market.spec(term("r @ w", sense="maximize"),
                       term("r @ w", min=floor, failure_probability=allowed))
    chance = Chance(allowed, lambda w: special.ndtr((floor - market.mean @ w)
                                                    / market.deviation(w)))
    return Problem(spec, lambda w: market.mean @ w, [chance]).solved_from(market.even)


def as_probability(limit, allowed):
    return {"max": limit, "failure_probability": allowed}


def as_index(limit, allowed):
    return {"max": limit, "reliability_index": index_of(allowed)}


def as_quantile_measure(limit, allowed):
    return {"max": limit, "risk": {"measure": "quantile", "level": 1 - allowed}}


def as_probability_measure(limit, allowed):
    return {"max": allowed, "risk": {"measure": "probability", "threshold": limit}}


def _above(mean, std, limit):
    """The chance that a normal vector's product with x passes the limit."""
    return lambda x: special.ndtr((mean @ x - limit) / max(np.linalg.norm(std * x), 1e-300))


def production(rng, allowed, spelling=as_probability):
    """The best profit from six products, whose use of three resources is random."""
    means, profit = rng.uniform(0.5, 1.5, (3, 6)), rng.uniform(0.8, 1.2, 6)
    stds = means * rng.uniform(0.05, 0.3, (3, 6))
    spec = spec_of([variable("x", 0, 20, 1, 6)],
                   [block(f"use{i}", "normal", mean=means[i], std=stds[i]) for i in range(3)],
                   term("profit @ x", {"profit": profit}, sense="maximize"),
                   [term(f"use{i} @ x", **spelling(10, allowed)) for i in range(3)])
    chances = [Chance(allowed, _above(mean, std, 10)) for mean, std in zip(means, stds)]
    return Problem(spec, lambda x: profit @ x, chances).solved_from(np.ones(6))


def beside_cvar(rng):
    """The least CVaR of the bill from five suppliers, whose deliveries must cover the demand."""
    price, price_std = rng.uniform(0.8, 1.2, 5), rng.uniform(0.05, 0.3, 5)
    share, share_std = rng.uniform(0.8, 1, 5), rng.uniform(0.03, 0.15, 5)
    spec = spec_of([variable("x", 0, 20, 4, 5)],
                   [block("price", "normal", mean=price, std=price_std),
                    block("share", "normal", mean=share, std=share_std)],
                   term("price @ x", risk={"measure": "cvar", "level": 0.95}),
                   [term("share @ x", min=10, failure_probability=1e-4)])
    deviations = stats.norm.pdf(index_of(0.05)) / 0.05
    return Problem(spec, lambda x: price @ x + deviations * np.linalg.norm(price_std * x),
                   [Chance(1e-4, _above(-share, share_std, -10))]).solved_from(np.full(5, 3))
