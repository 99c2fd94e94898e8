"""The chance that a formula of a few normal or lognormal inputs is above 0.

Along one input, the pivot, the formula's roots are found and the chance is exact. Gauss-Hermite
quadrature averages it over the others; at the four designs' optima, twice the nodes change it by
under a millionth.
"""

import functools

import numpy as np
from scipy import special

from tests.support.reliability.formulas import evaluate, from_standard, names_in

NODES = {1: 160, 2: 32, 3: 8}  # for each input, by the number of inputs beside the pivot
SCAN = np.linspace(-9, 9, 19)  # the pivot's values between which roots are sought


@functools.cache
def _rule(inputs, nodes):
    points, weights = special.roots_hermitenorm(nodes)
    picks = np.indices([nodes] * inputs).reshape(inputs, -1)
    return points[picks], (weights / weights.sum())[picks].prod(axis=0)


def _bisect(fails, low, high):
    low_fails = fails(low)
    for _ in range(50):
        middle = (low + high) / 2
        same = fails(middle) == low_fails
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return low


def chance_above_zero(formula, known, laws, pivot):
    """`known` has the values that are not random, and `laws` has the spec's blocks by name."""
    others = [name for name in names_in(formula) if name in laws and name != pivot]
    points, weights = _rule(len(others), NODES[len(others)])

    def fails(lines, u):
        values = {name: from_standard(laws[name], row[lines]) for name, row in zip(others, points)}
        return evaluate(formula, {**known, **values, pivot: from_standard(laws[pivot], u)}) > 0

    failing = fails(np.arange(len(weights))[:, None], SCAN)
    lines, cells = np.nonzero(failing[:, 1:] != failing[:, :-1])
    roots = _bisect(functools.partial(fails, lines), SCAN[cells], SCAN[cells + 1])
    # Going outwards from the middle, each root adds the tail beyond it or takes it away.
    outer_fails = failing[lines, cells + (SCAN[cells] >= 0)]
    tails = np.where(outer_fails, 1, -1) * special.ndtr(-abs(roots))
    return float(weights @ failing[:, len(SCAN) // 2] + weights[lines] @ tails)
