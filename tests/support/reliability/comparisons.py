"""Probabilities that are written as the mean of a comparison. The optima are closed forms."""

import numpy as np
from scipy import stats

from tests.support.reliability.problem import Chance, Problem, block, spec_of, term, variable

LOAD = [block("load", "normal", mean=10, std=1)]


def _overloaded(x):
    return stats.norm.sf(x[0] - 10)


def limited():
    limit = term("load > t", max=0.01, risk={"measure": "expectation"})
    return Problem(spec_of([variable("t", 5, 20, 15)], LOAD, term("t"), [limit]),
                   lambda x: x[0], [Chance(0.01, _overloaded)], [10 + stats.norm.isf(0.01)])


def priced():
    """At the optimum, the load's density is 1/100."""
    return Problem(spec_of([variable("t", 5, 20, 15)], LOAD, term("t + 100 * (load > t)")),
                   lambda x: x[0] + 100 * _overloaded(x),
                   solution=[10 + np.sqrt(2 * np.log(100 / np.sqrt(2 * np.pi)))])


def minimised():
    return Problem(spec_of([variable("t", 5, 13, 10)], LOAD, term("load > t")), _overloaded,
                   solution=[13])


COMPARISONS = {"mean-limited": limited, "mean-priced": priced, "mean-minimised": minimised}
