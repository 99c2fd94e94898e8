"""The parts of generated losses, each as a formula in Y and as NumPy, whose last axis is y.

A `Part` is convex and does not depend on ξ. A noise adds the randomness, and knows its true risk.
"""

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy import special

from tests.support.claims.laws import LAWS, STD, Loss, scaled_risk, true_risk


def literal(numbers):
    return repr(np.asarray(numbers, dtype=float).tolist())


@dataclass
class Part:
    text: str
    value: Callable
    slope: Callable  # at a kink, any subgradient

    def __add__(self, other):
        return Part(f"{self.text} + {other.text}", lambda y: self.value(y) + other.value(y),
                    lambda y: self.slope(y) + other.slope(y))


def affine(a, b=0.0):
    return Part(f"{literal(a)} @ Y + {literal(b)}", lambda y: y @ a + b, lambda y: a + 0 * y)


def _of_rows(template, value, slope):
    """Makes parts that are a function of r = A (y - centre) + shift."""
    def make(A, centre, shift=0.0):
        def rows(y):
            return (y - centre) @ A.T + shift
        text = f"({literal(A)} @ (Y - {literal(centre)}) + {literal(shift)})"
        return Part(template.format(text), lambda y: value(rows(y)), lambda y: slope(rows(y)) @ A)
    return make


def _length(r):
    return np.sqrt(np.sum(r * r, axis=-1))


def _largest(r):
    ties = r == r.max(axis=-1, keepdims=True)
    return ties / ties.sum(axis=-1, keepdims=True)


squares = _of_rows("sum({}^2) / 2", lambda r: np.sum(r * r, axis=-1) / 2, lambda r: r)
quartics = _of_rows("sum({}^4) / 4", lambda r: np.sum(r ** 4, axis=-1) / 4, lambda r: r ** 3)
soft_maximum = _of_rows("logsumexp({})", lambda r: np.logaddexp.reduce(r, axis=-1),
                        lambda r: special.softmax(r, axis=-1))
softplus = _of_rows("sum(softplus({}))", lambda r: np.logaddexp(0, r).sum(axis=-1), special.expit)
reciprocals = _of_rows("sum(1 / {})", lambda r: np.sum(1 / r, axis=-1), lambda r: -1 / r ** 2)
absolutes = _of_rows("sum(abs({}))", lambda r: np.abs(r).sum(axis=-1), np.sign)
hinges = _of_rows("sum(max({}, 0))", lambda r: np.maximum(r, 0).sum(axis=-1),
                  lambda r: (1 + np.sign(r)) / 2)
maximum = _of_rows("max({})", lambda r: r.max(axis=-1), _largest)
length = _of_rows("norm({})", _length, lambda r: r / np.maximum(_length(r), 1e-300)[..., None])


class Quiet:
    """No noise. Noises take w, which is `size` standardised draws of `law` along the last axis."""
    size, law = 0, None

    def text(self, w):
        return "0"

    def value(self, y, w):
        return np.zeros(y.shape[:-1])

    def slope(self, y, w):
        return 0 * y

    def risk(self, measure, y):
        return 0.0


class Scaled:
    """A positive part times W."""
    size = 1

    def __init__(self, law, scale):
        self.law, self.scale = law, scale

    def text(self, w):
        return f"({self.scale.text}) * {w}"

    def value(self, y, w):
        return self.scale.value(y) * w[..., 0]

    def slope(self, y, w):
        return self.scale.slope(y) * w

    def risk(self, measure, y):
        return scaled_risk(measure, self.law, self.scale.value(y))


class Tilted:
    """Normal coefficients: W · (floor, A (y - centre)), which is normal."""
    law = LAWS["normal"]

    def __init__(self, A, centre, floor):
        self.A, self.centre, self.floor, self.size = A, centre, floor, len(A) + 1

    def text(self, w):
        return (f"{w} @ concat({literal(self.floor)}, "
                f"{literal(self.A)} @ (Y - {literal(self.centre)}))")

    def value(self, y, w):
        return self.floor * w[..., 0] + np.sum(w[..., 1:] * ((y - self.centre) @ self.A.T), axis=-1)

    def slope(self, y, w):
        return w[..., 1:] @ self.A

    def risk(self, measure, y):
        return scaled_risk(measure, self.law,
                           np.hypot(self.floor, _length(self.A @ (y - self.centre))))


class Mismatch:
    """The sum over r = A y + shift - W of (over * r)^power or, below 0, (-under * r)^power.

    With a power of 1 each term is a newsvendor. Only the mean of several terms is known.
    """

    def __init__(self, law, A, shift, over, under, power):
        self.law, self.A, self.shift, self.size = law, A, shift, len(A)
        self.over, self.under, self.power = over, under, power

    def text(self, w):
        r = f"({literal(self.A)} @ Y + {literal(self.shift)} - {w})"
        return f"sum(max({literal(self.over)} * {r}, {literal(-self.under)} * {r})^{self.power})"

    def _cost(self, r):
        return np.maximum(self.over * r, -self.under * r) ** self.power

    def value(self, y, w):
        return self._cost(y @ self.A.T + self.shift - w).sum(axis=-1)

    def slope(self, y, w):
        r = y @ self.A.T + self.shift - w
        rate = np.where(r > 0, self.over, -self.under)
        return (self.power * rate * (rate * r) ** (self.power - 1)) @ self.A

    def _loss(self, u):
        def crossings(t):
            reach = max(t, 0) ** (1 / self.power)
            return [u - reach / self.over, u + reach / self.under]
        return Loss(lambda w: self._cost(u - w), crossings, (u,))

    def risk(self, measure, y):
        risks = np.array([true_risk(measure, self.law, self._loss(u))
                          for u in self.A @ y + self.shift])
        return _length(risks) if measure == STD else risks.sum()


class Exceeds:
    """A penalty that is due when W plus a part is above 0. Only its mean is known."""
    size = 1

    def __init__(self, law, part, penalty=1.0):
        self.law, self.part, self.penalty = law, part, penalty

    def text(self, w):
        return f"{literal(self.penalty)} * ({w} + {self.part.text} > 0)"

    def value(self, y, w):
        return self.penalty * (w[..., 0] + self.part.value(y) > 0)

    def slope(self, y, w):
        return 0 * y

    def risk(self, measure, y):
        chance = self.law.above(-self.part.value(y))
        return self.penalty * (np.sqrt(chance * (1 - chance)) if measure == STD else chance)


class Dithered:
    """A part rounded up or down to whole steps at random, which keeps its mean."""
    size, law = 1, LAWS["uniform"]

    def __init__(self, part, step):
        self.part, self.step = part, step

    def text(self, w):
        step = literal(self.step)
        return f"{step} * floor(({self.part.text}) / {step} + {w} / sqrt(12) + 0.5)"

    def value(self, y, w):
        return self.step * np.floor(self.part.value(y) / self.step + w[..., 0] / 12 ** 0.5 + 0.5)

    def slope(self, y, w):
        return 0 * y

    def risk(self, measure, y):
        share = self.part.value(y) / self.step % 1
        return self.step * np.sqrt(share * (1 - share)) if measure == STD else self.part.value(y)


def staircase(part, step, level):
    """The part rounded to whole steps from a level."""
    return Part(f"{literal(step)} * round(({part.text} - {literal(level)}) / {literal(step)})",
                lambda y: step * np.round((part.value(y) - level) / step), lambda y: 0 * y)
