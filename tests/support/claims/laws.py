"""Laws of one random number, and the true risk of a loss that depends on one, by quadrature."""

import json
from dataclasses import dataclass
from functools import cache
from typing import Callable

import numpy as np
from scipy import optimize, special, stats

MEAN = {"measure": "expectation"}
STD = {"measure": "std"}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


class Law:
    """W, of mean 0 and deviation 1: a block of `fields` less `centre`, over `width`."""

    def __init__(self, frozen, **fields):
        self.frozen, self.fields = frozen, fields
        self.centre, self.width = float(frozen.mean()), float(frozen.std())
        tails = special.ndtr(-np.arange(0, 12.1, 0.5))
        edges = self.standard(np.concatenate([frozen.ppf(tails), frozen.isf(tails)]))
        self.edges = np.unique(edges[np.isfinite(edges)])

    def standard(self, raw):
        return (raw - self.centre) / self.width

    def text(self, name):
        return f"(({name} - {self.centre!r}) / {self.width!r})"

    def above(self, w):
        return self.frozen.sf(self.centre + self.width * w)

    def quantile(self, level):
        return self.standard(self.frozen.ppf(level))

    def rule(self, breaks=()):
        """Nodes and probabilities that integrate what is smooth between the breaks."""
        edges = np.union1d(self.edges, np.clip(breaks, self.edges[0], self.edges[-1]))
        half = np.diff(edges)[:, None] / 2
        nodes = (edges[:-1, None] + half * (1 + NODES)).ravel()
        density = self.width * self.frozen.pdf(self.centre + self.width * nodes)
        return nodes, density * (half * WEIGHTS).ravel()


LAWS = {
    "normal": Law(stats.norm(), distribution="normal"),
    "uniform": Law(stats.uniform(), distribution="uniform"),
    "triangular": Law(stats.triang(0), distribution="triangular", lower=0, mode=0, upper=1),
    "exponential": Law(stats.expon(), distribution="exponential"),
    "gumbel": Law(stats.gumbel_r(), distribution="gumbel"),
    "lognormal": Law(stats.lognorm(0.8), distribution="lognormal", mu=0, sigma=0.8),
    "student": Law(stats.t(4), distribution="student_t", df=4),
}
LIGHT_TAILED = ("normal", "uniform", "triangular")


@dataclass(frozen=True)
class Loss:
    """A function of W. `crossings(t)` lists where it equals t, and `kinks` where it bends."""
    value: Callable
    crossings: Callable
    kinks: tuple = ()


def true_risk(measure, law, loss):
    """The measure of the loss, by the definitions of docs/internals/risk.md."""
    kind = measure["measure"]
    if kind == "mixture":
        return sum(term["share"] * true_risk(term, law, loss) for term in measure["terms"])
    nodes, chances = law.rule(loss.kinks)
    values = loss.value(nodes)
    mean = chances @ values
    std = np.sqrt(chances @ (values - mean) ** 2)

    def excess(t, power):
        nodes, chances = law.rule([*loss.kinks, *loss.crossings(t)])
        over = loss.value(nodes) - t
        return chances[over > 0] @ over[over > 0] ** power

    def cumulant(a):
        return special.logsumexp(a * values[chances > 0] + np.log(chances[chances > 0]))

    if kind in ("expectation", "std", "mean_std"):
        return std if kind == "std" else mean + measure.get("weight", 0) * std
    if kind == "mean_semideviation":
        return mean + measure["weight"] * np.sqrt(excess(mean, 2))
    if kind == "entropic":
        return cumulant(measure["aversion"]) / measure["aversion"]
    tail = 1 - measure["level"]
    if kind == "evar":
        return optimize.minimize_scalar(
            lambda s: (cumulant(np.exp(s) / std) - np.log(tail)) * std / np.exp(s),
            bounds=(-3, 6), method="bounded", options={"xatol": 1e-7}).fun
    assert kind == "cvar", kind
    # Cantelli's inequality brackets the quantile, whose error enters only squared.
    t = optimize.brentq(lambda t: excess(t, 0) - tail, mean - std * np.sqrt(tail / (1 - tail)),
                        mean + std / np.sqrt(tail), xtol=1e-8 * std)
    return t + excess(t, 1) / tail


def scaled_risk(measure, law, scale):
    """The measure of scale * W, for a scale above 0."""
    if measure["measure"] == "entropic":
        return true_risk(measure, law, Loss(lambda w: scale * w, lambda t: [t / scale]))
    return scale * _unit_risk(json.dumps(measure), law)


@cache
def _unit_risk(measure, law):
    return true_risk(json.loads(measure), law, Loss(lambda w: w, lambda t: [t]))
